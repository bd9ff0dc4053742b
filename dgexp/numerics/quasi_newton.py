"""BFGS, and SciPy's L-BFGS-B, started again wherever their line search gives up too early."""

import math
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from dgexp.numerics import bfgs
from dgexp.numerics.bfgs import NOISE, Accept, Evaluate, Point
from dgexp.runtime.arrays import Array
from dgexp.runtime.meter import late_import

Box = tuple[Array, Array] | None
"""The lower and the upper bounds."""


class _Futile(Exception):
    """A line search has shrunk to where rounding hides what it could gain."""


def descend(
    evaluate: Evaluate,
    here: Point,
    accept: Accept,
    memory: int | None,
    axes: Array | None = None,
    box: Box = None,
    by_scipy: bool = False,
) -> None:
    """Minimise on flat arrays until `accept` says no, or a step downhill gains nothing.

    `memory` is the number of steps that L-BFGS keeps; None asks for BFGS with its whole matrix. The
    columns of `axes` are the first scaling of the unknowns: axes·axesᵀ should be near the inverse Hessian.
    SciPy does the work if that is asked for or if there is a `box`. It needs a `memory` and no axes.
    """
    going = True
    scaling = axes
    unit = 1.0

    def watch(point: Point) -> bool:
        nonlocal here, going
        here = point
        going = accept(point)
        return going

    while True:
        if by_scipy or box is not None:
            _by_scipy(evaluate, here, watch, memory, scaling, unit, box)
        else:
            bfgs.minimise(evaluate, here, watch, memory, scaling, unit)
        before = here
        if not going or (lower := _backtrack(evaluate, here, box)) is None or not watch(lower):
            return
        # The first step has the length 1. In these units that is as long as the step that just worked.
        length = float(np.linalg.norm(here.x - before.x))
        scaling = np.array(length)
        unit = length * float(np.linalg.norm(here.gradient))
        if not 0 < unit < math.inf:
            return


def _by_scipy(
    evaluate: Evaluate,
    start: Point,
    accept: Accept,
    memory: int | None,
    scaling: Array | None,
    unit: float,
    box: Box,
) -> None:
    """One run of SciPy's, on V(start + scaling·z)/unit."""
    origin = start.x if scaling is None else np.zeros_like(start.x)
    latest = start
    place = origin
    lowest = start

    def function(z: Array) -> tuple[float, Array]:
        nonlocal latest, place
        if not np.array_equal(z, place):
            place = z.copy()
            x = place if scaling is None else start.x + np.dot(scaling, z)
            if latest is not lowest and abs(lowest.gradient @ (x - lowest.x)) <= NOISE * abs(lowest.value):
                raise _Futile
            latest = evaluate(x if box is None else np.clip(x, *box))
        if not (math.isfinite(latest.value) and np.isfinite(latest.gradient).all()):
            return (start.value + 1e3 * (abs(start.value) + unit)) / unit, np.zeros_like(z)  # a wall
        slope = latest.gradient if scaling is None else np.dot(latest.gradient, scaling) / unit
        return latest.value / unit, slope

    def report(intermediate_result: Any) -> None:
        nonlocal lowest
        function(intermediate_result.x)
        gained = latest.value < lowest.value and np.isfinite(latest.gradient).all()
        lowest = latest
        if not (gained and accept(latest)):
            raise StopIteration

    options = {"gtol": 0, "maxiter": 2**30, "maxcor": memory, "ftol": 0, "maxfun": 2**30}
    optimize = late_import("scipy.optimize")
    bounds = None
    if box is not None:
        bounds = optimize.Bounds(*(side if scaling is None else (side - start.x) / scaling for side in box))
    with np.errstate(all="ignore"), warnings.catch_warnings(), suppress(_Futile):
        warnings.filterwarnings("ignore", module=r"scipy\.optimize")
        optimize.minimize(
            function, origin, jac=True, method="L-BFGS-B", bounds=bounds, callback=report, options=options
        )


def _backtrack(evaluate: Evaluate, here: Point, box: Box) -> Point | None:
    """A point down the gradient that is measurably lower."""
    free = here.gradient
    if box is not None:
        free = free * np.where(free > 0, here.x > box[0], here.x < box[1])
    steepest = float(np.abs(free).max())
    size = float(np.abs(here.x).max()) or 1.0
    if not 0 < steepest < math.inf:
        return None
    direction = free / steepest
    slope = float(direction @ here.gradient)
    noise = NOISE * abs(here.value)
    for length in size * 10.0 ** -np.arange(17):
        if length * slope <= noise:
            break
        x = here.x - length * direction
        trial = evaluate(x if box is None else np.clip(x, *box))
        lower = -math.inf < trial.value < here.value - max(noise, 1e-4 * length * slope)
        if lower and np.isfinite(trial.gradient).all():
            return trial
    return None
