"""Which runs share a panel and a line, and each line's look. A legend never has more than twelve entries."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dgexp.analysis.averages import averages
from dgexp.analysis.ranking import MARKS, Score, ranked
from dgexp.analysis.summary import count_of, group_numbers, with_role
from dgexp.analysis.wording import descriptions, ranks
from dgexp.harness.config.keys import Role
from dgexp.plotting import palette

_MOST_NAMED = 10  # lines. One more entry may be for the others, and one for runs that were lost.


class Line(NamedTuple):
    runs: pd.DataFrame
    look: dict[str, Any]  # for Matplotlib's `plot`
    label: str  # or nothing
    is_pale: bool = False


def telling(runs: pd.DataFrame, keys: Sequence[str], given: Sequence[str] = ()) -> list[str]:
    """Those that tell runs apart which the `given` keys and the earlier ones do not."""
    found: list[str] = []
    for key in keys:
        if count_of(runs, [*given, *found, key]) > count_of(runs, [*given, *found]):
            found.append(key)
    return found


def panels_of(runs: pd.DataFrame, keys: Sequence[str], colour: str | None) -> list[pd.DataFrame]:
    """A panel for each problem. Those with one line each share one, as do those that the colours tell."""
    of_problem = [
        key for key in with_role(keys, Role.DATA, Role.ENERGY) if key != colour and key not in MARKS
    ]
    of_data = with_role(of_problem, Role.DATA)
    problem = pd.Series(group_numbers(runs, of_problem))
    is_alone = (pd.Series(group_numbers(runs, keys)).groupby(problem).transform("nunique") == 1).to_numpy()
    alone = runs[is_alone]
    shared = of_data if count_of(alone, of_data) < count_of(alone, of_problem) else []

    def split(some: pd.DataFrame, by: list[str]) -> list[pd.DataFrame]:
        return [part for _, part in some.groupby([ranks(some[key]) for key in by] or np.zeros(len(some)))]

    return split(alone, shared) + split(runs[~is_alone], of_problem)


def usual_colour(runs: pd.DataFrame, keys: Sequence[str]) -> str:
    """The method if that differs, and else the first key that does, with names before numbers."""
    keys = [key for key in keys if count_of(runs, [key]) > 1]
    names = [key for key in keys if runs[key].dtype.kind not in "fi"]
    return "method" if "method" in keys else [*names, *keys, "method"][0]


def lines_of(panels: list[pd.DataFrame], keys: Sequence[str], colour: str, score: Score) -> list[list[Line]]:
    """Those of each panel. A look means the same in all.

    Lines of one colour differ in their dashes. If there are too many, only each colour's best stands out.
    """
    runs = pd.concat([panel.assign(panel=k) for k, panel in enumerate(panels)])
    # What differs with the colour is told too, as each method's own τ is.
    keys = [key for key in keys if key != colour and count_of(runs, ["panel", key]) > len(panels)]
    dashed = telling(runs, keys, ["panel", colour])
    table, rows = averages(runs, [colour, *dashed, "panel"], score.needs)
    members = pd.Series(rows).groupby(rows).indices
    told = [
        key
        for key in keys
        if key in dashed
        or (key == "tau" and count_of(runs, [colour, *dashed, key]) == count_of(runs, [colour, *dashed]))
    ]
    table = table.assign(**{key: runs[key].groupby(rows).first() for key in told if key not in table})
    table["hue"] = group_numbers(table, [colour])
    table["dash"] = table.groupby([ranks(table[key]) for key in dashed]).ngroup() if dashed else 0
    if table["dash"].max() >= len(palette.DASHES):
        table["dash"] = table.groupby("hue")["dash"].rank(method="dense").astype(int) - 1
    hues = table.drop_duplicates("hue")
    is_ordered = hues[colour].dtype.kind in "fi"
    looks = (
        [palette.method_look(name) for name in hues[colour]]
        if colour == "method"
        else palette.value_looks(len(hues), is_ordered)
    )

    best = ranked(table, score)
    is_crowded = count_of(table, ["hue", "dash"]) > _MOST_NAMED or table["dash"].max() >= len(palette.DASHES)
    shown = best.drop_duplicates(["panel", "hue"]).sort_index() if is_crowded else table
    labels = _labels(shown, table, colour, told, is_crowded)
    # Of too many numbers a few are named, and the rest lie between them. Of too many names, the best are.
    named = set(best["hue"].unique()[:_MOST_NAMED])
    if is_ordered and len(hues) > _MOST_NAMED:
        named = set(np.linspace(0, len(hues) - 1, 6).round())
    lines: list[list[Line]] = [[] for _ in panels]
    for k, (hue, dash, panel) in enumerate(table[["hue", "dash", "panel"]].to_numpy()):
        look = looks[hue] | {"linestyle": "-" if is_crowded else palette.DASHES[dash]}
        own = runs.iloc[members[k]]
        if hue not in named and not is_ordered:
            lines[panel].append(Line(own, look | {"color": palette.PALE}, "", is_pale=True))
        else:
            lines[panel].append(Line(own, look, labels.get(k, "") if hue in named else "", k not in labels))
    return lines


def _labels(
    shown: pd.DataFrame, table: pd.DataFrame, colour: str, keys: list[str], is_crowded: bool
) -> dict[int, str]:
    """A colour whose best setting differs between the panels is called that."""
    words = descriptions(shown, [colour, *keys], table)
    alone = descriptions(shown, [colour], table)
    counts = pd.Series(words).groupby(shown["hue"].to_numpy()).transform("nunique")
    return {
        k: (f"{name}, best setting" if is_crowded and count > 1 else text) or "default"
        for k, text, name, count in zip(shown.index, words, alone, counts, strict=True)
    }
