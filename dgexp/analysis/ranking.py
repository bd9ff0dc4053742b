"""The one ranking. It says what is best and what ties: for `best`, bold type, headlines, plots and grids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dgexp.analysis.averages import averages, figures_of
from dgexp.analysis.columns import HIGHER, LOWER, WORK, column
from dgexp.analysis.scoring import DEFAULT_GAP
from dgexp.analysis.selection import Where
from dgexp.analysis.summary import group_numbers, key_named, key_of, spelt_out, swept, with_role
from dgexp.analysis.wording import descriptions, label, listed
from dgexp.errors import InputError, unknown
from dgexp.harness.config.keys import Role

MARKS = ["version", "stale"]
"""Runs that differ in these are never averaged, and never stand in for each other."""


class Score(NamedTuple):
    column: str
    better: int

    @classmethod
    def named(cls, text: str) -> "Score":
        direction, _, name = (part.strip() for part in str(text).partition(":"))
        if direction not in ("lowest", "highest") or not name:
            raise InputError(f"a score is lowest:COLUMN or highest:COLUMN, as in highest:psnr, not {text!r}")
        return cls(name, LOWER if direction == "lowest" else HIGHER)

    def among(self, runs: pd.DataFrame) -> "Score":
        """With its column's one name."""
        if (name := spelt_out(self.column, runs)) not in figures_of(runs):
            raise unknown("column to score by", self.column, figures_of(runs))
        if not self.can_rank(runs) and (runs["status"] != "planned").any():
            raise InputError(f"no run has a value of {name} to score by")
        return Score(name, self.better)

    def can_rank(self, runs: pd.DataFrame) -> bool:
        name = spelt_out(self.column, runs)
        return name in WORK or (name in runs and bool(runs[name].notna().any()))

    def __str__(self) -> str:
        return f"{'lowest' if self.better == LOWER else 'highest'} {label(self.column)}"

    @property
    def needs(self) -> list[str]:
        """The figures that rank by it."""
        return list(dict.fromkeys([self.column, "relative_gap"]))

    @property
    def roles(self) -> tuple[Role, ...]:
        """Those of the keys in which rivals may differ."""
        kind = column(self.column)
        return (Role.SOLVER, Role.ENERGY) if kind and kind.compares_energies else (Role.SOLVER,)


SPEED = Score("seconds_to_gap", LOWER)
QUALITY = Score("psnr", HIGHER)


class Estimate(NamedTuple):
    mean: float
    noise: float

    def leads(self, other: "Estimate", better: int = LOWER) -> bool:
        """Whether it is better by more than both noises together."""
        return self.mean != other.mean and better * (other.mean - self.mean) > self.noise + other.noise


def ranked(table: pd.DataFrame, score: Score) -> pd.DataFrame:
    """Rows of `averages`, the best first. Of equals, the earlier stays ahead.

    By a work, the more runs reach the gap the better. By any score, the fewer fail or diverge. Then the mean
    decides, and last the gap that is left.
    """
    is_work = score.column in WORK
    merits = [
        -table["reached"] / table["runs"] if is_work else 0 * table["runs"],
        table["lost"] / table["runs"],
        score.better * table[f"{score.column}_so_far" if is_work else score.column],
        table["relative_gap"],
    ]
    return table.iloc[np.lexsort([merit.to_numpy(float) for merit in reversed(merits)])]


def leaders(table: pd.DataFrame, score: Score) -> pd.DataFrame:
    """The best row, and those that it does not lead. None, if it has no value."""
    rows = ranked(table, score)
    values, noise = (rows[name].to_numpy(float) for name in (score.column, f"{score.column}_noise"))
    lost = (rows["lost"] / rows["runs"]).to_numpy()
    best = Estimate(values[0], noise[0])
    is_near = [
        not np.isnan(v + values[0]) and not best.leads(Estimate(v, n), score.better)
        for v, n in zip(values, noise, strict=True)
    ]
    return rows[is_near & (lost <= lost[0])]


def contests(table: pd.DataFrame, keys: Sequence[str], score: Score) -> list[pd.DataFrame]:
    """The rows in groups of rivals, which agree in all keys but those that the score can compare."""
    shared = [key for key in keys if key_of(key).role not in score.roles and key not in MARKS]
    return [rows for _, rows in table.groupby(group_numbers(table, shared))]


@dataclass(frozen=True)
class Choice:
    """Which runs a table, a plot or a grid shows. It does not depend on how they are laid out."""

    where: Where = ()
    best: tuple[str, ...] = ()
    over: tuple[str, ...] = ()
    score: Score | None = None
    gap: float = DEFAULT_GAP

    def among(self, runs: pd.DataFrame) -> "Choice":
        """Checked, and with each key's one name."""
        best, over = (tuple(key_named(name, runs) for name in names) for names in (self.best, self.over))
        for key in over:
            if key in ("experiment", "method", "tau", *best):
                raise InputError(f"{key} tells the settings apart, so it cannot be averaged over")
        return replace(self, best=best, over=over, score=self.score and self.score.among(runs))


class Chosen(NamedTuple):
    runs: pd.DataFrame
    notes: list[str]  # for a caption: how they were chosen
    ends: list[str]  # the best values that lie at an end of their range


def best_runs(runs: pd.DataFrame, choice: Choice) -> Chosen:
    """Those at the best values of the keys, which are the same for all images and seeds.

    Without a score, the best solver is the fastest to the gap, and the best energy has the highest PSNR with
    its best solver.
    """
    varying = swept(runs)
    for key in choice.best:
        if key not in (*varying, "method", "tau") or key_of(key).role is Role.SEED:
            raise InputError(
                f"there is no best {key}: these runs do not differ in it, or are averaged over it"
            )
    of_solver = with_role(choice.best, Role.SOLVER)
    stages = [(of_solver, SPEED), (list(choice.best) if len(of_solver) < len(choice.best) else [], QUALITY)]
    chosen, notes = runs, []
    for keys, score in [(list(choice.best), choice.score)] if choice.score else stages:
        if not keys:
            continue
        if score is QUALITY and runs["psnr"].isna().all():
            key = next(key for key in keys if key not in of_solver)
            raise InputError(
                f"the best {key} has the highest PSNR, but these runs have no clean image; give a score"
            )
        chosen = _winners(chosen, varying, keys, choice.over, score)
        told = [key for key in keys if score is not QUALITY or key not in of_solver]
        rule = "is the fastest to the gap" if score == SPEED else f"has the {score}"
        if told := [key for key in told if key in varying]:
            notes.append(f"The best {listed(map(label, told))} {rule}, on average over all images and seeds.")
    return Chosen(chosen, notes, _ends(runs, chosen, varying, choice))


def _free(varying: Sequence[str], keys: Sequence[str]) -> list[str]:
    """These keys, and the options that belong to them."""
    return [key for key in dict.fromkeys([*keys, *varying]) if key in keys or key_of(key).owner in keys]


def _fixed(varying: Sequence[str], free: Sequence[str], over: Sequence[str]) -> list[str]:
    """The keys of which each value gets a best of its own."""
    keys = [key for key in varying if key not in (*free, *over)]
    return [key for key in keys if key_of(key).role is not Role.SEED and not key_of(key).names_image] + MARKS


def _winners(
    runs: pd.DataFrame, varying: list[str], keys: list[str], over: Sequence[str], score: Score
) -> pd.DataFrame:
    free = _free(varying, keys)
    fixed = _fixed(varying, free, over)
    # Means compare only on the same images. So images that were run with other values choose apart.
    cases = group_numbers(
        runs, fixed + [key for key in varying if key_of(key).names_image and key not in free]
    )
    tried: dict[int, set[int]] = {}
    for case, candidate in zip(cases, group_numbers(runs, fixed + free), strict=True):
        tried.setdefault(case, set()).add(candidate)
    contest = pd.factorize(pd.Series([frozenset(tried[case]) for case in tried]))[0][cases]
    table, rows = averages(runs.assign(contest=contest), ["contest", *free], score.needs)
    return runs[np.isin(rows, ranked(table, score).drop_duplicates("contest").index)]


def _ends(runs: pd.DataFrame, chosen: pd.DataFrame, varying: list[str], choice: Choice) -> list[str]:
    fixed = _fixed(varying, _free(varying, choice.best), choice.over)
    sentences = []
    for key in (key for key in choice.best if runs[key].dtype.kind in "fi"):
        peers = [*fixed, *(name for name in varying if key_of(name).has_options)]
        groups = pd.Series(group_numbers(runs, peers), runs.index)
        tried = runs[key].groupby(groups)
        low, high = (tried.transform(end).loc[chosen.index] for end in ("min", "max"))
        value = chosen[key]
        # Nothing lies beyond 0, ∞ or p = 1.
        is_open = (
            (low < high) & chosen["final_energy"].notna() & ~value.isin([0, np.inf, 1 if key == "p" else 0])
        )
        subjects = [
            name for name in ("method" if with_role([key], Role.SOLVER) else "penalty",) if name in varying
        ]
        for end, is_there in (("smallest", value == low), ("largest", value == high)):
            if len(rows := chosen[is_open & is_there]):
                names = sorted(
                    set(descriptions(rows, subjects or (["method"] if key == "tau" else []), runs))
                )
                whose = f"For {listed(names)} the" if all(names) else "The"
                rest = chosen[~(is_open & is_there)]
                is_partly = len(rest) and set(descriptions(rest, subjects, runs)) & set(
                    descriptions(rows, subjects, runs)
                )
                sentences.append(
                    f"{whose} best {label(key)} is{' sometimes' if is_partly else ''} the {end} that "
                    "was tried, so a better one may lie beyond the end of its range."
                )
    return sentences
