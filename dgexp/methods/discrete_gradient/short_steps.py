"""A step of Gonzalez's or of the mean value method: by an iteration while τ is small, and else by Newton's.

Both steps d = x′ − x solve σd + g(d) = 0, where g′ is about ½∇²V:

    mean value:   g = ∫₀¹ ∇V(x + s·d) ds,   σ = 1/τ,
    Gonzalez:     g = ∇V(x + d/2),          σ = 1/τ + (V(x + d) − V(x) − ⟨g, d⟩)/‖d‖².

So Chebyshev's iteration solves them. It starts from the earlier steps, and Gonzalez's σ runs one pass behind.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from itertools import cycle
from typing import Any

from dgexp.compiler.expressions import pixel, total
from dgexp.compiler.passes import Recipe
from dgexp.energies.base import Model
from dgexp.methods.discrete_gradient.gonzalez_newton import GonzalezNewton
from dgexp.methods.discrete_gradient.mean_value_newton import MeanValueNewton
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.numerics import chebyshev
from dgexp.numerics.chebyshev import Residual
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

_EARLIER = 3  # steps, from which the next is foretold
_PAUSE = 30  # steps of Newton's method after a failure. Later steps are shorter, and easier.

Iteration = Callable[[dict[str, Any]], tuple[Residual, float]]
"""From the arguments of `chebyshev.heavy_ball`, to the residual at d and to what σ lacks there."""


def _foretold(count: int) -> Recipe:
    """The polynomial through so many earlier steps, one step on."""
    terms = ((-1) ** k * math.comb(count, k + 1) * pixel(f"d{k}") for k in range(count))
    return Recipe({pixel("out"): total(terms)})


class _ShortSteps(Stepper):
    slowest: float  # the fall of the residual in an iteration, beyond which Newton's method is the faster
    by_newton: Callable[[Model, float], Stepper]

    def __init__(self, model: Model, rtol: float) -> None:
        super().__init__(model)
        self.rtol = rtol
        self.newton: Stepper | None = None
        self.idle: list[Array] = []
        self.earlier: list[Array] = []  # the last steps, the latest first. All had `self.tau`.
        self.tau = math.nan
        self.ratio = 1.0  # στ in the last step
        self.too_long = math.inf  # the τ at which the iteration has failed
        self.pause = 0

    @abstractmethod
    def iteration(self, current: Iterate, out: Iterate, rate: float) -> Iteration:
        """It may work in `out.x`. `rate` is by how much the residual should fall each time."""

    @abstractmethod
    def finish(self, current: Iterate, out: Iterate, work: Array) -> None:
        """Fill in what follows from `out.x`."""

    def start(self, state: Iterate) -> None:
        super().start(state)
        self.tau = math.nan

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        self.pause -= 1
        if (tau < self.too_long or self.pause < 0) and self._iterate(current, tau, out):
            return
        self.earlier, self.idle = [], []
        self.newton = self.newton or self.by_newton(self.model, self.rtol)
        self.newton.compared = self.compared
        self.newton.step(current, tau, out)

    def target(self, r: Residual) -> float:
        """The residual at which a step counts as solved."""
        return self.rtol * math.sqrt(r.distance) / self.tau + self.floor

    def _array(self) -> Array:
        return self.idle.pop() if self.idle else self.model.empty()

    def _first_guess(self, tau: float, stiffness: float) -> Array:
        """Earlier steps tell nothing unless even the stiffest mode changes little in one."""
        if not (tau == self.tau and tau * stiffness < 4):
            self.idle, self.earlier, self.tau, self.ratio = self.idle + self.earlier, [], tau, 1.0
        known = {f"d{k}": step for k, step in enumerate(self.earlier)}
        d = self.earlier.pop() if len(known) == _EARLIER else self._array()
        self.model.pointwise(_foretold, len(known))(out=d, **known)
        return d

    def _iterate(self, current: Iterate, tau: float, out: Iterate) -> bool:
        model = self.model
        low, high = 0.5 if model.strongly_convex else 0.0, 0.5 * model.recent_stiffness(current.x)  # of g′
        rate = chebyshev.rate(1 / tau + low, 1 / tau + high)
        if rate > self.slowest:
            return False
        floor = self.floor = 2 * model.gradient_noise(current.x)
        if current.gradient_norm < 100 * floor * (1 + 1 / (tau * high)):  # The rounding of x shapes the step.
            return False
        d = before = self._first_guess(tau, 2 * high)
        spare = self._array()
        iterate = self.iteration(current, out, rate)
        sigma, momentum = self.ratio / tau, None
        for count in range(1, 1000):
            length, momentum = chebyshev.coefficients(sigma + low, sigma + high, momentum)
            r, lack = iterate(
                {
                    "d": d,
                    "before": before,
                    "out": spare,
                    "sigma": sigma,
                    "length": length,
                    "momentum": momentum,
                }
            )
            size = math.sqrt(abs(r.square + lack * (2 * r.overlap + lack * r.distance)))  # ‖r + lack·d‖
            if size + r.doubt <= self.target(r):
                self.ratio = sigma * tau
                self.earlier.insert(0, d)
                self.idle.append(spare)
                model.combine(1.0, current.x, 1.0, d, out.x)
                out.inner_iterations, out.distance = count, r.distance
                self.finish(current, out, spare)
                return True
            if not (size < 30 * current.gradient_norm * self.slowest**count and sigma + low > 3e-4 * high):
                break
            # The further σ lies below 1/τ, the more strongly the change of V answers to it.
            answer = 1 + 2 * (1 / tau - sigma) * math.sqrt(r.distance) / current.gradient_norm
            sigma += max(lack / min(max(answer, 0.5), 4), -0.2 * (sigma + low))
            d, before, spare = spare, d, d
        self.too_long, self.pause = tau, _PAUSE
        return False


class GonzalezStepper(_ShortSteps):
    slowest = 0.93
    by_newton = GonzalezNewton

    def iteration(self, current: Iterate, out: Iterate, rate: float) -> Iteration:
        model, tau = self.model, self.tau
        at_midpoint = model.at_midpoint(current.x, out.x)
        rounding, noise = 8 * model.epsilon * abs(current.energy), model.change_noise(current.energy)

        due = math.inf  # the ‖r‖² at which the exact change is found again

        def iterate(step: dict[str, Any]) -> tuple[Residual, float]:
            nonlocal due
            r, energy = at_midpoint(step)
            wanted = r.overlap - r.distance / tau  # the change of V for which σ lacks nothing
            out.change = energy - current.energy
            is_coarse = rounding > max(0.1 * self.rtol * abs(wanted), abs(out.change - wanted) / 30)
            if is_coarse and r.distance > 0:  # The exact change costs a pass, so σ then waits for d.
                if r.square > max(due, self.target(r) ** 2):
                    return r._replace(doubt=math.inf), 0.0
                due = 1e-5 * r.square
                out.change = model.along(current.x, step["d"])(1.0)
            defect = out.change - wanted
            return r, 0.0 if r.distance == 0 or abs(defect) <= noise else defect / r.distance

        return iterate

    def finish(self, current: Iterate, out: Iterate, work: Array) -> None:
        with meter.paused():
            out.energy, out.gradient_norm = self.model.evaluate(out.x)


class MeanValueStepper(_ShortSteps):
    """An integral without a closed form is found seldom. Meanwhile its excess over the midpoint's is kept."""

    slowest = 0.6
    by_newton = MeanValueNewton

    def iteration(self, current: Iterate, out: Iterate, rate: float) -> Iteration:
        model, x, g = self.model, current.x, out.x
        period = 1 if model.has_exact_mean() else min(math.ceil(math.log(0.01) / math.log(rate + 1e-9)), 4)
        offset, middle = (model.empty(), model.empty()) if period > 1 else (g, g)
        ages = cycle(range(period))

        def iterate(step: dict[str, Any]) -> tuple[Residual, float]:
            age = next(ages)
            if period > 1:
                model.combine(1.0, x, 0.5, step["d"], g)
                model.gradient_into(g, middle)
            if age:
                model.combine(1.0, middle, 1.0, offset, g)
                return model.heavy_ball(g, step)._replace(doubt=math.inf), 0.0
            model.mean_gradient(x, step["d"], g)
            if period > 1:
                model.combine(1.0, g, -1.0, middle, offset)
            return model.heavy_ball(g, step), 0.0

        return iterate

    def finish(self, current: Iterate, out: Iterate, work: Array) -> None:
        self.measure_dissipative(current, self.tau, out, work)
