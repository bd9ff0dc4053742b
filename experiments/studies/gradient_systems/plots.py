"""The pictures and the claim of the study beside this file."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure
from systems import Array, known_warp, perona_malik

from dgexp import Results


def _runs(results: Results) -> list[tuple[str, dict[str, Array]]]:
    """The title and the unknowns of each run, Itoh–Abe's first."""
    runs = results.summary.sort_values("method", ascending=False).to_dict("records")
    names = {"itoh_abe": "Itoh–Abe", "euler": "Euler"}
    return [
        (f"{names[r['method']]}, τ = {r['tau']:g}, step {r['steps']}", results.fields(r["run_id"]))
        for r in runs
    ]


def _row(pictures: dict[str, Array]) -> tuple[Figure, Any]:
    figure = Figure((7.2, 7.2 / len(pictures) + 0.5))
    row = figure.subplots(1, len(pictures))
    for axes, (title, picture) in zip(row, pictures.items(), strict=True):
        axes.imshow(picture.clip(0, 1), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, fontsize=8)
        axes.set_axis_off()
    return figure, row


def flow(results: Results) -> Figure:
    pictures = {title: fields["x"] for title, fields in _runs(results)}
    _, start = perona_malik(len(next(iter(pictures.values()))))
    return _row({"The start": start, **pictures})[0]


def segmentation(results: Results) -> tuple[Figure, str]:
    pictures = {
        f"{name}\n{title}": field for title, fields in _runs(results) for name, field in fields.items()
    }
    return _row(pictures)[0], "The picture u, and the edge field v, which is black on an edge."


def _coloured(v: Array) -> Array:
    """The hue is the direction, and full colour is 3 pixels or more."""
    hue = np.arctan2(v[..., 0], v[..., 1]) / (2 * np.pi) % 1
    length = np.minimum(np.hypot(v[..., 0], v[..., 1]) / 3, 1)
    return np.asarray(hsv_to_rgb(np.dstack([hue, length, np.ones_like(hue)])))


def _arrows(axes: Axes, v: Array) -> None:
    pitch = max(1, len(v) // 12)
    rows, columns = np.mgrid[pitch // 2 : len(v) : pitch, pitch // 2 : len(v) : pitch]
    down, right = v[rows, columns].transpose(2, 0, 1)
    axes.quiver(columns, rows, right, down, angles="xy", scale_units="xy", scale=3.5 / pitch, width=0.005)


def registration(results: Results) -> tuple[Figure, str]:
    found = {title: fields["x"] for title, fields in _runs(results)}
    truth = known_warp(len(next(iter(found.values()))))
    errors = {title: np.linalg.norm(v - truth, axis=-1).mean() for title, v in found.items()}
    fields = {"The known warp": truth} | {
        f"{t}\nmean error {errors[t]:.2g} pixels": v for t, v in found.items()
    }
    figure, row = _row({title: _coloured(v) for title, v in fields.items()})
    for axes, v in zip(row, fields.values(), strict=True):
        if np.abs(v).max() < 10:
            _arrows(axes, v)
    wheel = np.moveaxis(np.mgrid[-3:3:99j, -3:3:99j], 0, -1)
    key = row[0].inset_axes((0.0, 0.0, 0.2, 0.2))
    key.imshow(np.dstack([_coloured(wheel), np.linalg.norm(wheel, axis=-1) <= 3]))
    key.set_axis_off()
    return figure, "The hue is the displacement's direction, as on the wheel. Full colour is 3 pixels."


def euler_fails(results: Results) -> tuple[bool, str]:
    runs = results.summary
    ours = runs[runs["method"] == "itoh_abe"]
    euler = runs[runs["method"] == "euler"]
    falls = (ours["monotone"].eq(True) & ours["status"].ne("failed")).sum()
    rises = euler["monotone"].eq(False).sum()
    said = f"Itoh–Abe is monotone on {falls} of {len(ours)}, and Euler raises V on {rises} of {len(euler)}."
    return bool(falls == len(ours) and rises == len(euler)), said


def answer(results: Results) -> str:
    return euler_fails(results)[1]
