"""What runs are measured against: V*, or the exact gradient flow. Neither is on a run's clock."""

import base64
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dgexp.energies.base import Problem
from dgexp.energies.picture_problem import PictureProblem
from dgexp.errors import InputError
from dgexp.harness.inputs.building import Inputs
from dgexp.runtime.arrays import Array
from dgexp.solver import driver
from dgexp.solver.result import Result, Status
from dgexp.solver.stopping import Stopping
from dgexp.store.digests import digest
from dgexp.store.store import Record

_LARGE = 2**20  # unknowns
_WORK = 3e8  # unknowns times steps, in a round
_ROUNDS = 8
_MOST_GRADIENTS = 300_000  # for one flow

Once = Callable[[str, Callable[[], Record]], Record]
"""Makes a record of this name for the problem, unless another run has."""


def figures(
    kind: str,
    given: Inputs,
    start: Any,
    result: Result,
    stopping: Stopping,
    metric: str,
    once: Once,
    is_own: bool,
) -> dict[str, Any]:
    """Those that the key `reference` adds to a run.

    A problem that `is_own` may start anywhere, so a solve from its data says something only if it is convex.
    """
    problem = given.problem
    found: dict[str, Any] = {}
    if problem.minimum is not None:
        found = _stated_minimum(problem.minimum, result)
    elif (
        kind == "minimum" and isinstance(problem, PictureProblem) and (problem.terms.is_convex or not is_own)
    ):
        known = once("", lambda: solve_reference(problem, given.data, result))
        found = {"minimum": known["energy"], "minimum_error": known["error"], "convex": known["is_global"]}
    if kind == "flow" and stopping.final_time is not None:
        found |= _flow_error(problem, start, result, stopping.final_time, metric, once)
    return found


def _stated_minimum(minimum: float, result: Result) -> dict[str, Any]:
    energies = result.columns()["energy"]
    rounding = 1e-12 * max(abs(minimum), abs(energies[0]))
    if energies.min() < minimum - max(rounding, 1e-9 * abs(energies[0] - minimum)):
        raise InputError(f"problem.minimum is {minimum:.12g}, but the run found V = {energies.min():.12g}")
    return {"minimum": float(minimum), "minimum_error": 1e-15 * abs(minimum), "convex": True}


def solve_reference(problem: PictureProblem, data: Array, found: Result) -> Record:
    """The lowest `energy`, to rounding if that is cheap, and else to a relative gap of about 10⁻⁶ or less.

    Its `error` is how far it may lie above the minimum that it approaches. Where that is the only one, or the
    problem is large, the solve goes on from what a run has `found`.
    """
    is_convex = problem.terms.is_convex
    top = problem.energy(data)
    large = data.size > _LARGE
    x: Any = found.fields if (large or is_convex) and found.energy < top else None
    traits = problem.terms.traits
    if traits.needs_duals:
        return _primal_dual_reference(problem, top)
    first = driver.run(problem, None, None, None, Stopping(0, 0)).gradient_norm
    for _ in range(_ROUNDS):
        here = driver.run(problem, None, None, x, Stopping(0, 0)).gradient_norm
        tol = (3e-4 if large else 1e-9) * max(1.0, first / here) if here > 0 else 1e-9
        steps = int(min(20_000, max(300, _WORK / data.size)))
        result = driver.run(problem, None, None, x, Stopping(steps, tol))
        energies = result.columns()["energy"]
        x = result.fields
        # What is left is less than the last quarter of the steps gained, even at the rate 1/k².
        error = 2 * (energies[3 * result.steps // 4] - result.energy) if result.steps > 3 else math.inf
        if error == math.inf and result.status == Status.CONVERGED:
            error = 10 * (result.gradient_norm / first) ** 2 * (top - result.energy) if first > 0 else 0.0
        error = min(error, result.gap)
        if result.status != Status.MAX_STEPS or error <= 1e-6 * min(top - result.energy, abs(result.energy)):
            break
    ours = {
        "energy": result.energy,
        "error": float(error + 1e-15 * abs(result.energy)),
        "is_global": is_convex,
    }
    if (
        result.status != Status.CONVERGED
        and not large
        and traits.has_norms
        and is_convex
        and not traits.other_corner
    ):
        # With a tiny α the default creeps, and the primal–dual method does not.
        return min(ours, _primal_dual_reference(problem, top), key=lambda one: one["energy"] + one["error"])
    return ours


def _primal_dual_reference(problem: PictureProblem, top: float) -> Record:
    """By the primal–dual method, whose energies do not fall at every step."""
    steps = int(min(20_000, max(1000, 4 * _WORK / problem.start.size)))
    tol = 1e-9 if problem.terms.is_denoising else 1e-14
    result = driver.run(problem, "primal_dual", None, None, Stopping(steps, tol))
    lowest = np.minimum.accumulate(result.columns()["energy"])
    error = lowest[result.steps // 2] - lowest[-1]  # as for the rate 1/k
    # The energy may rest for long while the dual still moves. The optimality residual shows that.
    residual = result._residual  # noqa: SLF001
    error = max(error, residual * abs(lowest[-1]) if residual < math.inf else tol * (top - lowest[-1]))
    error = min(error, result.gap) + 1e-15 * abs(lowest[-1])
    return {"energy": float(lowest[-1]), "error": float(error), "is_global": problem.terms.is_convex}


def _flow_error(
    problem: Problem, start: Any, result: Result, time: float, metric: str, once: Once
) -> dict[str, float]:
    """‖x − x_ref‖/‖x_ref‖ at the final time, and the reference's own.

    A run has none if it stopped short, or if its error is not ten times the reference's.
    """
    model, x0 = driver.begin(problem, start, metric)
    model.traits.require_flow()

    def followed(rtol: float) -> Array:
        from scipy.integrate import DOP853

        def velocity(t: float, x: Array) -> Array:
            model.gradient_into(np.array(x).reshape(x0.shape), gradient := model.empty())
            return -gradient.ravel()

        # This is `solve_ivp`'s loop, without keeping every step.
        flow = DOP853(velocity, 0.0, x0.ravel(), time, rtol=rtol, atol=rtol * (np.abs(x0).max() or 1.0))
        while flow.status == "running" and flow.nfev < _MOST_GRADIENTS:
            flow.step()
        end = flow.y if flow.status == "finished" else np.full(x0.size, np.nan)
        return np.array(model.outward(np.array(end).reshape(x0.shape)))

    def make() -> Record:
        fine = followed(1e-13)
        coarse = followed(1e-11) if np.isfinite(fine).all() else fine
        error = float(np.linalg.norm(fine - coarse) / (np.linalg.norm(fine) or 1.0))
        return {"x": base64.b64encode(fine.astype("<f8").tobytes()).decode(), "error": error + 1e-15}

    known = once(f"flow-{digest([time, metric, base64.b64encode(x0.tobytes()).decode()])[:8]}-", make)
    exact = np.frombuffer(base64.b64decode(known["x"]), "<f8").reshape(model.outward(x0).shape)
    if known["error"] is None or math.isnan(known["error"]):
        return {"flow_uncertainty": math.inf}
    if result.status not in (Status.FINAL_TIME, Status.CONVERGED):
        return {"flow_uncertainty": known["error"]}
    fields = problem.split(exact)
    miss = math.hypot(*(np.linalg.norm(result.fields[name] - fields[name]) for name in fields))
    miss /= float(np.linalg.norm(exact) or 1.0)
    return {
        "flow_error": miss if miss > 10 * known["error"] else math.nan,
        "flow_uncertainty": known["error"],
    }
