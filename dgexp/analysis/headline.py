"""What a sweep shows, in a few sentences: who wins, and what a reader should know before believing it."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from dgexp.analysis.averages import LOST
from dgexp.analysis.columns import WORK, column
from dgexp.analysis.comparison import Comparison, compare
from dgexp.analysis.ranking import QUALITY, SPEED, Choice, best_runs, contests, leaders, ranked
from dgexp.analysis.scoring import LOWEST_FOUND
from dgexp.analysis.summary import key_of, swept, with_role
from dgexp.analysis.wording import descriptions, label, listed, method_labels, problem_title
from dgexp.harness.config.keys import Role


def at_best_tau(runs: pd.DataFrame, choice: Choice) -> Comparison:
    """Each method at its one best τ for all images and seeds."""
    return compare(runs, replace(choice, best=("tau",)), by=["method"])


def headline(runs: pd.DataFrame, choice: Choice) -> list[str]:
    """From scored runs. Stale ones count only if there are no others."""
    if (runs["stale"] == "").any():
        runs = runs[runs["stale"] == ""]
    if runs["final_energy"].isna().all():
        return [*filter(None, ["No run has a result.", _losses(runs)])]
    race = _Race(runs, choice.among(runs))
    sentences = [*race.winners(), *race.best_energy(), race.laggards(), _losses(runs), *race.ends()]
    if runs["timed_on"][runs["timed_on"] != ""].nunique() > 1:
        sentences.append("The runs were timed on different processors or thread counts.")
    if (runs["stale"] != "").any():
        sentences.append("All of these runs are stale.")
    return [sentence for sentence in sentences if sentence]


class _Race:
    def __init__(self, runs: pd.DataFrame, choice: Choice) -> None:
        self.runs = runs
        self.choice = choice
        self.score = choice.score or SPEED
        self.varying = swept(runs)
        self.compared = at_best_tau(runs, choice)
        keys = self.compared.keys
        # Each method enters once, with its best setting; and so does each kind of energy, if they compete.
        competing = with_role(self.varying, *self.score.roles)
        self.entrants = [key for key in competing if key_of(key).has_options] or competing or ["method"]
        self.told = [key for key in dict.fromkeys([*self.entrants, *competing, "tau"]) if key in keys]
        self.fields = [
            ranked(rows, self.score).drop_duplicates([*self.entrants, "version"])
            for rows in contests(self.compared.table, keys, self.score)
        ]
        self.places = [key for key in self.varying if key in keys and key not in competing]
        is_unproven = (runs["gap_from"] == LOWEST_FOUND).any()
        self.goal = f"a relative gap of {choice.gap:g}" + (
            " from the lowest energy found" if is_unproven else ""
        )

    def _names(self, rows: pd.DataFrame, is_full: bool = True) -> list[str]:
        among = self.compared.table
        first = self.entrants if "method" in self.varying or Role.ENERGY in self.score.roles else ["method"]
        names = descriptions(rows, first, among)
        more = descriptions(rows, [key for key in [*self.told, "version"] if key not in first], among)
        if not is_full and first == self.entrants:
            return names
        return [f"{name} ({words})" if words else name for name, words in zip(names, more, strict=True)]

    def _value(self, row: Any) -> str:
        kind = column(self.score.column)
        assert kind is not None
        spec = f".{kind.digits}g" if not kind.decimals else f".{kind.decimals}f"
        return f"{row[self.score.column]:{spec}} {kind.unit}".strip()

    def winners(self) -> list[str]:
        title = problem_title(self.runs)
        if len(self.fields) == 1:
            return [f"{title}: {self._winner_of(self.fields[0])}"]
        places: dict[str, list[str]] = {}
        for rows in self.fields:
            place = descriptions(rows.iloc[:1], self.places, self.compared.table)[0]
            places.setdefault(self._outcome(rows), []).append(place)
        outcomes = sorted(places, key=lambda outcome: -len(places[outcome]))
        count = f"{len(self.fields)} {'problems' if Role.ENERGY in self.score.roles else 'energies'}"
        measure = f"the time to {self.goal}" if self.score == SPEED else f"the {self.score}"
        parts = [f"{outcome} on {len(places[outcome])}" for outcome in outcomes]
        return [
            f"{title}: by {measure}, of {count} {'; '.join(parts[:6])}{'; and so on' if parts[6:] else ''}.",
            *(
                f"{outcome[0].upper()}{outcome[1:]} at {listed(map(_bracketed, places[outcome]), 4)}."
                for outcome in (outcomes[:6] if len(outcomes) > 1 else ())
            ),
        ]

    def _outcome(self, rows: pd.DataFrame) -> str:
        names = self._names(leaders(rows, self.score), is_full=False)
        if not names:
            return "no method always reaches the gap" if self.score.column in WORK else "no run has a value"
        if len(rows) == 1:
            return (
                f"{names[0]} ran alone"
                if self.score.column not in WORK
                else f"{names[0]} ran alone and reaches the gap"
            )
        return f"{names[0]} wins" if len(names) == 1 else f"{listed(sorted(names))} tie"

    def _winner_of(self, rows: pd.DataFrame) -> str:
        first = rows.iloc[0]
        names = self._names(rows)
        tied = leaders(rows, self.score)
        if tied.empty:
            if self.score.column not in WORK:
                return f"no setting has a {label(self.score.column)} in all its runs."
            if first["reached"] > 0:
                often = f"{first['reached']} of {first['runs']} runs"
                return f"no method always reaches {self.goal}. {names[0]} does so most often, in {often}."
            if math.isnan(first["relative_gap"]):
                return f"no run is known to reach {self.goal}, since none has converged."
            nearest = f"{names[0]} comes nearest, at {first['relative_gap']:.1e}."
            return f"no run is known to reach {self.goal}. {nearest}"
        value = self._value(first) + (" on average" if first["runs"] > 1 else "")
        if len(tied) > 1:
            values = listed(self._value(row) for _, row in tied.iterrows())
            what = f"they reach {self.goal} in" if self.score == SPEED else f"they have the {self.score},"
            return f"{listed(self._names(tied))} tie: {what} {values}, which is within the noise."
        claim = f"reaches {self.goal} in {value}" if self.score == SPEED else f"has the {self.score}, {value}"
        if len(rows) == 1:
            return (
                f"{names[0]} {claim}."
                if self.score == SPEED
                else f"{names[0]} has a {label(self.score.column)} of {value}."
            )
        second = rows.iloc[1]
        if math.isnan(second[self.score.column]):
            others = "no other always reaches it" if self.score.column in WORK else "no other has one"
            return f"{names[0]} wins: it {claim}, and {others}."
        return f"{names[0]} wins: it {claim}, against {self._value(second)} for {names[1]}."

    def _numbers(self, *roles: Role) -> tuple[str, ...]:
        """The swept weights and step sizes. Limits of a run have no best value."""
        keys = with_role(self.varying, *roles)
        return tuple(key for key in keys if key_of(key).role is Role.ENERGY or key_of(key).owner)

    def _is_about_quality(self) -> bool:
        return (
            self.choice.score is None and bool(self._numbers(Role.ENERGY)) and self.runs["psnr"].notna().any()
        )

    def best_energy(self) -> list[str]:
        """Among energies for the same data, each with its best solver."""
        if not self._is_about_quality():
            return []
        solvers = tuple(with_role(self.varying, Role.SOLVER))
        compared = compare(self.runs, replace(self.choice, best=solvers), by=["method"])
        fields = contests(compared.table, compared.keys, QUALITY)
        sentences = []
        for rows in fields if len(fields) <= 3 else ():
            if len(rows) > 1 and len(tied := leaders(rows, QUALITY)):
                first, *others = descriptions(tied, self._numbers(Role.ENERGY), rows)
                data = descriptions(
                    rows.iloc[:1], [k for k in with_role(self.varying, Role.DATA) if k in rows], self.runs
                )[0]
                opening = f"For {data} the" if data else "The"
                sentence = f"{opening} best PSNR, {tied['psnr'].iloc[0]:.2f} dB, is at {first}"
                sentences.append(
                    sentence + (f"; within the noise, so is {listed(others, 3)}." if others else ".")
                )
        return sentences

    def laggards(self) -> str:
        reached = self.runs.groupby("method")["steps_to_gap"].count()
        names = [method_labels(reached.index)[method] for method in reached.index[reached == 0]]
        if not names or len(names) == len(reached) or self.score.column not in WORK:
            return ""
        return f"{listed(names)} never {'reaches' if len(names) == 1 else 'reach'} the gap."

    def ends(self) -> list[str]:
        if Role.ENERGY in self.score.roles:
            return best_runs(self.runs, replace(self.choice, best=self._numbers(*self.score.roles))).ends
        ends = best_runs(self.runs, replace(self.choice, best=self._numbers(Role.SOLVER))).ends
        if self._is_about_quality():
            solvers = best_runs(
                self.runs, replace(self.choice, best=tuple(with_role(self.varying, Role.SOLVER)))
            ).runs
            weights = tuple(key for key in self._numbers(Role.ENERGY) if not key_of(key).has_options)
            alike = solvers.assign(**dict.fromkeys(with_role(self.varying, Role.SOLVER), ""))
            ends += best_runs(alike, Choice(best=tuple(k for k in weights if k in swept(alike)))).ends
        return ends


def _bracketed(words: str) -> str:
    return f"({words})" if ", " in words else words


def _losses(runs: pd.DataFrame) -> str:
    def which(lost: pd.DataFrame) -> str:
        parts = []
        for method, own in lost.groupby("method"):
            taus = [f"{tau:g}".replace("inf", "∞") for tau in sorted(own["tau"].dropna().unique())]
            told = listed(taus) if 0 < len(taus) < 4 else " to ".join(taus[:1] + taus[-1:])
            parts.append(method_labels(runs["method"])[str(method)] + (f" at τ = {told}" if taus else ""))
        return "; ".join(parts)

    has_risen = (runs["final_energy"] > runs["initial_energy"]) & ~runs["status"].isin(LOST)
    kinds = {status: runs[runs["status"] == status] for status in ("diverged", "failed")}
    kinds["ended above the first energy"] = runs[has_risen]
    parts = [f"{len(lost)} {words} ({which(lost)})" for words, lost in kinds.items() if len(lost)]
    return f"Of {len(runs)} runs, {listed(parts)}." if parts else ""
