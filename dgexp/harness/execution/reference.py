"""V*, from a solve of the problem that belongs to no run and is on no clock."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgexp.energies.picture_problem import PictureProblem
from dgexp.runtime.arrays import Array
from dgexp.solver import driver
from dgexp.solver.stopping import Stopping

_LARGE = 2**20  # unknowns
_WORK = 3e8  # unknowns times steps, in a round
_ROUNDS = 8


@dataclass(frozen=True)
class Reference:
    energy: float
    error: float  # how far it may lie above the minimum that it approaches
    is_global: bool


def solve_reference(problem: PictureProblem, data: Array, found: Any) -> Reference:
    """To rounding if that is cheap, and else to a relative gap of about 10⁻⁶ or less.

    A large problem starts from what a run has `found`, if that is lower than the data.
    """
    traits = problem.terms.traits
    top = problem.energy(data)
    large = data.size > _LARGE
    x = found if large and problem.energy(found) < top else None
    if not problem.terms.is_smooth:
        return _primal_dual_reference(problem, top)
    first = driver.run(problem, None, None, None, Stopping(0, 0)).gradient_norm
    for _ in range(_ROUNDS):
        here = driver.run(problem, None, None, x, Stopping(0, 0)).gradient_norm
        tol = (3e-4 if large else 1e-9) * max(1.0, first / here) if here > 0 else 1e-9
        result = driver.run(
            problem, None, None, x, Stopping(int(min(20_000, max(300, _WORK / data.size))), tol)
        )
        energies = result.history["energy"].to_numpy()
        x = result.x
        # What is left is less than the last quarter of the steps gained, even at the rate 1/k².
        error = 2 * (energies[3 * result.steps // 4] - result.energy) if result.steps > 3 else math.inf
        if problem.terms.is_denoising and problem.terms.is_convex:  # Its curvature is at least 1.
            error = min(error, result.gradient_norm**2 / 2)
        if error == math.inf and result.status == "converged":
            error = 10 * (result.gradient_norm / first) ** 2 * (top - result.energy) if first > 0 else 0.0
        if result.status != "max_steps" or error <= 1e-6 * min(top - result.energy, abs(result.energy)):
            break
    if result.status != "converged" and not large and traits.is_total_variation and traits.fit:
        # With a tiny α the default creeps, and the primal–dual method does not.
        other = _primal_dual_reference(problem, top)
        if other.energy + other.error < result.energy + error:
            return other
    return Reference(result.energy, float(error + 1e-15 * abs(result.energy)), problem.terms.is_convex)


def _primal_dual_reference(problem: PictureProblem, top: float) -> Reference:
    """By the primal–dual method, whose energies do not fall at every step."""
    steps = int(min(20_000, max(1000, 4 * _WORK / problem.start.size)))
    tol = 1e-9 if problem.terms.is_denoising else 1e-14
    result = driver.run(problem, "primal_dual", None, None, Stopping(steps, tol))
    lowest = np.minimum.accumulate(result.history["energy"].to_numpy())
    error = lowest[result.steps // 2] - lowest[-1]  # as for the rate 1/k
    # The energy may rest for long while the dual still moves. The optimality residual shows that.
    residual = result._optimality  # noqa: SLF001
    error = max(error, residual * lowest[-1] if residual < math.inf else tol * (top - lowest[-1]))
    return Reference(float(lowest[-1]), float(error + 1e-15 * lowest[-1]), True)
