"""Plots over many problems: any figure against any key, and the performance profile."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dgexp.analysis.comparison import (
    MEASURES,
    PICTURES,
    SEEDS,
    best_runs,
    column_of,
    compare,
    is_solver_key,
    spelt_out,
    swept,
)
from dgexp.analysis.runs import FIGURES, LAST
from dgexp.analysis.scoring import LOWEST_FOUND
from dgexp.analysis.wording import (
    cell,
    heading,
    method_labels,
    own_label,
    problem_title,
    ranks,
    value_labels,
)
from dgexp.errors import InputError, unknown
from dgexp.plotting import panels, style
from dgexp.plotting.families import families
from dgexp.plotting.options import BANDS, PlotOptions, band_of


def _spans_decades(values: pd.Series) -> bool:
    return bool(len(values) and values.min() > 0 and values.max() >= 20 * values.min())


def _axis_label(runs: pd.DataFrame, name: str) -> str:
    if own_label(name):
        return style.literal(own_label(name))
    words = style.literal(heading(name)) + ", dB" * name.endswith("psnr")
    words += " (from the lowest found)" * bool("gap" in name and (runs["gap_from"] == LOWEST_FOUND).any())
    return words + " (on different machines)" * ("seconds" in name and runs["timed_on"].nunique() > 1)


def figure_columns(runs: pd.DataFrame) -> set[str]:
    return {*MEASURES, *FIGURES, *(name for name in runs if name.startswith(LAST))} - {"monotone", "convex"}


def check_against(runs: pd.DataFrame, x: str, y: str) -> None:
    if spelt_out(y, runs) not in figure_columns(runs):
        raise unknown("figure", y, figure_columns(runs))
    if runs[column_of(x, runs)].nunique() < 2:
        raise InputError(f"{x} was not swept; choose from {', '.join(['method', 'tau', *swept(runs)])}")


def draw_against(runs: pd.DataFrame, options: PlotOptions) -> style.Drawn:
    """The mean of a figure over pictures and seeds, against a key."""
    key = column_of(options.x, runs)
    y = spelt_out(options.y, runs)
    band = options.band or "std"
    colour = column_of(options.colour, runs) if options.colour else None
    runs = best_runs(runs, [key, *filter(None, [colour])], options.best, options.over)
    runs = runs.dropna(subset="final_energy")
    if runs[y].isna().all():
        raise InputError(f"no run has a value of {y}")
    joined = [key, *SEEDS, *PICTURES, *(column_of(name, runs) for name in (*options.best, *options.over))]
    others = [name for name in ("method", "experiment", *swept(runs), "tau0") if name not in joined]
    is_numeric = runs[key].dtype.kind in "fi"
    if not is_numeric:  # A key that goes with each kind, as its τ does with a method, needs no line.
        others = [name for name in others if runs.groupby(key)[name].nunique(dropna=False).max() > 1]
    runs = runs.assign(place=runs[key] if is_numeric else ranks(runs[key]))
    found = families(runs, others, colour)

    def panel(axes: Axes) -> None:
        for family, look in found:
            groups = {place: own.to_numpy(float) for place, own in family.groupby("place")[y]}
            if not np.isfinite(np.array([*groups], float)).any():  # a method without a τ
                axes.axhline(family[y].mean(skipna=False), color=look["color"], ls=":", label=look["label"])
                continue
            look |= {} if len(found) > 1 else {"label": None}
            look |= {} if is_numeric or len(found) > 1 else {"linestyle": ""}
            axes.plot([*groups], [values.mean() for values in groups.values()], markersize=4, **look)
            if BANDS[band] and len(family) > len(groups):
                lower, upper = np.transpose([band_of(values, band) for values in groups.values()])
                if is_numeric:
                    axes.fill_between([*groups], lower, upper, color=look["color"], alpha=0.2, linewidth=0)
                else:
                    axes.vlines([*groups], lower, upper, look["color"], alpha=0.4)
        if not is_numeric:
            kinds = runs.drop_duplicates("place")
            names = (method_labels if key == "method" else value_labels)(kinds[key])
            texts = [style.literal(names[cell(kind)]) for kind in kinds[key]]
            axes.set_xticks(kinds["place"], texts, rotation=30, ha="right")
        elif _spans_decades(runs[key].dropna()):
            axes.set_xscale("log")
        if _spans_decades(runs[y].dropna()) and "psnr" not in y:
            axes.set_yscale("log")
        axes.set(xlabel=style.literal(heading(key)), ylabel=_axis_label(runs, y))
        options.apply(axes)

    caption = f"{problem_title(runs, [])}."
    if any(family.duplicated("place").any() for family, _ in found):
        caption += " A point is the mean over pictures and seeds"
        caption += f", with {BANDS[band]}." if BANDS[band] else "."
    if options.best:
        caption += (
            f" Each point is at its best {' and '.join(heading(column_of(k, runs)) for k in options.best)}."
        )
    return style.Drawn(panels.side_by_side([panel], "", size=options.size), caption, runs["command"].tolist())


def draw_profile(runs: pd.DataFrame, gap: float, folder: Path) -> style.Plate | None:
    """Dolan and Moré's performance profile, over the problems that every method was run on."""
    runs = runs[runs["problem_id"].notna() & ((runs["stale"] == "") | (runs["stale"] != "").all())]
    if runs.empty:
        return None
    keys = [key for key in swept(runs) if not is_solver_key(key) and key not in (*SEEDS, *PICTURES)]
    best = compare(runs, "method", "tau")[["experiment", "method", "tau0", *keys]].drop_duplicates()
    runs = runs.merge(best.astype(runs[list(best)].dtypes))
    rivals = families(
        runs, ["method", *(key for key in swept(runs) if is_solver_key(key) and key != "seed")], "method"
    )
    problems = sorted(set.intersection(*(set(family["problem_id"]) for family, _ in rivals)))
    if len(rivals) < 2 or len(problems) < 2:
        return None

    def panel(axes: Axes, cost: str) -> None:
        costs = np.array(
            [
                family.fillna({cost: np.inf}).groupby("problem_id")[cost].mean()[problems]
                for family, _ in rivals
            ]
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = np.where(
                np.isfinite(costs) & (costs == costs.min(axis=0)), 1.0, costs / costs.min(axis=0)
            )
        end = 1.5 * np.max(ratios, initial=2.0, where=np.isfinite(ratios))
        for (_, look), own in zip(rivals, ratios, strict=True):
            places = np.array([1.0, *np.sort(own[np.isfinite(own)]), end])
            axes.step(places, (own <= places[:, None]).mean(axis=1), where="post", markevery=[], **look)
        axes.set(xscale="log", xlim=(0.93, end), ylim=(-0.03, 1.03), ylabel="share of the problems solved")
        axes.set_xlabel(f"{_axis_label(runs, cost)}, over the best method's")

    costs = [
        name
        for name in ("seconds", "evaluations")
        if name == "seconds" or runs[f"{name}_to_gap"].notna().any()
    ]
    title = f"Performance profile over {len(problems)} problems, to a relative gap of {gap:g}"
    drawn: dict[str, panels.Panel] = {name: partial(panel, cost=f"{name}_to_gap") for name in costs}
    caption = (
        "The share of the problems that each method solves within a factor of the best, at its one best τ."
    )
    path = panels.save_panels(drawn, title, folder / "performance_profile")
    return style.Plate(path, title, caption, runs["command"].tolist())
