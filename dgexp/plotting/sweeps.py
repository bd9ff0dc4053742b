"""Plots of any sweep: the energy gap against steps and seconds, and the final gap against τ."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dgexp.analysis.comparison import cell, scored, swept
from dgexp.analysis.results import Results
from dgexp.plotting import style

FLOOR, CEILING = 1e-14, 1e3  # of the relative gap, on the axes
_MOST_LABELS = 24
_DASHES = ("-", "--", "-.", ":")


def draw_sweeps(results: Results, folder: Path) -> list[style.Plate]:
    """A figure for each problem. An experiment's problems that have one run each share a figure."""
    runs, curves = scored(results).dropna(subset="final_energy"), results.curves()
    company = runs.groupby(["experiment", "problem_id"])["run_id"].transform("size")
    plates, keys = [], swept(runs)
    for (experiment, problem), group in runs.groupby(
        ["experiment", runs["problem_id"].where(company > 1, "")]
    ):
        fixed = [
            key for key in keys if key in ("alpha", "beta", "p", "image", "picture.size", "noise", "psf")
        ]
        facts = [f"{key} = {cell(group[key].iloc[0])}" for key in fixed if group[key].nunique() == 1]
        title = ", ".join([str(experiment), *facts]) + (f" (problem {problem})" if problem else "")
        stand_in = group["picture.stands_in_for"].dropna()
        title += f", on a stand-in for {stand_in.iloc[0]}" if len(stand_in) else ""
        name = re.sub(r"[^\w-]", "_", f"sweep_{experiment}_{problem}".rstrip("_"), flags=re.ASCII)
        with style.look():
            path = style.save(_figure(group, curves, title), folder / name, dpi=130)
        caption = (
            "The gap is (V − V*)/(V(data) − V*), where V* is the lowest energy that a run of the same "
            f"problem met. Gaps below {FLOOR:g} or above {CEILING:g} are drawn there."
        )
        plates.append(style.Plate(path, title, caption, group["command"].tolist()))
    return plates


def _figure(runs: pd.DataFrame, curves: dict[str, Any], title: str) -> Figure:
    keys = [key for key in swept(runs) if key not in ("seed", "step_rule")]
    others = ["method", "tau0", *(key for key in keys if key not in ("tol", "max_steps"))]
    if runs.groupby(others, dropna=False).ngroups == runs.groupby([*others[:2], *keys], dropna=False).ngroups:
        keys = others[2:]  # When a run stops is plain to see, and need not tell two apart.
    rows: list[dict[Any, Any]] = runs.to_dict("records")
    for row in rows:
        extras = [f"{key} = {cell(row[key])}" for key in keys if cell(row[key])]
        row["extras"] = "".join(f", {style.literal(text)}" for text in extras) + (
            " (stale)" if row["stale"] else ""
        )
        row["label"] = style.step_label(row["method"], row["tau0"], row["step_rule"]) + row["extras"]
    looks = _looks(rows)
    entries = {row["label"]: looks[row["label"]] for row in rows}
    if len(entries) > _MOST_LABELS:  # Colours then tell the methods apart, and no more.
        entries = {
            style.method_name(row["method"]) + " (stale)" * bool(row["stale"]): looks[row["label"]]
            for row in rows
        }
    columns = 4 if max(map(len, entries)) < 40 else 2
    figure = Figure((10.5, 3.7 + 0.17 * -(-len(entries) // columns)))
    by_step, by_time, by_tau = figure.subplots(1, 3, sharey=True)
    for row in rows:
        curve = curves[row["run_id"]]
        kept = style.thinned(len(curve["energy"]), 150)
        gap = np.clip(
            (curve["energy"][kept] - row["best_energy"]) / (row["gap_scale"] or 1.0), FLOOR, CEILING
        )
        by_step.plot(kept + 1, gap, **looks[row["label"]])
        by_time.plot(curve["seconds"][kept], gap, **looks[row["label"]])
    _final_gaps(by_tau, pd.DataFrame(rows))
    by_step.set(xscale="log", yscale="log", xlabel="step + 1", ylabel="relative energy gap")
    by_time.set(xscale="log", xlabel="seconds")
    for axes in (by_step, by_time, by_tau):
        axes.grid(alpha=0.25)
        axes.minorticks_off()  # They take most of the time to draw.
        low, high = np.log10(axes.get_xlim())
        if high - low < 2:  # Whole decades, so that there are labels.
            axes.set_xlim(10 ** (np.floor(low + 0.15) - 0.15), 10 ** (np.ceil(high - 0.15) + 0.15))
    handles = [Line2D([], [], **look) for look in entries.values()]
    figure.legend(handles, list(entries), loc="outside lower center", ncols=columns)
    figure.suptitle(style.literal(title))
    return figure


def method_look(method: str) -> dict[str, Any]:
    _, colour, marker = style.METHODS.get(method, ("", colormaps["Dark2"](sum(method.encode()) % 8), "h"))
    return {"color": colour, "marker": marker}


def _looks(rows: list[dict[Any, Any]]) -> dict[str, dict[str, Any]]:
    """A line style for each label: a colour of its own if there are few, else its method's."""
    methods = {row["label"]: row["method"] for row in rows}
    if len(methods) > _MOST_LABELS:
        return {
            label: {"color": method_look(method)["color"], "linewidth": 0.8}
            for label, method in methods.items()
        }
    kinds = list(dict.fromkeys(methods.values()))
    colours = [
        *colormaps["tab10"](range(10)),
        *colormaps["tab20b"](range(1, 20, 4)),
        *colormaps["Set1"](range(9)),
    ]
    return {
        label: {"color": colours[k], "linestyle": _DASHES[kinds.index(method) % len(_DASHES)]}
        for k, (label, method) in enumerate(methods.items())
    }


def _final_gaps(axes: Axes, runs: pd.DataFrame) -> None:
    runs = runs.assign(shown=runs["relative_gap"].clip(FLOOR, CEILING))
    for (method, _, _), family in runs.groupby(["method", "step_rule", "extras"]):
        finite, look = np.isfinite(family["tau0"]), method_look(str(method))
        means = family[finite].groupby("tau0")["shown"].mean()
        if finite.any():
            axes.plot(
                means.index, means, markersize=4, linewidth=0.8, label=style.method_name(str(method)), **look
            )
        if not finite.all():
            label = f"{style.method_name(str(method))}, no finite τ"
            axes.axhline(family[~finite]["shown"].mean(), color=look["color"], linestyle=":", label=label)
    entries = {str(line.get_label()): line for line in axes.lines}
    axes.legend(entries.values(), entries.keys(), fontsize=7)
    axes.set(xscale="log", xlabel="step size τ")
    axes.set_title("gap at the last step")
