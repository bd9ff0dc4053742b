"""BFGS and L-BFGS without bounds: x′ = x − t·H∇V(x), with a t that meets Wolfe's conditions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dgexp.runtime.arrays import Array
from dgexp.runtime.meter import late_import

NOISE = 4e-16  # of a value


class Point(NamedTuple):
    x: Array
    value: float
    gradient: Array


Evaluate = Callable[[Array], Point]
Accept = Callable[[Point], bool]
"""Is told of each iterate, all lower than the one before, and says whether to go on."""


class _Dense:
    """The whole inverse Hessian."""

    def __init__(self, first: Array) -> None:
        self.H = first

    def times(self, g: Array) -> Array:
        return self.H @ g

    def learn(self, s: Array, y: Array, sy: float) -> None:
        Hy = self.H @ y
        half = np.outer(s, (1 + y @ Hy / sy) / (2 * sy) * s - Hy / sy)
        self.H = self.H + half + half.T


class _Limited:
    """The last steps S and changes Y of the gradient, in the compact form of Byrd, Nocedal and Schnabel.

    A product reads them twice, as whole matrices. All else is done with their inner products.
    """

    def __init__(self, first: float, size: int, memory: int) -> None:
        self.gamma = first
        self.pairs = np.empty((memory, 2, size))
        self.with_y = np.zeros((memory, 2, memory))  # ⟨s or y, a later y⟩
        self.with_g = np.zeros((memory, 2))  # ⟨s or y, the last gradient⟩
        self.order: list[int] = []  # the places of the pairs, the oldest first
        self.fresh: tuple[float, float] | None = None  # ⟨s, y⟩ and ⟨y, y⟩ of a pair that was just learnt

    def times(self, g: Array) -> Array:
        if not (count := len(order := self.order)):
            return self.gamma * g
        pairs = self.pairs[:count].reshape(2 * count, -1)
        with_g = (pairs @ g).reshape(count, 2)
        if self.fresh is not None:
            self.with_y[:count, :, order[-1]] = with_g - self.with_g[:count]
            self.with_y[order[-1], :, order[-1]] = self.fresh
        self.with_g[:count], self.fresh = with_g, None
        R, YY = (np.triu(self.with_y[order, k][:, order]) for k in (0, 1))
        YY += np.triu(YY, 1).T
        solve = late_import("scipy.linalg.blas").dtrsv
        p = solve(R, with_g[order, 0])
        q = solve(R, np.diag(R) * p + self.gamma * (YY @ p - with_g[order, 1]), trans=1)
        weights = np.empty((count, 2))
        weights[order, 0], weights[order, 1] = q, -self.gamma * p
        return weights.ravel() @ pairs + self.gamma * g

    def learn(self, s: Array, y: Array, sy: float) -> None:
        place = self.order.pop(0) if len(self.order) == len(self.pairs) else len(self.order)
        self.order.append(place)
        self.pairs[place, 0], self.pairs[place, 1] = s, y
        self.fresh = sy, float(y @ y)
        self.gamma = sy / self.fresh[1]


def minimise(
    evaluate: Evaluate, here: Point, accept: Accept, memory: int | None, axes: Array | None, unit: float
) -> None:
    """Until `accept` says no, or a line search fails. The first H is axes·axesᵀ/unit."""
    size = here.x.size
    axes = np.array(1.0) if axes is None else axes
    with np.errstate(all="ignore"):
        first = np.dot(axes, axes.T) / unit
        inverse = (
            _Limited(float(first), size, memory)
            if memory
            else _Dense(first if first.ndim else first * np.eye(size))
        )
        gain = (
            unit * np.linalg.norm(np.dot(here.gradient, axes) / unit) / 2
        )  # The first step has the length 1.
        while True:
            direction = -inverse.times(here.gradient)
            if not -math.inf < (slope := float(here.gradient @ direction)) < 0:
                return
            there = _line_search(evaluate, here, direction, slope, min(1.0, 2.02 * gain / -slope))
            if there is None or not accept(there):
                return
            s, y = there.x - here.x, there.gradient - here.gradient
            if 0 < (sy := float(s @ y)) < math.inf:
                inverse.learn(s, y, sy)
            gain = math.inf if memory else here.value - there.value
            here = there


def _line_search(evaluate: Evaluate, here: Point, direction: Array, slope: float, t: float) -> Point | None:
    """A point that is clearly lower and less steep, or else the lowest that was seen."""
    best = None
    near, far = (0.0, here.value, slope), None  # each a length, a value and a slope. A minimum lies between.
    for _ in range(40):
        if abs(t - near[0]) * -slope <= NOISE * abs(here.value):
            break
        point = evaluate(here.x + t * direction)
        trial = t, point.value, float(point.gradient @ direction)
        is_lower = point.value < min(near[1], here.value + 1e-4 * t * slope)
        is_level = abs(point.value - here.value) < 1e-9 * abs(here.value)
        if far is None and is_level and not is_lower and trial[2] < 0.5 * slope:
            pass  # The rounding of V hides a fall that the slope shows, so the step is too short.
        elif not (is_lower and math.isfinite(trial[1] + trial[2])):
            far = trial
        elif abs(trial[2]) <= -0.9 * slope:
            return point
        else:
            far = near if trial[2] * (t - near[0]) > 0 else far
            near, best = trial, point
        t = 4 * t if far is None else near[0] + _cubic_minimum(near, far) * (far[0] - near[0])
    return best and evaluate(best.x)  # A caller may count on its iterate being the last that it evaluated.


def _cubic_minimum(near: tuple[float, float, float], far: tuple[float, float, float]) -> float:
    """As a fraction of the way from near to far, and not too close to either."""
    width = far[0] - near[0]
    a, b, rise = near[2] * width, far[2] * width, far[1] - near[1]
    bend = 3 * rise - 2 * a - b
    fraction = -a / (bend + np.sqrt(bend * bend - 3 * a * (a + b - 2 * rise)))
    return float(min(max(fraction, 0.03), 0.9)) if math.isfinite(fraction) else 0.2
