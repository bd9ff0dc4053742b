"""Solving a mean value step.

A step d = x′ − x solves d/τ + ∫₀¹ ∇V(x + s d) ds = 0. The left side is itself a gradient with respect to
d, of a function that is convex when V is. So Newton's method has a symmetric matrix and a merit function.
"""

import math

from dgexp.errors import Unsolved
from dgexp.methods.steppers.base import Iterate, Stepper
from dgexp.numerics import newton
from dgexp.numerics.conjugate_gradients import ConjugateGradients
from dgexp.problems.base import Model


class MeanValueStepper(Stepper):
    def __init__(self, model: Model, rtol: float) -> None:
        super().__init__(model)
        self.rtol = rtol
        self.linear = ConjugateGradients(model.recurrence())
        self.d, self.residual, self.update = model.empty(), model.empty(), model.empty()

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        model, linear = self.model, self.linear
        self.x, self.trial, self.tau = current.x, out.x, tau
        linear.iterations = 0
        floor, damping = 2 * model.gradient_noise(self.x), newton.Damping(1.0)
        self.d.fill(0.0)
        self.update.fill(0.0)
        self._slope(0.0)
        before = current.gradient_norm
        for _ in range(newton.MAX_ITERATIONS):
            residual, target = model.norm(self.residual), self.rtol * model.norm(self.d) / tau + floor
            if residual <= target:
                break
            pace, before = residual / before, residual
            damping.hasten(pace)
            linear.use(self.jacobian(1 / tau, damping.value))
            model.combine(-1.0, self.residual, 0.0, self.d, self.trial)
            tolerance = newton.forcing(residual, current.gradient_norm, target, pace)
            if not linear.solve(self.trial, self.update, tolerance):
                damping.retreat()
                continue
            start = model.dot(self.residual, self.update)
            share = newton.cut_back(self._slope, start, 0.3 * abs(start))
            model.combine(1.0, self.d, share, self.update, self.d)
            damping.adapt(share)
        else:
            raise Unsolved(f"Newton's method did not converge in {newton.MAX_ITERATIONS} iterations")
        model.combine(1.0, self.x, 1.0, self.d, out.x)
        out.inner_iterations = linear.iterations
        self.measure_dissipative(current, tau, out, self.d)

    def _slope(self, t: float) -> float:
        """Evaluate the residual and its Jacobian at d + t·update, and return the merit's slope there."""
        self.model.combine(1.0, self.d, t, self.update, self.trial)
        self.jacobian = self.model.mean_gradient(self.x, self.trial, self.residual)
        square = self.model.combine(1.0, self.residual, 1 / self.tau, self.trial, self.residual)
        return self.model.dot(self.residual, self.update) if math.isfinite(square) else math.inf
