"""What keeps Newton's method on track far from the solution.

The exact Hessian of the total variation has almost no curvature along the picture's gradient, and
its steps overshoot wildly. So the matrix is blended with one that lies above it, in a proportion that
grows when a step has to be cut short and shrinks when it does not.
"""

import math
from collections.abc import Callable

from dgexp.kernels.rows import Array
from dgexp.methods.base import Unsolved
from dgexp.problems.base import Model
from dgexp.problems.image_model import ImageModel

MAX_ITERATIONS = 1000
_BRISK = (
    0.5  # The pace is the residual over the one before. Below this, the linear model can be trusted more.
)


class Damping:
    """The blend, from 0 (exact Newton) to 1."""

    def __init__(self, value: float) -> None:
        self.value = min(1.0, value)

    def stiffen(self) -> None:
        self.value = min(1.0, max(3 * self.value, 0.01))

    def retreat(self) -> None:
        """React to a matrix that conjugate gradients refused."""
        if self.value == 1:
            raise Unsolved("its linear systems are singular or not finite")
        self.stiffen()

    def adapt(self, length: float) -> None:
        """React to a step of which the share `length` was taken."""
        if length == 1:
            self.value /= 4
        elif length < 0.5:
            self.stiffen()

    def hasten(self, pace: float) -> None:
        """React to a residual that fell briskly. Otherwise the blend would keep the convergence linear."""
        self.value *= min(1.0, pace / _BRISK) ** 2


def forcing(residual: float, first: float, target: float, pace: float) -> float:
    """How small a residual to ask of the linear solver: loose at first, and never beyond need."""
    share = min(0.2, math.sqrt(residual / first), 0.3 * pace * pace if pace < _BRISK else 1.0)
    return max(residual * share, 0.5 * target)


def cut_back(slope: Callable[[float], float], start: float, allowance: float, length: float = 1.0) -> float:
    """The share of a Newton step to take, given the slope of the merit function along it.

    The linear model says that the slope goes from `start` to zero. A share is accepted if the true slope
    has passed both by at most `allowance`. Slopes, unlike differences of values, do not cancel.
    """
    for _ in range(60):
        excess = slope(length) - max(start, 0.0)
        if excess <= allowance:
            return length
        cut = abs(start) / (abs(start) + excess) if math.isfinite(excess) else 0.3
        length *= min(max(cut, 0.1), 0.7)
    raise Unsolved("Newton's method found no direction of progress")


def balanced_tau(model: Model, x: Array) -> float | None:
    """The step at which a midpoint rule damps a picture's stiffest and smoothest modes alike."""
    return 2 / math.sqrt(model.stiffness(x)) if isinstance(model, ImageModel) else None
