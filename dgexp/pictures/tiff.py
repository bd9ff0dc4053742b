"""Reading TIFF, through tifffile. The tags decide what is a colour and what is a page, never the shape."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dgexp.errors import InputError, muted
from dgexp.pictures import pillow, tiff_series, tiff_tags
from dgexp.pictures.limits import Limits
from dgexp.pictures.metadata import metadata_of
from dgexp.pictures.page import (
    Array,
    Colours,
    Page,
    Picture,
    quantised,
    split_page,
    upright,
    upright_pair,
    white_level,
)

_CHANNELS = {"grey": 1, "rgb": 3, "cmyk": 4}
PREMULTIPLIED, STRAIGHT = 1, 2  # kinds of extra sample
_ORIENTATION, _XMP, _PROFILE, _NO_DATA = 274, 700, 34675, 42113  # tags


def read(path: Path, limits: Limits) -> Picture:
    import tifffile

    with muted("tifffile") as log, tifffile.TiffFile(path) as file:
        sources, lost = _full_pages(file)
        first = sources[0]
        # Of a large stack only the first page may be described.
        truncated = {series.keyframe.offset: series for series in file.series if series.is_truncated}
        if any(page.offset in truncated for page in sources[:-1]):  # tifffile cannot tell what follows.
            raise InputError("a stack that lists only its first page is followed by more; save each alone")
        count = len(sources) + sum(series.size // series.keyframe.size - 1 for series in truncated.values())
        for page in sources:
            channels = 3 if page.photometric.name == "PALETTE" else page.samplesperpixel
            limits.check(page.imagelength, page.imagewidth, channels, count * page.imagedepth)
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
            if max(ends, default=0) > file.filehandle.size and page.compression.name != "OJPEG":
                raise InputError("the file is cut off")
        planes = [
            _pages(source, truncated[source.offset].asarray())
            if source.offset in truncated
            else _decoded(path, source)
            for source in sources
        ]
        pages = [
            _masked(page, source, file) for source, own in zip(sources, planes, strict=True) for page in own
        ]
        has_exif = any(code in first.tags for code in (271, 272, 315, 33432, 34665, 34853))
        _, exif, xmp, damaged = metadata_of(
            pillow.tiff_exif(path) if has_exif else None, first.tags.valueof(_XMP)
        )
        lost += damaged + [f"tag {name}" for name in tiff_tags.left_behind(first, bool(exif))]
        if first.is_ome and len(sources) < len(file.pages) and "description" in pages[0].tiff:
            text = tiff_series.ome_of_pages(first.description, [source.index for source in sources])
            pages[0].tiff["description"] = text.encode()
        stacks = tiff_series.stacks(file, sources, list(map(len, planes)))
        picture = Picture(
            pages, "tiff", exif, xmp, lost, stacks, file.byteorder, micrometres=tiff_series.micrometres(file)
        )
    # tifffile logs a broken chain of pages and carries on with fewer. We must not.
    if any("page" in record.getMessage() and record.levelno >= logging.ERROR for record in log):
        raise InputError("the file is damaged or cut off: some of its pages cannot be found")
    return picture


def _full_pages(file: Any) -> tuple[list[Any], list[str]]:
    """The pages at full size, wherever they hang; and what is passed over."""
    main = [page.aspage() for page in file.pages]
    if not main:
        raise InputError("the file is cut off before its first page")
    hidden = [sub.aspage() for page in main if page.subifds for sub in page.pages]
    is_raw = any(
        page.is_dng or page.photometric in (32803, 34892) or 50752 in page.tags for page in main + hidden
    )
    if is_raw or (hidden and 271 in main[0].tags and main[0].is_reduced):
        raise InputError("it is a camera's raw file, which dgexp cannot develop; export it as a 16-bit TIFF")
    full = [page for page in main if not (page.is_reduced or page.is_mask)]
    full = full or [page for page in hidden if not (page.is_reduced or page.is_mask)] or main
    has_more = any(page.is_reduced and page not in full for page in main + hidden)
    return full, ["previews or smaller levels"] if has_more else []


def _masked(page: Page, source: Any, file: Any) -> Page:
    """With the mask page of its size that follows it, before any other page at full size does."""
    for index in range(source.index + 1, len(file.pages)) if isinstance(source.index, int) else ():
        other = file.pages[index].aspage()
        if other.is_mask and other.shape == (source.imagelength, source.imagewidth):
            return replace(page, hidden=upright(other.asarray() == 0, source.tags.valueof(_ORIENTATION)))
        if not (other.is_reduced or other.is_mask):
            break
    return page


def _no_data(text: str, samples: Array) -> float | None:
    """The sample that a tag stands for. A type's extremes are often written with too few digits."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    if samples.dtype.kind != "f":
        return value
    largest = float(np.finfo(samples.dtype).max)
    is_extreme = abs(abs(value) / largest - 1) < 1e-3
    with np.errstate(over="ignore"):
        typed = float(samples.dtype.type(value))
    return float(np.copysign(largest, value)) if is_extreme and not (samples == typed).any() else typed


def _decoded(path: Path, source: Any) -> list[Page]:
    is_jpeg = "JPEG" in source.compression.name
    is_planar = source.planarconfig == 2
    is_subsampled = source.photometric == 6 and source.tags.valueof(530, (2, 2)) != (1, 1)
    if source.compression.name == "OJPEG" or (is_subsampled and (is_planar or not is_jpeg)):
        samples = pillow.rgb_frame(path, source.index)
        return [split_page(samples, "rgb" if samples.ndim == 3 else "grey", False, dpi=_dpi(source))]
    return _pages(source, source.asarray())


def _rgb(source: Any, samples: Array, white: int) -> Array:
    """From YCbCr, by the page's own coefficients and levels."""
    (red, green, blue), levels = (
        np.divide(*np.reshape(source.tags.valueof(code, default), (-1, 2)).T)
        for code, default in (
            (529, (299, 1000, 587, 1000, 114, 1000)),
            (532, (0, 1, white, 1, *(white // 2 + 1, 1, white, 1) * 2)),
        )
    )
    ranges = [white, white // 2, white // 2] / (levels[1::2] - levels[::2])
    y, cb, cr = np.moveaxis((samples[..., :3] - levels[::2]) * ranges, -1, 0)
    r = y + (2 - 2 * red) * cr
    b = y + (2 - 2 * blue) * cb
    rgb = quantised(np.dstack((r, (y - red * r - blue * b) / green, b)) / white, samples.dtype, white)
    return np.dstack((rgb, samples[..., 3:]))


def _pages(source: Any, data: Array) -> list[Page]:
    if data.dtype.kind not in "biuf":
        raise InputError(f"its samples must be real numbers, not {data.dtype}")
    planes, _, height, width, samples = source.shaped
    if planes > 1:
        data = np.moveaxis(data.reshape(-1, *source.shaped[:4]), 1, -1)
    return [_page(source, slab) for slab in data.reshape(-1, height, width, planes * samples)]


def _page(source: Any, samples: Array) -> Page:
    kind = source.photometric.name
    bits = source.bitspersample
    extras = tuple(source.extrasamples)
    white = white_level(samples.dtype)
    if samples.dtype.kind in "iu" and isinstance(bits, int):
        white = 2 ** (bits - (samples.dtype.kind == "i")) - 1
    if kind == "RGB" and samples.shape[2] == 4 and 338 not in source.tags:  # as OpenCV writes RGBA
        extras = (STRAIGHT,)
    has_alpha = bool(extras) and extras[-1] in (PREMULTIPLIED, STRAIGHT)
    # In ImageJ a colour table only shows the values, which are the measurement.
    is_as_stored = kind not in ("PALETTE", "MINISWHITE", "YCBCR") or (
        source.parent.is_imagej and kind != "YCBCR"
    )
    if is_as_stored and kind in ("PALETTE", "MINISWHITE"):
        kind = "MINISBLACK"
    elif kind == "YCBCR":
        is_converted = "JPEG" in source.compression.name and source.planarconfig == 1
        samples = samples if is_converted or samples.shape[2] < 3 else _rgb(source, samples, white)
        kind = "RGB" if samples.shape[2] >= 3 else "MINISBLACK"
    elif kind == "PALETTE":
        palette = source.colormap.T
        if palette.max() > 255 and (palette % 257 == 0).all() | (palette % 256 == 0).all():
            palette = palette >> 8
        palette = palette.astype(np.uint16 if palette.max() > 255 else np.uint8)
        opacity = (samples[..., 1:] / white * white_level(palette.dtype)).round().astype(palette.dtype)
        samples = np.dstack((palette[samples[..., 0].astype(np.intp)], opacity))
        white = 0
    elif kind == "MINISWHITE":
        samples = samples.copy()
        samples[..., 0] = ~samples[..., 0] if samples.dtype.kind in "bi" else white - samples[..., 0]
    colours: Colours
    if kind in ("RGB", "PALETTE"):
        colours = "rgb"
    elif kind in ("MINISBLACK", "MINISWHITE", "SEPARATED"):
        colours = "cmyk" if kind == "SEPARATED" else "grey"
    else:
        raise InputError(f"its colours are stored as {kind}; save it as grey, RGB or CMYK")
    if samples.shape[2] - has_alpha != _CHANNELS[colours]:
        colours = "channels"
    return split_page(
        upright(samples, source.tags.valueof(_ORIENTATION)),
        colours,
        has_alpha,
        white,
        premultiplied=has_alpha and extras[-1] == PREMULTIPLIED,
        profile=source.tags.valueof(_PROFILE),
        dpi=_dpi(source),
        no_data=_no_data(source.tags.valueof(_NO_DATA), samples)
        if is_as_stored and _NO_DATA in source.tags
        else None,
        tiff=tiff_tags.description(source, extras, is_as_stored),
    )


def _dpi(source: Any) -> tuple[float, float] | None:
    ratios = [source.tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution")]
    if source.resolutionunit not in (2, 3) or not all(map(all, ratios)):
        return None
    across, down = (top / bottom * (2.54 if source.resolutionunit == 3 else 1) for top, bottom in ratios)
    return upright_pair((across, down), source.tags.valueof(_ORIENTATION))
