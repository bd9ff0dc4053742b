"""FISTA, the accelerated projected gradient method of Beck and Teboulle."""

import math
from dataclasses import dataclass

import numpy as np

from dgexp.compiler.expressions import number, pixel, square
from dgexp.compiler.passes import Recipe
from dgexp.energies.base import Model
from dgexp.energies.bounds import Kind, clipped
from dgexp.errors import Unsolved
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.stepper import CLOSE, Iterate, Stepper
from dgexp.runtime.arrays import Array

_HOPE = 0.85  # Each step first tries this share of the last L.
_MOST_TRIALS = 200


@dataclass(frozen=True)
class Fista(Scheme):
    """y = x + m·(x − x_old) and x′ = y − ∇V(y)/L, both projected onto the bounds. It never raises V.

    It needs no τ. L is doubled until V(x′) ≤ V(y) + ⟨∇V(y), x′ − y⟩ + L/2·‖x′ − y‖², and may shrink again in
    later steps. The momentum is m = (t − 1)/t′ with t′ = (1 + √(1 + 4t²))/2. A step that would raise V is
    thrown away, and the method restarts with t = 1.
    """

    has_tau = False
    needs_gradient = True
    takes_bounds = True
    takes_any_metric = True

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return _FistaStepper(model)


def extrapolation(bounds: Kind) -> Recipe:
    x = pixel("x")
    return Recipe({pixel("y"): clipped(x + number("momentum") * (x - pixel("old")), bounds)})


def _gradient_step(bounds: Kind) -> Recipe:
    y = pixel("y")
    gradient = pixel("gradient")
    moved = clipped(y - number("length") * gradient, bounds)
    return Recipe({pixel("x"): moved}, [gradient * (moved - y), square(moved - y)])


class _FistaStepper(Stepper):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.extrapolate = model.pointwise(extrapolation, model.bounds_kind)
        self.descend = model.pointwise(_gradient_step, model.bounds_kind)
        self.y = model.empty()
        self.gradient = model.empty()

    def start(self, state: Iterate) -> None:
        super().start(state)
        self.t = 1.0
        self.L = math.nan

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        if math.isnan(self.L):
            self.L = self._curvature_downhill(current.x)
            self.y[...] = current.x
        self.L *= _HOPE
        out.inner_iterations = 0
        out.distance = math.nan

        for restarts in range(30):
            if self._step_from_y(out):
                out.change = self.exact_change(current, out, self.gradient)
                if out.change < 0:
                    break
            self.y[...] = current.x
            self.t = 1.0
            self.L *= 2.0**restarts
        else:
            return self.stay(current, out)

        following = (1 + math.sqrt(1 + 4 * self.t**2)) / 2
        self.extrapolate(x=out.x, old=current.x, y=self.y, momentum=(self.t - 1) / following)
        self.t = following

    def _curvature_downhill(self, x: Array) -> float:
        """The first L, from a short move down the gradient."""
        model = self.model
        model.gradient_into(x, self.gradient)
        slope = model.norm(self.gradient) or 1.0
        length = 1e-3 * (model.norm(x) or 1.0)
        change = model.along(x, self.gradient)(-length / slope)
        curvature = 2 * (change + slope * length) / length**2
        return curvature if 1e-3 * slope / length < curvature < math.inf else 1e-3 * slope / length

    def _step_from_y(self, out: Iterate) -> bool:
        """Backtrack. False if V is not defined at y."""
        model = self.model
        at_y, size = model.evaluate(self.y, self.gradient)
        if not math.isfinite(at_y + size):
            return False
        rounding = CLOSE * abs(at_y) + model.change_noise(at_y)
        for _ in range(_MOST_TRIALS):
            slope, distance = self.descend(y=self.y, gradient=self.gradient, x=out.x, length=1 / self.L)[
                :, 0
            ].tolist()
            out.energy, out.gradient_norm = model.evaluate(out.x)
            out.inner_iterations += 1
            if at_y < 0 and distance > 1e200:
                raise Unsolved("the energy falls without end; is it bounded below?")
            rise = out.energy - at_y
            if abs(slope) < 100 * rounding and math.isfinite(rise):
                rise = model.along(self.y, out.x - self.y)(1.0) - model.change_noise(at_y)
            if -math.inf < rise <= slope + self.L / 2 * distance and out.gradient_norm < math.inf:
                return True
            self.L *= 2
        return False
