"""A mean value step on an `Objective`, whose integral costs many gradients, so that it is best found seldom.

While τ is small, the integral less the gradient at the midpoint is the offset of the midpoint iteration.
Otherwise Newton's method takes the step.
"""

import math

from dgexp.energies.base import Model
from dgexp.errors import Unsolved
from dgexp.methods.discrete_gradient.mean_value_newton import MeanValueStepper
from dgexp.methods.discrete_gradient.midpoint import Attempts, MidpointIteration
from dgexp.methods.stepper import Iterate


class ShortMeanValueStepper(MeanValueStepper):
    def __init__(self, model: Model, rtol: float) -> None:
        super().__init__(model, rtol)
        self.midpoint = MidpointIteration(model)
        self.offset = model.empty()
        self.attempts = Attempts()

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        if not self.attempts.succeeds(lambda: self._iterate(current, tau, out), tau):
            super().step(current, tau, out)

    def _iterate(self, current: Iterate, tau: float, out: Iterate) -> None:
        model = self.model
        midpoint = self.midpoint
        midpoint.begin(current.x, tau, out.x)
        floor = 2 * model.gradient_noise(current.x)
        offset = None
        size = midpoint.renew(1 / tau, offset)
        target = floor
        before = math.inf

        while 100 * floor < midpoint.first and size < 0.3 * before:
            if not midpoint.descend(1 / tau, offset, size, max(1e-3 * size, 0.5 * target)):
                break
            offset = self.offset
            model.mean_gradient(current.x, midpoint.d, offset)
            model.combine(1.0, offset, -1.0, midpoint.gradient, offset)
            before = size
            size = midpoint.renew(1 / tau, offset)
            target = self.rtol * math.sqrt(midpoint.square) / tau + floor
            if size <= target:
                model.combine(1.0, current.x, 1.0, midpoint.d, out.x)
                out.inner_iterations = midpoint.iterations
                return self.measure_dissipative(current, tau, out, midpoint.gradient)
        raise Unsolved("the midpoint iteration is too slow")
