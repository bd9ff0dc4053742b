"""A grid of results beside their input and the original, on one grey scale and at the width of a page."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from dgexp.analysis.averages import LOST, figures_of
from dgexp.analysis.columns import LOWER, column
from dgexp.analysis.ranking import Choice, Score, best_runs
from dgexp.analysis.summary import key_named, spelt_out, swept, with_role
from dgexp.analysis.wording import cell, descriptions, label, listed, peak_note, ranks
from dgexp.errors import InputError, unknown
from dgexp.harness.config.keys import Role
from dgexp.plotting import style
from dgexp.plotting.lines import telling
from dgexp.plotting.options import check_page
from dgexp.runtime.arrays import Array
from dgexp.store.run import Run

_WIDTH = 7.0  # inches
_FRAME = "#FFB000"
_PLAIN = {"fourier": "Zero-filled inverse", "radon": "Filtered back projection"}

Zoom = float | tuple[int, int, int, int]
"""A factor about the centre, or top, left, height and width."""


@dataclass(frozen=True)
class GridOptions:
    rows: str | None = None
    columns: str | None = None
    caption: tuple[str, ...] = ()  # columns of the summary, written under each result
    zoom: Zoom | None = None
    zooms: Mapping[str, Zoom] = field(default_factory=dict)  # for single images, by their names
    inset: bool = False  # whether the enlarged part lies in a corner, and not below
    size: tuple[float, float] | None = None  # in inches
    font: str | None = None

    def __post_init__(self) -> None:
        check_page(self.size, self.font)


class _Tile(NamedTuple):
    picture: Array | None
    title: str = ""
    caption: str = ""
    zoom: Zoom | None = None


class Grid:
    """It is checked when it is made, which needs the runs' keys but none of their figures."""

    def __init__(self, runs: pd.DataFrame, choice: Choice, options: GridOptions) -> None:
        """From runs that were scored for the choice's gap, and picked by its `where`."""
        self.options = options
        for name in options.caption:
            if spelt_out(name, runs) not in runs:
                raise unknown("caption", name, {*figures_of(runs), "status", "method", "tau"})
        self.keys = [key and key_named(key, runs) for key in (options.rows, options.columns)]
        choice = choice.among(runs)
        self.runs, self.notes, self.ends = best_runs(runs, choice)
        runs = self.runs
        named = [*filter(None, self.keys)]
        if keys := telling(runs, with_role(swept(runs), Role.DATA, Role.ENERGY), named):
            raise InputError(
                f"runs that differ in {listed(keys)} would share a place; choose with where or best"
            )
        # Of several solvers for one place, the one that ends lowest is shown.
        solvers = tuple(
            telling(runs, [key for key in with_role(swept(runs), Role.SOLVER) if key not in named], named)
        )
        self.has_rivals = bool(solvers)
        self.runs = runs = best_runs(
            runs, Choice(best=solvers, score=choice.score or Score("final_energy", LOWER))
        ).runs
        rows, columns = (ranks(runs[key]) if key else 0 * runs["seed"] for key in self.keys)
        self.places = [
            [runs[(rows == i) & (columns == j)] for j in np.unique(columns)] for i in np.unique(rows)
        ]
        images = {name for row in runs.to_dict("records") for name in _names_of(row)}
        for name in options.zooms.keys() - images:
            raise unknown("image to zoom into", name, images)
        for row in runs.to_dict("records"):
            if cell(row["picture.size"]) and (zoom := self._zoom(row)):
                zoom_window(tuple(map(int, row["picture.size"].strip("[]").split(","))), zoom)

    def _zoom(self, row: Mapping[Any, Any]) -> Zoom | None:
        options = self.options
        own = next(filter(None, map(options.zooms.get, _names_of(row))), None)
        return own or options.zoom or (4.0 if options.inset or options.zooms else None)

    def drawn(self, stored: Mapping[str, Run]) -> style.Drawn:
        shown = [[_first_seed(place, stored) for place in row] for row in self.places]
        chosen = [[None if row is None else stored[row["run_id"]] for row in rows] for rows in shown]
        if not (used := [run for row in chosen for run in row if run is not None]):
            raise InputError("none of its runs has an image")
        white = _common_white(used)

        def title(key: str | None, some: Any) -> str:
            return descriptions(pd.concat(some).iloc[:1], [key], self.runs)[0] if key else ""

        titles = [title(self.keys[1], some) or "Result" for some in zip(*self.places, strict=True)]
        results = [
            [self._tile(*parts, white) for parts in zip(*rows, strict=True)]
            for rows in zip(chosen, shown, self.places, strict=True)
        ]
        tiles, labels = _with_sources(
            results, chosen, titles, [title(self.keys[0], row) for row in self.places]
        )
        levels = (
            {tuple(run.record.get("levels") or (0, run.config["scale"])) for run in used}
            if white is None
            else {(0, white)}
        )
        caption = [
            f"All results share one scale, from black at {a:.3g} to white at {b:.3g}." for a, b in levels
        ]
        caption = caption if len(levels) == 1 else ["Each result has the scale of its original."]
        caption += ["Where several solvers fit a place, it shows the best."] if self.has_rivals else []
        caption += (
            ["Of several seeds, the first is shown."]
            if any(len(p) > 1 for row in self.places for p in row)
            else []
        )
        caption += peak_note(self.runs) if {"psnr", "ssim"} & {*self.options.caption} else []
        if any(tile.zoom for row in tiles for tile in row):
            caption.append(
                f"The framed part is enlarged {'in a corner' if self.options.inset else 'below each image'}."
            )
        figure = _figure(tiles, labels, self.options)
        return style.Drawn(
            figure, " ".join([*caption, *self.notes, *self.ends]), [run.command for run in used]
        )

    def _tile(
        self, run: Run | None, row: dict[Any, Any] | None, place: pd.DataFrame, white: float | None
    ) -> _Tile:
        if run is None or row is None:
            return _Tile(None, caption=", ".join(place["status"].unique()))
        words = [self._in_words(spelt_out(name, place), row) for name in self.options.caption]
        words += [row["status"]] if row["status"] in LOST else []
        words += [f"stale: {row['stale']}"] if row["stale"] else []
        picture = (
            run.picture("result.png") if white is None else np.rint(255 * np.clip(_plane(run) / white, 0, 1))
        )
        return _Tile(np.asarray(picture, np.uint8), "", ", ".join(filter(None, words)), self._zoom(row))

    def _in_words(self, name: str, row: dict[Any, Any]) -> str:
        kind = column(name)
        if kind is None or not cell(row[name]):
            return descriptions(pd.DataFrame([row]), [name], self.runs)[0]
        number = format(
            row[name], f".{kind.digits}g" if kind.decimals is None else f".{min(kind.decimals, 3)}f"
        )
        return f"{number}\u00a0{kind.unit}" if kind.unit else f"{label(name)}\u00a0{number}"


def _names_of(row: Mapping[Any, Any]) -> list[str]:
    """Those by which a zoom may name a run's image."""
    name = cell(row["image"]) or cell(row["data"]) or cell(row["picture"])
    return [name, PurePosixPath(name).name]


def _first_seed(place: pd.DataFrame, stored: Mapping[str, Run]) -> dict[Any, Any] | None:
    rows = place.sort_values(["stale", "noise_seed", "seed"]).to_dict("records")
    return next((row for row in rows if "result.png" in stored[row["run_id"]].contents), None)


def _plane(run: Run) -> Array:
    values = run.picture("result.npy")
    assert values is not None
    values = values[len(values) // 2] if run.config.get("volume") else values
    return values if values.ndim == 2 or values.shape[2] == 3 else values.mean(axis=2)


def _common_white(runs: list[Run]) -> float | None:
    """Measurements without a clean image have no white of their own, so the brightest result sets it."""
    if not any(run.config.get("data") is not None and run.config.get("clean") is None for run in runs):
        return None
    return max(float(_plane(run).max()) for run in runs) or 1.0


def _source_tile(run: Run | None, file: str, result: _Tile) -> _Tile:
    if run is None:
        return _Tile(None)
    psnr = run.final.get("input_psnr") if file == "input.png" else None
    return _Tile(run.picture(file), "", "" if psnr is None else f"{float(psnr):.2f}\u00a0dB", result.zoom)


def _with_sources(
    results: list[list[_Tile]], runs: list[list[Run | None]], titles: list[str], labels: list[str]
) -> tuple[list[list[_Tile]], list[str]]:
    """The original and the input get a column if each row has just one, and else rows of their own."""
    beside: dict[str, str] = {}
    above: dict[str, str] = {}
    operators = {str(run.config.get("operator")).partition(":")[0] for row in runs for run in row if run}
    plain = "Input" if operators == {"None"} else _PLAIN.get("+".join(operators), "Back projection")
    for name, file in (("Original", "clean.png"), (plain, "input.png")):
        sums = [{run.record["files"].get(file) for run in row if run is not None} for row in runs]
        if set().union(*sums) != {None}:
            (beside if all(len(row) <= 1 for row in sums) else above)[name] = file
    tiles = []
    names = []
    drawn = set()
    for row, own, words in zip(results, runs, labels, strict=True):
        for name, file in above.items():
            sources = name, *(run and run.record["files"].get(file) for run in own)
            if sources not in drawn:
                drawn.add(sources)
                tiles.append(
                    [_Tile(None)] * len(beside)
                    + [_source_tile(run, file, tile) for run, tile in zip(own, row, strict=True)]
                )
                names.append(name)
        first, tile = next(((run, tile) for run, tile in zip(own, row, strict=True) if run), (None, row[0]))
        tiles.append([_source_tile(first, file, tile) for file in beside.values()] + row)
        names.append(words or ("Result" if above else ""))
    titles = [*beside, *titles]
    head = [tile._replace(title=title) for tile, title in zip(tiles[0], titles, strict=True)]
    return [head, *tiles[1:]], names


def zoom_window(shape: tuple[int, ...], zoom: Zoom) -> tuple[int, int, int, int]:
    if not isinstance(zoom, tuple):
        height, width = (max(1, round(n / zoom)) for n in shape[:2])
        return (shape[0] - height) // 2, (shape[1] - width) // 2, height, width
    top, left, height, width = zoom
    if top + height > shape[0] or left + width > shape[1]:
        raise InputError(f"the zoom {list(zoom)} reaches beyond an image of {shape[0]}×{shape[1]} pixels")
    return zoom


def _figure(tiles: list[list[_Tile]], labels: list[str], options: GridOptions) -> Figure:
    count = len(tiles[0])
    side = (options.size[0] - 0.25) / count if options.size else min(2.4, (_WIDTH - 0.25) / count)
    heights = []
    has_rows_below = not options.inset and any(tile.zoom for row in tiles for tile in row)
    for row in tiles:
        shown = [(tile.picture.shape, tile.zoom) for tile in row if tile.picture is not None]
        heights.append(max((shape[0] / shape[1] for shape, _ in shown), default=1))
        if has_rows_below:
            windows = [zoom_window(shape, zoom) for shape, zoom in shown if zoom]
            heights.append(max((height / width for _, _, height, width in windows), default=1))
    figure = Figure(
        options.size or (count * side + 0.25, (side - 0.06) * sum(heights) + 0.22 * len(tiles) + 0.3)
    )
    figure.set_layout_engine("constrained", w_pad=0.02, h_pad=0.035, wspace=0.01, hspace=0.01)
    grid = figure.subplots(len(heights), count, squeeze=False, height_ratios=heights)
    letters = max(8, int((18 if options.font == "serif" else 15) * side))
    for axes_of_row, row, words in zip(np.split(grid, len(tiles)), tiles, labels, strict=True):
        axes_of_row[0, 0].set_ylabel(_wrapped(words, letters), fontsize=8)
        for axes, tile in zip(axes_of_row.T, row, strict=True):
            _show(list(axes), tile, options)
            axes[0].set_title(_wrapped(tile.title, letters), fontsize=8)
            axes[-1].set_xlabel(_wrapped(tile.caption, letters), fontsize=8, labelpad=1)
    return figure


def _wrapped(text: str, letters: int) -> str:
    return textwrap.fill(style.literal(text), letters)


def _show(axes: list[Axes], tile: _Tile, options: GridOptions) -> None:
    for one in axes:
        one.set(xticks=[], yticks=[], frame_on=False)
    if tile.picture is None:
        return
    axes[0].imshow(tile.picture, cmap="gray", vmin=0, vmax=255)
    if tile.zoom is None:
        return
    top, left, height, width = zoom_window(tile.picture.shape, tile.zoom)
    axes[0].add_patch(
        Rectangle((left - 0.5, top - 0.5), width, height, fill=False, color=_FRAME, linewidth=0.8)
    )
    enlarged = _inset(axes[0], tile.picture.shape, (top, left, height, width)) if options.inset else axes[1]
    part = tile.picture[top : top + height, left : left + width]
    enlarged.imshow(part, cmap="gray", vmin=0, vmax=255, interpolation="nearest")


def _inset(axes: Axes, shape: tuple[int, ...], window: tuple[int, int, int, int]) -> Axes:
    """In the corner that is farthest from the window."""
    top, left, height, width = window
    tall, wide = height / shape[0], width / shape[1]
    tall, wide = 0.45 * tall / max(tall, wide), 0.45 * wide / max(tall, wide)
    x = 0.0 if 2 * left + width > shape[1] else 1 - wide
    y = 1 - tall if 2 * top + height > shape[0] else 0.0
    inset = axes.inset_axes((x, y, wide, tall), xticks=[], yticks=[])
    inset.spines[:].set(color=_FRAME, linewidth=0.8)
    return inset
