"""Any column of the histories against any other, with a panel for each problem."""

import textwrap
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dgexp.analysis.comparison import best_runs, column_of
from dgexp.analysis.runs import LAST
from dgexp.analysis.scoring import LOWEST_FOUND, Curve
from dgexp.analysis.wording import descriptions, heading, own_label, problem_title
from dgexp.errors import InputError
from dgexp.plotting import panels, style
from dgexp.plotting.lines import Row, energy_keys, lines, plots_of
from dgexp.plotting.options import BANDS, PlotOptions, band_of
from dgexp.plotting.sweeps import relative_gaps
from dgexp.runtime.arrays import Array
from dgexp.solver import result

_GAPS = ("gap", "relative_gap")
_LABELS = {
    "gap": "gap V − V*",
    "energy": "energy V",
    "time": "time t, the sum of the τ",
    "tau": "step size τ",
    "psnr": "PSNR, dB",
    "steps": "step",
}


def history_columns(runs: pd.DataFrame) -> list[str]:
    measures = [name.removeprefix(LAST) for name in runs if name.startswith(LAST)]
    return [*result.Row._fields, "steps", "psnr", *_GAPS, *measures]


def draw_histories(runs: pd.DataFrame, curves: dict[str, Curve], options: PlotOptions) -> style.Drawn:
    """From scored runs."""
    x, y = options.x, options.y
    band = options.band or "range"
    runs = best_runs(runs, None, options.best, options.over).dropna(subset="final_energy")
    points = {
        row["run_id"]: np.array([history_column(row, curves[row["run_id"]], name) for name in (x, y)])
        for row in runs.to_dict("records")
    }
    for k, name in enumerate((x, y)):
        if not any(np.isfinite(pair[k]).any() for pair in points.values()):
            raise InputError(f"no run has a value of {name}")
    colour = column_of(options.colour, runs) if options.colour else None
    over = [column_of(key, runs) for key in options.over]
    plots = plots_of(runs, colour, over)
    found = lines(plots, colour, over)
    keys = ["experiment"] * (runs["experiment"].nunique() > 1) + energy_keys(runs)
    counts = []

    def panel(axes: Axes, plot: pd.DataFrame) -> None:
        for family, look in found:
            own = family[family["run_id"].isin(plot["run_id"])]
            counts.append(len(own))
            if len(own):
                across, up = _side_by_side([points[name] for name in own["run_id"]], own["status"].tolist())
                axes.plot(across.mean(axis=0), up.mean(axis=0), **look)
                if len(own) > 1 and BANDS[band] and "label" in look:
                    edges = band_of(up, band)
                    axes.fill_between(
                        across.mean(axis=0), *edges, color=look["color"], alpha=0.2, linewidth=0
                    )
        for k, (name, set_scale) in enumerate(((x, axes.set_xscale), (y, axes.set_yscale))):
            if _is_logarithmic(name, [points[run_id][k] for run_id in plot["run_id"]]):
                set_scale("log", nonpositive="mask")
        axes.set(xlabel=style.literal(axis_label(x, plot)), ylabel=style.literal(axis_label(y, plot)))
        options.apply(axes)
        if len(plots) > 1:
            fixed = [key for key in keys if plot[key].nunique(dropna=False) == 1]
            words = descriptions(runs, fixed)[runs.index.get_loc(plot.index[0])] if fixed else ""
            axes.set_title(textwrap.fill(style.literal(words or problem_title(plot, keys)), 52), fontsize=8)

    drawn: list[panels.Panel] = [partial(panel, plot=plot) for plot in plots]
    figure = panels.side_by_side(drawn, "", joins_legends=True, size=options.size)
    caption = f"{problem_title(runs, [])}."
    if max(counts) > 1:
        caption += f" A line is the mean of up to {max(counts)} runs at each step"
        caption += f", and a band shows {BANDS[band]}." if BANDS[band] else "."
    if any("label" not in family.look for family in found):
        caption += " The best setting of each colour stands out."
    if x in _GAPS or y in _GAPS:
        caption += " A line ends where V* is not known well enough."
    return style.Drawn(figure, caption, runs["command"].tolist())


def _side_by_side(curves: list[Array], statuses: list[str]) -> Array:
    """For both axes, a row for each run. One that has arrived stays there; any other ends all with it."""
    ends = [int(np.max(np.flatnonzero(np.isfinite(curve).all(axis=0)), initial=0)) for curve in curves]
    stops = [
        end
        for end, curve, status in zip(ends, curves, statuses, strict=True)
        if status != "converged" and end == curve.shape[1] - 1
    ]
    steps = style.thinned(min(stops, default=max(ends)) + 1, 1000)
    return np.stack(
        [curve[:, np.minimum(steps, end)] for curve, end in zip(curves, ends, strict=True)], axis=1
    )


def history_column(row: Row, curve: Curve, name: str) -> Array:
    if name in _GAPS:
        return relative_gaps(row, curve["energy"]) * (row["gap_scale"] if name == "gap" else 1.0)
    if name == "seconds":  # The start takes next to no time, and would stretch a logarithmic axis.
        return np.where(curve["step"] > 0, curve["seconds"], np.nan)
    absent = np.full(len(curve["energy"]), np.nan)
    return np.asarray(curve.get("step" if name == "steps" else name, absent), float)


def _is_logarithmic(name: str, columns: list[Array]) -> bool:
    """If nothing is negative, and the runs span decades: each by itself or, for a clock, between them."""
    values = np.concatenate(columns)
    values = values[np.isfinite(values)]
    if name == "psnr" or not (values > 0).any() or values.min() < 0:
        return False
    if name in ("step", "steps", "time", "energy_evaluations", "gradient_evaluations"):
        ends = [column[-1] for column in columns if column[-1] > 0]
        return bool(ends and max(ends) > 20 * min(ends))
    return bool(name in _GAPS or values.max() > 100 * values[values > 0].min())


def axis_label(name: str, runs: pd.DataFrame) -> str:
    if own_label(name):
        return own_label(name)
    words = _LABELS.get(name) or heading(name)
    if name in _GAPS and (runs["gap_from"] == LOWEST_FOUND).any():
        return f"{words}, from the lowest found"
    return (
        f"{words} (on different machines)" if name == "seconds" and runs["timed_on"].nunique() > 1 else words
    )
