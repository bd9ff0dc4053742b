"""What all discrete gradient methods share: the step x′ = x − τ ∇̄V(x, x′)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies.base import Model, Problem
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.discrete_gradient.implicit import ImplicitStepper
from dgexp.methods.stepper import Stepper
from dgexp.runtime.arrays import Array


class DiscreteGradient(Scheme):
    """A method that is given by its discrete gradient. Subclass it and write `discrete_gradient`.

    dgexp solves x′ = x − τ ∇̄V(x, x′) for x′, and checks that V falls by ‖x′ − x‖²/τ. A formula that is not
    a discrete gradient ends the run as ``failed``, with a message that says which property it lacks.

    Examples
    --------
    >>> import dgexp, numpy as np
    >>> class Corrected(dgexp.DiscreteGradient):  # the mean of both ends' gradients, corrected along d
    ...     def discrete_gradient(self, problem, x, y):
    ...         d, mean = y - x, (problem.gradient(x) + problem.gradient(y)) / 2
    ...         return mean + (problem.energy(y) - problem.energy(x) - np.vdot(mean, d)) * d / np.vdot(d, d)
    >>> dgexp.solve(dgexp.Denoising([[0.0, 1.0]]), Corrected(), tau=3.0, tol=1e-3).status
    <Status.CONVERGED: 'converged'>
    """

    def discrete_gradient(self, problem: Problem, x: Array, y: Array) -> ArrayLike:
        """∇̄V(x, y), with ⟨∇̄V, y − x⟩ = V(y) − V(x), and ∇̄V → ∇V(x) as y → x. The solver keeps y ≠ x."""
        raise NotImplementedError(f"{type(self).__name__} has no discrete_gradient(problem, x, y) to call")

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return ImplicitStepper(model, self.discrete_gradient, type(self).__name__)

    def default_tau(self, model: Model, x: Array) -> float | None:
        """The step at which a midpoint rule damps a picture's stiffest and smoothest modes alike."""
        return 2 / math.sqrt(model.stiffness(x)) if model.is_picture else None

    def __init_subclass__(cls, **options: Any) -> None:
        """A new formula must not be run by the stepper of the formula that it replaces."""
        super().__init_subclass__(**options)
        if "discrete_gradient" in vars(cls) and not {"stepper", "step", "prepare"} & vars(cls).keys():
            cls.stepper = DiscreteGradient.stepper  # type: ignore[method-assign]
            cls.takes_any_metric = False
            cls.takes_bounds = False
            cls.takes_tau_array = False
