"""Over-relaxed sweeps with momentum.

The Hessian with a damping of 1 gives a quadratic that touches V. For TV and most other densities it also lies
above V, so one sweep of `energies/models/relaxation.py`, which lowers that quadratic, lowers V. Nesterov's
momentum then makes up for what the sweep is slow at: a small β, a blur, a hole. A step that would raise V is
discarded and the momentum dropped. If that is not enough, the sweeps become more cautious.
`numerics/momentum.py` gives ω and m.
"""

import math
from dataclasses import dataclass

import numpy as np

from dgexp.energies.base import Evaluation, Model
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.numerics.momentum import schedule
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


@dataclass(frozen=True)
class MomentumSOR(Scheme):
    """For any fit, penalty and bounds. It has no τ, and never raises V.

    A step is one sweep of successive over-relaxation (SOR) from x to z′, followed by the momentum
    x′ = z′ + m·(z′ − z), where z is the result of the sweep before. It is no discrete gradient method.
    """

    has_tau = False
    needs_picture = True
    takes_bounds = True

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return _RelaxationStepper(model)


class _RelaxationStepper(Stepper):
    """The pass that measures an iterate also writes the next candidate, into `ahead`."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.swept = model.empty()
        self.ahead = model.empty()
        self.work = np.empty(model.shape)  # seldom touched
        self.has_holes = model.traits.has_holes
        self.streak = 0  # of steps since the momentum was dropped
        self.caution = 0.0  # Each unit halves ω.

    def _sweep(self, x: Array) -> Evaluation:
        omega, momentum = schedule(self.streak, self.stiffness, self.model.strongly_convex)
        arrays = {"out": self.ahead, "swept": self.swept, "before": self.swept if self.streak else x}
        # Where the quadratic is level, no ω is small enough. So caution also adds to its diagonal.
        added = 1e-300 + 1e-6 * self.stiffness * (4**self.caution - 1)
        return self.model.relax(x, arrays, omega=omega / 2**self.caution, momentum=momentum, caution=added)

    def start(self, state: Iterate) -> None:
        self.stiffness = self.model.stiffness(state.x)
        self.streak = 0
        state.energy, state.gradient_norm = self._sweep(state.x)

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        if self.has_holes:  # The first candidate of an inpainting is a quick guess at what is missing.
            self.ahead[...] = self.model.with_holes_filled(current.x)
            self.has_holes = False
            self.streak = -1
        out.distance = math.nan
        for attempt in range(30):
            out.x, self.ahead = self.ahead, out.x
            self.streak += 1
            meter.count(1, 1)
            out.energy, out.gradient_norm = self._sweep(out.x)
            out.change = self.exact_change(current, out, self.work)
            out.inner_iterations = attempt + 1
            if -math.inf < out.change < 0 and out.gradient_norm < math.inf:
                self.caution = max(self.caution - 0.05, 0.0)
                return
            self.caution = min(self.caution + (0 < self.streak <= 2), 30.0)
            self.streak = 0
            self._sweep(current.x)
        self.stay(current, out)
