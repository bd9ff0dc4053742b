"""The runs that share a line, and each line's label and look. Colour goes to what differs."""

from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd

from dgexp.analysis.wording import descriptions, ranks
from dgexp.plotting import panels, style

STOPPING_KEYS = ("tol", "max_steps", "max_seconds")
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
_MARKERS = "os^DvP<X>p"
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (1, 3)), (0, (2, 1)), (0, (3, 4)))


class Family(NamedTuple):
    runs: pd.DataFrame
    look: dict[str, Any]  # for Matplotlib's `plot`


def families(runs: pd.DataFrame, keys: list[str], colour: str | None = None) -> list[Family]:
    """One for each value of the keys, in the study's order. Those of one colour differ in their dashes."""
    keys = _telling(runs, list(dict.fromkeys([*filter(None, [colour]), *keys, "version"])))
    if colour is None:
        names = [key for key in keys if runs[key].dtype.kind not in "fi"]
        colour = "method" if "method" in keys else [*names, *keys, "method"][0]
    places = [ranks(runs[key]) for key in (colour, *keys, "stale")]
    groups = [group for _, group in runs.groupby(places)]
    firsts = pd.concat([group.iloc[:1] for group in groups])
    words = descriptions(firsts, sorted(keys, key=lambda key: key != colour) or ["method"])
    shades = ranks(firsts[colour]).astype(int)
    variants = shades.groupby(shades).cumcount()

    found = []
    for group, text, shade, variant in zip(groups, words, shades, variants, strict=True):
        if colour == "method":
            look = style.method_look(group["method"].iloc[0])
        else:
            look = {"color": _palette(shades.max() + 1)[shade], "marker": _MARKERS[shade % len(_MARKERS)]}
        text = (text or "default") + " (stale)" * bool(group["stale"].iloc[0])
        look |= {"linestyle": _DASHES[variant % len(_DASHES)], "label": panels.label(style.literal(text))}
        found.append(Family(group, look))
    return found


def _telling(runs: pd.DataFrame, keys: list[str]) -> list[str]:
    """Those that differ. When a run stops is plain to see, and is told only if nothing else sets it apart."""
    keys = [key for key in keys if runs[key].nunique(dropna=False) > 1]
    others = [key for key in keys if key not in STOPPING_KEYS]
    counts = [runs.groupby(["stale", *some], dropna=False).ngroups for some in (keys, others)]
    return others if counts[0] == counts[1] else keys


def _palette(count: int) -> list[Any]:
    """Okabe and Ito's, for colour-blind readers, as far as it goes."""
    if count <= len(_COLOURS):
        return list(_COLOURS)
    return [tuple(colour) for colour in matplotlib.colormaps["viridis"](np.linspace(0, 0.92, count))]
