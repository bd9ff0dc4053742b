"""The points of a line: the mean of its runs' histories at one x, with a band around it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dgexp.analysis.columns import GAPS, LAST
from dgexp.analysis.scoring import Curve
from dgexp.analysis.wording import Row
from dgexp.plotting import style
from dgexp.runtime.arrays import Array
from dgexp.solver import result

CEILING = 1e3  # of the relative gap, on the axes
_MOST_POINTS = 200


class Points(NamedTuple):
    x: Array
    y: Array
    band: tuple[Array, Array] | None = None


def history_columns(runs: pd.DataFrame) -> list[str]:
    measures = [name.removeprefix(LAST) for name in runs if name.startswith(LAST)]
    return [*result.Row._fields, "steps", "psnr", *GAPS, *measures]


def history_column(row: Row, curve: Curve, name: str) -> Array:
    """A gap goes up to the ceiling, and down to where V* is known."""
    if name in GAPS:
        floor = max(row["gap_floor"], 1e-13)
        gap = np.minimum((curve["energy"] - row["best_energy"]) / (row["gap_scale"] or 1.0), CEILING)
        is_below = gap < floor
        is_below[1:] &= is_below[:-1].copy()  # The first point below is drawn on the floor.
        return np.where(is_below, np.nan, np.maximum(gap, floor)) * (row["gap_scale"] if name == "gap" else 1)
    if name == "seconds":  # The start takes next to no time, and would stretch a logarithmic axis.
        return np.where(curve["step"] > 0, curve["seconds"], np.nan)
    absent = np.full(len(curve["energy"]), np.nan)
    return np.asarray(curve.get("step" if name == "steps" else name, absent), float)


def band_of(values: Array, kind: str) -> tuple[Array, Array] | None:
    """Its lower and upper edge, over the first axis. A band of positive values stays positive."""
    if kind == "none" or len(values) < 2:
        return None
    lowest = values.min(axis=0)
    if kind == "range":
        return lowest, values.max(axis=0)
    mean, spread = values.mean(axis=0), values.std(axis=0, ddof=1)
    return np.where((lowest > 0) & (mean <= spread), lowest, mean - spread), mean + spread


def mean_curve(curves: list[tuple[Array, Array]], statuses: list[str], band: str) -> Points:
    """Of each run's x and y. One that has converged stays where it is; any other ends the mean with it.

    If x goes to and fro, a run has no one value there. The runs are then drawn one after another.
    """
    known = [np.flatnonzero(np.isfinite(x) & np.isfinite(y)) for x, y in curves]
    runs = [
        (x[kept], y[kept], status == "converged" or kept[-1] < len(x) - 1)
        for (x, y), kept, status in zip(curves, known, statuses, strict=True)
        if len(kept)
    ]
    signs = [sign for sign in (1, -1) if all((sign * np.diff(x) >= 0).all() for x, _, _ in runs)]
    if len(runs) > 1 and signs:
        runs = [(signs[0] * x, y, stays) for x, y, stays in runs]
        first = max(x[0] for x, _, _ in runs)
        last = min((x[-1] for x, _, stays in runs if not stays), default=max(x[-1] for x, _, _ in runs))
        places = np.unique(np.concatenate([x for x, _, _ in runs]))
        places = places[(places >= first) & (places <= last)]
        if len(places):
            places = places[style.thinned(len(places), _MOST_POINTS)]
            values = np.array([_at(places, x, y) for x, y, _ in runs])
            return Points(signs[0] * places, values.mean(axis=0), band_of(values, band))
        runs = [(signs[0] * x, y, stays) for x, y, stays in runs]
    pieces = [np.array([x, y])[:, style.thinned(len(x), _MOST_POINTS)] for x, y, _ in runs]
    gaps = [part for piece in pieces for part in (np.full((2, 1), np.nan), piece)][1:]
    return Points(*np.concatenate(gaps or [np.empty((2, 0))], axis=1))


def _at(places: Array, x: Array, y: Array) -> Array:
    """Between two steps a positive figure is taken to change by equal factors, as a gap does."""
    between = np.exp(np.interp(places, x, np.log(y))) if (y > 0).all() else np.interp(places, x, y)
    nearest = np.minimum(np.searchsorted(x, places), len(x) - 1)
    return np.where(x[nearest] <= places, y[nearest], between)
