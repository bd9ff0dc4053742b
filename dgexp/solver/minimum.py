"""A second opinion on whether a point is a minimum of a user's energy.

A run's own figures cannot tell: its gradient is small beside the first one wherever the start was far, and it
vanishes at a saddle. So a quasi-Newton search starts a little to one side, which lets it slide off a saddle,
and with few unknowns it is scaled by the Hessian, which lets it follow a narrow valley.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dgexp.energies.models.objective_model import ObjectiveModel
from dgexp.numerics.bfgs import Point
from dgexp.numerics.quasi_newton import descend
from dgexp.numerics.vectors import EPSILON
from dgexp.runtime.arrays import Array
from dgexp.solver.walls import MOST_UNKNOWNS, Wall

FEW = 40
"""The number of unknowns up to which the Hessian is worth its cost."""

_MOST_STEPS = 300


class Verdict(NamedTuple):
    lower: Array | None = None  # a point that proves x to be no minimum
    at_wall: bool = False  # V is not finite close by, and x cannot be shown to be a minimum

    @property
    def is_minimum(self) -> bool:
        return self.lower is None and not self.at_wall


def second_opinion(model: ObjectiveModel, x: Array, energy: float, tol: float, thorough: bool) -> Verdict:
    """Look for a point that proves x to be no minimum within `tol`: the first or, if `thorough`, the best.

    It is either lower by tol·min(what the run has gained, max(|V|, 1)), or lower at all and far away.
    """
    if model.bounds is not None:
        return _within_bounds(model, x, energy, tol)
    search = _Search(model, x, energy, tol, thorough)
    rng = np.random.default_rng(0)
    aside = search.nudges * rng.uniform(0.5, 1, x.shape) * rng.choice([-1, 1], x.shape)
    for share in (1.0, -1e-4, 0.0):  # Beyond a wall, or high up a steep side, the search may not get back.
        if search.start_at(x + share * aside):
            break
    if search.met_wall and (thorough or search.proof is None):
        return search.along_the_wall()
    return Verdict(search.beyond_inflection() if search.proof is None else search.proof)


def _within_bounds(model: ObjectiveModel, x: Array, energy: float, tol: float) -> Verdict:
    """The same by L-BFGS-B, which slides along the bounds."""
    assert model.bounds is not None
    search = _Search(model, x, energy, tol, thorough=True)
    aside = search.nudges * np.random.default_rng(0).uniform(-1, 1, x.shape)
    for share in (1.0, 0.0):
        first = search.evaluate(model.project(x + share * aside))
        if np.isfinite(first.gradient).all():
            descend(search.evaluate, first, _for_steps(_MOST_STEPS), 20, box=model.bounds.box(x.shape))
    scale = min(max(model.first.value - energy, 1e-6 * abs(energy)), max(abs(energy), 1))
    lowest, value = search.lowest
    search.allowed = search.tol * scale + 8 * model.change_noise(energy)
    return Verdict(lowest if value < energy - search.allowed else search.beyond_inflection())


class _Search:
    def __init__(self, model: ObjectiveModel, x: Array, energy: float, tol: float, thorough: bool) -> None:
        self.model = model
        self.x = x
        self.energy = energy
        self.thorough = thorough
        self.tol = max(tol, 1e-9, 100 * model.epsilon)
        # An unknown's size is its own or, near zero, 1; unless all the unknowns have always been smaller.
        unit = min(1.0, max(np.abs(x).max(), np.abs(model.first.x).max()) or 1.0)
        self.sizes = np.maximum(np.abs(x), unit)
        self.fine = np.maximum(np.abs(x), 1e-2 * unit)
        self.nudges = max(1e-4, 3 * math.sqrt(model.epsilon)) * self.fine
        self.proof: Array | None = None
        self.axes: Array | None = None
        self.met_wall = False
        self.lowest = x, energy
        self.trail: list[tuple[Array, float]] = []  # the last two points by which the search has come down
        self.allowed = math.inf
        self.lifetime = 8 + 2 * x.size if x.size <= FEW else _MOST_STEPS  # of the axes, in steps

    def _gradient(self, x: Array) -> Array:
        if self.model.has_gradient:
            return self.model.slope(x)
        slopes, met_wall = _central_differences(self.model, x, self.model.epsilon ** (1 / 3) * self.fine)
        self.met_wall |= met_wall
        return slopes

    def evaluate(self, x: Array) -> Point:
        value = self.model.value(x)
        gradient = self._gradient(x) if math.isfinite(value) else np.full(x.shape, np.nan)
        self.met_wall |= not np.isfinite(gradient).all()
        if -math.inf < value < (self.trail[-1][1] if self.trail else math.inf) and not np.array_equal(
            x, self.x
        ):
            self.trail = [*self.trail[-1:], (x.copy(), value)]
        if -math.inf < value < self.lowest[1]:
            self.lowest = x.copy(), value
        return Point(x, value, gradient)

    def beyond_inflection(self) -> Array | None:
        """A descent creeps towards a point of inflection and never passes it. A straight move does."""
        if len(self.trail) < 2:
            return None
        (start, lowest), line = self.trail[-1], self.trail[-1][0] - self.trail[-2][0]
        for length in 2.0 ** np.arange(-9, 1) / np.abs(line / self.sizes).max():
            value = self.model.value(point := self.model.project(start + length * line))
            if not -math.inf < value < lowest:
                break
            if value < self.energy - self.allowed:
                return point
            lowest = value
        return None

    def along_the_wall(self) -> Verdict:
        """A trial may have met a wall that is far off. If it is near, the search may have stalled at it."""
        if self.x.size > MOST_UNKNOWNS:
            return Verdict(self.proof, at_wall=self._is_blocked_downhill())
        wall = Wall(self.model.value, self.lowest[0], self.nudges)
        if not wall.is_near():
            return Verdict(self.proof)
        scale = min(self.model.first.value - self.energy, max(abs(self.energy), 1))
        allowed = self.tol * scale + 8 * self.model.change_noise(self.energy)
        wall.slide(self._gradient, allowed)
        if wall.energy < self.energy - allowed:
            return Verdict(wall.x, at_wall=True)
        return Verdict(self.proof, at_wall=not (wall.is_box() or wall.faces(self._gradient(wall.x))))

    def _is_blocked_downhill(self) -> bool:
        x = self.lowest[0]
        downhill = -np.sign(self._gradient(x))
        return not math.isfinite(self.model.value(x + 1e-4 * self.nudges * downhill))

    def start_at(self, place: Array) -> bool:
        """Search from here. Returns whether it came down as far as x, so that its outcome counts."""
        model = self.model
        energy = self.energy
        self.latest = self.evaluate(place)
        self.steps = 0
        self.age = 0
        self.axes = None
        if not np.isfinite(self.latest.gradient).all():
            return False
        # A run that started at the minimum has gained nothing, so the rise nearby sets a scale too.
        scale = min(
            max(model.first.value - energy, 100 * abs(self.latest.value - energy)), max(abs(energy), 1)
        )
        self.noise = 8 * model.change_noise(energy) + 1e-14 * min(
            scale, 100 * abs(self.latest.value - energy)
        )
        self.allowed = self.tol * scale + self.noise
        self.going = self._goes_on(self.latest)
        while self.going:  # A fresh Hessian now and then costs less than BFGS's slow learning.
            self.axes = self._scaling() if place.size <= FEW else None
            self.age, before = 0, self.latest.value
            if self.going:
                descend(
                    self.evaluate, self.latest, self._goes_on, None if place.size <= FEW else 20, self.axes
                )
            self.going &= self.age > self.lifetime or before - self.latest.value > 1e-3 * self.allowed
        return self.proof is not None or self.latest.value <= energy + self.allowed

    def _scaling(self) -> Array | None:
        exact = self.model.has_gradient and self.model.epsilon == EPSILON
        steps = self.nudges / (100 if exact else 1)
        here = self.latest
        with np.errstate(all="ignore"):
            hessian = steps * [self._gradient(here.x + step) - here.gradient for step in np.diag(steps)]
            if self.steps > 1:  # The first Hessian has not settled the search, so this one is central.
                hessian -= steps * [self._gradient(here.x - step) - here.gradient for step in np.diag(steps)]
                hessian /= 2
            level = np.abs(np.diag(hessian)) * (self.fine / steps) ** 2 <= self.allowed
        if self.steps == 1:
            self._leave_plateau(np.flatnonzero(level))
        return _axes(hessian, steps)

    def _leave_plateau(self, unknowns: Array) -> None:
        """Far out, V may not depend on an unknown at all to within rounding. Draw such ones back in."""
        for group in [*unknowns[:, None], unknowns] if len(unknowns) > 1 else unknowns[:, None]:
            moved = self.x.copy()
            while np.abs(moved[group]).max() > 1e-3 * np.abs(self.x[group]).max():
                moved[group] *= 0.6
                if (value := self.model.value(moved)) < self.energy - self.allowed:
                    self.proof = moved
                    self.going = False
                    return
                if not value <= self.energy + self.allowed:
                    break

    def _goes_on(self, point: Point) -> bool:
        gain = self.energy - point.value
        far = max(self.tol, 1e-6) ** (1 / 3) * self.sizes
        if gain > self.allowed or (gain > self.noise and (np.abs(point.x - self.x) > far).any()):
            self.proof = point.x
        close = max(1e-9 if self.axes is None else 1e-7, 4 * self.model.epsilon) * self.sizes
        moves = [(point.x - self.latest.x, self.latest.value - point.value)] if self.steps > 1 else []
        if self.axes is not None and self.age < 3:  # Newton's next step
            slopes = point.gradient @ self.axes
            moves.append((self.axes @ slopes, float(slopes @ slopes)))
        settled = any((np.abs(move) <= close).all() and fall <= 1e-3 * self.allowed for move, fall in moves)
        self.latest = point
        self.steps = self.steps + 1
        self.age = self.age + 1
        self.going = not settled and self.steps < _MOST_STEPS and (self.thorough or self.proof is None)
        return self.going and self.age <= self.lifetime


def _central_differences(model: ObjectiveModel, x: Array, steps: Array) -> tuple[Array, bool]:
    """The slopes, and whether a wall made some of them one-sided."""
    slopes = np.empty_like(x)
    moved = x.copy()
    met_wall = False
    for k, h in enumerate(steps):
        moved[k] = x[k] + h
        ahead = model.value(moved)
        moved[k] = x[k] - h
        behind = model.value(moved)
        moved[k] = x[k]
        if math.isfinite(ahead + behind):
            slopes[k] = (ahead - behind) / (2 * h)
        else:
            met_wall = True
            here = model.value(x)
            slopes[k] = (ahead - here) / h if math.isfinite(ahead) else (here - behind) / h
            if model.bounds is not None and not math.isfinite(slopes[k]):  # The bounds leave it no room.
                slopes[k] = 0.0
    return slopes, met_wall


def _axes(hessian: Array, steps: Array) -> Array | None:
    """A matrix P with PPᵀ = |∇²V|⁻¹, given the Hessian in the units of `steps`."""
    with np.errstate(all="ignore"):
        scales = np.sqrt(np.abs(np.diag(hessian)))
        scales = np.maximum(scales, 1e-16 * scales.max())
        balanced = (hessian + hessian.T) / 2 / np.outer(scales, scales)
    if not np.isfinite(balanced).all():
        return None
    curvatures, directions = np.linalg.eigh(balanced)
    return (steps / scales)[:, None] * directions / np.sqrt(np.maximum(np.abs(curvatures), 1e-8))


def _for_steps(count: int) -> Callable[[object], bool]:
    """A callback that lets a descent go on so many times."""
    steps = iter(range(count))
    return lambda _: next(steps, None) is not None
