"""A Gonzalez step on any energy: by the midpoint iteration while τ is small, and else by Newton's method.

The step is σd + ∇V(x + d/2) = 0, for the σ at which V falls by ‖d‖²/τ. The secant method finds that as the
root of

    φ(σ) = σ − 1/τ − (V(x + d) − V(x) − ⟨∇V(x + d/2), d⟩)/‖d‖².
"""

import math
from functools import cached_property

from dgexp.energies.base import Model
from dgexp.errors import Unsolved
from dgexp.methods.discrete_gradient.gonzalez_newton import GonzalezNewton
from dgexp.methods.discrete_gradient.midpoint import Attempts, MidpointIteration, MidpointSweeps
from dgexp.methods.stepper import Iterate, Stepper

_ROUNDS = 20
_SHARE = 0.004  # of the residual that a round leaves, before σ is corrected


class GonzalezStepper(Stepper):
    def __init__(self, model: Model, rtol: float) -> None:
        super().__init__(model)
        self.rtol = rtol
        self.attempts = Attempts()
        self.ratios = [1.0, 1.0]  # στ in the last two steps. It swings, so the earlier is the better guess.

    @cached_property
    def newton(self) -> GonzalezNewton:
        return GonzalezNewton(self.model, self.rtol)

    @cached_property
    def midpoint(self) -> MidpointIteration | MidpointSweeps:
        model = self.model
        return (
            MidpointSweeps(model)
            if model.traits.is_convex and model.traits.metric == "l2"
            else MidpointIteration(model)
        )

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        if not self.attempts.succeeds(lambda: self._iterate(current, tau, out), tau):
            vars(self).pop("midpoint", None)  # to free its arrays
            self.newton.compared = self.compared
            self.newton.step(current, tau, out)

    def _iterate(self, current: Iterate, tau: float, out: Iterate) -> None:
        model = self.model
        midpoint = self.midpoint
        midpoint.begin(current.x, tau, out.x)
        noise = model.change_noise(current.energy)
        sigma = self.ratios[0] / tau
        floor = 2 * model.gradient_noise(current.x) + 4 * sigma * model.epsilon * model.norm(current.x)
        target = floor
        last = None

        for _ in range(_ROUNDS if midpoint.first > 100 * floor else 0):
            size = midpoint.renew(sigma, None)
            if not midpoint.descend(sigma, None, size, min(max(_SHARE * size, 0.5 * target), 0.9 * size)):
                break
            square = midpoint.square
            change = model.along(current.x, midpoint.d)(1.0)
            if not (square > 0 and change < -100 * noise):
                break
            phi = sigma - 1 / tau - (change - model.dot(midpoint.gradient, midpoint.d)) / square

            # The rounding of V limits how well σ is known.
            target = (self.rtol / tau + noise / square) * math.sqrt(square) + floor
            if midpoint.renew(sigma - phi, None) <= target:
                self.ratios = [self.ratios[1], sigma * tau]
                out.x = midpoint.spare
                model.combine(1.0, current.x, 1.0, midpoint.d, out.x)
                out.inner_iterations = midpoint.iterations
                return self.measure_dissipative(current, tau, out, midpoint.gradient)

            slope = (phi - last[1]) / (sigma - last[0]) if last and sigma != last[0] else 1.0
            last = sigma, phi
            sigma = max(sigma - phi / (slope if 0.3 < slope < 3 else 1.0), sigma / 4)
        raise Unsolved("the midpoint iteration is too slow")
