"""The figures of the study where-they-win."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dgexp.plotting import palette, panels
from dgexp.results.results import Results
from dgexp.studies.where_they_win.findings import DISCRETE, NAMES, best_settings, runs_of, scores

_OUTCOMES = {
    "reaches the gap": "#0072B2",
    "V falls, but not that far": "#B7D7EA",
    "V rises on the way, and stays short": "#D55E00",
    "a step is not solved": "#555555",
}


def times(results: Results) -> tuple[Figure, str]:
    table = scores(results, is_convex=True)
    figure = Figure((7.2, 6.0))
    axes = figure.subplots()
    axes.set(xscale="log", xlim=(0.1, 1000))
    for k, method in enumerate(table):
        look = palette.method_look(method)
        look["markerfacecolor"] = look["color"] if method in DISCRETE else "none"
        rows = np.arange(len(table)) + 0.075 * (k - 5)
        axes.plot(table[method].replace(np.inf, np.nan), rows, linestyle="", label=NAMES[method], **look)
    for row in range(0, len(table), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    axes.set_yticks(range(len(table)), table.index)
    axes.set(xlabel="milliseconds to a relative gap of 0.001", ylim=(len(table) - 0.5, -0.5))
    figure.legend(loc="outside lower center", ncols=4)
    return (
        figure,
        "Filled marks are discrete gradient methods. A method that never reaches the gap has no mark.",
    )


def _outcome(runs: pd.DataFrame) -> str:
    """The worst over the pictures."""
    reached, slow, rising, unsolved = _OUTCOMES
    if np.isfinite(runs["milliseconds"]).all():
        return reached
    if (runs["status"] == "failed").any() or runs["final_energy"].isna().any():
        return unsolved
    return slow if runs["monotone"].all() else rising


def step_sizes(results: Results) -> tuple[Figure, str]:
    runs = runs_of(results).dropna(subset="tau")
    runs = runs[runs["name"].isin(runs["name"][runs["method"].isin(DISCRETE)])]
    methods = [method for method in NAMES if method in set(runs["method"])]
    names = sorted(runs["name"].unique(), key=str.swapcase)
    figure = Figure((7.2, 6.6))
    grid = figure.subplots(-(-len(names) // 3), 3, sharex=True, sharey=True, squeeze=False).flatten()
    for axes in grid[len(names) :]:
        axes.set_axis_off()
    for axes, name in zip(grid, names, strict=False):
        for (method, tau), own in runs[runs["name"] == name].groupby(["method", "tau"]):
            axes.barh(methods.index(method), 0.46, 0.8, np.log10(tau) - 0.23, color=_OUTCOMES[_outcome(own)])
        axes.set_title(name)
        axes.set_yticks(range(len(methods)), [NAMES[method] for method in methods])
        axes.set_xticks([-2, 0, 2], ["0.01", "1", "100"])
        axes.set_ylim(len(methods) - 0.5, -0.5)
    grid[len(names) - 1].set_xlabel("step size τ")
    patches = [Patch(color=colour, label=words) for words, colour in _OUTCOMES.items()]
    figure.legend(handles=patches, loc="outside lower center", ncols=2)
    return figure, (
        "What happens at each τ in the time allowed, on the worst of the images. Where V is not convex, "
        "the gap is from the lowest energy found, which another local minimum never reaches."
    )


def not_convex(results: Results) -> tuple[Figure, str]:
    runs = runs_of(results)
    best = best_settings(runs)[["name", "method", "setting"]]
    runs = runs[~runs["is_convex"] & (runs["picture"] == "cameraman")].merge(best)
    curves = results.curves()

    def panel(axes: Axes, name: str) -> None:
        for run in runs[runs["name"] == name].to_dict("records"):
            curve = curves[run["run_id"]]
            above = 100 * (curve["energy"] - run["best_energy"]) / run["gap_scale"]
            look = {"color": palette.method_look(run["method"])["color"], "label": NAMES[run["method"]]}
            axes.plot(curve["seconds"][1:], above[1:], "-" if run["method"] in DISCRETE else "--", **look)
        axes.set(xscale="log", xlabel="seconds", ylabel="above the lowest found, %")
        axes.set_yscale("symlog", linthresh=0.01)
        axes.set_ylim(0, 100)

    drawn = [panels.Panel(partial(panel, name=name), name) for name in sorted(runs["name"].unique())]
    caption = (
        "The cameraman, with each method at its best setting. Solid lines are discrete gradient methods. "
        "One that finishes at most one step in the time allowed has no line."
    )
    return panels.figure_of(drawn), caption
