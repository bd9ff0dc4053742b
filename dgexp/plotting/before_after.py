"""A user's picture before and after, with the energy on the way."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dgexp.pictures.page import Page
from dgexp.pictures.pillow import as_rgb
from dgexp.plotting import style
from dgexp.runtime.arrays import Array


def _visible(page: Page) -> Array:
    stride = max(page.samples.shape[:2]) // 2000 + 1
    values = (as_rgb(page) if page.colours == "cmyk" else page).values()[::stride, ::stride]
    return np.nan_to_num(values.mean(axis=2) if page.colours == "channels" else values, posinf=0, neginf=0)


def before_and_after(
    path: Path, name: str, pages: tuple[Page, Page], alpha: str, energies: list[Array]
) -> None:
    before, after = map(_visible, pages)
    # Both get the scale from 0 to 1, unless the picture leaves it or uses little of it.
    low, high = (0, 1) if after.min() > -0.5 and 0.25 < after.max() < 1.5 else (after.min(), after.max())
    with style.look():
        figure = Figure((11, 3.9))
        left, middle, right = figure.subplots(1, 3)
        for axes, values, title in ((left, before, "Before"), (middle, after, f"After, α = {alpha}")):
            style.show(
                axes,
                (255 * np.clip((values - low) / (high - low or 1), 0, 1)).round().astype(np.uint8),
                title,
            )
        if not energies:
            right.text(0.5, 0.5, "No steps were needed", ha="center", transform=right.transAxes)
        for curve in energies:
            right.plot(curve, ".-", markersize=3)
        right.set(xlabel="step", ylabel="energy V")
        right.xaxis.set_major_locator(MaxNLocator(integer=True))
        figure.suptitle(style.literal(name))
        style.save(figure, path.with_suffix(""), ("png",), dpi=150)
