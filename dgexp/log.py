"""A run's history, and the rules that end it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from dgexp.kernels.compiler import clock
from dgexp.kernels.rows import Array
from dgexp.methods.base import CLOSE, Iterate
from dgexp.problems import checks
from dgexp.problems.base import Model
from dgexp.result import Result, Row, Status

Observer = Callable[[Row, Array], object]
"""Sees every row, the start's too, with a view of its iterate that the next step may overwrite."""


@dataclass(frozen=True)
class Stopping:
    max_steps: int
    tol: float

    def __post_init__(self) -> None:
        checks.count("max_steps", self.max_steps)
        checks.number("tol", self.tol, zero=True)


class Log:
    """A run's history, and the judge of when it is over."""

    def __init__(
        self, model: Model, stopping: Stopping, settles: bool, observer: Observer | None, began: float
    ) -> None:
        self.model, self.stopping, self.settles, self.observer = model, stopping, settles, observer
        self.began = began
        self.rows: list[Row] = []
        self.ending: tuple[Status, str] | None = None

    def end(self, status: Status, message: str) -> bool:
        self.ending = status, message
        return False

    def elapsed(self) -> float:
        return clock() - self.began

    def accept(self, state: Iterate, seconds: float | None = None) -> bool:
        """Record an iterate, if it deserves to be. Returns whether to go on."""
        step, quiet = len(self.rows), False
        if step > 0:
            last = self.rows[-1]
            if not math.isfinite(state.energy) or (
                self.model.has_gradient and not state.gradient_norm < math.inf
            ):
                return self.end(Status.DIVERGED, f"V is not finite after step {step}; try a smaller tau")
            quiet = self.settles and abs(state.change) <= CLOSE * abs(last.energy)
            if quiet and state.change >= -self.model.change_noise(last.energy):
                return False
            if state.change < 0:  # The change is exact where the two energies differ by rounding alone.
                state.energy = min(state.energy, last.energy)
        self.current = state
        defect = state.change + state.distance / state.tau
        seconds = self.elapsed() if seconds is None else seconds
        self.rows.append(
            Row(step, state.tau, state.energy, state.gradient_norm, defect, state.inner_iterations, seconds)
        )
        if self.observer is not None:
            try:
                self.observer(self.rows[-1], self.model.outward(state.x))
            except StopIteration:
                return self.end(Status.MAX_STEPS, f"the callback stopped the run at step {step}")
            self.began = clock() - seconds
        return self._continues(state, quiet)

    def _continues(self, state: Iterate, quiet: bool) -> bool:
        first, step, tol = self.rows[0], self.rows[-1].step, self.stopping.tol
        if state.gradient_norm <= tol * first.gradient_norm:
            return self.end(Status.CONVERGED, f"the gradient fell to {tol:g} of its start at step {step}")
        if not self.model.has_gradient and 0 <= -state.change <= tol * tol * (first.energy - state.energy):
            return self.end(Status.CONVERGED, f"step {step} gained less than tol² of all that was gained")
        if (
            quiet
            and self.model.has_gradient
            and state.gradient_norm <= 2 * self.model.gradient_noise(state.x)
        ):
            return False
        # An unstable run grows geometrically. This catches it well before the numbers overflow.
        if state.energy - first.energy > 1e12 * abs(first.energy) > 0:
            return self.end(
                Status.DIVERGED, f"V grew to {state.energy:.3g} by step {step}; try a smaller tau"
            )
        if step >= self.stopping.max_steps:
            left = state.gradient_norm / first.gradient_norm
            still = f" with the gradient at {left:.2g} of its start" if self.model.has_gradient else ""
            return self.end(Status.MAX_STEPS, f"stopped at the limit of {step} steps{still}; raise max_steps")
        return True

    def result(self) -> Result:
        status, message = self.ending or self._standstill()
        x = self.current.x
        if self.model.lends(x) or not x.flags.owndata:  # A reserved array would keep its whole block alive.
            x = x.copy()
        return Result(self.model.outward(x), status, message, self.rows)

    def _standstill(self) -> tuple[Status, str]:
        """Judge a run whose steps gain nothing: is there nothing left, or can this method not reach it?"""
        model, state, step = self.model, self.current, self.rows[-1].step
        if model.has_gradient and state.gradient_norm > 2 * model.gradient_noise(state.x):
            downhill = model.empty()
            model.evaluate(state.x, downhill, scale=-1 / model.stiffness(state.x))
            change, scale = model.along(state.x, downhill), max(abs(state.energy), abs(self.rows[0].energy))
            if any(change(4.0**k) < -1e-9 * scale for k in range(-4, 12)):
                return Status.FAILED, (
                    f"step {step + 1} gains nothing though V can still fall; try a tau nearer to "
                    f"{2 / model.stiffness(state.x):.2g}, or another method"
                )
        return Status.CONVERGED, f"rounding leaves nothing to gain after step {step}"
