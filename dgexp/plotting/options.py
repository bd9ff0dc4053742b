"""What a study or the command line can say about a plot."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from dgexp.runtime.arrays import Array

BANDS = {"range": "their range", "std": "their standard deviation", "none": ""}
SCALES = ("linear", "log", "symlog")
Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class PlotOptions:
    x: str
    y: str
    best: tuple[str, ...] = ()
    over: tuple[str, ...] = ()
    colour: str | None = None
    band: str | None = None
    xlim: Limits | None = None
    ylim: Limits | None = None
    xscale: str | None = None
    yscale: str | None = None
    size: tuple[float, float] | None = None  # in inches

    def apply(self, axes: Axes) -> None:
        """Over whatever was chosen for the axes."""
        for name, scale, limits in (("x", self.xscale, self.xlim), ("y", self.yscale, self.ylim)):
            if scale is None and limits is not None and any(end is not None and end <= 0 for end in limits):
                scale = "linear"
            if scale is not None:
                axes.set(**{f"{name}scale": scale})
            if limits is not None:
                axes.set(**{f"{name}lim": limits})


def band_of(values: Array, kind: str) -> tuple[Array, Array]:
    """Its lower and upper edge, over the first axis. A band of positive values stays positive."""
    lowest = values.min(axis=0)
    if kind == "range":
        return lowest, values.max(axis=0)
    mean = values.mean(axis=0)
    spread = values.std(axis=0, ddof=min(1, len(values) - 1))
    return np.where((lowest > 0) & (mean <= spread), lowest, mean - spread), mean + spread
