"""The table of `dgexp table`, with the columns that were asked for and those that must not be left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from dgexp.analysis.comparison import (
    LOST,
    compare,
    config_keys,
    problem_keys,
    setting_keys,
    spelt_out,
    with_short_names,
)
from dgexp.analysis.scoring import DEFAULT_GAP
from dgexp.errors import unknown
from dgexp.tables.sheet import Sheet, sheet


@dataclass(frozen=True)
class TableOptions:
    by: tuple[str, ...] = ()
    best: tuple[str, ...] = ()
    columns: tuple[str, ...] | None = None
    gap: float = DEFAULT_GAP
    over: tuple[str, ...] = ()
    decimals: Mapping[str, int] = field(default_factory=dict)


class ChosenTable:
    def __init__(self, runs: pd.DataFrame, options: TableOptions) -> None:
        """From runs that were scored for the options' gap."""
        self.gap = options.gap
        self.frame = compare(runs, options.by, options.best, options.over)
        self.asked = options.columns or ()
        self.decimals = {spelt_out(name, runs): count for name, count in options.decimals.items()}
        for name in self.decimals:
            if name not in self.frame or self.frame[name].dtype.kind not in "fi":
                raise unknown("column of numbers", name, self.frame.select_dtypes("number").columns)
        self.columns = None
        if options.columns is not None:
            wanted = [spelt_out(name, runs) for name in options.columns]
            for name in wanted:
                if (
                    name not in self.frame
                    and name in config_keys(runs)
                    and runs[name].nunique(dropna=False) == 1
                ):
                    self.frame[name] = runs[name].iloc[0]
                if name not in self.frame:
                    raise unknown("column", name, (name for name in self.frame if not name.endswith("_std")))
            wanted = [
                name.removesuffix("_std") if name.removesuffix("_std") in self.frame else name
                for name in wanted
            ]
            self.columns = list(dict.fromkeys([*wanted, *self._warning_columns(wanted)]))
            self.columns += self._telling_keys(self.columns)

    def _telling_keys(self, shown: list[str]) -> list[str]:
        """Those that are needed, beside the columns that are shown, to tell the rows apart."""
        keys = setting_keys(self.frame)
        telling = [name for name in shown if name in (*keys, "stale", "problem_name")]
        added: list[str] = []

        def kinds(*more: str) -> int:
            return len(
                self.frame[[*dict.fromkeys([*telling, *added, *more]), "runs"]]
                .assign(runs=0)
                .drop_duplicates()
            )

        for key in (key for key in keys if key != "problem_id"):
            added += [key] if kinds(key) > kinds() else []
        return added

    def _warning_columns(self, wanted: list[str]) -> list[str]:
        """A stale result, a failure or a mixture is never shown unmarked, nor two problems as one."""
        frame = self.frame
        shown = [frame[key] for key in (*problem_keys(frame), "problem_id") if key in wanted]
        problems = frame["problem_id"].where(frame["problem_id"] != "")
        is_needed = {
            "stale": frame["stale"].any(),
            "version": "version" in frame,
            "status": frame["status"].str.contains("|".join(LOST)).any(),
            "problem_name": problems.groupby(shown or [0] * len(frame), dropna=False).nunique().max() > 1,
            "timed_on": "seconds_to_gap" in wanted and frame["timed_on"].str.match("mixed").any(),
        }
        return [name for name, needed in is_needed.items() if needed]

    def numbers(self) -> pd.DataFrame:
        """In full precision, with the spreads as columns of their own."""
        if self.columns is None:
            return with_short_names(self.frame)
        columns = self.columns + ["problem_id"] * (self.frame["problem_id"].nunique() > 1)
        names = [part for name in dict.fromkeys(columns) for part in (name, f"{name}_std")]
        names = [name for name in names if name in self.frame]
        whole = with_short_names(self.frame[names])
        return whole[[name for name in whole if name in names or name in self.asked]]

    def sheet(self, in_words: bool = False) -> Sheet:
        return sheet(self.frame, self.gap, self.columns, in_words, self.decimals)
