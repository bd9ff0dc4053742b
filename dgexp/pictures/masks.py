"""Which pixels a mask marks as missing."""

from pathlib import Path

import numpy as np

from dgexp.errors import InputError
from dgexp.pictures.limits import Limits
from dgexp.pictures.page import Array, Page, split_page
from dgexp.pictures.pillow import as_rgb
from dgexp.pictures.reading import read_picture


def transparent(page: Page, invert: bool = False) -> Array:
    """Missing where the picture itself is more than half transparent."""
    if page.alpha is None:
        raise InputError("it has no transparency to use as the mask; give a mask file")
    return (page.alpha < page.white / 2) != invert


def own_holes(page: Page, invert: bool = False) -> Array:
    """Missing where the picture is transparent or, if it cannot be, where it has no data."""
    if page.alpha is not None:
        return transparent(page, invert)
    blank = np.atleast_3d(np.isnan(page.samples) | (page.samples == page.no_data)).any(axis=2)
    return (blank if page.hidden is None else blank | page.hidden) != invert


def has_own_holes(page: Page) -> bool:
    return page.alpha is not None or bool(own_holes(page).any())


def read_mask(path: Path, invert: bool = False, limits: Limits | None = None) -> list[Array]:
    """A boolean plane for each page of the file, true where it is white; with `invert`, where it is black."""
    picture = read_picture(path, limits)
    pages = (as_rgb(page) if page.colours == "cmyk" else page for page in picture.pages)
    return [_missing(page, invert, is_lossy=picture.format in ("jpeg", "avif", "heic")) for page in pages]


def painted(samples: Array) -> Array:
    """As `read_mask`, for an array whose last axis holds grey or RGB, and perhaps transparency."""
    has_alpha = samples.shape[-1] in (2, 4)
    white = 1 if np.nanmax(samples) <= 1 else 255 if np.nanmax(samples) <= 255 else 0
    page = split_page(samples.reshape(-1, *samples.shape[-2:]), "rgb", has_alpha, white)
    return _missing(page, invert=False, is_lossy=False).reshape(samples.shape[:-1])


def marked(values: Array, is_lossy: bool = False) -> Array:
    """True for white, for a label and for NaN. A soft edge counts from half way."""
    blank = ~np.isfinite(values)
    if blank.any() and (finite := values[~blank]).size and finite.min() == finite.max():
        return blank  # a field of ones or zeros with gaps
    values = np.where(blank, 0, values).astype(np.float32 if values.itemsize <= 2 else float)
    low = max(float(values.min()), 0.0)
    high = float(values.max())
    if high <= low:
        return blank | (values > 0)
    faint = (values > low) & (values <= (low + high) / 2)
    if (
        low == 0
        and faint.any()
        and not is_lossy
        and ((high < 16 and (values % 1 == 0).all()) or _is_flat(values, faint))
    ):
        return blank | (values > 0)
    return blank | (values > (low + high) / 2)


def _is_flat(values: Array, faint: Array) -> bool:
    """Whether most faint pixels touch no other shade, as in a label or a dark stroke but not a soft edge."""
    from scipy.ndimage import maximum_filter, minimum_filter

    alone = maximum_filter(values, 3) == minimum_filter(np.where(values > 0, values, np.inf), 3)
    return bool(alone[faint].mean() > 0.3)


def _missing(page: Page, invert: bool, is_lossy: bool) -> Array:
    colours = np.atleast_3d(page.samples)
    if page.alpha is not None and page.alpha.min() < page.alpha.max() / 2:
        covered = marked(page.alpha)
        paint = colours[page.alpha == page.alpha.max()] / page.white
        white = paint.min(axis=1) > 0.9
        black = paint.max(axis=1) < 0.1
        if not (white.any() and black.any() and np.mean(white | black) > 0.95):
            # A few colours on a layer that is mostly clear are strokes. Otherwise the holes are the mask.
            is_plain = len(np.unique(paint[:: len(paint) // 5000 + 1].round(1), axis=0)) <= 8
            is_layer = white.all() or (is_plain and covered.mean() < 0.5)
            return (covered if is_layer else transparent(page)) != invert
        colours = np.where(covered[..., None], colours, 0)
    # Strokes may be of any colour: on black or, inverted, on white.
    if invert and colours.shape[2] > 1:
        return marked(colours.max() - colours.min(axis=2), is_lossy)
    return marked(colours.max(axis=2), is_lossy) != invert
