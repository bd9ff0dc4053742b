"""Solving a Gonzalez step by Newton's method, for any energy and any τ.

The discrete gradient is ∇V at the midpoint plus a multiple of d = x′ − x. So a step solves

    σ d + ∇V(x + d/2) = 0     and     V(x + d) − V(x) + ‖d‖²/τ = 0

for d and one number σ. Newton's method does so with two solves in the symmetric matrix σ + ½∇²V; the
Jacobian's unsymmetric part is the border of that system. After each update d is rescaled to satisfy
the second equation exactly, and σ is refitted. For large τ, σ passes through zero and the matrix
may have a negative eigenvalue. Far from the solution Newton's steps overshoot, so there the Hessian is
blended with the matrix of lagged diffusivity.
"""

import math

import numpy as np

from dgexp.energies.base import Model
from dgexp.errors import Unsolved
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.numerics import newton
from dgexp.numerics.conjugate_gradients import ConjugateGradients
from dgexp.numerics.scalar import dissipating_length
from dgexp.runtime.arrays import Array

_PATIENCE = 20  # Newton iterations in which the residual must halve


class GonzalezNewton(Stepper):
    def __init__(self, model: Model, rtol: float) -> None:
        super().__init__(model)
        self.rtol = rtol
        self.linear = ConjugateGradients(model)
        self.d, self.residual, self.update, self.response = (model.empty() for _ in range(4))
        self.difficulty = 1.0  # the relative residual of the last step's first guess

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        self.linear.iterations = 0
        self.x = current.x
        self.point = out.x
        self.tau = tau
        self.noise = self.model.change_noise(current.energy)
        length = self._solve(current.gradient_norm)
        self.model.combine(1.0, self.x, length, self.d, out.x)
        out.inner_iterations = self.linear.iterations
        self.measure_dissipative(current, tau, out, self.d)

    def _solve(self, gradient_norm: float) -> float:
        """Leave the step in `d`. Returns 1, or 0 if rounding hides what any step would gain."""
        floor = 2 * self.model.gradient_noise(self.x)
        damping = self._guess(gradient_norm)
        self.square, self.has_response = self.model.dot(self.d, self.d), False  # ‖d‖²
        self.sensitivity = 1.0
        self.negatives = 1
        best = math.inf
        before = math.inf
        waited = 0
        standstills = 0
        limit = min(newton.MAX_ITERATIONS, 100 + 30 * self.model.size)
        for iteration in range(limit):
            length = self._rescale()
            if length == 0:
                return 0.0
            sigma, residual = self._fit_sigma(length)
            if iteration == 0:
                self.difficulty = residual / gradient_norm
                damping.value = min(damping.value, 10 * self.difficulty)
            # The rounding of V limits how well the length of d is known, and σ with it.
            hidden = self.noise * self.tau / length**2
            target = (self.rtol + hidden) * length / self.tau + floor
            if residual <= target:
                return 1.0
            pace = residual / before if iteration else 1.0
            before = residual
            best, waited = (residual, 0) if residual < 0.5 * best else (best, waited + 1)
            if waited == _PATIENCE:
                best = math.inf
                waited = 0
                standstills = standstills + 1
                self._escape(standstills, length)
            else:
                damping.hasten(pace)
                tolerance = newton.forcing(residual, gradient_norm, target, pace)
                self._improve(sigma, length, residual, tolerance, damping)
        raise Unsolved(f"Newton's method did not converge in {limit} iterations")

    def _guess(self, gradient_norm: float) -> newton.Damping:
        """A linearly implicit midpoint step, as exact as the last one deserved to be."""
        damping = newton.Damping(10 * self.difficulty)
        tolerance = gradient_norm * min(0.2, max(0.3 * self.difficulty, 0.3 * self.rtol))
        self.model.evaluate(self.x, self.residual, scale=-1.0)
        while True:
            self.linear.use(self.model.curvature(self.x, 1 / self.tau, 0.5, damping.value))
            if self.linear.solve(self.residual, self.d, tolerance):
                return damping
            damping.retreat()

    def _escape(self, standstills: int, length: float) -> None:
        """Leave a place where two solutions have merged and vanished, as they do when V is not convex.

        Newton's method circles there. Refusing negative curvature makes it slide downhill instead. If that
        fails too, a shake sends it to another of the many solutions.
        """
        self.negatives = 1 - self.negatives
        if standstills % 2 == 0 and standstills > 2:
            np.random.default_rng(standstills).standard_normal(out=self.update)
            size = min(0.5, 0.02 * standstills) * length / self.model.norm(self.update)
            self.square = self.model.combine(1.0, self.d, size, self.update, self.d)

    def _rescale(self) -> float:
        """Scale d so that V falls by ‖d‖²/τ, and return its length."""
        rate = self.square / self.tau
        if rate == 0:
            return 0.0
        t = dissipating_length(self.model.along(self.x, self.d), rate, 1.0, self.noise)
        if t != 1:
            self.square = self.model.combine(t, self.d, 0.0, self.d, self.d)
        return math.sqrt(self.square)

    def _fit_sigma(self, length: float) -> tuple[float, float]:
        """The σ that makes residual = σd + ∇V(x + d/2) shortest, and that residual's length."""
        self.model.combine(1.0, self.x, 0.5, self.d, self.point)
        self.model.gradient_into(self.point, self.residual)
        sigma = -self.model.dot(self.residual, self.d) / length**2
        return sigma, math.sqrt(self.model.combine(1.0, self.residual, sigma, self.d, self.residual))

    def _gradient_at(self, x: Array, t: float, d: Array) -> Array:
        """∇V(x + t·d), in the linear solver's idle arrays."""
        point, gradient = self.linear.residual, self.linear.direction
        self.model.combine(1.0, x, t, d, point)
        self.model.gradient_into(point, gradient)
        return gradient

    def _improve(
        self, sigma: float, length: float, residual: float, tolerance: float, damping: newton.Damping
    ) -> None:
        """One Newton update of d, unless the matrix calls for more damping first."""
        model = self.model
        linear = self.linear
        d = self.d
        update = self.update
        response = self.response
        shift = sigma if sigma > 0 else sigma * (1 - damping.value) + 0.01 * damping.value / self.tau
        linear.use(model.curvature(self.point, shift, 0.5, damping.value))
        solved = linear.solve(self.residual, update, tolerance, negatives=self.negatives)
        if solved:
            # How d answers a change of σ matters only as much as σ changes.
            accuracy = min(0.2, tolerance / (residual * self.sensitivity))
            solved = linear.solve(d, response, accuracy * length, self.has_response, self.negatives)
        self.has_response = solved
        if not solved:
            damping.retreat()
            return

        # Change σ so that the update keeps the second equation to first order.
        tilted = self._gradient_at(self.x, 1.0, d)
        model.combine(1.0, tilted, 2 / self.tau, d, tilted)
        pivot, defect = model.dot(tilted, response), model.dot(tilted, update)
        change = -defect / pivot if pivot else 0.0
        self.sensitivity = max(abs(change) * length / residual, 1e-3)
        size = math.sqrt(model.combine(-1.0, update, -change, response, update))
        overlap = model.dot(d, update)

        def slope(t: float) -> float:
            rise = model.dot(self._gradient_at(self.point, 0.5 * t, update), update)
            return rise + (sigma + change) * (overlap + t * size * size)

        start = model.dot(self.residual, update) + change * overlap
        allowance = 0.3 * max(abs(start), 0.1 * residual * size)
        share = newton.cut_back(slope, start, allowance, min(1.0, 0.5 * length / size) if size else 1.0)
        self.square = model.combine(1.0, d, share, update, d)
        damping.adapt(share)
