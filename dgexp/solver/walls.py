"""Judging a point beside a wall: a place beyond which a user's energy is not finite.

A descent method stalls at a wall, though it might still slide along it. So the coordinates that the wall
blocks are held, and the others descend. If that gains nothing, the point is a minimum only if the wall has
one of two shapes that can be checked: a bound on each blocked coordinate, or one face that the gradient
meets at a right angle. At any other wall the run is stuck.
"""

import math
from collections.abc import Callable

import numpy as np

from dgexp.numerics.bfgs import Point
from dgexp.numerics.quasi_newton import descend
from dgexp.runtime.arrays import Array

MOST_UNKNOWNS = 2000
"""Finding the blocked coordinates costs a few evaluations for each unknown, so it stops at this many."""
_ROUNDS = 30
_STEPS_IN_A_ROUND = 100


class Wall:
    """The surroundings of a point. `nudges` holds a short distance for each coordinate."""

    def __init__(self, value: Callable[[Array], float], x: Array, nudges: Array) -> None:
        self.value = value
        self.nudges = nudges
        self.x = x.copy()
        self.energy = value(x)
        self.sides = np.zeros(x.size)  # ±1 for a blocked coordinate: the side that the wall is on

    def _beside(self, k: int, move: float, origin: Array | None = None) -> float:
        """V after a move of one coordinate. It is +∞ beyond the wall."""
        moved = (self.x if origin is None else origin).copy()
        moved[k] += move
        value = self.value(moved)
        return value if math.isfinite(value) else math.inf

    def _try(self, k: int, move: float) -> bool:
        value = self._beside(k, move)
        if value < self.energy:
            self.x[k] += move
            self.energy = value
            return True
        return False

    def is_near(self) -> bool:
        """Find the blocked coordinates, and move each as near to the wall as lowers V."""
        is_near = False
        for k, nudge in enumerate(self.nudges):
            self.sides[k] = 0
            for side in (-1, 1):
                if self._beside(k, side * nudge) < math.inf:
                    continue
                is_near = True
                if not self._try(k, -side * nudge):
                    self.sides[k] = side
                    self._approach(k, side * nudge)
        return is_near

    def _approach(self, k: int, move: float) -> None:
        if self._beside(k, 1e-6 * move) < math.inf:
            for halvings in range(1, 22):
                self._try(k, move / 2**halvings)

    def slide(self, gradient: Callable[[Array], Array], allowed: float) -> None:
        """Descend along the wall, until a round gains less than a small share of what is `allowed`."""
        for _ in range(_ROUNDS):
            before = self.energy
            self._descend_freely(gradient)
            self.is_near()
            if before - self.energy <= 1e-3 * allowed:
                return

    def _descend_freely(self, gradient: Callable[[Array], Array]) -> None:
        steps = iter(range(_STEPS_IN_A_ROUND))

        def evaluate(x: Array) -> Point:
            value = self.value(x)
            if not math.isfinite(value):
                return Point(x, value, np.full(x.shape, np.nan))
            return Point(x, value, np.where(self.sides == 0, gradient(x), 0.0))

        def accept(point: Point) -> bool:
            self.x = point.x.copy()
            self.energy = point.value
            return next(steps, None) is not None

        descend(evaluate, evaluate(self.x), accept, memory=20)

    def is_box(self) -> bool:
        """Whether each blocked coordinate stays blocked wherever the others go."""
        aside = np.random.default_rng(0).uniform(0.5, 1, self.x.size) * np.resize([1, -1, -1], self.x.size)
        for sign in (1, -1):
            shift = 10 * self.nudges * np.where(self.sides == 0, sign * aside, -self.sides * np.abs(aside))
            for k in np.flatnonzero(self.sides).tolist():
                others_moved = self.x + shift
                others_moved[k] = self.x[k]
                at_the_wall = self._beside(k, self.sides[k] * 1e-3 * self.nudges[k]) == math.inf
                distance = (1e-3 if at_the_wall else 1.0) * self.nudges[k]
                if self._beside(k, self.sides[k] * distance, others_moved) < math.inf:
                    return False
        return True

    def faces(self, gradient: Array) -> bool:
        """Whether the wall lies just downhill, and nothing blocks the level directions."""
        length = float(np.linalg.norm(gradient))
        if not 0 < length < math.inf:
            return False
        uphill = gradient / length
        nudge = float(self.nudges.min())
        if math.isfinite(self.value(self.x - 1e-3 * nudge * uphill)):
            return False
        for k in range(self.x.size):
            level = np.eye(1, self.x.size, k)[0] - uphill[k] * uphill
            for side in (-1, 1):
                if not math.isfinite(self.value(self.x + nudge * (side * level + 1e-3 * uphill))):
                    return False
        return True
