"""TIFF, through tifffile. The tags decide what is a colour and what is a page, never the shape."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dgexp.errors import InputError
from dgexp.pictures.limits import Limits
from dgexp.pictures.page import Array, Colours, Page, Picture, split_page, upright, white_level

_PHOTOMETRIC = {"grey": "minisblack", "channels": "minisblack", "rgb": "rgb", "cmyk": "separated"}
_CHANNELS = {"grey": 1, "rgb": 3, "cmyk": 4}
_PREMULTIPLIED, _STRAIGHT = 1, 2  # kinds of extra sample
_ORIENTATION, _PROFILE = 274, 34675  # tags


@contextmanager
def _strict() -> Iterator[None]:
    """tifffile logs a broken chain of pages and carries on with fewer. We must not."""
    faults: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if "page" in record.getMessage() and record.levelno >= logging.ERROR:
            faults.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if faults:
        raise InputError("the file is damaged or cut off: some of its pages cannot be found")


def read(path: Path, limits: Limits) -> Picture:
    import tifffile

    with _strict(), tifffile.TiffFile(path) as file:
        sources: list[Any] = [page.aspage() for page in file.pages]
        sources = [page for page in sources if not (page.is_reduced or page.is_mask)] or sources
        if not sources:
            raise InputError("the file is cut off before its first page")
        series, first = file.series[0], sources[0]
        # ImageJ describes only the first page of a large stack.
        count = series.size // first.size if series.is_truncated else len(sources)
        for page in sources:
            channels = 3 if page.photometric.name == "PALETTE" else page.samplesperpixel
            limits.check(page.imagelength, page.imagewidth, channels, count * page.imagedepth)
            if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > file.filehandle.size:
                raise InputError("the file is cut off")
        if series.is_truncated:
            pages = _pages(first, series.asarray())
        else:
            pages = [page for source in sources for page in _pages(source, source.asarray())]
        leading = series.shape[: len(series.shape) - len(first.shape)]
    return Picture(pages, "tiff", stack_shape=leading if math.prod(leading) == len(pages) else ())


def _pages(source: Any, data: Array) -> list[Page]:
    if data.dtype.kind not in "biuf":
        raise InputError(f"its samples must be real numbers, not {data.dtype}")
    planes, _, height, width, samples = source.shaped
    if planes > 1:
        data = np.moveaxis(data.reshape(-1, *source.shaped[:4]), 1, -1)
    return [_page(source, slab) for slab in data.reshape(-1, height, width, planes * samples)]


def _page(source: Any, samples: Array) -> Page:
    kind, bits, extras = source.photometric.name, source.bitspersample, tuple(source.extrasamples)
    white = white_level(samples.dtype)
    if samples.dtype.kind in "iu" and isinstance(bits, int):
        white = 2 ** (bits - (samples.dtype.kind == "i")) - 1
    has_alpha = bool(extras) and (extras[-1] in (_PREMULTIPLIED, _STRAIGHT) or kind == "RGB")
    if kind == "PALETTE":
        palette = source.colormap.T
        if palette.max() > 255 and (palette % 257 == 0).all() | (palette % 256 == 0).all():
            palette = palette >> 8
        palette = palette.astype(np.uint16 if palette.max() > 255 else np.uint8)
        opacity = (samples[..., 1:] / white * white_level(palette.dtype)).round().astype(palette.dtype)
        samples, white = np.dstack((palette[samples[..., 0].astype(np.intp)], opacity)), 0
    elif kind == "MINISWHITE":
        samples = samples.copy()
        samples[..., 0] = ~samples[..., 0] if samples.dtype.kind in "bi" else white - samples[..., 0]
    colours: Colours
    if kind in ("RGB", "PALETTE") or (kind == "YCBCR" and "JPEG" in source.compression.name):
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
        premultiplied=has_alpha and extras[-1] == _PREMULTIPLIED,
        profile=source.tags.valueof(_PROFILE),
        dpi=_dpi(source),
    )


def _dpi(source: Any) -> tuple[float, float] | None:
    ratios = [source.tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution")]
    if source.resolutionunit not in (2, 3) or not all(map(all, ratios)):
        return None
    across, down = (top / bottom * (2.54 if source.resolutionunit == 3 else 1) for top, bottom in ratios)
    return across, down


def write(path: Path, pages: list[Page], stack_shape: tuple[int, ...]) -> None:
    import tifffile

    arrays = [page.merged() for page in pages]
    if (
        len(pages) > 1
        and len({(a.shape, a.dtype, p.colours) for a, p in zip(arrays, pages, strict=True)}) == 1
    ):
        arrays = [np.stack(arrays).reshape(*(stack_shape or (-1,)), *arrays[0].shape)]
    with tifffile.TiffWriter(path, bigtiff=sum(array.nbytes for array in arrays) > 2**31) as file:
        for array, page in zip(arrays, pages, strict=False):
            options: dict[str, Any] = {"compression": "zlib"}
            if page.samples.dtype.kind == "u" and page.white != white_level(page.samples.dtype):
                options = {"bitspersample": page.white.bit_length()}
            extras = [0] * (page.samples.shape[2] - 1) if page.colours == "channels" else []
            if page.alpha is not None:
                extras.append(_PREMULTIPLIED if page.premultiplied else _STRAIGHT)
            file.write(
                array,
                photometric=_PHOTOMETRIC[page.colours],
                planarconfig="contig" if extras or page.colours != "grey" else None,
                extrasamples=extras or None,
                iccprofile=page.profile,
                resolution=page.dpi,
                **options,
            )
