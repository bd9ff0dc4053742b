"""The mean value (averaged vector field) discrete gradient method.

A fixed quadrature rule would not give a discrete gradient, since its error spoils the fall of V. So the
segment is cut into Gauss panels until the integral is exact to about 10⁻¹².
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies import valid
from dgexp.energies.base import Model, Problem
from dgexp.errors import InputError
from dgexp.methods.base import StepSize
from dgexp.methods.discrete_gradient.base import DiscreteGradient
from dgexp.methods.discrete_gradient.short_steps import MeanValueStepper
from dgexp.methods.stepper import Stepper
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


@dataclass(frozen=True)
class MeanValue(DiscreteGradient):
    """x′ = x − τ ∫₀¹ ∇V((1 − s)x + s x′) ds, with the integral under error control. Second order in τ.

    Parameters
    ----------
    rtol
        A step counts as solved when ‖x′ − x + τ ∇̄V‖ ≤ rtol·‖x′ − x‖. At most 10⁻⁶.
    """

    rtol: float = 1e-8

    needs_gradient = True
    takes_any_metric = True

    def discrete_gradient(self, problem: Problem, x: ArrayLike, y: ArrayLike) -> Array:
        x = np.asarray(x, float)
        y = np.asarray(y, float)
        quad_vec = meter.late_import("scipy.integrate").quad_vec
        return quad_vec(lambda s: problem.gradient((1 - s) * x + s * y), 0, 1, epsrel=1e-11, limit=500)[0]

    def __post_init__(self) -> None:
        if valid.number("rtol", self.rtol) > 1e-6:
            raise InputError(f"rtol must be at most 1e-6 for a discrete gradient step, not {self.rtol!r}")

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return MeanValueStepper(model, self.rtol)
