"""Solving a mean value step.

A step d = x′ − x solves d/τ + ∫₀¹ ∇V(x + s d) ds = 0. The left side is itself a gradient with respect to
d, of a function that is convex when V is. So Newton's method has a symmetric matrix and a merit function.
"""

import math
from functools import cached_property

from dgexp.energies.base import Model
from dgexp.errors import Unsolved
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.numerics import newton
from dgexp.numerics.conjugate_gradients import ConjugateGradients

_WALL_TRIALS = 40


class MeanValueNewton(Stepper):
    def __init__(self, model: Model, rtol: float) -> None:
        super().__init__(model)
        self.rtol = rtol
        self.spare = model.empty()
        self.residual = model.empty()
        self.update = model.empty()

    @cached_property
    def linear(self) -> ConjugateGradients:
        return ConjugateGradients(self.model)

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        model = self.model
        linear = self.linear
        self.x = current.x
        self.d = self.spare
        self.trial = out.x
        self.tau = tau
        linear.iterations = 0
        floor = 2 * model.gradient_noise(self.x)
        damping = newton.Damping(1.0)
        self.d.fill(0.0)
        self.update.fill(0.0)
        self.beyond_wall = 0  # trials at which V is not finite, since the residual last halved
        self._slope(0.0)
        before = current.gradient_norm
        halved = before
        for _ in range(newton.MAX_ITERATIONS):
            residual = self.size
            target = self.rtol * self.length / tau + floor
            if residual <= target:
                break
            if residual < halved / 2:
                halved = residual
                self.beyond_wall = 0
            if self.beyond_wall > _WALL_TRIALS:
                raise Unsolved("the step would have to end where the energy is not finite")
            pace = residual / before
            before = residual
            damping.hasten(pace)
            linear.use(self.jacobian(1 / tau, damping.value))
            tolerance = newton.forcing(residual, current.gradient_norm, target, pace)
            if not linear.solve(self.residual, self.update, tolerance):
                damping.retreat()
                continue
            start = -model.dot(self.residual, self.update)
            share = newton.cut_back(self._slope, start, 0.3 * abs(start))
            self.d, self.trial = self.trial, self.d  # The last trial is the one that was accepted.
            damping.adapt(share)
        else:
            raise Unsolved(f"Newton's method did not converge in {newton.MAX_ITERATIONS} iterations")
        model.combine(1.0, self.x, 1.0, self.d, out.x)
        out.inner_iterations = linear.iterations
        self.measure_dissipative(current, tau, out, self.spare)

    def _slope(self, t: float) -> float:
        """Evaluate the residual and its Jacobian at d − t·update, and return the merit's slope there."""
        self.length = math.sqrt(self.model.combine(1.0, self.d, -t, self.update, self.trial))
        self.jacobian = self.model.mean_gradient(self.x, self.trial, self.residual)
        square = self.model.combine(1.0, self.residual, 1 / self.tau, self.trial, self.residual)
        self.size = math.sqrt(square)
        self.beyond_wall += not math.isfinite(square)
        return -self.model.dot(self.residual, self.update) if math.isfinite(square) else math.inf
