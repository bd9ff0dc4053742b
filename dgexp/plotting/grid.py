"""A grid of results beside their input and the original, on one grey scale and at the width of a page."""

import textwrap
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from dgexp.analysis.comparison import best_runs, column_of, spelt_out
from dgexp.analysis.runs import Run
from dgexp.analysis.wording import cell, descriptions, heading, listed, ranks
from dgexp.errors import InputError, unknown
from dgexp.plotting import style
from dgexp.plotting.comparisons import figure_columns
from dgexp.plotting.lines import energy_keys
from dgexp.runtime.arrays import Array

_WIDTH = 7.2  # inches
_CAPTIONS = {"psnr": "{:.2f} dB", "ssim": "SSIM {:.3f}", "seconds": "{:.3g} s", "steps": "{:,.0f} steps"}
_FRAME = "#FFB000"


@dataclass(frozen=True)
class GridOptions:
    rows: str | None = None
    columns: str | None = None
    caption: tuple[str, ...] = ()  # columns of the summary, written under each result
    zoom: float | tuple[int, int, int, int] | None = (
        None  # a factor about the centre, or top, left, height, width
    )
    best: tuple[str, ...] = ()
    size: tuple[float, float] | None = None  # in inches


class _Tile(NamedTuple):
    picture: Array | None
    title: str = ""
    caption: str = ""


def check_grid(runs: pd.DataFrame, options: GridOptions) -> list[list[pd.DataFrame]]:
    """The scored runs in each place of the grid. Those of one place must minimise the same energy."""
    for name in options.caption:
        if spelt_out(name, runs) not in runs:
            raise unknown("caption", name, {*figure_columns(runs), "status", "method", "tau"})
    runs = best_runs(runs, [*filter(None, (options.rows, options.columns))], options.best)
    rows, columns = (
        ranks(runs[column_of(key, runs)]) if key else 0 * runs["seed"]
        for key in (options.rows, options.columns)
    )
    grid = [[runs[(rows == i) & (columns == j)] for j in np.unique(columns)] for i in np.unique(rows)]
    for place in (place for row in grid for place in row if len(place) > 1):
        if keys := energy_keys(place) + ["experiment"] * (place["experiment"].nunique() > 1):
            raise InputError(
                f"runs that differ in {listed(keys)} would share a place; choose with where or best"
            )
    return grid


def draw_grid(runs: pd.DataFrame, stored: dict[str, Run], options: GridOptions) -> style.Drawn:
    places = check_grid(runs, options)
    chosen = [[_lowest(place, stored) for place in row] for row in places]
    used = [run for row in chosen for run in row if run is not None]
    if not used:
        raise InputError("none of its runs has a picture")
    white = _common_white(used)

    def title(key: str | None, some: list[pd.DataFrame]) -> str:
        if key is None:
            return ""
        return descriptions(runs, [column_of(key, runs)])[runs.index.get_loc(pd.concat(some).index[0])]

    titles = [title(options.columns, list(column)) or "Result" for column in zip(*places, strict=True)]
    results = [
        [_result_tile(run, place, options, white) for run, place in zip(row, cells, strict=True)]
        for row, cells in zip(chosen, places, strict=True)
    ]
    tiles, labels = _with_sources(results, chosen, titles, [title(options.rows, row) for row in places])
    caption = (
        f"All results share one scale, from black at 0 to white{'' if white is None else f' at {white:.3g}'}."
    )
    if any(len(place) > 1 for row in places for place in row):
        caption += " Where several runs fit a place, it shows the lowest of those with the first noise seed."
    if options.best:
        caption += f" Each is at its best {listed(heading(column_of(key, runs)) for key in options.best)}."
    if options.zoom is not None:
        caption += " The framed part is enlarged below each picture."
    return style.Drawn(_figure(tiles, labels, options), caption, [run.command for run in used])


def _lowest(place: pd.DataFrame, stored: dict[str, Run]) -> Run | None:
    runs = [stored[name] for name in place.sort_values(["noise_seed", "final_energy"])["run_id"]]
    return next((run for run in runs if "result.png" in run.record["files"]), None)


def _plane(run: Run) -> Array:
    values = run.picture("result.npy")
    assert values is not None
    values = values[len(values) // 2] if run.config["volume"] else values
    return values if values.ndim == 2 or values.shape[2] == 3 else values.mean(axis=2)


def _common_white(runs: list[Run]) -> float | None:
    """Measurements without a clean picture have no white of their own, so the brightest result sets it."""
    if not any(run.config["data"] is not None and run.config["clean"] is None for run in runs):
        return None
    return max(float(_plane(run).max()) for run in runs) or 1.0


def _result_tile(run: Run | None, place: pd.DataFrame, options: GridOptions, white: float | None) -> _Tile:
    if run is None:
        return _Tile(None, caption=", ".join(place["status"].unique()))
    row = place[place["run_id"] == run.folder.name].iloc[0].to_dict()
    words = [_in_words(spelt_out(name, place), row) for name in options.caption]
    words += [row["status"]] if row["status"] in ("diverged", "failed") else []
    picture = (
        run.picture("result.png") if white is None else np.rint(255 * np.clip(_plane(run) / white, 0, 1))
    )
    return _Tile(np.asarray(picture, np.uint8), caption=", ".join(filter(None, words)))


def _in_words(name: str, row: dict[Any, Any]) -> str:
    if not cell(row[name]):
        return ""
    return (
        _CAPTIONS[name].format(row[name])
        if name in _CAPTIONS
        else f"{heading(name)} {cell(row[name], '.5g')}"
    )


def _source_tile(run: Run | None, file: str) -> _Tile:
    if run is None:
        return _Tile(None)
    psnr = run.final.get("input_psnr") if file == "input.png" else None
    return _Tile(run.picture(file), caption="" if psnr is None else f"{float(psnr):.2f} dB")


def _with_sources(
    results: list[list[_Tile]], runs: list[list[Run | None]], titles: list[str], labels: list[str]
) -> tuple[list[list[_Tile]], list[str]]:
    """The original and the input get a column if each row has just one, and else rows of their own."""
    beside: dict[str, str] = {}
    above: dict[str, str] = {}
    for name, file in (("Original", "clean.png"), ("Input", "input.png")):
        sums = [{run.record["files"].get(file) for run in row if run is not None} for row in runs]
        if set().union(*sums) != {None}:
            (beside if all(len(row) <= 1 for row in sums) else above)[name] = file
    tiles = []
    names = []
    drawn = set()
    for row, own, label in zip(results, runs, labels, strict=True):
        for name, file in above.items():
            sources = name, *(run and run.record["files"].get(file) for run in own)
            if sources not in drawn:
                drawn.add(sources)
                tiles.append([_Tile(None)] * len(beside) + [_source_tile(run, file) for run in own])
                names.append(name)
        first = next(filter(None, own), None)
        tiles.append([_source_tile(first, file)._replace(title=name) for name, file in beside.items()] + row)
        names.append(label or ("Result" if above else ""))
    titles = [*beside, *titles]
    head = [tile._replace(title=title) for tile, title in zip(tiles[0], titles, strict=True)]
    return [head, *([tile._replace(title="") for tile in row] for row in tiles[1:])], names


def zoom_window(shape: tuple[int, ...], zoom: float | tuple[int, int, int, int]) -> tuple[int, int, int, int]:
    if not isinstance(zoom, tuple):
        height, width = (max(1, round(n / zoom)) for n in shape[:2])
        return (shape[0] - height) // 2, (shape[1] - width) // 2, height, width
    top, left, height, width = zoom
    if top + height > shape[0] or left + width > shape[1]:
        raise InputError(f"the zoom {list(zoom)} reaches beyond a picture of {shape[0]}×{shape[1]} pixels")
    return zoom


def _figure(tiles: list[list[_Tile]], labels: list[str], options: GridOptions) -> Figure:
    count = len(tiles[0])
    side = (options.size[0] - 0.25) / count if options.size else min(2.4, (_WIDTH - 0.25) / count)
    heights = []
    for row in tiles:
        shapes = [tile.picture.shape for tile in row if tile.picture is not None] or [(1, 1)]
        heights.append(max(height / width for height, width, *_ in shapes))
        if options.zoom is not None:
            _, _, height, width = zoom_window(shapes[0], options.zoom) if shapes != [(1, 1)] else (0, 0, 1, 1)
            heights.append(height / width)
    figure = Figure(
        options.size or (count * side + 0.25, (side - 0.06) * sum(heights) + 0.22 * len(tiles) + 0.3)
    )
    figure.set_layout_engine("constrained", w_pad=0.02, h_pad=0.035, wspace=0.01, hspace=0.01)
    grid = figure.subplots(len(heights), count, squeeze=False, height_ratios=heights)
    letters = max(8, int(15 * side))
    for axes_of_row, row, label in zip(np.split(grid, len(tiles)), tiles, labels, strict=True):
        axes_of_row[0, 0].set_ylabel(_wrapped(label, letters), fontsize=8)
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
    if options.zoom is not None:
        top, left, height, width = zoom_window(tile.picture.shape, options.zoom)
        axes[0].add_patch(
            Rectangle((left - 0.5, top - 0.5), width, height, fill=False, color=_FRAME, linewidth=0.8)
        )
        part = tile.picture[top : top + height, left : left + width]
        axes[1].imshow(part, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
