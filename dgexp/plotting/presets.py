"""The figures that every sweep gets without being asked."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dgexp.analysis.ranking import MARKS, Choice, best_runs
from dgexp.analysis.scoring import Curve
from dgexp.analysis.summary import count_of, group_numbers, key_of, swept, with_role
from dgexp.analysis.wording import method_labels, problem_title
from dgexp.harness.config.keys import Role
from dgexp.plotting import palette, panels, style
from dgexp.plotting.grid import Grid, GridOptions
from dgexp.plotting.lines import panels_of
from dgexp.plotting.options import PlotOptions
from dgexp.plotting.plot import Plot, axis_label
from dgexp.store.run import Run

_MOST_RECONSTRUCTIONS = 12


class Preset(NamedTuple):
    name: str  # of its files, if that is free
    title: str
    drawn: style.Drawn
    parts: dict[str, Figure] = {}  # noqa: RUF012  Each panel alone, as wide as a journal's column.


def presets(
    runs: pd.DataFrame, stored: Mapping[str, Run], curves: Mapping[str, Curve], choice: Choice
) -> Iterator[Preset]:
    """From scored runs."""
    yield from _profile(runs, choice)
    runs = runs.dropna(subset="final_energy")
    yield from _reconstructions(runs, stored)
    keys = [key for key in [*swept(runs), *MARKS] if key_of(key).role is not Role.SEED]
    for problem in panels_of(runs, keys, None):
        yield _convergence(
            problem, curves, choice, problem_title(problem, with_role(keys, Role.DATA, Role.ENERGY))
        )


def _convergence(runs: pd.DataFrame, curves: Mapping[str, Curve], choice: Choice, title: str) -> Preset:
    """The gap against steps and seconds, and the last gap against τ if that was swept."""
    y = "relative_gap" if (runs["gap_scale"] > 0).any() else "energy"
    plots = {"steps": Plot(runs, choice, PlotOptions("step", y))}
    drawn = {"steps": plots["steps"].panels(curves)}
    colour = plots["steps"].colour
    if runs["steps"].max() > 0:
        plots["seconds"] = Plot(runs, choice, PlotOptions("seconds", y))
    last = "flow_error" if runs["flow_error"].notna().any() else "relative_gap"
    finite = runs[np.isfinite(runs["tau"])]
    if count_of(finite, ["method", "tau"]) > count_of(finite, ["method"]) and runs[last].notna().any():
        # Dashes tell the τ in the other panels, so here a colour has one line: its best at each τ.
        others = tuple(
            key for key in with_role(swept(runs), Role.SOLVER) if key not in ("method", "tau", colour)
        )
        options = PlotOptions("tau", last, colour=None if colour == "tau" else colour)
        plots["tau"] = Plot(runs, replace(choice, best=others), options)
    drawn |= {name: plot.panels(curves) for name, plot in plots.items() if name not in drawn}
    whole = [panel for some in drawn.values() for panel in some]
    figure = panels.figure_of(whole, title, legends=len(drawn["steps"]))
    caption = plots["steps"].caption().removeprefix(f"{problem_title(runs)}. ")
    caption = f"The relative gap is (V − V*)/(V(data) − V*). {caption}"
    caption += f" Against τ stands the last {axis_label(last, runs)}." if "tau" in plots else ""
    parts = {name: panels.figure_of(some) for name, some in drawn.items()}
    name = f"sweep {title.partition(',')[0].partition(' by ')[0]}"
    return Preset(name, title, style.Drawn(figure, caption, runs["command"].tolist()), parts)


def _reconstructions(runs: pd.DataFrame, stored: Mapping[str, Run]) -> Iterator[Preset]:
    """For each measured image: the original, the plain reconstruction, and ours."""
    runs = runs[
        runs["operator"].notna()
        & np.array(["result.png" in stored[name].contents for name in runs["run_id"]], bool)
    ]
    runs = runs[(runs["stale"] == "") | (runs["stale"] != "").all()]
    problems = group_numbers(runs, with_role(swept(runs), Role.DATA, Role.ENERGY))
    for _, own in list(runs.groupby(problems))[:_MOST_RECONSTRUCTIONS]:
        drawn = Grid(own, Choice(), GridOptions(caption=("method", "psnr"))).drawn(stored)
        is_measured = own["data"].notna().any()
        origin = "are your own" if is_measured else "are simulated with the operator that reconstructs them"
        title = problem_title(own)
        caption = f"The measurements {origin}. {drawn.caption}"
        yield Preset(
            f"sweep pictures {title.partition(' by ')[0].partition(' ')[2]}",
            title,
            replace(drawn, caption=caption),
        )


def _profile(runs: pd.DataFrame, choice: Choice) -> Iterator[Preset]:
    """Dolan and Moré's performance profile, over the problems that every method was run on."""
    runs = runs[runs["problem_id"].notna() & ((runs["stale"] == "") | (runs["stale"] != "").all())]
    if runs["method"].nunique() < 2 or runs["steps_to_gap"].isna().all():
        return
    settings = tuple(key for key in with_role(swept(runs), Role.SOLVER) if key != "method")
    runs = best_runs(runs, replace(choice, best=settings)).runs
    problems = sorted(set.intersection(*(set(own["problem_id"]) for _, own in runs.groupby("method"))))
    if len(problems) < 2:
        return
    names = method_labels(runs["method"])
    named = sorted(names, key=lambda method: -runs["steps_to_gap"][runs["method"] == method].count())[:11]

    def draw(axes: Axes, cost: str) -> None:
        costs = (
            runs[cost].fillna(np.inf).groupby([runs["method"], runs["problem_id"]]).mean().unstack()[problems]
        )
        ratios = (costs / costs.min()).mask(np.isfinite(costs) & (costs == costs.min()), 1.0)
        end = 1.5 * np.max(ratios.to_numpy(), initial=2.0, where=np.isfinite(ratios.to_numpy()))
        for k, (method, own) in enumerate(zip(ratios.index, ratios.to_numpy(), strict=True)):
            places = np.array([1.0, *np.sort(own[np.isfinite(own)]), end])
            look: dict[str, Any] = palette.method_look(method) | {
                "markevery": (0.08 * (k % 5), 0.4),
                "markersize": 4,
                "markerfacecolor": "white",
            }
            look["label"] = panels.label(names[method]) if method in named else panels.PALE
            look |= {} if method in named else {"color": palette.PALE, "marker": "", "linewidth": 0.6}
            fractions = (own <= places[:, None]).mean(axis=1)
            axes.plot(np.repeat(places, 2)[1:], np.repeat(fractions, 2)[:-1], **look)
        axes.set(xscale="log", xlim=(0.93, end), ylim=(-0.03, 1.03), ylabel="fraction of the problems solved")
        axes.set_xlabel(
            f"{style.literal(axis_label(cost, runs)).replace(' (s)', '')}, over the best method's"
        )

    is_counted = (runs["evaluations_to_gap"].notna() == runs["steps_to_gap"].notna()).all()
    drawn = {
        name: panels.Panel(partial(draw, cost=f"{name}_to_gap"))
        for name in ("seconds", "evaluations")[: 2 if is_counted else 1]
    }
    title = f"Performance profile over {len(problems)} problems, to a relative gap of {choice.gap:g}"
    caption = "The fraction of problems that each method, at its best, solves within a factor of the best."
    whole = style.Drawn(panels.figure_of(list(drawn.values()), title), caption, runs["command"].tolist())
    yield Preset(
        "performance_profile", title, whole, {name: panels.figure_of([one]) for name, one in drawn.items()}
    )
