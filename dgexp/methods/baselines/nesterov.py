"""Nesterov's accelerated gradient method, a usual rival."""

import math
from dataclasses import dataclass

import numpy as np

from dgexp.energies.base import Model
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


@dataclass(frozen=True)
class Nesterov(Scheme):
    """y = x + m·(x − x_old), and x′ = y − τ ∇V(y). It needs τ ≤ 1/L, and V does not fall at every step.

    In convex denoising, whose curvature is at least 1, m = (1 − √τ)/(1 + √τ). Otherwise m = k/(k + 3).
    """

    needs_gradient = True
    has_memory = True
    follows_flow = False

    def default_tau(self, model: Model, x: Array) -> float:
        return 1 / model.stiffness(x)

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return _NesterovStepper(model)


class _NesterovStepper(Stepper):
    settles = False

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.y = model.empty()
        self.k = 0

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        model = self.model
        model.gradient_step(self.y if self.k else current.x, tau, out.x)
        m = (
            max(0.0, (1 - math.sqrt(tau)) / (1 + math.sqrt(tau)))
            if model.strongly_convex
            else self.k / (self.k + 3)
        )
        model.combine(1 + m, out.x, -m, current.x, self.y)
        with meter.paused():
            out.energy, out.gradient_norm = model.evaluate(out.x)
        out.change = out.energy - current.energy
        self.k = self.k + 1
