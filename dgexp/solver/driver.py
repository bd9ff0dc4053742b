"""The one loop: it takes steps, records them and decides when to stop."""

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack

from numpy.typing import ArrayLike

from dgexp.energies import valid
from dgexp.energies.base import Model, Problem
from dgexp.energies.flow import FlowModel
from dgexp.errors import ConvergenceWarning, InputError, Overdue, UndefinedStart, Unsolved, unknown
from dgexp.methods.base import Method
from dgexp.methods.names import chosen, name_of
from dgexp.methods.own import as_scheme
from dgexp.methods.single_steps import within_run
from dgexp.methods.stepper import Iterate, LoopingStepper
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array
from dgexp.solver.history import History, Observer
from dgexp.solver.measures import Measure, Measuring
from dgexp.solver.progress import progress_bar
from dgexp.solver.result import Progress, Result, Row, Status, progress_of
from dgexp.solver.step_rules import StepRule
from dgexp.solver.steps import FixedSteps, RuledSteps, steps_for
from dgexp.solver.stopping import GRACE, Ending, Stopping, StoppingTest

Tau = ArrayLike | StepRule | None
Start = ArrayLike | Mapping[str, ArrayLike] | Result | None
METRICS = ("l2", "h-1")


def solve(
    problem: Problem,
    method: Method | str | None = None,
    *,
    tau: Tau = None,
    x0: Start = None,
    max_steps: int | None = None,
    tol: float = 1e-6,
    callback: Callable[[Progress], object] | None = None,
    seed: int = 0,
    metric: str = "l2",
    measures: Mapping[str, Measure] | None = None,
    final_time: float | None = None,
    max_seconds: float | None = None,
    ftol: float | None = None,
    progress: bool = False,
) -> Result:
    """Minimise an energy.

    Parameters
    ----------
    problem
        The energy V.
    method
        A method, or its config name. By default dgexp picks one that suits the energy and needs no τ. If
        `tau` is given without a method, the method is Itoh–Abe.
    tau
        A step size, a `StepRule` such as `DoubleOrHalve`, or for Itoh–Abe an array in the shape of x.
        By default the method chooses.
    x0
        The start. By default the data. Several unknowns go in a dictionary, or the first stands alone; those
        that are left out start at zero. A `Result` stands for all its unknowns.
    max_steps
        The step limit: by default 10,000, or with `final_time` as many as that needs. Reaching it with
        ``tol > 0`` gives a `ConvergenceWarning`.
    tol
        The run has converged when ‖∇V‖ has fallen to this share of its size at the start. A poor `x0` has a
        large gradient, which would make that too easy, so the size at the data is used if it is smaller.
        Unless V is known to be convex, a search nearby must also find no lower point. With 0 the run goes on
        until `max_steps`, or until rounding leaves nothing to gain.
    callback
        Called with a `Progress` after each step. It may raise `StopIteration` to end the run.
    seed
        Seeds the methods that make random choices.
    metric
        The inner product of the gradient flow. With ``"h-1"`` a step is x′ = x − τ(−Δ)∇̄V: the mean is
        conserved, and V falls by ‖x′ − x‖²/τ in the H⁻¹ norm.
    measures
        Functions ``(now, problem)`` by name, where `now` is a `Progress`. Each returns a number, which makes
        a column of the history. Their time does not count.
    final_time
        End when the sum of the τ is this. The last step is shortened to land on it.
    max_seconds
        End after the first step at which the history's `seconds` reach this. A step that would go on for more
        than a second beyond it is dropped.
    ftol
        End after a step that lowers V by less than this fraction of |V|. That proves no minimum, so the
        status is ``ftol``.
    progress
        Whether to show a bar, in a terminal or a notebook.
    Examples
    --------
    >>> import dgexp
    >>> problem = dgexp.Denoising([[0.0, 1.0], [1.0, 0.0]], alpha=0.1)
    >>> result = dgexp.solve(problem, dgexp.Gonzalez(), tau=100.0, max_steps=5, tol=0)
    >>> result.history.energy.is_monotonic_decreasing
    True
    """

    def tell(row: Row, x: Array, change: float) -> None:
        advance(row)
        if callback is not None and row.step > 0:
            callback(progress_of(problem, row, x, change))

    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {type(callback).__name__}")
    stopping = Stopping(max_steps, tol, final_time, max_seconds, ftol)
    with progress_bar(stopping, "", is_shown=progress) as advance:
        observer = tell if callback or progress else None
        result = run(problem, method, tau, x0, stopping, observer, seed, metric, measures)
    if result.status == Status.MAX_STEPS and result.steps == stopping.step_limit and tol > 0:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def begin(problem: Problem, x0: Start, metric: str) -> tuple[Model, Array]:
    """The model of the flow in this metric, and the start in its layout."""
    if metric not in METRICS:
        raise unknown("metric", metric, METRICS)
    if isinstance(x0, Result):
        x0 = x0.fields if len(x0.fields) > 1 else x0.x
    model, x = problem.begin(x0)
    if metric == "l2":
        return model, x
    flow = FlowModel(model, x)
    return flow, flow.start


def run(
    problem: Problem,
    method: Method | str | None,
    tau: Tau,
    x0: Start,
    stopping: Stopping,
    observer: Observer | None = None,
    seed: int = 0,
    metric: str = "l2",
    measures: Mapping[str, Measure] | None = None,
) -> Result:
    """`solve`, for callers that watch the iterates without copying them and report the status themselves."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be one of dgexp's, such as Denoising or Objective, not {problem!r:.40}"
        )
    measuring = Measuring(measures, problem)
    rng = meter.late_import("numpy.random").default_rng(valid.count("seed", seed))

    with meter.opaque(hides_evaluations=False), within_run(rng), ExitStack() as contexts:
        with meter.paused():
            model, x = begin(problem, x0, metric)
            method = chosen(method, model.traits, tau is not None or stopping.final_time is not None)
            scheme = as_scheme(method)
            contexts.enter_context(scheme.running(problem))
            if tau is not None and not scheme.has_tau:
                raise InputError(f"{scheme.class_name()} has no step size; leave tau out")
            size = None if tau is None or isinstance(tau, StepRule) else scheme.checked_tau(model, tau)

        contexts.enter_context(meter.without_interruptions())  # By now the energy has imported what it uses.
        began = meter.read()
        stepper = scheme.checked_stepper(model, rng, size)
        start = Iterate(x)
        stepper.start(start)
        if not math.isfinite(
            start.energy + (start.gradient_norm if model.is_smooth and not stepper.has_duals else 0)
        ):
            problem.explain_fault(model.outward(x))
        if not math.isfinite(start.energy):
            raise UndefinedStart(f"the energy at the start is {start.energy}; the values are too large")
        steps = steps_for(scheme, stepper, tau if size is None else size, x, stopping)
        with meter.paused():
            history = History(
                model, StoppingTest(stopping, stepper, start, scheme.has_tau), observer, measuring, began
            )
        meter.current().limit = began[0] + (stopping.max_seconds or math.inf) + GRACE
        ending = _run_to_the_end(steps, history, start)
        with meter.paused():
            return history.result(ending, name_of(method), stepper)


def _run_to_the_end(steps: FixedSteps, history: History, state: Iterate) -> Ending:
    stepper = steps.stepper
    stopping_test = history.stopping_test
    jumped_from = -1
    while True:
        try:
            if history.accept(state):
                _take_steps(steps, history)
        except Overdue:
            return Status.MAX_SECONDS, f"step {history.rows[-1].step + 1} was cut off at the limit of seconds"
        except Unsolved as cause:
            fixed = not isinstance(steps, RuledSteps) and steps.tau > 0
            advice = "; try a smaller tau, or DoubleOrHalve" if fixed else ""
            with meter.paused():
                return stopping_test.after_failure(history.current, history.rows[-1].step, cause, advice)
        if stopping_test.ending is not None:
            return stopping_test.ending
        with meter.paused():
            ending = stopping_test.after_standstill(history.current, history.rows[-1].step)
        if stopping_test.lower is None or not stepper.free_to_jump or jumped_from == history.rows[-1].step:
            return ending
        jumped_from = history.rows[-1].step
        state = Iterate(stopping_test.lower)  # The point that proves the standstill wrong comes next.
        with meter.paused():
            stepper.measure(history.current, state, stepper.model.empty())
        stepper.start(Iterate(state.x))


def _take_steps(steps: FixedSteps, history: History) -> None:
    stepper = steps.stepper
    if isinstance(stepper, LoopingStepper):
        stepper.loop(history.current, history.accept)
    else:
        while history.accept(steps.advance(history.current, history.rows[-1])):
            pass
