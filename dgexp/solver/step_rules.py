"""Step size rules: the public class, and the paper's rule written with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from dgexp.energies import valid
from dgexp.errors import InputError
from dgexp.solver.result import Progress

RANGE = 2.0**20


class StepRule:
    """A way to choose τ as the run goes. Subclass it, write `choose`, and pass it to `solve` as `tau`.

    Attributes
    ----------
    tau
        The τ that the first call of `choose` gets.

    Examples
    --------
    >>> import dgexp
    >>> class Armijo(dgexp.StepRule):
    ...     def choose(self, now, attempt, tau):
    ...         trial = attempt(tau)
    ...         while trial.change > -0.3 * trial.tau * now.gradient_norm**2:
    ...             trial = attempt(trial.tau / 2)
    ...         return trial, 1.5 * trial.tau
    >>> dgexp.solve(dgexp.Denoising([[0.0, 1.0]]), "euler", tau=Armijo()).status
    <Status.CONVERGED: 'converged'>
    """

    tau: float = 1.0

    def choose(
        self, now: Progress, attempt: Callable[[float], Progress], tau: float
    ) -> tuple[Progress, float]:
        """Return the trial to keep, and the τ for the next call.

        `attempt(tau)` takes a step from `now`, at the run's cost. If the step cannot be solved, its energy is
        inf.
        """
        raise InputError(f"{type(self).__name__} has no choose(now, attempt, tau)")


@dataclass(frozen=True)
class DoubleOrHalve(StepRule):
    """The paper's rule: try τ and 2τ and keep the lower energy; then halve τ if it won, else double it.

    The convergence theorem needs τ to stay between positive bounds, and once a run has converged, ties
    would halve it without end. The bounds default to 2²⁰ times below and above the first τ.

    Parameters
    ----------
    tau
        The first τ.
    low, high
        The bounds.
    """

    tau: float = 1.0
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        valid.number("tau", self.tau)
        low, high = self.bounds
        if not valid.number("low", low) <= self.tau <= valid.number("high", high):
            raise InputError(f"tau must lie between low and high, but {self.tau} is not in [{low}, {high}]")

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            self.tau / RANGE if self.low is None else self.low,
            self.tau * RANGE if self.high is None else self.high,
        )

    def choose(
        self, now: Progress, attempt: Callable[[float], Progress], tau: float
    ) -> tuple[Progress, float]:
        low, high = self.bounds
        while True:
            tau = max(low, min(tau, high / 2))
            short = attempt(tau)
            long = attempt(min(2 * tau, high))
            if long.change < short.change:
                return long, 2 * tau
            if short.energy < math.inf or tau == low:
                return short, tau / 2
            tau = tau / 2  # A step that cannot be solved counts as a win for a smaller τ.
