"""The one loop: it takes steps, records them and decides when to stop."""

import math
import warnings
from collections.abc import Callable

from numpy.typing import ArrayLike

from dgexp.errors import ConvergenceWarning, InputError, unknown
from dgexp.kernels.compiler import clock
from dgexp.kernels.rows import Array
from dgexp.leaps import run_in_leaps
from dgexp.log import Log, Observer, Stopping
from dgexp.methods import LBFGSB, METHODS, Gonzalez, ItohAbe, ItohAbeSearch, Method, MomentumSOR
from dgexp.methods.base import Iterate, Leaper, Unsolved
from dgexp.problems import checks
from dgexp.problems.base import Model, Problem
from dgexp.problems.image_model import ImageModel
from dgexp.result import Progress, Result, Row, Status
from dgexp.steps import AdaptiveSteps, DoubleOrHalve, FixedSteps

Tau = float | DoubleOrHalve | None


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
    log = Log(model, stopping, method._settles, observer, began)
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
        if isinstance(stepper, Leaper) and not isinstance(tau, DoubleOrHalve) and observer is None:
            run_in_leaps(stepper, steps, log)
        else:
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
