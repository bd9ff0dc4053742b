"""What a sweep shows, in a few sentences: who wins, and what a reader should know before believing it."""

import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from dgexp.analysis.comparison import (
    LOST,
    compare,
    is_model_key,
    is_solver_key,
    problem_keys,
    ranked,
    setting_keys,
)
from dgexp.analysis.scoring import LOWEST_FOUND
from dgexp.analysis.ties import Time
from dgexp.analysis.wording import facts, listed, method_labels

_LEVEL = "the first two are level"
_MISSED = "no method always reaches it"
_ALONE = "only one method ran"
Row = dict[Any, Any]


def at_best_tau(runs: pd.DataFrame) -> pd.DataFrame:
    """Each method at its one best τ for all pictures and seeds, ranked."""
    return ranked(compare(runs, "method", "tau"))


def answer(runs: pd.DataFrame, gap: float) -> list[str]:
    """From scored runs. Stale ones count only if there are no others."""
    if (runs["stale"] == "").any():
        runs = runs[runs["stale"] == ""]
    race = _Race(runs, gap)
    sentences = [race.winner(), race.best_picture(), race.laggards(), race.losses(), *race.ends_of_range()]
    if runs["timed_on"][runs["timed_on"] != ""].nunique() > 1:
        sentences.append("The runs were timed on different processors or thread counts.")
    if (runs["stale"] != "").any():
        sentences.append("All of these runs are stale.")
    return [sentence for sentence in sentences if sentence]


class _Race:
    def __init__(self, runs: pd.DataFrame, gap: float) -> None:
        self.runs = runs
        self.table = at_best_tau(runs)
        self.names = method_labels(runs["method"].unique())
        self.keys = problem_keys(self.table)
        self.problems = [rows for _, rows in self.table.groupby(self.keys, dropna=False, sort=False)]
        is_unproven = (runs["gap_from"] == LOWEST_FOUND).any()
        self.goal = f"a relative gap of {gap:g}" + (" from the lowest energy found" if is_unproven else "")

    def _name(self, row: Row) -> str:
        options = [
            key for key in setting_keys(self.table) if is_solver_key(key) and key not in ("method", "tau0")
        ]
        own = self.table[self.table["method"] == row["method"]]
        told = facts(row, ["tau0", *(key for key in options if own[key].nunique(dropna=False) > 1)])
        return self.names[row["method"]] + (f" ({', '.join(told)})" if told else "")

    def winner(self) -> str:
        if self.runs["final_energy"].isna().all():
            return "No run has a result."
        if len(self.problems) == 1:
            return self._winner_of(self.problems[0].to_dict("records"))
        count = len(self.problems)
        arrivals = sum(rows["reached"].iloc[0] == rows["runs"].iloc[0] for rows in self.problems)
        if not arrivals:
            return f"On none of the {count} energies does a method always reach {self.goal}."
        outcomes = Counter(self._outcome(rows.to_dict("records")) for rows in self.problems)
        wins = [(self.names[method], n) for method, n in outcomes.most_common() if method in self.names]
        parts = []
        if len(self.names) == 1:
            parts.append(
                f"{listed(self.names.values())} reaches {self.goal} on {arrivals} of {count} energies"
            )
        elif wins:
            lead = f"{wins[0][0]} is the fastest to {self.goal} on {wins[0][1]} of {count} energies"
            parts.append(listed([lead, *(f"{name} on {n}" for name, n in wins[1:])]))
        else:
            parts.append(f"No method is clearly first to {self.goal} on any of the {count} energies")
        parts += [f"on {outcomes[words]}, {words}" for words in (_LEVEL, _MISSED) if outcomes[words]]
        parts += [f"on {outcomes[_ALONE]}, {_ALONE}"] if outcomes[_ALONE] and len(self.names) > 1 else []
        return "; ".join(parts) + "."

    def _outcome(self, rows: list[Row]) -> str:
        """On one energy: the winning method, or why there is none."""
        first = rows[0]
        second = next((row for row in rows if row["method"] != first["method"]), None)
        if first["reached"] < first["runs"]:
            return _MISSED
        if second is None:
            return _ALONE
        is_clear = second["reached"] < second["runs"] or Time.of(first).leads(Time.of(second))
        return str(first["method"]) if is_clear else _LEVEL

    def _winner_of(self, rows: list[Row]) -> str:
        first = rows[0]
        name = self._name(first)
        if first["reached"] == 0:
            if math.isnan(first["relative_gap"]):
                return f"No run is known to reach {self.goal}, since none has converged."
            return (
                f"No run is known to reach {self.goal}. {name} comes nearest, at {first['relative_gap']:.1e}."
            )
        if first["reached"] < first["runs"]:
            share = f"{first['reached']} of {first['runs']} runs"
            return f"No method always reaches {self.goal}. {name} does so most often, in {share}."
        time = f"{first['seconds_to_gap']:.3g} s" + (" on average" if first["runs"] > 1 else "")
        second = next((row for row in rows if row["method"] != first["method"]), None)
        if second is None:
            return f"{name} reaches {self.goal} in {time}."
        if second["reached"] < second["runs"]:
            return f"{name} wins: no other method always reaches {self.goal}, and it takes {time}."
        if not Time.of(first).leads(Time.of(second)):
            times = f"{first['seconds_to_gap']:.3g} s and {second['seconds_to_gap']:.3g} s"
            both = f"{name} and {self._name(second)}"
            return f"{both} are level: they reach {self.goal} in {times}, which is within the noise."
        ratio = second["seconds_to_gap"] / first["seconds_to_gap"] if first["seconds_to_gap"] else math.inf
        lead = f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.1f}"
        return f"{name} wins: it reaches {self.goal} in {time}, {lead} times as fast as {self._name(second)}."

    def best_picture(self) -> str:
        """Only among energies for the same data, each by its best solver."""
        keys = [key for key in self.keys if self.table[key].nunique(dropna=False) > 1]
        firsts = pd.concat([rows.iloc[:1] for rows in self.problems]).dropna(subset="psnr")
        if len(firsts) < 2 or not all(map(is_model_key, keys)):
            return ""
        best = firsts.loc[firsts["psnr"].idxmax()].to_dict()
        told = facts(best, keys)
        return f"The best PSNR, {best['psnr']:.2f} dB, is at {', '.join(told)}."

    def laggards(self) -> str:
        reached = self.runs.groupby("method")["steps_to_gap"].count()
        names = [self.names[method] for method in reached.index[reached == 0]]
        if not names or len(names) == len(reached):
            return ""
        return f"{listed(names)} never {'reaches' if len(names) == 1 else 'reach'} the gap."

    def losses(self) -> str:
        runs = self.runs
        has_risen = (runs["final_energy"] > runs["initial_energy"]) & ~runs["status"].isin(LOST)
        kinds = {status: runs[runs["status"] == status] for status in ("diverged", "failed")}
        kinds["ended above the first energy"] = runs[has_risen]
        parts = [f"{len(lost)} {words} ({self._which(lost)})" for words, lost in kinds.items() if len(lost)]
        return f"Of {len(runs)} runs, {listed(parts)}." if parts else ""

    def _which(self, runs: pd.DataFrame) -> str:
        parts = []
        for method, own in runs.groupby("method"):
            taus = [f"{tau:g}".replace("inf", "∞") for tau in sorted(own["tau0"].dropna().unique())]
            told = listed(taus) if 0 < len(taus) < 4 else " to ".join(taus[:1] + taus[-1:])
            parts.append(self.names[str(method)] + (f" at τ = {told}" if taus else ""))
        return "; ".join(parts)

    def ends_of_range(self) -> list[str]:
        ends: dict[str, list[str]] = {"smallest": [], "largest": []}
        for row in self.table.dropna(subset="final_energy").to_dict("records"):
            peers = self.runs[self.runs["method"] == row["method"]]
            for key in (key for key in self.keys if not pd.isna(row[key])):
                peers = peers[peers[key] == row[key]]
            taus = np.unique(peers["tau0"].dropna())
            if len(taus) > 1 and row["tau0"] in (taus[0], taus[-1]) and math.isfinite(row["tau0"]):
                ends["smallest" if row["tau0"] == taus[0] else "largest"].append(self.names[row["method"]])
        somewhere = " on some energy" if len(self.problems) > 1 else ""
        return [
            f"For {listed(dict.fromkeys(names))} the best τ{somewhere} is the {end} that was tried, "
            "so a better one may lie beyond."
            for end, names in ends.items()
            if names
        ]
