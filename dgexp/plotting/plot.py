"""The one plot routine: any column against any other, along the runs' histories or along a key."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dgexp.analysis.averages import LOST, figures_of
from dgexp.analysis.columns import GAPS, column
from dgexp.analysis.ranking import MARKS, SPEED, Choice, Score, best_runs
from dgexp.analysis.scoring import LOWEST_FOUND, Curve
from dgexp.analysis.summary import config_keys, count_of, key_named, key_of, spelt_out, swept, with_role
from dgexp.analysis.wording import (
    descriptions,
    heading,
    is_first_tau,
    label,
    own_label,
    peak_note,
    problem_title,
    ranks,
    records,
    value_labels,
)
from dgexp.errors import InputError, unknown
from dgexp.harness.config.keys import Role
from dgexp.plotting import panels, style
from dgexp.plotting.lines import Line, lines_of, panels_of, usual_colour
from dgexp.plotting.options import BANDS, PlotOptions
from dgexp.plotting.points import CEILING, Points, band_of, history_column, history_columns, mean_curve
from dgexp.runtime.arrays import Array

_AXES = {
    "gap": "gap V − V*",
    "energy": "energy V",
    "time": "time t of the flow",
    "tau": "step size τ",
    "steps": "step",
}
_COUNTS = ("step", "steps", "time", "energy_evaluations", "gradient_evaluations")


class Plot:
    """It is checked when it is made, which needs the runs' keys but none of their figures."""

    def __init__(self, runs: pd.DataFrame, choice: Choice, options: PlotOptions) -> None:
        """From runs that were scored for the choice's gap, and picked by its `where`."""
        self.options = options
        self.choice = choice = choice.among(runs)
        self.colour = options.colour and key_named(options.colour, runs)
        self._read_axes(runs)
        for key in {self.colour, self.along} & {*choice.over}:
            raise InputError(f"{key} is told by the plot, so it cannot be averaged over")
        self.runs, self.notes, self.ends = best_runs(runs, choice)
        # Histories of different images are not averaged unless that is asked for.
        self.keys = [
            key
            for key in [*swept(runs), *MARKS]
            if key == self.colour
            or not (
                key in (self.along, *choice.over)
                or key_of(key).role is Role.SEED
                or (key_of(key).names_image and not self.is_history)
                or (self.along and key in choice.best)
            )
        ]

    def _read_axes(self, runs: pd.DataFrame) -> None:
        """The name tau is the key wherever it can be."""
        options = self.options
        history, figures = history_columns(runs), figures_of(runs)
        x, y = (spelt_out(name, runs) for name in (options.x, options.y))
        self.along = options.along and key_named(options.along, runs)
        self.is_history = not self.along and options.x in history and not (x == "tau" and y in figures)
        self.is_history &= options.y in history or x not in figures or y not in figures
        if self.is_history:
            if options.y not in history:
                raise unknown("column of the history", options.y, history)
            self.x, self.y = options.x, options.y
            return
        keys = ["experiment", *config_keys(runs)]
        if x not in (*keys, *figures):
            raise unknown("key or column", options.x, {*keys, *figures, *history})
        if y not in figures:
            raise unknown("column of the table", options.y, figures)
        self.x, self.y = x, y
        self.along = self.along or (x if x in keys else None)
        if self.along and runs[self.along].nunique() < 2:
            raise InputError(f"{self.along} was not swept; choose from {', '.join(swept(runs)) or 'nothing'}")

    def panels(self, curves: Mapping[str, Curve]) -> list[panels.Panel]:
        """One for each problem."""
        runs = self.runs.dropna(subset="final_energy") if self.is_history else self.runs
        self.curves = curves
        for name in {self.x, self.y} - {self.along}:
            columns = (
                (self._history(row, name) for row in self._rows(runs)) if self.is_history else [runs[name]]
            )
            if not any(pd.notna(values).any() for values in columns):
                raise InputError(f"no run has a value of {name}")
        keys = self.keys
        if self.along and not self._is_numeric(
            runs
        ):  # A key that goes with each kind, as its τ does with a method, needs no line.
            keys = [
                key
                for key in keys
                if count_of(runs, [self.along, key]) > count_of(runs, [self.along]) or key == self.colour
            ]
        groups = panels_of(runs, keys, self.colour)
        within = [key for key in keys if any(count_of(group, [key]) > 1 for group in groups)]
        self.colour = self.colour or usual_colour(runs, within)
        kind = column(self.y)
        score = self.choice.score or (
            Score(self.y, kind.better) if kind and kind.better and not self.is_history else SPEED
        )
        self.lines = lines_of(groups, keys, self.colour, score)
        self.score = score
        apart = (
            [key for key in with_role(keys, Role.DATA, Role.ENERGY) if key not in MARKS]
            if len(groups) > 1
            else []
        )
        drawn = []
        for group, lines in zip(groups, self.lines, strict=True):
            title = descriptions(group.iloc[:1], [key for key in apart if count_of(group, [key]) == 1], runs)[
                0
            ]
            drawn.append(panels.Panel(partial(self._draw, runs=group, lines=lines), title))
        return drawn

    def _is_numeric(self, runs: pd.DataFrame) -> bool:
        return runs[self.x].dtype.kind in "fi"

    def _rows(self, runs: pd.DataFrame) -> list[dict]:
        return records(runs, ["run_id", "status", "best_energy", "gap_scale", "gap_floor"])

    def _history(self, row: dict, name: str) -> Array:
        return history_column(row, self.curves[row["run_id"]], name)

    def _points(self, line: Line, runs: pd.DataFrame) -> Points:
        """A key of names has them at 0, 1, 2, …. Where a run was lost, there is no y."""
        if self.is_history:
            rows = self._rows(line.runs)
            pairs = [(self._history(row, self.x), self._history(row, self.y)) for row in rows]
            return mean_curve(pairs, [row["status"] for row in rows], self.options.band or "range")
        own = line.runs if self._is_numeric(runs) else line.runs.assign(**{self.x: ranks(runs[self.x])})
        groups = [
            part
            for _, part in own[[self.x, self.y, "status"]].groupby(
                ranks(own[self.along]) if self.along else np.zeros(len(own))
            )
        ]
        values = [
            np.where(part["status"].isin(LOST), np.nan, part[self.y].to_numpy(float)) for part in groups
        ]
        bands = [band_of(some, self.options.band or "std") or (some.mean(),) * 2 for some in values]
        has_band = len(own) > len(groups) and self.options.band != "none"
        x = np.array([part[self.x].to_numpy(float).mean() for part in groups])
        return Points(
            x, np.array([some.mean() for some in values]), tuple(np.transpose(bands)) if has_band else None
        )

    def _draw(self, axes: Axes, runs: pd.DataFrame, lines: list[Line]) -> None:
        found = [self._points(line, runs) for line in lines]
        for k, (line, points) in enumerate(zip(lines, found, strict=True)):
            is_lost = line.runs["status"].isin(LOST)
            look: dict[str, Any] = line.look | {"label": panels.label(line.label), "markersize": 4}
            if self.is_history:
                look |= {
                    "markevery": (0.06 * (k % 5), 0.3),
                    "markerfacecolor": "white",
                    "markeredgewidth": 0.8,
                }
            elif not self._is_numeric(runs):
                look["linestyle"] = "" if len(lines) == 1 else look["linestyle"]
            if line.is_pale:
                look |= {"linewidth": 0.6, "alpha": 0.35, "zorder": 1, "marker": "", "label": panels.PALE}
            is_level = not self.is_history and self.x == "tau" and not np.isfinite(points.x).any()
            if is_level:  # a method without a τ
                look |= {"marker": "", "linestyle": ":"}
                axes.axhline(points.y.mean(), **look)
            elif len(points.x):
                axes.plot(points.x, points.y, **look)
            if points.band is not None and not line.is_pale and not is_level:
                if self.is_history or (self.x == self.along and self._is_numeric(runs)):
                    axes.fill_between(points.x, *points.band, color=look["color"], alpha=0.2, linewidth=0)
                else:
                    axes.vlines(points.x, *points.band, look["color"], alpha=0.4)
            if is_lost.any():
                self._mark_losses(axes, line.runs[is_lost], points, look["color"], runs)
        for k, (name, set_scale) in enumerate(((self.x, axes.set_xscale), (self.y, axes.set_yscale))):
            is_names = k == 0 and not self.is_history and not self._is_numeric(runs)
            if not is_names and (
                self.options.slopes
                or self._is_logarithmic(name, [(points.x, points.y)[k] for points in found])
            ):
                set_scale("log", nonpositive="mask")
            if is_names:
                kinds = runs.assign(place=ranks(runs[name])).drop_duplicates("place")
                names = value_labels(kinds[name], name)
                axes.set_xticks(
                    kinds["place"],
                    [style.literal(names.get(kind, "none")) for kind in kinds[name]],
                    rotation=30,
                    ha="right",
                )
        axes.set(
            xlabel=style.literal(axis_label(self.x, runs, self.is_history)),
            ylabel=style.literal(axis_label(self.y, runs, self.is_history)),
        )
        self.options.apply(axes)
        _draw_guides(axes, found, self.options.slopes)

    def _mark_losses(
        self, axes: Axes, lost: pd.DataFrame, points: Points, colour: str, runs: pd.DataFrame
    ) -> None:
        """At the end of a history, or on the upper edge where a point is missing."""
        look: dict[str, Any] = {
            "marker": "x",
            "linestyle": "",
            "color": colour,
            "markersize": 6,
            "label": panels.LOST,
        }
        if self.is_history:
            axes.plot(points.x[-1:], points.y[-1:], **look)
        elif self.x == self.along:
            places = (
                (lost[self.x] if self._is_numeric(runs) else ranks(runs[self.x])[lost.index])
                .dropna()
                .unique()
            )
            axes.plot(places, np.full(len(places), 0.96), transform=axes.get_xaxis_transform(), **look)

    def _is_logarithmic(self, name: str, columns: list[Array]) -> bool:
        """If nothing is negative, and the lines span decades: each alone or, for a count, together."""
        values = np.concatenate(columns)
        values = values[np.isfinite(values)]
        if "psnr" in name or not (values > 0).any() or values.min() < 0:
            return False
        if self.is_history and name in _COUNTS:
            ends = [np.nanmax(some) for some in columns if (some > 0).any()]
            return bool(max(ends) > 20 * min(ends))
        if values.min() == 0 and not self.is_history:
            return False
        return bool(
            name in GAPS
            or values.max()
            >= (100 if self.is_history and name != "seconds" else 20) * values[values > 0].min()
        )

    def caption(self) -> str:
        """Of the panels that were last made."""
        lines = [line for panel in self.lines for line in panel]
        sentences = [f"{problem_title(self.runs)}."]
        most = max(
            len(line.runs) // (count_of(line.runs, [self.along]) if self.along else 1) for line in lines
        )
        if most > 1:
            band = BANDS[self.options.band or ("range" if self.is_history else "std")]
            sentences.append(
                f"Each {'line' if self.is_history else 'point'} is the mean of up to {most} runs"
                + (f" at the same {label(self.x)}" if self.is_history else "")
                + (f", with {band}." if band else ".")
            )
        if self.along and self.along != self.x:
            sentences.append(f"A line has a point for each {label(self.along)}.")
        if any(line.is_pale for line in lines):
            rule = "is the fastest to the gap" if self.score == SPEED else f"has the {self.score}"
            sentences.append(f"Of each colour, the setting that {rule} stands out.")
        if self.is_history and {self.x, self.y} & {*GAPS}:
            sentences.append(
                f"A line ends where V* is not known well enough, and goes no higher than a relative gap "
                f"of {CEILING:g}."
            )
        if {self.x, self.y} & {"psnr", "ssim"}:
            sentences += peak_note(self.runs)
        return " ".join([*sentences, *self.notes, *self.ends])

    def drawn(self, curves: Mapping[str, Curve]) -> style.Drawn:
        figure = panels.figure_of(self.panels(curves), size=self.options.size)
        return style.Drawn(figure, self.caption(), self.runs["command"].tolist())


def _draw_guides(axes: Axes, found: list[Points], slopes: tuple[float, ...]) -> None:
    """Each below the line whose own slope is nearest to it."""
    usable = [(x, y, (x > 0) & (y > 0) & np.isfinite(x)) for x, y, _ in found]
    lines = [np.log([x[keep], y[keep]]) for x, y, keep in usable if len(set(x[keep])) > 1]
    for slope in slopes if lines else ():
        fits = np.array([np.polyfit(line[0], line[1], 1)[0] for line in lines])
        x, y = np.concatenate(
            [
                line
                for line, fit in zip(lines, fits, strict=True)
                if abs(fit - slope) <= abs(fits - slope).min() + 0.25
            ],
            axis=1,
        )
        ends = np.array([x.min(), x.max()])
        heights = np.exp(slope * ends + np.min(y - slope * x) - 0.7)
        axes.plot(np.exp(ends), heights, color="0.45", linewidth=0.7, linestyle="--", zorder=1)
        middle = np.exp(ends.mean()), np.sqrt(heights.prod())
        axes.annotate(
            f"slope {slope:g}",
            middle,
            (2, -2) if slope > 0 else (-2, -2),
            textcoords="offset points",
            fontsize=7,
            color="0.35",
            ha="left" if slope > 0 else "right",
            va="top",
        )


def axis_label(name: str, runs: pd.DataFrame, is_history: bool = True) -> str:
    if own_label(name):
        return heading(name)
    words = _AXES.get(name) if is_history or name != "steps" else None
    words = words or heading(name)
    if name == "tau" and not is_history and any(map(is_first_tau, records(runs, ["tau", "step_rule"]))):
        words += " (the first, if a rule adapts it)"
    if "gap" in name and (runs["gap_from"] == LOWEST_FOUND).any():
        words += ", from the lowest found"
    if "seconds" in name and runs["timed_on"].nunique() > 1:
        words += ", on different machines"
    return words
