"""The table of `dgexp table`, with the columns that were asked for and those that must not be left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from dgexp.analysis.averages import figures_of
from dgexp.analysis.columns import LAST, column
from dgexp.analysis.comparison import Comparison, compare
from dgexp.analysis.ranking import MARKS, SPEED, Choice, contests, ranked
from dgexp.analysis.summary import (
    config_keys,
    count_of,
    key_named,
    key_of,
    spelt_out,
    with_role,
)
from dgexp.analysis.wording import label, listed, problem_title
from dgexp.errors import InputError, unknown
from dgexp.harness.config.keys import Role
from dgexp.tables import cells, layouts
from dgexp.tables.sheet import NUMBER, Sheet

_ALWAYS = [
    *("final_energy", "gap", "relative_gap", "steps", "steps_to_gap", "inner_to_gap", "evaluations_to_gap"),
    *("seconds_to_gap", "psnr", "ssim", "seconds"),
]
_ABOUT_ROWS = ["cause", "reached", "monotone", "gap_from", "gap_floor", "timed_on", "problem_name"]


@dataclass(frozen=True)
class TableOptions:
    by: tuple[str, ...] = ()
    columns: tuple[str, ...] | None = None
    decimals: Mapping[str, int] = field(default_factory=dict)
    order: str | None = None  # the column whose slope against τ is fitted
    across: str | None = None  # the key whose values stand side by side
    mean: bool = False


class ComparisonTable:
    def __init__(
        self, runs: pd.DataFrame, choice: Choice, options: TableOptions, is_ranked: bool = False
    ) -> None:
        """From runs that were scored for the choice's gap, and picked by its `where`."""
        self.options = options
        self.across = options.across and key_named(options.across, runs)
        self.by = [key_named(name, runs) for name in options.by]
        if self.across in self.by:
            raise InputError(f"{self.across} cannot be both the rows and across")
        # Without `by`, the images keep their rows.
        by = [*self.by, self.across] if self.across and self.by else self.by
        self.compared = compare(runs, choice, by)
        if options.order is not None:
            self.compared = _with_orders(self.compared, runs, by, options.order)
        self.keys = list(self.compared.keys)
        self.frame = self.compared.table.assign(unresolved=_unresolved(self.compared))
        if self.across and self.across not in self.keys:
            raise InputError(f"these runs do not differ in {self.across}, so it cannot go across")
        if is_ranked:
            score = self.compared.choice.score or SPEED
            groups = contests(self.frame, self.keys, score)
            self.frame = pd.concat([ranked(rows, score) for rows in groups]).reset_index(drop=True)
        self.decimals = {spelt_out(name, runs): count for name, count in options.decimals.items()}
        self.asked = None if options.columns is None else [self._column(name) for name in options.columns]
        for name in self.decimals:
            if name not in self.frame or self.frame[name].dtype.kind not in "fi":
                raise unknown("column of numbers", name, self.frame.select_dtypes("number").columns)

    def _column(self, typed: str) -> str:
        runs = self.compared.runs
        name = spelt_out(typed, runs)
        name = name.removesuffix("_std") if name.removesuffix("_std") in self.frame else name
        if (
            name not in self.frame
            and name in config_keys(runs)
            and count_of(runs, ["row", name]) == len(self.frame)
        ):
            self.frame[name] = runs.groupby("row")[name].first()
        if name not in self._all_columns() and not (name in self.frame and name in runs):
            raise unknown("column", typed, self._all_columns())
        return name

    def _all_columns(self) -> list[str]:
        figures = [
            name for name in figures_of(self.frame) if not name.endswith(("_std", "_noise", "_so_far"))
        ]
        extra = [name for name in figures if name.startswith(LAST) or name in ("order", "flow_error")]
        figures = [name for name in _ALWAYS if name in figures] + [n for n in extra if self._has(n)]
        figures = figures if self.options.order is None else ["order"]
        keys = [key for key in self.keys if key not in MARKS or (key == "version" and self.frame[key].any())]
        front = dict.fromkeys(
            [*(key for key in ("experiment", "problem_id", "method", "tau") if key in self.frame), *keys]
        )
        return [*front, "runs", "status", "stale", *figures, *_ABOUT_ROWS]

    def _has(self, name: str) -> bool:
        if name not in self.frame:
            return False
        is_blank = self.frame[name].isna().all() and not (self.frame["unresolved"].any() and "error" in name)
        return name == "order" or name.startswith(LAST) or not is_blank

    def _usual_figures(self) -> list[str]:
        """The few that a reader compares."""
        if self.options.order is not None:
            return ["order"]
        score = self.compared.choice.score
        frame = self.frame
        names = [score.column] if score else []
        if self._has("flow_error"):
            names += ["flow_error", "steps", "seconds"]
        elif self.across:
            return names or [
                "psnr"
                if key_of(self.across).role is not Role.SOLVER and self._has("psnr")
                else "seconds_to_gap"
            ]
        else:
            names += ["final_energy"] if len(frame) == 1 or frame["relative_gap"].isna().all() else []
            names += ["relative_gap"]
            names += ["reached"] if frame["reached"].between(1, frame["runs"] - 1).any() else []
            names += ["steps_to_gap", "seconds_to_gap"] if frame["reached"].any() else ["steps", "seconds"]
        names += (
            ["psnr", "ssim"]
            if count_of(frame, with_role(self.keys, Role.ENERGY)) > 1 or len(frame) == 1
            else ["psnr"]
        )
        names += [name for name in self._all_columns() if name.startswith(LAST)]
        return [name for name in dict.fromkeys(names) if self._has(name) or name == "relative_gap"]

    def columns(self) -> list[str]:
        """A stale result, a failure or a mixture is never shown unmarked, nor two settings as one."""
        frame = self.frame
        shown = self.asked
        if shown is None:
            keys = [
                key
                for key in self.keys
                if key not in MARKS and (key in ("method", *self.by) or count_of(frame, [key]) > 1)
            ]
            if "tau" in keys and frame["tau"].notna().all() and len(set(frame["step_rule"]) - {"fixed"}) < 2:
                keys = [
                    key for key in keys if key != "step_rule" or key in self.by
                ]  # The cells of τ tell it.
            shown = keys + self._usual_figures()
        telling = [name for name in shown if name in (*self.keys, "problem_name")]
        telling += ["step_rule"] if "tau" in telling and len(set(frame["step_rule"]) - {"fixed"}) < 2 else []
        added: list[str] = []
        for key in self.keys:
            if count_of(frame, [*telling, *added, key]) > count_of(frame, [*telling, *added]):
                added.append(key)
        problems = frame[frame["problem_id"] != ""]
        named = with_role([*telling, *added], Role.DATA, Role.ENERGY, Role.SEED)
        is_needed = {
            "version": frame["version"].any(),
            "stale": frame["stale"].any(),
            "status": frame["lost"].any(),
            "cause": self.asked is None and frame["cause"].any(),
            "problem_name": count_of(problems, [*named, "problem_id"]) > count_of(problems, named)
            and not self.across,
            "gap_from": self.asked is None and len(set(frame["gap_from"]) - {""}) > 1,
            "timed_on": any(name.startswith("seconds") for name in shown)
            and len(set(frame["timed_on"]) - {""}) > 1,
        }
        first = [key for key in added if key not in MARKS]
        return list(dict.fromkeys([*first, *shown, *(name for name in is_needed if is_needed[name])]))

    def numbers(self) -> pd.DataFrame:
        """All columns, or those asked for, in full precision and with spreads as columns of their own."""
        names = self._all_columns() if self.asked is None and not self.across else self.columns()
        frame = (
            layouts.with_means(self.frame, self._mean_over(), self.keys) if self.options.mean else self.frame
        )
        if self.across:
            return layouts.Across(frame, self.across, self.keys, self.by).numbers(names)
        if self.asked is not None and self.frame["problem_id"].nunique() > 1:
            names = list(dict.fromkeys([*names, "problem_id"]))
        return frame[[part for name in names for part in (name, f"{name}_std") if part in frame]]

    def _mean_over(self) -> list[str]:
        """The images or, if they have no rows, the first key that has."""
        rows = [key for key in self.keys if key != self.across and count_of(self.frame, [key]) > 1]
        return [key for key in rows if key_of(key).names_image] or rows[:1]

    def sheet(self, in_words: bool = True) -> Sheet:
        names = self.columns()
        frame = (
            layouts.with_means(self.frame, self._mean_over(), self.keys) if self.options.mean else self.frame
        )
        texts = {name: cells.texts_of(frame, name, in_words, self.decimals) for name in names}
        if self.asked is None:
            texts = {name: texts[name] for name in names if any(texts[name])}
        bold = cells.bold_cells(frame, self.compared, texts)
        # A τ that all rows share has no column.
        alike = (
            {"tau": cells.texts_of(frame, "tau", in_words, {})}
            if "tau" in frame and "tau" not in texts
            else {}
        )
        alike = {name: column_ for name, column_ in alike.items() if len(set(column_)) == 1 and any(column_)}
        caption = [f"{problem_title(self.compared.runs)}."]
        caption += [f"In every row {label(name)} is {column_[0]}." for name, column_ in alike.items()]
        if self.options.order is not None:
            taus = self.compared.runs["tau"]
            caption.append(
                f"The order is the slope of the {label(self.options.order)} against {label('tau')} "
                "on log scales, "
                f"fitted from {taus.min():g} to {taus.max():g}."
            )
        averaged = [
            key
            for key in config_keys(self.compared.runs)
            if count_of(self.compared.runs, ["row", key]) > len(self.frame)
        ]
        averaged = [
            key
            for key in averaged
            if key_of(key).owner != "picture" and key_of(key).role is not Role.OUTPUT and key != "tau"
        ]
        if averaged:
            caption.append(f"A row is the mean over {listed(dict.fromkeys(map(label, averaged)))}.")
        caption += cells.explanation(frame, self.compared, texts | alike)
        made = Sheet(
            pd.DataFrame(texts),
            " ".join(caption),
            labels=[name for name in texts if name in self.keys],
            numbers=[
                n
                for n in texts
                if all(map(NUMBER.fullmatch, texts[n])) and (column(n) or frame[n].dtype.kind in "fi")
            ],
            best=bold,
            bold_note=cells.bold_note(bold, self.compared.choice.score),
            summary_rows=len(frame) - len(self.frame),
        )
        if self.across:
            return layouts.Across(frame, self.across, self.keys, self.by).sheet(made, in_words)
        return made


def _unresolved(compared: Comparison) -> pd.Series:
    """The rows with a run that reached the final time, but whose error the reference flow cannot show."""
    runs = compared.runs
    is_hidden = runs["flow_uncertainty"].notna() & runs["flow_error"].isna()
    return (is_hidden & runs["status"].isin(["final_time", "converged"])).groupby(runs["row"]).any()


def _with_orders(by_tau: Comparison, runs: pd.DataFrame, by: list[str], typed: str) -> Comparison:
    """With one row for all τ of a setting. Their means would say nothing, so it has the order alone."""
    if (name := spelt_out(typed, runs)) not in figures_of(runs):
        raise unknown("column to fit the order of", typed, figures_of(runs))
    if "tau" in (*by, *by_tau.choice.best) or runs["tau"].nunique() < 2:
        raise InputError("an order is fitted over several tau, so sweep tau, and keep it out of by and best")
    whole = compare(runs, by_tau.choice, by, without=["tau"])
    points = by_tau.table.assign(row=whole.runs["row"].groupby(by_tau.runs["row"]).first())
    is_fit = (points[name] > 0) & np.isfinite(points[name] * points["tau"]) & (points["lost"] == 0)
    slopes = {
        row: np.polyfit(np.log(own["tau"]), np.log(own[name]), 1)[0]
        for row, own in points[is_fit & (points["step_rule"] == "fixed")].groupby("row")
        if len(own) > 1
    }
    table = whole.table.assign(
        **dict.fromkeys(figures_of(runs), np.nan), order=pd.Series(slopes, dtype=float)
    )
    figures = [name for name in table if name.endswith("_std")]
    return replace(whole, table=table.drop(columns=figures))
