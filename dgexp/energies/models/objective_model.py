"""A user's energy as the methods see it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dgexp.compiler.integrals import gauss_rule
from dgexp.energies import valid
from dgexp.energies.base import Evaluation, Model, Problem
from dgexp.energies.bounds import Bounds
from dgexp.energies.traits import Traits
from dgexp.numerics.bfgs import Point
from dgexp.numerics.conjugate_gradients import Matrix
from dgexp.numerics.gauss import integral
from dgexp.numerics.vectors import EPSILON
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


def differenced(gradient: Callable[[Array], Array], x: Array, direction: Array, share: float) -> Array:
    """∇²V(x)·direction, from the gradient on either side of x at this share of its size."""
    if not direction.any():
        return direction
    h = share * (np.abs(x).max() or 1.0) / np.abs(direction).max()
    for _ in range(5):
        with np.errstate(all="ignore"):
            product = (gradient(x + h * direction) - gradient(x - h * direction)) / (2 * h)
        if np.isfinite(product).all():
            break
        h /= 100
    return product


class ObjectiveModel(Model):
    """A user's energy on flat arrays."""

    first: Point  # the start, as `examine` found it

    def __init__(
        self,
        problem: Problem,
        shape: tuple[int, ...],
        has_gradient: bool,
        has_hessian: bool,
        bounds: Bounds | None = None,
    ) -> None:
        traits = Traits(has_bounds=bounds is not None, has_gradient=has_gradient)
        super().__init__(problem, (math.prod(shape),), traits, bounds)
        self.user_shape = shape
        self.has_hessian = has_hessian
        self._stiffness = 0.0
        self._stiffest: Array | None = None  # the direction
        self._stiff_at = np.full(self.shape, np.inf)

    def inward(self, u: ArrayLike, name: str) -> Array:
        return valid.shaped(name, u, self.user_shape).ravel()

    def outward(self, x: Array) -> Array:
        return x.reshape(self.user_shape)

    def value(self, x: Array) -> float:
        """The user's functions are never asked beyond the bounds."""
        if self.bounds is not None and not self.bounds.hold(x):
            return math.inf
        return self.problem.energy(self.outward(x))

    def slope(self, x: Array) -> Array:
        inside = x if self.bounds is None else self.bounds.project(x.copy())
        return self.problem.gradient(self.outward(inside)).ravel()

    def gradient_into(self, x: Array, out: Array) -> None:
        out[:] = self.slope(x)

    def bent(self, x: Array, v: Array) -> Array:
        if self.has_hessian:
            return self.problem.hessian_product(self.outward(x), self.outward(v)).ravel()
        return differenced(self.slope, x, v, 1e-6 if self.epsilon == EPSILON else 1e-3)

    def point(self, flat: Array) -> tuple[Point, float]:
        found = self.at(flat)
        return found, self.gradient_size(flat, found.gradient)

    def at(self, x: Array) -> Point:
        if x is self.first.x:
            return self.first
        value = self.value(x)
        known = self.has_gradient and math.isfinite(value)
        return Point(x, value, self.slope(x) if known else np.full(self.shape, np.nan))

    def evaluate(
        self, x: Array, out: Array | None = None, keep: float = 0.0, scale: float = 1.0
    ) -> Evaluation:
        point = self.at(x)
        if out is not None:
            self.combine(keep, x, scale, point.gradient, out)
        return point.value, self.gradient_size(x, point.gradient)

    def gradient_step(self, x: Array, tau: float, out: Array) -> Evaluation:
        with meter.paused():
            value = self.value(x)
        gradient = self.slope(x) if math.isfinite(value) else np.full(self.shape, np.nan)
        self.combine(1.0, x, -tau, gradient, out)
        return value, self.gradient_size(x, gradient)

    def as_objective(self) -> "ObjectiveModel":
        return self

    def owns(self, x: Array) -> bool:
        return x is self.first.x

    def along(self, x: Array, direction: Array) -> Callable[[float], float]:
        here = self.value(x)
        return lambda t: self.value(self.project(x + t * direction)) - here

    def change_noise(self, energy: float) -> float:
        return 4 * self.epsilon * abs(energy)

    def gradient_noise(self, x: Array) -> float:
        return self.epsilon * self.recent_stiffness(x) * self.norm(x)

    def recent_stiffness(self, x: Array) -> float:
        if np.abs(x - self._stiff_at).max() <= 0.1 * np.abs(x).max():
            return self._stiffness
        return self.stiffness(x) if self._stiffest is None else self._power_method(x, self._stiffest, 2)

    def stiffness(self, x: Array) -> float:
        return self._power_method(x, np.random.default_rng(0).standard_normal(self.shape), 6)

    def _power_method(self, x: Array, v: Array, rounds: int) -> float:
        length = self.norm(v)
        for _ in range(rounds):
            v = self.bent(x, v / length)
            if not 0 < (length := self.norm(v)) < math.inf:
                break
        self._stiffness, self._stiffest = (length, v) if 0 < length < math.inf else (1.0, None)
        self._stiff_at = x.copy()
        return self._stiffness

    def curvature(self, x: Array, shift: float, scale: float, damping: float) -> Matrix:
        return self._matrix(x, shift, damping, [(scale, x.copy())])

    def _matrix(self, x: Array, shift: float, damping: float, points: list[tuple[float, Array]]) -> Matrix:
        if damping == 1:
            self.stiffness(x)
        # The whole stiffness is a heavy hand, so it fades faster than the damping does.
        metric = damping**2 * self._stiffness * sum(weight for weight, _ in points)
        return _Products(self, shift + metric, [] if damping == 1 else points)

    def mean_gradient(self, x: Array, step: Array, out: Array) -> Callable[[float, float], Matrix]:
        pieces = np.array([[0.0, 1.0]])
        out[:] = np.nan
        if math.isfinite(self.value(x + step)):
            noise = (1 if self.epsilon == EPSILON else 30) * self.gradient_noise(x) + 1e-300
            share = max(1e-10, 100 * self.epsilon)
            out[:], pieces = integral(lambda s: self.slope(x + s * step), noise, share)
        nodes, weights = gauss_rule(3)
        points = [
            (s * weight * (end - start), x + s * step)
            for start, end in pieces
            for s, weight in zip(start + (end - start) * nodes, weights, strict=True)
        ]
        return lambda shift, damping: self._matrix(x, shift, damping, points)


@dataclass(frozen=True)
class _Products:
    """shift + a weighted sum of Hessians."""

    model: ObjectiveModel
    shift: float
    points: list[tuple[float, Array]]

    def apply(self, v: Array, out: Array) -> float:
        np.multiply(v, self.shift, out=out)
        for weight, point in self.points:
            out += weight * self.model.bent(point, v)
        return self.model.dot(v, out)

    def precondition(self, out: Array) -> None:
        out[:] = 1.0
