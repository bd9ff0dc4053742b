"""Each run's distance from V*, and its work to come near. A run is measured against its own problem alone."""

import math

import numpy as np
import pandas as pd

from dgexp.analysis.columns import WORK
from dgexp.analysis.summary import config_keys, group_numbers
from dgexp.errors import InputError
from dgexp.harness.config.keys import TV, Role, has_role
from dgexp.runtime.arrays import Array
from dgexp.store.run import SOLVER_CHANGED

DEFAULT_GAP = 1e-3
MINIMUM = "the minimum"
LOWEST_FOUND = "lowest found"
NOISE = "seconds_to_gap_noise"  # the standard deviation over a run's repeats
_NUMBERS = ["best_energy", "gap_scale", "gap_floor", "gap", "relative_gap", *WORK, NOISE]

Curve = dict[str, Array]


def scored(summary: pd.DataFrame, curves: dict[str, Curve], gap: float) -> pd.DataFrame:
    """The runs that count, in an order that depends on them alone, with their gaps and their work.

    The gap is V − V*, and the relative gap divides it by V(data) − V*, which is the same for every start.
    `gap_floor` is the smallest relative gap that the knowledge of V* allows. No run reaches a smaller one.
    """
    if not 0 <= gap <= 1:
        raise InputError(f"gap must lie between 0 and 1, not {gap!r}")
    runs = summary[~summary["trial"].astype(bool)].sort_values("run_id").reset_index(drop=True)
    runs.loc[runs["penalty"] != TV, ["beta", "p"]] = np.nan  # They belong to total variation.
    scores = dict[int, dict]()
    # Another release's solver may have had another idea of the energy.
    problems: dict[tuple[str, bool], list[dict]] = {}
    for k, row in enumerate(runs[_READ].to_dict("records")):
        if len(curves[row["run_id"]]["energy"]):
            problem = row["problem_id"], row["stale"] == SOLVER_CHANGED
            problems.setdefault(problem, []).append(row | {"place": k, "curve": curves[row["run_id"]]})
    for peers in problems.values():
        scores |= _scores(peers, gap)
    table = pd.DataFrame.from_dict(scores, orient="index").reindex(
        runs.index, columns=["gap_from", *_NUMBERS]
    )
    return _once_each(runs.join(table.astype(dict.fromkeys(_NUMBERS, float))))


_READ = [
    *("run_id", "problem_id", "stale", "status", "convex"),
    *("minimum", "minimum_error", "reference_energy", "initial_energy"),
]


def _once_each(runs: pd.DataFrame) -> pd.DataFrame:
    """Runs that differ only in their output are one. Each number comes from the best timed that has it."""
    keys = [name for name in config_keys(runs) if not has_role(name, Role.OUTPUT)]
    numbers = group_numbers(runs, ["experiment", *keys, "stale", "version"])
    if len(set(numbers)) == len(runs):
        return runs
    order = runs.assign(is_whole=runs["final_energy"].notna()).sort_values(
        ["is_whole", "repeats", "measures"], ascending=False, kind="stable"
    )
    merged = runs.loc[order.index].groupby(numbers[order.index]).first()
    return merged.sort_values("run_id").reset_index(drop=True)


def _scores(peers: list[dict], gap: float) -> dict[int, dict]:
    def known(name: str) -> list[float]:
        return [run[name] for run in peers if not math.isnan(run[name])]

    lowest = min((run["curve"]["energy"] for run in peers), key=np.min)
    best = float(min([*known("minimum"), lowest.min()]))
    scale = max(known("reference_energy"), default=math.nan) - best
    scale = scale if scale > 0 else max(known("initial_energy")) - best
    # V* is known as well as the best solve that has settled: the reference, or a run that converged.
    errors = [run["minimum"] - best + 3 * run["minimum_error"] for run in peers]
    for curve in (run["curve"] for run in peers if run["status"] == "converged"):
        norms = curve["gradient_norm"]
        left = 10 * (norms[-1] / norms[0]) ** 2 * scale if norms[0] > 0 else 0.0
        errors.append(curve["energy"][-1] - best + max(left, 1e-12 * scale, 1e-14 * abs(best)))
    is_minimum = any(run["convex"] == 1 for run in peers)
    error = min((value for value in errors if value >= 0), default=math.inf)
    # If none has, the lowest run's last stretch shows how little its end means.
    floor = error if error < math.inf else lowest[3 * (len(lowest) - 1) // 4] - best
    scores = {}
    for run in peers:
        curve = run["curve"]
        left = curve["energy"][-1] - best
        left = max(left, error) if error < math.inf else left if left > 0 else math.nan
        scores[run["place"]] = {
            "best_energy": best,
            "gap_from": MINIMUM if is_minimum else LOWEST_FOUND,
            "gap_scale": scale,
            "gap_floor": floor / scale if scale > 0 else 0.0,
            "gap": left,
            "relative_gap": left / scale if scale > 0 else 0.0 if error < math.inf else math.nan,
        }
        reached = np.flatnonzero(curve["energy"] <= best + gap * scale)
        is_known = error <= gap * scale or (scale == 0 and error < math.inf)
        if reached.size and is_known and run["status"] != "diverged":
            scores[run["place"]] |= _work(curve, reached[0])
    return scores


def _work(curve: Curve, step: int) -> dict[str, float]:
    evaluations = curve["energy_evaluations"][step] + curve["gradient_evaluations"][step]
    return {
        "steps_to_gap": step,
        "inner_to_gap": curve["inner_iterations"][: step + 1].sum(),
        # No step is free. A method that never asks the problem has evaluated V where we cannot count.
        "evaluations_to_gap": evaluations if evaluations > 0 or step == 0 else math.nan,
        "seconds_to_gap": curve["seconds"][step],
        NOISE: curve["seconds_std"][step] if "seconds_std" in curve else math.nan,
    }
