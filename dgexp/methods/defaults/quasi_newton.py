"""Steps along quasi-Newton directions: the default for an energy of one's own that has a gradient.

A move d that changes V by ΔV < 0 is an Itoh–Abe step along d for τ = −‖d‖²/ΔV. Here BFGS chooses the
direction, and a line search the length.
"""

from dataclasses import dataclass

import numpy as np

from dgexp.energies.base import Model
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.baselines.scipy_loop import QuasiNewtonStepper
from dgexp.methods.stepper import Stepper

_DENSE = 200  # unknowns, up to which the whole matrix is kept


@dataclass(frozen=True)
class QuasiNewton(Scheme):
    """x′ = x − t H ∇V(x), with H from BFGS or L-BFGS and t from Wolfe's conditions. It never raises V."""

    has_tau = False
    needs_gradient = True
    takes_bounds = True

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        is_dense = model.size <= _DENSE and model.bounds is None
        return QuasiNewtonStepper(model, None if is_dense else 20, by_scipy=False)
