"""A stepper holds one run's work space, and takes one step at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

from dgexp.energies.base import Model
from dgexp.errors import Unsolved
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

CLOSE = 1e-13
"""Two energies within this share of each other may differ by rounding alone."""


@dataclass(slots=True)
class Iterate:
    """A point of a run, and what is known about the step that led to it."""

    x: Array
    energy: float = math.nan
    gradient_norm: float = math.nan
    tau: float = math.nan
    change: float = math.nan  # of the energy
    distance: float = math.nan  # ‖x′ − x‖²
    dissipation: float = math.nan  # what V should fall by, if that is not distance/tau
    inner_iterations: float = 0  # NaN if a user's method does not say
    gap: float = math.nan  # a bound of V − V*, if the method has found one
    residual: float = math.nan  # of the primal–dual optimality conditions, free of units

    @property
    def defect(self) -> float:
        return self.change + (self.distance / self.tau if math.isnan(self.dissipation) else self.dissipation)


class Stepper(ABC):
    settles = True  # A step that gains nothing means that no later one will.
    free_to_jump = False  # Any move that lowers V counts as a step of this method.
    has_duals = False  # They judge its iterates, in the place of a gradient.
    compared = False  # The step rule needs each step's energy, so finding it is part of the work.

    def __init__(self, model: Model) -> None:
        self.model = model

    def start(self, state: Iterate) -> None:
        """Fill in the figures of the iterate that the next step starts from."""
        with meter.paused():
            state.energy, state.gradient_norm = self.model.evaluate(state.x)

    @abstractmethod
    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        """Fill in `out`, and leave `current` as it is. `out.x` may be exchanged for another array."""

    def certify(self, state: Iterate, has_converged: bool) -> None:
        """Fill in the gap."""
        state.gap = self.model.gap(state.x, (state.energy, state.gradient_norm))

    def measure(self, current: Iterate, out: Iterate, work: Array) -> None:
        """Fill in what follows from `out.x`."""
        model = self.model
        with meter.paused():
            out.energy, out.gradient_norm = model.evaluate(out.x)
        out.change = out.energy - current.energy
        with nullcontext() if self.compared else meter.paused():
            if self.compared or not abs(out.change) > 1e11 * model.epsilon * abs(current.energy):
                out.distance = model.combine(1.0, out.x, -1.0, current.x, work)
                out.change = model.along(current.x, work)(1.0)  # free of cancellation
            else:
                out.distance = model.distance(out.x, current.x) ** 2

    def exact_change(self, current: Iterate, out: Iterate, work: Array) -> float:
        """The difference of the two energies, found anew if rounding hides it."""
        change = out.energy - current.energy
        if not abs(change) <= CLOSE * abs(current.energy):
            return change
        self.model.combine(1.0, out.x, -1.0, current.x, work)
        return self.model.along(current.x, work)(1.0)

    def stay(self, current: Iterate, out: Iterate) -> None:
        """A step that finds nothing lower."""
        out.x[...] = current.x
        out.energy = current.energy
        out.gradient_norm = current.gradient_norm
        out.change = 0.0

    def measure_dissipative(self, current: Iterate, tau: float, out: Iterate, work: Array) -> None:
        """As `measure`, but refuse a step that does not lower V by ‖x′ − x‖²/τ, or at a bound by more."""
        self.measure(current, out, work)
        model = self.model
        decrease = out.distance / tau if math.isnan(out.dissipation) else out.dissipation
        defect = abs(out.change + decrease) if model.bounds is None else out.change + decrease
        if defect <= 1e-6 * decrease:
            return
        with meter.paused():
            noise = model.change_noise(current.energy) * (4 + model.size)
            if model.has_gradient:
                length, blur = math.sqrt(out.distance), model.gradient_noise(out.x)
                noise += 4 * model.epsilon * model.norm(out.x) * (out.gradient_norm + 2 * length / tau + blur)
                noise += 2 * blur * length  # No step's equation is solved beyond the gradient's rounding.
            else:
                noise += 1e3 * model.epsilon * model.norm(out.x) * math.sqrt(out.distance) / tau
        if not defect <= 1e-6 * decrease + noise:
            raise Unsolved(f"V changes by {out.change:.6g} where the method demands {-decrease:.6g}")


class LoopingStepper(Stepper):
    """A stepper whose loop belongs to a library."""

    @abstractmethod
    def loop(self, current: Iterate, accept: Callable[[Iterate], bool]) -> None:
        """Hand each iterate to `accept`, until that says no or nothing is left to gain."""

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        def keep(first: Iterate) -> bool:
            out.x[...] = first.x
            return False

        keep(current)
        self.loop(current, keep)
        self.measure(current, out, self.model.empty())
