"""Which method, when: the work to a given accuracy, for each problem, method and τ."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dgexp.analysis.comparison import scored
from dgexp.analysis.results import Results
from dgexp.plotting import style
from dgexp.plotting.sweeps import method_look

GAP = 1e-4
_FLOOR = 1e-8


def euler_limit(alpha: float, beta: float, p: float = 1.0, channels: int = 1) -> float:
    """2/(1 + 8α/√β) for grey TV: beyond it, Euler is unstable wherever the picture is flat.

    TV^p has the curvature p·β^(p/2 − 1) there, and each of several like channels the weight α/√channels.
    """
    return 2 / (1 + 8 * alpha / channels**0.5 * p * beta ** (p / 2 - 1))


def _row(case: str, method: str, runs: pd.DataFrame) -> dict[str, str]:
    reached, has_tau = runs.dropna(subset="seconds_to_gap"), runs["tau0"].notna().any()
    row = dict.fromkeys(["best τ", "steps", "ms", "τ that reach it", "worst τ", "gap at the worst"], "–")
    if len(reached):
        best = reached.loc[reached["seconds_to_gap"].idxmin()]
        row |= {"steps": f"{best['steps_to_gap']:.0f}", "ms": f"{1e3 * best['seconds_to_gap']:.1f}"}
        if has_tau:
            row |= {
                "best τ": f"{best['tau0']:g}",
                "τ that reach it": f"{reached['tau0'].min():g} to {reached['tau0'].max():g}",
            }
    if has_tau:
        worst = runs.loc[runs["relative_gap"].idxmax()]
        ending = (
            worst["status"] if worst["status"] in ("diverged", "failed") else f"{worst['relative_gap']:.0e}"
        )
        row |= {"worst τ": f"{worst['tau0']:g}", "gap at the worst": ending}
    return {"problem": case, "method": style.method_name(method), **row}


def _draw(column: list[Axes], method: str, runs: pd.DataFrame, results: Results) -> None:
    look, by_tau = method_look(method), column[2]
    best = runs.sort_values(["seconds_to_gap", "relative_gap"]).iloc[0]
    curve = results.curves()[best["run_id"]]
    gap = np.maximum((curve["energy"] - best["best_energy"]) / best["gap_scale"], _FLOOR)
    column[0].plot(
        np.arange(len(gap)) + 1, gap, markevery=0.25, markersize=4, label=style.method_name(method), **look
    )
    column[1].plot(curve["seconds"], gap, markevery=0.25, markersize=4, **look)
    if runs["tau0"].notna().any():
        by_tau.plot(runs["tau0"], runs["seconds_to_gap"], markersize=4, **look)
    elif not np.isnan(best["seconds_to_gap"]):
        by_tau.axhline(best["seconds_to_gap"], color=look["color"], linewidth=1)


def study(results: Results) -> tuple[pd.DataFrame, Figure]:
    runs = scored(results, GAP).dropna(subset="final_energy")
    runs["case"] = [re.findall(r"case=(\w+)", command)[0] for command in runs["command"]]
    order = [
        case
        for case in ("denoising", "deblurring", "inpainting", "colour", "tvp")
        if case in set(runs["case"])
    ]
    figure, rows = Figure((13, 8.4)), []
    grid = figure.subplots(3, len(order), sharey="row", squeeze=False)
    for case, column in zip(order, grid.T, strict=True):
        own = runs[runs["case"] == case]
        for method in (method for method in style.METHODS if method in set(own["method"])):
            family = own[own["method"] == method].sort_values("tau0")
            rows.append(_row(case, method, family))
            _draw(list(column), method, family, results)
        first = own.iloc[0]
        limit = euler_limit(first["alpha"], first["beta"], first["p"], 1 if first["grey"] else 3)
        column[2].axvline(limit, color=method_look("euler")["color"], linestyle=":")
        column[2].set_title(f"dotted: Euler's limit, τ = {limit:.3f}", fontsize=8)
        column[0].set_title(case, fontweight="bold")
        for axes, label in zip(column, ("step + 1", "seconds", "step size τ"), strict=True):
            axes.set(xscale="log", yscale="log", xlabel=label)
            axes.grid(alpha=0.25)
    for axes, label in zip(
        grid[:, 0], ("gap at the best τ", "gap at the best τ", f"seconds to a gap of {GAP:g}"), strict=True
    ):
        axes.set_ylabel(label)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return pd.DataFrame(rows), figure
