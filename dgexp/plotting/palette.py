"""Colours and markers. The first eight differ in lightness too, and all stay apart for the colour-blind."""

from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_hex, to_rgb

from dgexp.analysis.wording import vocabulary

METHODS = {
    "gonzalez": ("#12307F", "o"),
    "euler": ("#E86A1C", "v"),
    "itoh_abe": ("#00785A", "D"),
    "fista": ("#E896C4", "<"),
    "automatic": ("#000000", "p"),
    "mean_value": ("#8CCBF2", "s"),
    "lagged_diffusivity": ("#961E00", "^"),
    "lbfgsb": ("#1E78F0", "X"),
    "nesterov": ("#C9C23C", "P"),
    "momentum_sor": ("#4B3C5A", "*"),
    "chambolle_pock": ("#9C6431", ">"),
    "adaptive_itoh_abe": ("#00C387", "d"),
    "multilevel": ("#9E4384", "h"),
    "primal_dual": ("#7D3CC8", "H"),
    "quasi_newton": ("#A7999A", "8"),
    "itoh_abe_search": ("#0A3A1F", "x"),
}
_SPARE = [("#F0B95A", "+"), ("#2DA5F0", "1"), ("#5A0A28", "2"), ("#6E8C6E", "3")]
LOOKS = [*METHODS.values(), *_SPARE]
DASHES = ("-", "--", "-.", ":")
PALE = "#B4B4B4"


def lightness(colour: str) -> float:
    """About CIE's L*, from 0 to 100: the grey that a colour prints as."""
    return float(116 * np.cbrt(np.dot(np.power(to_rgb(colour), 2.2), [0.2126, 0.7152, 0.0722]) + 0.0026) - 16)


@cache
def _shared_out(methods: tuple[str, ...]) -> dict[str, tuple[str, str]]:
    """A user's method gets the free colour that is farthest in grey from those of the others."""
    looks = {name: METHODS[name] for name in methods if name in METHODS}
    for name in (name for name in methods if name not in METHODS):
        free = [look for look in reversed(LOOKS) if look not in looks.values()] or [
            LOOKS[len(looks) % len(LOOKS)]
        ]
        taken = [lightness(colour) for colour, _ in looks.values()]
        looks[name] = max(
            free, key=lambda look: min([15, *(abs(lightness(look[0]) - grey) for grey in taken)])
        )
    return looks


def method_look(method: str) -> dict[str, Any]:
    """The same in every figure of a store."""
    colour, marker = (
        METHODS.get(method) or _shared_out(tuple(sorted({method, *vocabulary().methods})))[method]
    )
    return {"color": colour, "marker": marker}


def value_looks(count: int, is_ordered: bool) -> list[dict[str, Any]]:
    """For the values of any other key. Numbers go from dark to light."""
    looks = [LOOKS[k % len(LOOKS)] for k in range(count)]
    ramp = matplotlib.colormaps["viridis"](np.linspace(0, 0.88, count))
    return [
        {"color": to_hex(shade) if is_ordered else colour, "marker": marker}
        for shade, (colour, marker) in zip(ramp, looks, strict=True)
    ]
