"""The default for a smooth picture energy: cheap steps first, and `Multilevel` if they are too many."""

import math
from dataclasses import dataclass

import numpy as np

from dgexp.energies.base import Model
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.baselines.fista import Fista
from dgexp.methods.defaults.momentum_sor import MomentumSOR
from dgexp.methods.defaults.multilevel import Multilevel
from dgexp.methods.discrete_gradient.adaptive_itoh_abe import AdaptiveItohAbe
from dgexp.methods.stepper import Iterate, Stepper

_MOST_ENTRIES = 16  # of the density's Hessian. With more, a sweep costs more gradients than it saves.
_MOST_UNKNOWNS = 2**22  # for Multilevel, which needs some 400 bytes for each
_STEP_COST = 35  # a step of Multilevel, in sweeps
_RUN_COST = 2000  # a whole run of it
_TRIAL = 24  # its steps, before it must be ahead
_USUAL_FALL = math.log(1e6)  # of the gradient, in a run


@dataclass(frozen=True)
class Automatic(Scheme):
    """It counts steps and not seconds, so a run can be repeated. V never rises."""

    has_tau = False
    needs_picture = True
    takes_bounds = True

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        stepper = self._suited(model, rng)
        stepper.free_to_jump = True
        return stepper

    def _suited(self, model: Model, rng: np.random.Generator) -> Stepper:
        traits = model.traits
        if model.hessian_entries() > _MOST_ENTRIES:
            # A step size for each pixel pays where the fit's curvature differs widely between them.
            is_uneven = traits.has_identity and not traits.has_quadratic_fit
            return (AdaptiveItohAbe() if is_uneven else Fista()).stepper(model, rng, None)
        if not (traits.has_identity or traits.has_quadratic_fit or traits.fit == "poisson"):
            return Fista().stepper(model, rng, None)  # An operator smears the curvatures of a robust fit.
        if traits.has_identity and traits.has_quadratic_fit and model.size <= _MOST_UNKNOWNS:
            return _Watching(model, rng)
        return MomentumSOR().stepper(model, rng, None)


class _Watching(Stepper):
    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        super().__init__(model)
        self.rng = rng
        self.sweeps = self.active = MomentumSOR().stepper(model, rng, None)
        self.falls: list[float] = []  # by how much the gradient's logarithm has fallen, after each step
        self.switched_at = 0

    def start(self, state: Iterate) -> None:
        self.active = self.sweeps
        self.active.start(state)
        self.first = state.gradient_norm
        self.falls.clear()
        self.switched_at = 0

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        fall = math.log(self.first / current.gradient_norm) if self.first * current.gradient_norm else 0.0
        self.falls.append(max([fall, *self.falls[-1:]]))
        step = len(self.falls) - 1
        if not self.switched_at and step >= 128 and step % 64 == 0 and self._is_slow(step):
            self.switched_at = step
            self._go_on(Multilevel().stepper(self.model, self.rng, None), current)
        elif self.switched_at and step == self.switched_at + _TRIAL and not self._has_paid():
            self._go_on(self.sweeps, current)
        self.active.step(current, tau, out)

    def _go_on(self, stepper: Stepper, current: Iterate) -> None:
        self.active = stepper
        stepper.start(Iterate(current.x))

    def _pace(self, step: int) -> float:
        """The fall in a sweep, over the second half of those up to this step."""
        return (self.falls[step] - self.falls[step // 2]) / (step // 2)

    def _is_slow(self, step: int) -> bool:
        return step >= _RUN_COST or _USUAL_FALL - self.falls[step] > _RUN_COST * self._pace(step)

    def _has_paid(self) -> bool:
        fall = self.falls[-1] - self.falls[self.switched_at]
        return fall > 0.3 * _TRIAL * _STEP_COST * self._pace(self.switched_at)  # Sweeps would have slowed.
