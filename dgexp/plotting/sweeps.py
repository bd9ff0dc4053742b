"""For each problem of a sweep: the energy gap against steps and seconds, and against τ if that was swept."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dgexp.analysis.comparison import SEEDS, swept
from dgexp.analysis.scoring import LOWEST_FOUND, Curve
from dgexp.analysis.wording import listed, problem_title
from dgexp.plotting import panels, style
from dgexp.plotting.families import STOPPING_KEYS, families
from dgexp.plotting.lines import Row, energy_keys, free_name, lines, plots_of
from dgexp.runtime.arrays import Array

CEILING = 1e3  # of the relative gap, on the axes


def draw_sweeps(runs: pd.DataFrame, curves: dict[str, Curve], folder: Path) -> list[style.Plate]:
    """A figure for each problem of these scored runs."""
    runs = runs.dropna(subset="final_energy")
    keys = energy_keys(runs)
    plates = []
    names = set[str]()
    for group in plots_of(runs):
        title = problem_title(group, keys)
        rows = [row | {"look": line.look} for line in lines([group]) for row in line.runs.to_dict("records")]
        drawn = {axis: partial(_gaps, rows=rows, curves=curves, axis=axis) for axis in ("steps", "seconds")}
        known = not (group["gap_from"] == LOWEST_FOUND).any()
        caption = (
            f"The gap is (V − V*)/(V(data) − V*), where V* is the "
            f"{'minimum' if known else 'lowest found energy'}. "
            f"A curve ends where V* is not known well enough, and a gap above {CEILING:g} is drawn there."
        )
        if (group[np.isfinite(group["tau0"])].groupby("method")["tau0"].nunique() > 1).any():
            drawn["tau"] = partial(_final_gaps, runs=group)
            if stops := [key for key in STOPPING_KEYS if group[key].nunique(dropna=False) > 1]:
                caption += f" Against τ, runs that differ in {listed(stops)} are not joined."
        name = free_name(f"sweep {title.partition(',')[0]}", names)
        path = panels.save_panels(dict(drawn), title, folder / name)
        plates.append(style.Plate(path, title, caption, group["command"].tolist()))
    return plates


def relative_gaps(row: Row, energy: Array) -> Array:
    """As they are drawn: up to the ceiling, and down to where V* is known."""
    floor = max(row["gap_floor"], 1e-13)
    gap = np.minimum((energy - row["best_energy"]) / (row["gap_scale"] or 1.0), CEILING)
    below = gap < floor
    below[1:] &= below[:-1]  # The first point below is drawn on the floor.
    return np.where(below, np.nan, np.maximum(gap, floor))


def _gap_label(origins: list[str]) -> str:
    return "relative gap to the lowest found" if LOWEST_FOUND in origins else "relative energy gap"


def _gaps(axes: Axes, rows: list[Row], curves: dict[str, Curve], axis: str) -> None:
    for row in rows:
        curve = curves[row["run_id"]]
        kept = style.thinned(len(curve["energy"]), 150)
        places = kept + 1 if axis == "steps" else np.where(kept > 0, curve["seconds"][kept], np.nan)
        axes.plot(places, relative_gaps(row, curve["energy"][kept]), **row["look"])
    timed = any(len(curves[row["run_id"]]["energy"]) > 1 for row in rows)
    mixed = " (on different machines)" * (len({row["timed_on"] for row in rows}) > 1)
    axes.set(xscale="log" if timed else "linear", xlabel="step + 1" if axis == "steps" else f"seconds{mixed}")
    axes.set(yscale="log", ylabel=_gap_label([row["gap_from"] for row in rows]))


def _final_gaps(axes: Axes, runs: pd.DataFrame) -> None:
    runs = runs.assign(shown=runs["relative_gap"].clip(1e-13, CEILING))
    found = families(runs, ["method", *(key for key in swept(runs) if key not in SEEDS)])
    for family, look in found:
        finite = np.isfinite(family["tau0"])
        if finite.any():
            means = family[finite].groupby("tau0")["shown"].mean()
            axes.plot(means.index, means, markersize=4, linewidth=0.8, **look)
        if (level := family[~finite]["shown"].mean()) > 0:
            axes.axhline(level, color=look["color"], linestyle=":", label=f"{look['label']}, no finite τ")
    if len(found) > runs["method"].nunique():  # The figure's legend does not tell these apart.
        axes.legend(fontsize=5.5)
    axes.set(xscale="log", yscale="log", xlabel="step size τ")
    axes.set_ylabel(f"last {_gap_label(runs['gap_from'].tolist())}")
