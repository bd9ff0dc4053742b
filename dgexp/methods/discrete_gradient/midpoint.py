"""Short implicit steps, solved without Newton's method.

Both second-order discrete gradients are the gradient at the midpoint plus a correction, which is small while
τ is. So a step d = x′ − x is found by holding the correction fixed, solving

    σ d + offset + ∇V(x + d/2) = 0,

and renewing it. The left side is the gradient of a function of d that is convex and well conditioned for a
small τ. On a convex picture the sweeps of SOR minimise that, and anywhere gradient steps with the lengths of
Barzilai and Borwein do.
"""

import math
from collections.abc import Callable

from dgexp.energies.base import Model
from dgexp.errors import Unsolved
from dgexp.numerics.momentum import schedule
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

_STIFFEST = 3000  # the condition number beyond which conjugate gradients are faster than sweeps
_SLOWEST = 0.88  # the residual's fall in an iteration. Beyond it Newton's method is the faster.


class MidpointIteration:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.d = model.empty()
        self.gradient = model.empty()  # at the midpoint
        self.residual = model.empty()
        self.previous = model.empty()
        self.share = 0.5  # The last length over τ.

    def begin(self, x: Array, tau: float, spare: Array) -> None:
        self.x = x
        self.spare = spare
        self.tau = tau
        self.d.fill(0.0)
        self.model.gradient_into(x, self.gradient)
        self.first = self.model.norm(self.gradient)
        self.square = 0.0  # ‖d‖²
        self.iterations = 0

    def renew(self, sigma: float, offset: Array | None) -> float:
        """Find the residual at the present d, and return its length."""
        square = self.model.combine(1.0, self.gradient, sigma, self.d, self.residual)
        if offset is not None:
            square = self.model.combine(1.0, self.residual, 1.0, offset, self.residual)
        return math.sqrt(square)

    def descend(self, sigma: float, offset: Array | None, size: float, goal: float) -> bool:
        """From a residual of this size, reach the goal. False if that is too slow."""
        model = self.model
        while size > goal:
            length = self.share * self.tau
            self.square = model.combine(1.0, self.d, -length, self.residual, self.d)
            model.combine(1.0, self.x, 0.5, self.d, self.spare)
            model.gradient_into(self.spare, self.gradient)
            self.iterations += 1

            self.residual, self.previous = self.previous, self.residual
            before = size
            size = self.renew(sigma, offset)
            overlap = model.dot(self.residual, self.previous)
            bend = before * before - overlap  # the curvature along the move, times length·before²
            turn = size * size - 2 * overlap + before * before
            if not (bend > 0 and turn > 0 and size < 30 * self.first * _SLOWEST**self.iterations):
                self.share = 0.5
                return False
            self.share *= bend / turn
        return True


class MidpointSweeps:
    """The same without an offset. The midpoint z = x + d/2 minimises V(z) + σ‖z − x‖²."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.d = model.empty()  # The sweeps take turns between this array and z.
        self.gradient = model.empty()
        self.swept = model.empty()

    def begin(self, x: Array, tau: float, spare: Array) -> None:
        self.x = x
        self.z = x
        self.spare = spare
        self.model.gradient_into(x, self.gradient)
        self.first = self.model.norm(self.gradient)
        self.stiffness = self.model.stiffness(x)
        self.iterations = 0
        self.rate = 0.3  # of the residual's fall in a sweep

    def renew(self, sigma: float, offset: None) -> float:
        return self.model.distance(self.gradient, self.d, -sigma) if self.iterations else self.first

    def descend(self, sigma: float, offset: None, size: float, goal: float) -> bool:
        model = self.model
        condition = model.relaxed_condition(self.stiffness, 2 * sigma)
        if condition > _STIFFEST:
            return False
        lowest = math.inf
        stalls = 0
        while size > goal:
            omega, momentum = schedule(self.iterations, condition, strongly_convex=True)
            ahead = self.d if self.z is self.spare else self.spare
            arrays = {"out": ahead, "swept": self.swept, "before": self.swept if self.iterations else self.z}
            meter.count(gradients=1)
            _, before = model.relax(
                self.z, arrays, self.x, pull=2 * sigma, omega=omega, momentum=momentum, caution=0.0
            )
            self.z = ahead
            self.iterations += 1
            if lowest < math.inf:  # A sweep tells the residual before it, so the one after it is foretold.
                self.rate = min(max(math.sqrt(self.rate * before * self.rate / size), 0.05), 0.97)
            stalls += not before < 0.99 * lowest
            lowest = min(lowest, before)
            size = before * self.rate
            if stalls > 30 or not size < math.inf:
                return False
        if self.z is self.d:
            self.d, self.spare = self.spare, self.d
        self.square = model.combine(2.0, self.z, -2.0, self.x, self.d)
        model.gradient_into(self.z, self.gradient)
        return True


class Attempts:
    """Tries the midpoint iteration only where it has not just failed."""

    def __init__(self) -> None:
        self.too_long = math.inf  # the τ from which the iteration has failed
        self.pause = 0  # Later steps are shorter, so it is tried again after this many.

    def succeeds(self, iterate: Callable[[], None], tau: float) -> bool:
        self.pause -= 1
        if tau >= self.too_long and self.pause >= 0:
            return False
        try:
            iterate()
        except Unsolved:
            self.too_long = tau
            self.pause = 30
            return False
        return True
