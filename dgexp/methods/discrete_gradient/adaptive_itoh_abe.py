"""Itoh–Abe with a step size of its own for every pixel and sweep, which no one has to choose.

A move δ of one pixel that changes V by ΔV < 0 is an exact Itoh–Abe move for τ = −δ²/ΔV. So no equation need
be solved: any move will do that lowers V. Each pixel keeps an estimate h of its curvature, and tries

    δ = −ω g/h

for its slope g. It keeps the move if V falls by δ²/τ_max at least, and renews h from the parabola through
what it saw, h = 2(ΔV − gδ)/δ². Since h stays below a bound too, every τ lies between two positive bounds, as
the paper's convergence theorem needs. That theorem does not cover the momentum.
"""

import math
from dataclasses import dataclass

import numpy as np

from dgexp.compiler.expressions import ONE, ZERO, State, larger, number, smaller, where
from dgexp.energies.base import Model
from dgexp.energies.lines import Line
from dgexp.errors import InputError
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.baselines.fista import extrapolation
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

_RANGE = 1e12  # of h, on either side of the energy's stiffness
_FIRST = 0.03  # the first h, as a share of that stiffness. One that is too small is corrected at once.
_SHRINK = 0.95  # h falls by no more than this in a sweep, since a straight stretch may end at a corner.
_OMEGA = 1.2  # With momentum m, the fastest modes grow once (ω − 1)(1 + 2m) > 1.
_OMEGA_ALONE = 1.6  # without momentum
_LAG = 4.0


@dataclass(frozen=True)
class AdaptiveItohAbe(Scheme):
    """Each pixel in turn tries δ = −ω·slope/curvature, and keeps it if V falls. It needs no τ, and never
    raises V.

    It is at its best where the curvature differs widely from pixel to pixel, as with a small β or an L1 fit.

    Parameters
    ----------
    momentum
        Start each sweep from x + m·(x − x_old), with m = k/(k + 4). A sweep that then ends higher
        than x is thrown away, and k starts again.
    """

    momentum: bool = True

    has_tau = False
    takes_bounds = True

    def __post_init__(self) -> None:
        if not isinstance(self.momentum, bool | np.bool_):
            raise InputError(f"momentum must be True or False, not {self.momentum!r}")

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return _AdaptiveStepper(model, rng, bool(self.momentum))


def _tried(line: Line) -> State:
    u = line.here("u")
    h = line.here("h")
    goal = line.clipped(u - number("omega") * line.slope / h)
    move = goal - u
    rise = line.rise(move)
    is_kept = (rise.change < -number("least") * move * move) & (rise.change > -math.inf)

    seen = 2 * (rise.change - line.slope * move) / (move * move)
    renewed = where(seen < math.inf, larger(seen, _SHRINK * h), 4 * h)
    renewed = smaller(larger(renewed, 4 * number("least")), number("most"))
    return {
        "u": where(is_kept, goal, u),
        "h": where(move * move > 0, renewed, h),
        "penalty": where(is_kept, rise.penalty(ZERO), 0),
        "evaluations": ONE,
        "unsolved": ZERO,
    }


class _AdaptiveStepper(Stepper):
    def __init__(self, model: Model, rng: np.random.Generator, has_momentum: bool) -> None:
        super().__init__(model)
        self.rng = rng
        self.has_momentum = has_momentum
        self.pixels = model.pixel_sweep(_tried) if model.is_picture else None
        self.extrapolate = model.pointwise(extrapolation, model.bounds_kind)
        self.y = model.empty()
        self.h = model.empty()

    def start(self, state: Iterate) -> None:
        super().start(state)
        self.streak = -1

    def _prepare(self, x: Array) -> None:
        stiffness = self.model.stiffness(x) if self.model.has_gradient else 1.0
        omega = _OMEGA if self.has_momentum else _OMEGA_ALONE
        self.numbers = {
            "omega": omega,
            "least": stiffness / _RANGE,
            "most": stiffness * _RANGE,
        }
        self.h.fill(_FIRST * stiffness)
        self.y[...] = x
        self.streak = 0

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        if self.streak < 0:
            self._prepare(current.x)
        out.distance = math.nan
        for attempt in range(60):  # A sweep in which no pixel moves still improves h.
            out.x, self.y = self.y, out.x
            self._sweep(out.x)
            out.energy, out.gradient_norm = self.model.evaluate(out.x)
            out.change = self.exact_change(current, out, self.y)
            out.inner_iterations = attempt + 1
            if -math.inf < out.change < 0:
                break
            self.y[...] = current.x
            self.streak = 0
        else:
            return self.stay(current, out)
        self.streak += 1
        momentum = self.streak / (self.streak + _LAG) if self.has_momentum else 0.0
        self.extrapolate(x=out.x, old=current.x, y=self.y, momentum=momentum)

    def _sweep(self, x: Array) -> None:
        if self.pixels is not None:
            self.pixels(x, "parallel", self.rng, {"h": self.h, **self.numbers})
            meter.count(1, 1)
            return
        energy = self.model.value(x)
        for k in range(x.size if math.isfinite(energy) else 0):
            energy = self._move_coordinate(x, k, energy)

    def _move_coordinate(self, x: Array, k: int, energy: float) -> float:
        """The same rule for an `Objective`. Returns V after it."""
        model = self.model
        least, most = self.numbers["least"], self.numbers["most"]
        g = self._partial_derivative(x, k)
        trial = x.copy()
        trial[k] -= self.numbers["omega"] * g / self.h[k]
        move = float(model.project(trial)[k] - x[k])
        if not 0 < move * move < math.inf:
            return energy
        value = model.value(trial)
        seen = 2 * (value - energy - g * move) / (move * move)
        renewed = max(seen, _SHRINK * self.h[k]) if math.isfinite(seen) else 4 * self.h[k]
        self.h[k] = min(max(renewed, 4 * least), most)
        if not -math.inf < value - energy < -least * move * move:
            return energy
        x[k] = trial[k]
        return value

    def _partial_derivative(self, x: Array, k: int) -> float:
        model = self.model
        if model.has_gradient:
            model.gradient_into(x, gradient := model.empty())
            return float(gradient[k])
        nudge = np.eye(1, x.size, k)[0] * model.epsilon ** (1 / 3) * max(abs(x[k]), 1e-2)
        ahead, behind = model.project(x + nudge), model.project(x - nudge)
        return (model.value(ahead) - model.value(behind)) / float(ahead[k] - behind[k] or 1.0)
