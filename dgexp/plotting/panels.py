"""Panels in one figure, over one legend that stays on the page.

The margins follow from the texts' sizes. Matplotlib's own layout would draw each figure twice.
"""

import re
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from dgexp.plotting import style

COLUMN = 3.4  # inches
LOST = "diverged or failed"
PALE = "other settings"
_LEGEND, _LABEL, _TICK = 7, 9, 8  # points
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Panel(NamedTuple):
    draw: Callable[[Axes], None]  # The lines that it labels make the legend.
    title: str = ""


def label(text: str) -> str | None:
    """A legend's entry. Matplotlib would drop one that starts with an underscore."""
    return ("\u200b" if text.startswith("_") else "") + style.literal(text) or None


def file_name(words: str) -> str:
    plain = words.replace("α", "alpha").replace("β", "beta").replace("τ", "tau")
    return "_".join(re.findall(r"[A-Za-z0-9-]+(?:\.\d+)?", plain)).lower()[:100]


def free_name(wish: str, taken: set[str]) -> str:
    """A short file name, numbered if it is taken. It is added to `taken`."""
    name = wish = file_name(wish)[:40]
    number = 1
    while name in taken:
        number += 1
        name = f"{wish}_{number}"
    taken.add(name)
    return name


def _width(text: str, size: float) -> float:
    """In inches."""
    font = FontProperties(size=size)
    lines = text.replace(r"\$", "$").split("\n")
    return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines) / 72


def _fitted(text: str, size: float, room: float) -> str:
    """Wrapped to so many inches."""
    letters = len(text)
    while letters > 6 and _width(wrapped := textwrap.fill(text, letters), size) > room:
        letters = min(letters - 1, int(letters * room / _width(wrapped, size)) + 1)
    return textwrap.fill(text, max(letters, 6))


def _height(text: str, size: float) -> float:
    return len(text.splitlines()) * 1.2 * size / 72


def entries_of(all_axes: list[Axes]) -> dict[str, Any]:
    """Each label once. Those for pale lines and for lost runs stand for all colours, and come last."""
    entries: dict[str, Any] = {}
    for axes in all_axes:
        entries |= {
            text: handle
            for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
            if text not in entries
        }
    for text, look in ((PALE, {"linewidth": 0.6, "alpha": 0.5}), (LOST, {"marker": "x", "linestyle": ""})):
        if entries.pop(text, None):
            entries[text] = Line2D([], [], color="0.3", **look)
    return entries


def figure_of(
    panels: list[Panel],
    title: str = "",
    size: tuple[float, float] | None = None,
    legends: int | None = None,
    make: Callable[..., Figure] = Figure,
) -> Figure:
    """In rows of at most three. The legend is that of all panels, or of the first `legends`."""
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = -(-len(panels) // across)
    width = size[0] if size else COLUMN * across
    figure = make(layout="none")
    for panel in panels:
        panel.draw(axes := figure.add_axes((0, 0, 1, 1)))
        finish(axes)
    entries = entries_of(figure.axes[:legends])
    entries |= {text: handle for text, handle in entries_of(figure.axes).items() if text == LOST}
    texts = [_fitted(text, _LEGEND, width - 0.6) for text in entries]
    longest = max((_width(text, _LEGEND) for text in texts), default=0) + 0.52
    columns = max(1, min(len(texts), int((width - 0.05) / longest)))
    rows = np.array_split(np.array([_height(text, _LEGEND) + 0.035 for text in texts]), columns)
    below = 0.08 + max(map(sum, rows)) if texts else 0.0
    title = _fitted(style.literal(title), _LABEL, width - 0.1)
    above = _height(title, _LABEL) + 0.06 if title else 0.0
    titles = [_fitted(style.literal(panel.title), _TICK, width / across - 0.7) for panel in panels]
    top = 0.08 + max(_height(text, _TICK) for text in titles)
    bottom = max(_bottom_margin(axes, width / across - 0.7) for axes in figure.axes)
    cell = (size[1] - below - above) / down if size else top + 2.1 + bottom
    height = size[1] if size else down * cell + below + above
    figure.set_size_inches(width, height)
    tall = max(cell - top - bottom, 0.2)
    for axes, text in zip(figure.axes, titles, strict=True):
        axes.set_title(text, fontsize=_TICK, y=1.0, pad=4)
        axes.set_ylabel(_fitted(axes.get_ylabel(), _LABEL, tall + 0.3))
    left = max(map(_left_margin, figure.axes))
    wide = max(width / across - left - 0.14, 0.2)
    for k, axes in enumerate(figure.axes):
        x, y = (k % across) * width / across + left, height - above - (k // across) * cell - top - tall
        axes.set_position((x / width, y / height, wide / width, tall / height))
        axes.yaxis.set_label_coords(-(left - 0.04 - _height(axes.get_ylabel(), _LABEL)) / wide, 0.5)
        axes.xaxis.set_label_coords(0.5, -(bottom - 0.04 - _height(axes.get_xlabel(), _LABEL)) / tall)
    if texts:
        spacing = {
            "borderaxespad": 0.3,
            "borderpad": 0.1,
            "labelspacing": 0.35,
            "columnspacing": 1.2,
            "handlelength": 2.6,
        }
        figure.legend(entries.values(), texts, loc="lower center", ncols=columns, fontsize=_LEGEND, **spacing)
    if title:
        figure.suptitle(title, fontsize=_LABEL, y=1 - 0.05 / height)
    return figure


def _tick_texts(axis: Any) -> list[str]:
    low, high = sorted(axis.get_view_interval())
    places = axis.get_majorticklocs()
    texts = axis.major.formatter.format_ticks(places)
    return [text for place, text in zip(places, texts, strict=True) if low <= place <= high] or [""]


def _left_margin(axes: Axes) -> float:
    longest = max(_tick_texts(axes.yaxis), key=len)
    return 0.2 + (0.45 if "$" in longest else _width(longest, _TICK)) + _height(axes.get_ylabel(), _LABEL)


def _bottom_margin(axes: Axes, room: float) -> float:
    axes.set_xlabel(_fitted(axes.get_xlabel(), _LABEL, room + 0.2))
    has_names = axes.xaxis.majorTicks[0].label1.get_rotation() != 0
    slant = 0.5 * max(_width(text, _TICK) for text in _tick_texts(axes.xaxis)) if has_names else 0.0
    return 0.29 + slant + _height(axes.get_xlabel(), _LABEL)


def _power(value: float, place: Any = None) -> str:
    """In plain letters, since Matplotlib's mathematics takes longer to set than all else."""
    if 1e-3 <= value < 1e4:
        return f"{value:g}"
    digits, exponent = f"{value:.0e}".split("e")
    return f"{'' if digits == '1' else digits + '×'}10{str(int(exponent)).translate(_RAISED)}"


def finish(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.tick_params(labelsize=_TICK)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_locator(NullLocator())  # They take most of the time to draw.
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and isinstance(axis.get_major_locator(), LogLocator):
            decades = np.log10(high / low)
            steps = (1,) if decades > 2.3 else (1, 2, 5) if decades > 0.7 else tuple(range(1, 10))
            is_narrow = decades < 0.35
            axis.set_major_locator(MaxNLocator(5) if is_narrow else LogLocator(subs=steps, numticks=7))
            axis.set_major_formatter(FuncFormatter((lambda value, _: f"{value:g}") if is_narrow else _power))
        elif axis.get_scale() == "linear" and isinstance(axis.get_major_locator(), MaxNLocator):
            is_count = axis.get_label_text() == "step"
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_count))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 0:.10g}".replace("-", "−")))
