"""The implicit step of a discrete gradient that is known only as a formula.

Newton's method solves d + τ ∇̄V(x, x + d) = 0. Far from a solution it is lost, so it starts at the step of a
discrete gradient that we can solve for any τ. If none of those is near enough, τ is raised from a small one.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies.base import Model, Problem
from dgexp.errors import Unsolved
from dgexp.methods.discrete_gradient.short_steps import GonzalezStepper, MeanValueStepper
from dgexp.methods.discrete_gradient.sweeps import sweep_stepper
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.numerics.newton import find_root
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

_RTOL = 1e-8


class NotDiscrete(Unsolved):
    """A formula is not a discrete gradient, so no other τ would help."""

    is_final = True


class ImplicitStepper(Stepper):
    def __init__(
        self, model: Model, formula: Callable[[Problem, Array, Array], ArrayLike], name: str
    ) -> None:
        super().__init__(model)
        self.formula = formula
        self.name = name
        self.work = model.empty()
        self.is_checked = False
        self.guides: list[Stepper] = []
        self.untried: list[Callable[[], Stepper]] = [
            partial(sweep_stepper, model, "lexicographic", np.random.default_rng(0))
        ]
        if model.has_gradient:
            self.untried += [partial(kind, model, _RTOL) for kind in (GonzalezStepper, MeanValueStepper)]

    def _slope(self, x: Array, d: Array) -> Array:
        """∇̄V(x, x + d), with d and the result flat."""
        model = self.model
        y = x + d.reshape(x.shape)
        with np.errstate(all="ignore"):
            given = self.formula(model.problem, model.outward(x).copy(), model.outward(y))
        return model.inward(given, f"the result of {self.name}.discrete_gradient").ravel()

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        self.iterations = 0
        d = self._solved(current, tau, out, halvings=5)
        out.x[...] = current.x + d.reshape(current.x.shape)
        out.inner_iterations = self.iterations
        try:
            self.measure_dissipative(current, tau, out, self.work)
        except Unsolved as cause:
            self._check_identity(current, d)
            if not abs(out.change + out.distance / tau) <= 2 * self._rounding(current):
                raise cause

    def _rounding(self, current: Iterate) -> float:
        """Of a difference of two energies, as a formula would take it."""
        return 16 * self.model.epsilon * abs(current.energy) * math.sqrt(self.model.size)

    def _solved(self, current: Iterate, tau: float, out: Iterate, halvings: int) -> Array:
        x = current.x
        trouble = None
        for k in range(len(self.guides) + len(self.untried)):
            if k == len(self.guides):
                self.guides.append(self.untried.pop()())
            try:
                self.guides[k].step(current, tau, out)
                d = self._refined(current, tau, (out.x - x).ravel())
            except NotDiscrete:
                raise
            except Unsolved as cause:
                trouble = cause
                continue
            self.guides.insert(0, self.guides.pop(k))
            return d
        if halvings == 0:
            raise Unsolved(str(trouble))
        d = self._solved(current, tau / 2, out, halvings - 1)
        for share in 2.0 ** np.linspace(-0.75, 0, 4):
            d = self._refined(current, share * tau, d)
        return d

    def _refined(self, current: Iterate, tau: float, d: Array) -> Array:
        length = float(np.linalg.norm(d))
        rounding = self._rounding(current)
        if length * length / tau <= rounding:  # The formula cannot tell such a step from none.
            return np.zeros_like(d)
        if not self.is_checked:
            with meter.paused():
                self._check_identity(current, d)
                self._check_limit(current, d)
            self.is_checked = True
        noise = tau * rounding / length + self.model.epsilon * self.model.norm(current.x)
        d, iterations = find_root(lambda d: d + tau * self._slope(current.x, d), d, _RTOL, noise)
        self.iterations += iterations
        return d

    def _check_identity(self, current: Iterate, d: Array) -> None:
        claimed = float(self._slope(current.x, d) @ d)
        change = self.model.along(current.x, d.reshape(current.x.shape))(1.0)
        if abs(claimed - change) > 5e-7 * abs(change) + self._rounding(current):
            raise NotDiscrete(
                f"the formula of {self.name} is not a discrete gradient: ⟨∇̄V, x′ − x⟩ = {claimed:.9g}, "
                f"but V(x′) − V(x) = {change:.9g}"
            )

    def _check_limit(self, current: Iterate, d: Array) -> None:
        """∇̄V → ∇V, along a direction that has nothing to do with the gradient."""
        if not self.model.has_gradient:
            return
        self.model.evaluate(current.x, self.work)
        aside = np.random.default_rng(0).uniform(0.5, 1, d.size) * np.resize([1, -1, -1], d.size)
        errors = [
            np.linalg.norm(self._slope(current.x, share * np.abs(d).max() * aside) - self.work.ravel())
            for share in (1e-2, 1e-4, 1e-6, 1e-8)
        ]
        if all(error > 0.01 * current.gradient_norm for error in errors):
            raise NotDiscrete(
                f"the formula of {self.name} is not a discrete gradient: it does not tend to ∇V(x) as y → x"
            )
