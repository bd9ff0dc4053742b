"""Each run's distance from V*, and its work to come near. A run is measured against its own problem alone."""

import math

import numpy as np
import pandas as pd

from dgexp.errors import InputError
from dgexp.runtime.arrays import Array

DEFAULT_GAP = 1e-3
MINIMUM = "the minimum"
LOWEST_FOUND = "lowest found"
WORK = ["steps_to_gap", "inner_to_gap", "evaluations_to_gap", "seconds_to_gap"]
NOISE = "seconds_to_gap_noise"  # the standard deviation over a run's repeats
SCORES = [
    "best_energy",
    "gap_from",
    "gap_scale",
    "gap_floor",
    "gap",
    "relative_gap",
    *WORK,
    NOISE,
    "timed_on",
]

Curve = dict[str, Array]


def scored(summary: pd.DataFrame, curves: dict[str, Curve], gap: float) -> pd.DataFrame:
    """The summary with the SCORES.

    The gap is V − V*, and the relative gap divides it by V(data) − V*, which is the same for every start.
    `gap_floor` is the smallest relative gap that the knowledge of V* allows. No run reaches a smaller one.
    """
    if not 0 <= gap <= 1:
        raise InputError(f"gap must lie between 0 and 1, not {gap!r}")
    runs = summary.reset_index(drop=True)
    scores = dict[int, dict]()
    # Another release's solver may have had another idea of the energy.
    for _, peers in runs.groupby([runs["problem_id"].fillna(""), runs["stale"] == "solver changed"]):
        whole = {k: curves[run_id] for k, run_id in peers["run_id"].items() if len(curves[run_id]["energy"])}
        if whole:
            scores |= _scores(peers.loc[list(whole)], whole, gap)
    table = pd.DataFrame.from_dict(scores, orient="index").reindex(index=runs.index, columns=SCORES[:-1])
    return runs.join(table.astype({name: float for name in SCORES[:-1] if name != "gap_from"}))


def _scores(peers: pd.DataFrame, curves: dict, gap: float) -> dict:
    lowest = min(curves.values(), key=lambda curve: curve["energy"].min())["energy"]
    best = float(np.fmin(peers["minimum"].min(), lowest.min()))
    scale = peers["reference_energy"].max() - best
    scale = scale if scale > 0 else peers["initial_energy"].max() - best
    # V* is known as well as the best solve that has settled: the reference, or a run that converged.
    doubts = [(peers["minimum"] - best + 3 * peers["minimum_error"]).min()]
    for k in peers.index[peers["status"] == "converged"]:
        slopes = curves[k]["gradient_norm"]
        left = 10 * (slopes[-1] / slopes[0]) ** 2 * scale if slopes[0] > 0 else 0.0
        doubts.append(curves[k]["energy"][-1] - best + max(left, 1e-12 * scale, 1e-14 * abs(best)))
    is_minimum = bool(peers["convex"].eq(True).any())
    doubt = min((value for value in doubts if value >= 0), default=math.inf)
    # If none has, the lowest run's last stretch shows how little its end means.
    floor = doubt if doubt < math.inf else lowest[3 * (len(lowest) - 1) // 4] - best
    scores = {}
    for k, curve in curves.items():
        left = curve["energy"][-1] - best
        left = max(left, doubt) if doubt < math.inf else left if left > 0 else math.nan
        scores[k] = {
            "best_energy": best,
            "gap_from": MINIMUM if is_minimum else LOWEST_FOUND,
            "gap_scale": scale,
            "gap_floor": floor / scale if scale > 0 else 0.0,
            "gap": left,
            "relative_gap": left / scale if scale > 0 else 0.0 if doubt < math.inf else math.nan,
        }
        reached = np.flatnonzero(curve["energy"] <= best + gap * scale)
        if reached.size and (doubt <= gap * scale or (scale == 0 and doubt < math.inf)):
            step = reached[0]
            evaluations = curve["energy_evaluations"] + curve["gradient_evaluations"]
            work = (
                step,
                curve["inner_iterations"][: step + 1].sum(),
                evaluations[step],
                curve["seconds"][step],
            )
            scores[k] |= zip(WORK, work, strict=True)
            scores[k][NOISE] = curve["seconds_std"][step] if "seconds_std" in curve else math.nan
    return scores
