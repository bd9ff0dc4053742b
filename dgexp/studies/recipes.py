"""The keys of a study's tables, plots and grids."""

import math

from dgexp.analysis.scoring import DEFAULT_GAP
from dgexp.plotting.grid import GridOptions
from dgexp.plotting.options import BANDS, SCALES, Limits, PlotOptions
from dgexp.studies.document import Value
from dgexp.tables.comparison import TableOptions

TABLE_KEYS = ("by", "best", "over", "columns", "decimals", "gap")
PLOT_KEYS = ("x", "y", "best", "over", "colour", "band", "xlim", "ylim", "xscale", "yscale", "size", "gap")
GRID_KEYS = ("rows", "columns", "best", "caption", "zoom", "size", "gap")
Keys = dict[str, Value]


def table_options(keys: Keys) -> TableOptions:
    decimals = keys["decimals"].entries() if "decimals" in keys else {}
    for value in decimals.values():
        if value.number() not in range(18):
            raise value.error("decimals are a whole number from 0 to 17")
    return TableOptions(
        by=_names(keys, "by"),
        best=_names(keys, "best"),
        over=_names(keys, "over"),
        columns=_names(keys, "columns") or None,
        gap=gap_of(keys),
        decimals={name: int(value.number()) for name, value in decimals.items()},
    )


def plot_options(keys: Keys) -> PlotOptions:
    xscale, yscale = (
        keys[key].choice("scale", SCALES) if key in keys else None for key in ("xscale", "yscale")
    )
    return PlotOptions(
        x=keys["x"].text(),
        y=keys["y"].text(),
        best=_names(keys, "best"),
        over=_names(keys, "over"),
        colour=_name(keys, "colour"),
        band=keys["band"].choice("band", BANDS) if "band" in keys else None,
        xlim=_limits(keys["xlim"], xscale) if "xlim" in keys else None,
        ylim=_limits(keys["ylim"], yscale) if "ylim" in keys else None,
        xscale=xscale,
        yscale=yscale,
        size=_size(keys["size"]) if "size" in keys else None,
    )


def grid_options(keys: Keys) -> GridOptions:
    return GridOptions(
        rows=_name(keys, "rows"),
        columns=_name(keys, "columns"),
        caption=_names(keys, "caption"),
        zoom=_zoom(keys["zoom"]) if "zoom" in keys else None,
        best=_names(keys, "best"),
        size=_size(keys["size"]) if "size" in keys else None,
    )


def gap_of(keys: Keys) -> float:
    gap = keys["gap"].number() if "gap" in keys else DEFAULT_GAP
    if not 0 <= gap <= 1:
        raise keys["gap"].error(f"the gap must lie between 0 and 1, not {gap:g}")
    return gap


def _name(keys: Keys, key: str) -> str | None:
    return keys[key].text() or None if key in keys else None


def _names(keys: Keys, key: str) -> tuple[str, ...]:
    return keys[key].names() if key in keys else ()


def _limits(value: Value, scale: str | None) -> Limits:
    ends = [None if item.is_empty else item.number() for item in value.items()]
    given = [end for end in ends if end is not None]
    if len(ends) != 2 or ends[0] == ends[1] or not all(map(math.isfinite, given)):
        raise value.error("limits are two different numbers, as in [0, 50]; null leaves one end open")
    if scale == "log" and min(given) <= 0:
        raise value.error("the limits of a logarithmic axis must be positive")
    return ends[0], ends[1]


def _size(value: Value) -> tuple[float, float]:
    sides = [item.number() for item in value.items()]
    if len(sides) != 2 or not all(1 <= side <= 50 for side in sides):
        raise value.error("a size is [width, height], each from 1 to 50 inches")
    return sides[0], sides[1]


def _zoom(value: Value) -> float | tuple[int, int, int, int] | None:
    if value.is_flag:
        return 4.0 if value.flag() else None
    numbers = [item.number() for item in value.items()]
    if len(numbers) == 1 and 1 < numbers[0] < 1e6:
        return numbers[0]
    if len(numbers) == 4 and all(n.is_integer() and n >= 0 for n in numbers) and min(numbers[2:]) > 0:
        top, left, height, width = map(int, numbers)
        return top, left, height, width
    raise value.error("a zoom is a factor above 1, or [top, left, height, width] in pixels")
