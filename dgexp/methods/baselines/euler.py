"""The explicit Euler method."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies import valid
from dgexp.energies.base import Model, Problem
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


@dataclass(frozen=True)
class ExplicitEuler(Scheme):
    """The gradient step. It lowers V only while τ is small: below 2/(1 + 8α/√β) for denoising.

    With bounds the step is projected onto them.
    """

    needs_gradient = True
    takes_any_metric = True
    takes_bounds = True

    def step(self, problem: Problem, x: ArrayLike, tau: ArrayLike | None = None) -> Array:
        if tau is None or getattr(problem, "has_bounds", False):
            return super().step(problem, x, tau)
        return np.asarray(x) - valid.number("tau", tau) * problem.gradient(x)

    def default_tau(self, model: Model, x: Array) -> float:
        return 1 / model.stiffness(x)

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return _EulerStepper(model)


class _EulerStepper(Stepper):
    """The pass that measures an iterate also writes the next one, in case τ stays the same."""

    settles = False

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.ahead = model.empty()
        self.ahead_of: tuple[Iterate | None, float] = None, 0.0

    def start(self, state: Iterate) -> None:
        super().start(state)
        self.ahead_of = None, 0.0

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        model = self.model
        if self.ahead_of[0] is not current or self.ahead_of[1] != tau:
            model.gradient_step(current.x, tau, self.ahead)
            meter.count(gradients=-1)  # Each step counts one gradient, however early it was found.
        out.x, self.ahead = model.project(self.ahead), out.x
        length = tau * current.gradient_norm
        distance = (
            length * length
            if model.bounds is None
            else model.combine(1.0, out.x, -1.0, current.x, self.ahead)
        )
        out.energy, out.gradient_norm = model.gradient_step(out.x, tau, self.ahead)
        if self.compared:
            meter.count(energies=1)
        self.ahead_of = out, tau
        out.change = out.energy - current.energy
        out.distance = distance
