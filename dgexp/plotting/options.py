"""What a study, the command line or `Results.plot` can say about a plot."""

import math
from dataclasses import dataclass

from matplotlib.axes import Axes

from dgexp.errors import InputError, unknown
from dgexp.plotting.style import FONTS

BANDS = {"range": "their range", "std": "their standard deviation", "none": ""}
SCALES = ("linear", "log", "symlog")

Limits = tuple[float | None, float | None]


def check_page(size: tuple[float, float] | None, font: str | None) -> None:
    if size is not None and (len(size) != 2 or not all(1 <= side <= 50 for side in size)):
        raise InputError("a size is [width, height], each from 1 to 50 inches")
    if font not in (None, *FONTS):
        raise unknown("font", font, FONTS)


@dataclass(frozen=True)
class PlotOptions:
    x: str
    y: str
    along: str | None = None  # the key that has a point for each of its values
    colour: str | None = None
    band: str | None = None
    slopes: tuple[float, ...] = ()  # of guide lines
    xlim: Limits | None = None
    ylim: Limits | None = None
    xscale: str | None = None
    yscale: str | None = None
    size: tuple[float, float] | None = None  # in inches
    font: str | None = None

    def __post_init__(self) -> None:
        check_page(self.size, self.font)
        if self.band not in (None, *BANDS):
            raise unknown("band", self.band, BANDS)
        if not all(map(math.isfinite, self.slopes)):
            raise InputError("slopes must be finite numbers")
        for scale, limits in ((self.xscale, self.xlim), (self.yscale, self.ylim)):
            if scale not in (None, *SCALES):
                raise unknown("scale", scale, SCALES)
            if self.slopes and scale not in (None, "log"):
                raise InputError("guide lines of given slopes need logarithmic axes")
            given = [end for end in limits or () if end is not None]
            if limits is not None and (
                len(limits) != 2 or limits[0] == limits[1] or not all(map(math.isfinite, given))
            ):
                raise InputError("limits are two different numbers, as in [0, 50]; null leaves one end open")
            if (scale == "log" or self.slopes) and min(given, default=1) <= 0:
                raise InputError("the limits of a logarithmic axis must be positive")

    def apply(self, axes: Axes) -> None:
        """Over whatever was chosen for the axes."""
        for name, scale, limits in (("x", self.xscale, self.xlim), ("y", self.yscale, self.ylim)):
            if scale is None and limits is not None and any(end is not None and end <= 0 for end in limits):
                scale = "linear"
            if scale is not None:
                axes.set(**{f"{name}scale": scale})
            if limits is not None:
                axes.set(**{f"{name}lim": limits})
