"""The one loop: it takes steps, records them and decides when to stop."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from dgexp.errors import ConvergenceWarning, InputError, unknown
from dgexp.kernels.compiler import clock
from dgexp.kernels.rows import Array
from dgexp.methods import LBFGSB, METHODS, Gonzalez, ItohAbe, ItohAbeSearch, Method, MomentumSOR
from dgexp.methods.base import Iterate, Unsolved
from dgexp.problems import checks
from dgexp.problems.base import Model, Problem
from dgexp.problems.image_model import ImageModel
from dgexp.result import Progress, Result, Row, Status
from dgexp.steps import AdaptiveSteps, DoubleOrHalve, FixedSteps

Tau = float | DoubleOrHalve | None
Observer = Callable[[Row, Array], object]
"""Sees every row, the start's too, with a view of its iterate that the next step may overwrite."""


@dataclass(frozen=True)
class Stopping:
    max_steps: int
    tol: float

    def __post_init__(self) -> None:
        checks.count("max_steps", self.max_steps)
        checks.number("tol", self.tol, zero=True)


def solve(
    problem: Problem,
    method: Method | str | None = None,
    *,
    tau: Tau = None,
    x0: ArrayLike | None = None,
    max_steps: int = 10_000,
    tol: float = 1e-6,
    callback: Callable[[Progress], object] | None = None,
    seed: int = 0,
) -> Result:
    """Minimise an energy.

    Parameters
    ----------
    problem
        The energy V.
    method
        A method, or its config name. By default the fastest that never raises V; if `tau` is given, Itoh–Abe.
    tau
        A step size, or `DoubleOrHalve`. By default the method chooses.
    x0
        The start. By default the data.
    max_steps
        The step limit. Reaching it with ``tol > 0`` gives a `ConvergenceWarning`.
    tol
        Stop when ‖∇V‖ ≤ tol·‖∇V(x₀)‖; without a gradient, when a step gains at most tol² of all gained so
        far. With 0, run to `max_steps` or until rounding leaves nothing to gain.
    callback
        Called with a `Progress` after each step. It may raise `StopIteration` to end the run.
    seed
        Seeds the methods that make random choices.

    Examples
    --------
    >>> import dgexp
    >>> problem = dgexp.Denoising([[0.0, 1.0], [1.0, 0.0]], alpha=0.1)
    >>> result = dgexp.solve(problem, dgexp.Gonzalez(), tau=100.0, max_steps=5, tol=0)
    >>> result.history.energy.is_monotonic_decreasing
    True
    """

    def tell(row: Row, x: Array) -> None:
        if callback is not None and row.step > 0:
            callback(Progress(row.step, x.copy(), row.tau, row.energy, row.gradient_norm))

    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {type(callback).__name__}")
    result = run(problem, method, tau, x0, Stopping(max_steps, tol), tell if callback else None, seed)
    if result.status == Status.MAX_STEPS and result.steps == max_steps and tol > 0:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def run(
    problem: Problem,
    method: Method | str | None,
    tau: Tau,
    x0: ArrayLike | None,
    stopping: Stopping,
    observer: Observer | None = None,
    seed: int = 0,
) -> Result:
    """`solve`, for callers that watch the iterates without copying them and report the status themselves."""
    began = clock()
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be Denoising, Deblurring, Inpainting or Objective, not {problem!r:.40}"
        )
    model, x = problem._begin(x0)
    method = _chosen(method, model, tau)
    method._require(model)
    tau = checked_tau(method, tau)
    stepper, start = method._stepper(model, checks.count("seed", seed)), Iterate(x)
    stepper.start(start)
    if not math.isfinite(start.energy):
        raise InputError(f"the energy at the start is {start.energy}; the values are too large")
    log = _Log(model, stopping, method._settles, observer, began)
    if not log.accept(start):
        return log.result()
    if isinstance(method, LBFGSB):
        method._minimise(model, start, log.accept)
        return log.result()
    if tau is None:
        tau = method._default_tau(model, start.x) if method._has_tau else math.nan
    if tau is None:
        tau = DoubleOrHalve(4 / model.stiffness(start.x) if model.has_gradient else 1.0)
    steps = AdaptiveSteps(stepper, tau) if isinstance(tau, DoubleOrHalve) else FixedSteps(stepper, tau)
    try:
        while log.accept(steps.advance(log.current)):
            pass
    except Unsolved as cause:
        advice = "; try a smaller tau, or DoubleOrHalve" if isinstance(tau, float) and tau > 0 else ""
        log.end(Status.FAILED, f"step {len(log.rows)} was not solved: {cause}{advice}")
    return log.result()


def _chosen(method: Method | str | None, model: Model, tau: Tau) -> Method:
    if isinstance(method, str):
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        return METHODS[method]()
    if method is None:
        if isinstance(model, ImageModel):
            return MomentumSOR() if tau is None else ItohAbe()
        if tau is None:
            return Gonzalez() if model.has_gradient else ItohAbeSearch()
        return ItohAbe()
    if not isinstance(method, Method):
        raise InputError(f"method must be an instance such as dgexp.Gonzalez(), or its name, not {method!r}")
    return method


def checked_tau(method: Method, tau: Tau) -> Tau:
    if tau is not None and not method._has_tau:
        raise InputError(f"{type(method).__name__} has no step size; leave tau out")
    if tau is None or isinstance(tau, DoubleOrHalve):
        return tau
    return checks.number("tau", tau, infinite=method._allows_infinite_tau)


class _Log:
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

    def accept(self, state: Iterate) -> bool:
        """Record an iterate, if it deserves to be. Returns whether to go on."""
        step, quiet = len(self.rows), False
        if step > 0:
            last = self.rows[-1]
            if not math.isfinite(state.energy) or (
                self.model.has_gradient and not state.gradient_norm < math.inf
            ):
                return self.end(Status.DIVERGED, f"V is not finite after step {step}; try a smaller tau")
            quiet = self.settles and abs(state.change) <= 1e-13 * abs(last.energy)
            if quiet and state.change >= -self.model.change_noise(last.energy):
                return False
            if state.change < 0:  # The change is exact where the two energies differ by rounding alone.
                state.energy = min(state.energy, last.energy)
        self.current = state
        defect = state.change + state.distance / state.tau
        seconds = clock() - self.began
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
        return Result(self.model.outward(self.current.x), status, message, self.rows)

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
