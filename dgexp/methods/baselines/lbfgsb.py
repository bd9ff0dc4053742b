"""SciPy's L-BFGS-B, as a baseline."""

from dataclasses import dataclass

import numpy as np

from dgexp.energies import valid
from dgexp.energies.base import Model
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.baselines.scipy_loop import QuasiNewtonStepper
from dgexp.methods.stepper import Stepper


@dataclass(frozen=True)
class LBFGSB(Scheme):
    """SciPy's L-BFGS-B on our energy and gradient. It has no τ.

    Parameters
    ----------
    maxcor
        The number of past steps that it remembers. On pictures a few are faster than SciPy's 10.
    """

    maxcor: int = 3

    has_tau = False
    needs_gradient = True
    takes_bounds = True

    def __post_init__(self) -> None:
        valid.count("maxcor", self.maxcor, least=1)

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return QuasiNewtonStepper(model, self.maxcor, by_scipy=True)
