"""The Gonzalez (midpoint) discrete gradient method."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies import valid
from dgexp.energies.base import Model, Problem
from dgexp.methods.base import StepSize
from dgexp.methods.discrete_gradient.base import DiscreteGradient
from dgexp.methods.discrete_gradient.short_steps import GonzalezStepper
from dgexp.methods.stepper import Stepper
from dgexp.runtime.arrays import Array


@dataclass(frozen=True)
class Gonzalez(DiscreteGradient):
    """x′ = x − τ ∇̄V(x, x′) with the midpoint discrete gradient. Second order in τ.

    Parameters
    ----------
    rtol
        A step counts as solved when ‖x′ − x + τ ∇̄V‖ ≤ rtol·‖x′ − x‖.
    """

    rtol: float = 1e-8

    needs_gradient = True
    takes_any_metric = True

    def discrete_gradient(self, problem: Problem, x: ArrayLike, y: ArrayLike) -> Array:
        x = np.asarray(x, float)
        y = np.asarray(y, float)
        d = y - x
        slope = problem.gradient((x + y) / 2)
        if not d.any():
            return slope
        return slope + (problem.energy(y) - problem.energy(x) - np.vdot(slope, d)) / np.vdot(d, d) * d

    def __post_init__(self) -> None:
        valid.number("rtol", self.rtol)

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return GonzalezStepper(model, self.rtol)
