"""Panels side by side in one figure, and each alone at the width of a journal's column."""

import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from dgexp.plotting import style

COLUMN = 3.4  # inches

Panel = Callable[[Axes], None]
"""Draws on the axes. The lines that it labels make the legend."""


def file_name(words: str) -> str:
    plain = words.replace("α", "alpha").replace("β", "beta").replace("τ", "tau")
    return "_".join(re.findall(r"[A-Za-z0-9-]+(?:\.\d+)?", plain)).lower()[:100]


def save_panels(panels: dict[str, Panel], title: str, path: Path) -> Path:
    """Write the figure as PNG and PDF, and each of several panels as a PDF in `panels/`."""
    with style.look():
        for name, panel in panels.items() if len(panels) > 1 else ():
            style.save(side_by_side([panel], ""), path.parent / "panels" / f"{path.name}_{name}", ("pdf",))
        figure = side_by_side(list(panels.values()), title)
        return style.save(figure, path, dpi=130 if len(panels) > 1 else 220)


def side_by_side(
    panels: list[Panel], title: str, joins_legends: bool = False, size: tuple[float, float] | None = None
) -> Figure:
    """In rows of at most three, over the legend of the first panel or of all."""
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = -(-len(panels) // across)
    width = size[0] if size else COLUMN * across
    figure = Figure()
    entries = dict[str, Any]()
    for k, panel in enumerate(panels):
        axes = figure.add_subplot(down, across, k + 1)
        panel(axes)
        _finish(axes)
        handles, labels = axes.get_legend_handles_labels()
        if joins_legends or not entries:
            entries |= dict(zip(labels, handles, strict=True))

    letters = int(15 * width)
    labels = [textwrap.fill(label.removeprefix("\u200b"), letters) for label in entries]
    columns = max(1, min(len(labels), (letters + 8) // (max(map(len, labels), default=0) + 8)))
    lines = textwrap.wrap(style.literal(title), letters)
    rows = -(-sum(label.count("\n") + 1 for label in labels) // columns)
    height = (2.5 if len(panels) == 1 else 2.9) * down + 0.16 * (rows + len(lines))
    figure.set_size_inches(size or (width, height))
    for axes in figure.axes:  # A label must not be longer than its axis.
        room = (figure.get_figheight() - 0.16 * (rows + len(lines))) / down
        axes.set_ylabel(textwrap.fill(axes.get_ylabel(), max(12, int(13 * room))))
    if entries:
        legend = figure.legend(
            entries.values(), list(entries), loc="outside lower center", ncols=columns, fontsize=7
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
    if lines:
        figure.suptitle("\n".join(lines), fontsize=9)
    return figure


def _finish(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.minorticks_off()  # They take most of the time to draw.
    for axis, is_free, limits, set_limits in (
        (axes.xaxis, axes.get_autoscalex_on(), axes.get_xlim(), axes.set_xlim),
        (axes.yaxis, axes.get_autoscaley_on(), axes.get_ylim(), axes.set_ylim),
    ):
        if (
            axis.get_scale() == "log"
            and is_free
            and np.ptp(ends := np.log10(limits)) < 1.3
            and isinstance(axis.get_major_locator(), LogLocator)
        ):
            # For labels.
            set_limits(10 ** (np.floor(ends[0] + 0.1) - 0.1), 10 ** (np.ceil(ends[1] - 0.1) + 0.1))


def label(text: str) -> str:
    """A legend's entry. Matplotlib would drop one that starts with an underscore."""
    return "\u200b" * text.startswith("_") + text
