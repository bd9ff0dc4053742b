"""Comparing runs. A run is only ever measured against runs of the same problem."""

import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from dgexp.analysis.results import LABELS, OUTCOME, Results

DEFAULT_GAP = 1e-3

# How each figure is printed.
_MEASURES = {
    "final_energy": ".8g",
    "gap": ".2e",
    "relative_gap": ".1e",
    "steps": ".6g",
    "steps_to_gap": ".6g",
    "inner_to_gap": ".6g",
    "seconds_to_gap": ".3g",
    "psnr": ".2f",
    "ssim": ".4f",
}
_DERIVED = ["best_energy", "gap_scale", *_MEASURES]


def scored(results: Results, gap: float = DEFAULT_GAP) -> pd.DataFrame:
    """The summary, with each run's gap and the work that it took to first bring the relative gap to `gap`.

    The gap is V − V*, where V* is the lowest energy that any run of the problem met. The relative gap
    divides by V(data) − V*, which is the same for every start.
    """
    runs, curves = results.summary.copy(), results.curves()
    energies = [curves[run_id]["energy"] for run_id in runs["run_id"]]
    lowest = pd.Series([energy.min() if energy.size else np.nan for energy in energies], runs.index, float)
    # Another release's solver may have had another idea of the energy.
    peers = [runs["problem_id"].fillna(""), runs["stale"] == "solver changed"]
    runs["best_energy"] = best = lowest.groupby(peers).transform("min")
    scale = runs["reference_energy"] - best
    runs["gap_scale"] = scale.where(scale > 0, runs["initial_energy"].groupby(peers).transform("max") - best)
    runs["gap"] = runs["final_energy"] - best
    runs["relative_gap"] = (runs["gap"] / runs["gap_scale"]).where(runs["gap"] != 0, 0.0)
    work = np.full((len(runs), 3), np.nan)
    for k, (run_id, goal) in enumerate(zip(runs["run_id"], best + gap * runs["gap_scale"], strict=True)):
        if (reached := np.flatnonzero(energies[k] <= goal)).size:
            step, curve = reached[0], curves[run_id]
            work[k] = step, curve["inner_iterations"][: step + 1].sum(), curve["seconds"][step]
    runs[["steps_to_gap", "inner_to_gap", "seconds_to_gap"]] = work
    return runs


def swept(runs: pd.DataFrame) -> list[str]:
    """The keys that tell these runs apart, beyond experiment, method and τ."""
    keys = [name for name in runs if name not in (*LABELS, *OUTCOME, *_DERIVED, "snapshots")]
    keys = [key for key in keys if key not in ("picture.source", "picture.stands_in_for")]

    def varies(key: str) -> bool:
        within = ["experiment", "method"] if key.startswith("method.") else ["experiment"]
        within += ["picture.name"] if key.startswith("picture.") and key != "picture.name" else []
        return bool((runs.groupby(within, dropna=False)[key].nunique(dropna=False) > 1).any())

    return [key for key in keys if varies(key)]


def _joined(values: list[Any]) -> str:
    counts = Counter(value for value in values if isinstance(value, str) and value)
    if list(counts.values()) == [len(values)]:
        return str(values[0])
    return ", ".join(f"{value} ×{count}" if len(values) > 1 else value for value, count in counts.items())


def compare(results: Results, gap: float = DEFAULT_GAP) -> pd.DataFrame:
    """A row for each setting, with the mean and the standard deviation (`*_std`) over its seeds."""
    runs = scored(results, gap)
    keys = [key for key in swept(runs) if key != "seed"]
    runs["cause"] = runs["message"].where(runs["status"] == "failed", "")
    setting = ["experiment", "method", "tau0", *keys, "stale"]
    # A job that broke off never learnt its problem; the other seeds of its setting did.
    siblings = runs.groupby(setting, dropna=False)["problem_id"].transform("first")
    runs["problem_id"] = runs["problem_id"].fillna(siblings).fillna("")
    # Two stale results of one config and seed are two results, not two seeds.
    runs["version"] = runs["run_id"].str.partition("-")[2].where(runs["stale"] != "", "")
    groups = runs.groupby(["experiment", "problem_id", *setting[1:], "version"], dropna=False, sort=False)
    size, measures = groups.size(), groups[list(_MEASURES)]
    table = measures.mean().join(measures.std().add_suffix("_std"))
    # A mean over the lucky seeds would flatter.
    for name in ("steps_to_gap", "inner_to_gap", "seconds_to_gap"):
        table.loc[(groups[name].count() < size).to_numpy(), [name, f"{name}_std"]] = np.nan
    runs["rose"] = runs["monotone"].map({True: 0.0, False: 1.0})
    table["monotone"] = runs["rose"].groupby(groups.ngroup()).max().map({0.0: True, 1.0: False}).to_numpy()
    table["runs"] = size
    for name in ("status", "cause"):
        table[name] = [_joined(values.tolist()) for _, values in runs[name].groupby(groups.ngroup())]
    table = table.reset_index().sort_values(["experiment", "problem_id", "final_energy"], kind="stable")
    figures = [column for name in _MEASURES for column in (name, f"{name}_std")]
    front = ["experiment", "problem_id", "method", "tau0", *keys, "runs", "status", "stale"]
    return table[[*front, *figures[:6], "monotone", *figures[6:], "cause"]].reset_index(drop=True)


def cell(value: Any, spec: str = ".6g") -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    return format(value, spec) if isinstance(value, float) else str(value)


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """A comparison as text: mean ± spread in one cell, and no column that says nothing."""
    shown = {}
    for name in table:
        if name in _MEASURES:
            shown[name] = [
                (cell(float(mean), _MEASURES[name]) or "–" * name.endswith("to_gap"))
                + ("" if math.isnan(spread) else f" ± {spread:.2g}")
                for mean, spread in zip(table[name], table[f"{name}_std"], strict=True)
            ]
        elif name.removesuffix("_std") not in _MEASURES:
            shown[name] = [cell(value, ".12g") for value in table[name].tolist()]
    return pd.DataFrame({k: v for k, v in shown.items() if any(v) and (k != "runs" or set(v) != {"1"})})
