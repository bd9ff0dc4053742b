"""Which runs share a plot, and the label and look of each one's line."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dgexp.analysis.comparison import SEEDS, is_model_key, is_solver_key, swept
from dgexp.analysis.wording import ranks
from dgexp.plotting import panels
from dgexp.plotting.families import Family, families

_MOST_LABELS = 12
Row = dict[Any, Any]


def energy_keys(runs: pd.DataFrame) -> list[str]:
    return [key for key in swept(runs) if not is_solver_key(key) and key not in SEEDS]


def plots_of(runs: pd.DataFrame, colour: str | None = None, over: Sequence[str] = ()) -> list[pd.DataFrame]:
    """The runs of each problem, with all its seeds. Problems that have one setting each share a plot.

    So do those that the key `colour` is to tell apart.
    """
    keys = [key for key in energy_keys(runs) if key not in over]
    of_data = [key for key in keys if not is_model_key(key)]

    def numbered(keys: list[str]) -> pd.Series:
        return runs.groupby([ranks(runs[key]) for key in ("experiment", *keys)]).ngroup()

    if colour in keys:
        plot = numbered([key for key in (of_data if is_model_key(colour) else keys) if key != colour])
    else:
        problem = numbered(keys)
        setting = numbered(["method", "tau0", *(key for key in swept(runs) if key not in (*SEEDS, *over))])
        is_alone = setting.groupby(problem).transform("nunique") == 1
        shared = numbered(of_data)
        if len(of_data) == len(keys) or shared[is_alone].nunique() == problem[is_alone].nunique():
            shared = numbered([])
        plot = problem.where(~is_alone, shared - len(runs))
    return [group for _, group in runs.groupby(plot)]


def lines(plots: list[pd.DataFrame], colour: str | None = None, over: Sequence[str] = ()) -> list[Family]:
    """Each setting with its label and look, which mean the same in all these plots.

    Among too many, only the best of each colour stands out.
    """
    keys = ["method", *(key for plot in plots for key in swept(plot) if key not in (*SEEDS, *over)), "tau0"]
    found = families(pd.concat(plots), keys, colour)

    def cost(family: Family) -> tuple[float, float]:
        return family.runs["seconds_to_gap"].fillna(np.inf).mean(), family.runs["relative_gap"].mean()

    colours = set()
    for family in found:
        del family.look["marker"]
    for family in sorted(found, key=cost) if len(found) > _MOST_LABELS else ():
        family.look["linestyle"] = "-"
        if family.look["color"] in colours:
            del family.look["label"]
            family.look.update(linewidth=0.5, alpha=0.2, zorder=1)
        colours.add(family.look["color"])
    return found


def free_name(wish: str, taken: set[str]) -> str:
    """A short file name, numbered if it is taken. It is added to `taken`."""
    name = wish = panels.file_name(wish)[:40]
    number = 1
    while name in taken:
        number += 1
        name = f"{wish}_{number}"
    taken.add(name)
    return name
