"""Which pixels a mask marks as missing."""

from pathlib import Path

import numpy as np

from dgexp.errors import InputError
from dgexp.pictures.limits import Limits
from dgexp.pictures.page import Array, Page
from dgexp.pictures.pillow import as_rgb
from dgexp.pictures.reading import blaming, read_picture


def transparent(page: Page, invert: bool = False) -> Array:
    """Missing where the picture itself is more than half transparent."""
    if page.alpha is None:
        raise InputError("it has no transparency to use as the mask; give a mask file")
    return (page.alpha < page.white / 2) != invert


def read_mask(path: Path, invert: bool = False, limits: Limits | None = None) -> list[Array]:
    """A boolean plane for each page of the file, true where it is white; with `invert`, where it is black."""
    pages = read_picture(path, limits).pages
    with blaming(path):
        return [_missing(as_rgb(page) if page.colours == "cmyk" else page, invert) for page in pages]


def marked(values: Array) -> Array:
    """True for white. A soft edge counts from half way, but small whole numbers are labels and all count."""
    brightest = float(values.max())
    return values > (0 if values.dtype.kind != "f" and brightest < 16 else max(brightest, 0) / 2)


def _missing(page: Page, invert: bool) -> Array:
    values = np.atleast_3d(page.samples).copy()
    if not np.isfinite(values).all():
        raise InputError("the mask has NaN or infinity")
    if page.alpha is not None and (clear := transparent(page)).any():
        paint = values[~clear].max(axis=1) / page.white
        # Strokes on a transparent layer are the mask. In anything else, the holes are.
        if not (paint > 0.9).any() or np.mean((paint > 0.1) & (paint < 0.9)) > 0.2:
            return clear != invert
        values[clear] = 0
    # Strokes may be of any colour: on black or, inverted, on white.
    white = marked(values if page.white >= 255 else values / page.white)
    return ~white.min(axis=2) if invert else white.max(axis=2)
