"""Saving a picture in the format that its name asks for, and saying what that format cannot hold."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dgexp.errors import InputError, unknown
from dgexp.files import replacing
from dgexp.pictures import netpbm, pillow, png, tiff
from dgexp.pictures.page import Array, Page, Picture, white_level

FORMATS = {
    ".png": "png",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".jpg": "jpeg",
    ".jpeg": "jpeg",
    ".bmp": "bmp",
    ".webp": "webp",
    ".pnm": "pnm",
    ".pgm": "pnm",
    ".ppm": "pnm",
    ".pbm": "pbm",
    ".npy": "npy",
}
_LONGEST_SIDE = {"webp": 16383, "jpeg": 65500}


def format_for(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise unknown(f"file type in {path}:", path.suffix, FORMATS)
    return FORMATS[path.suffix.lower()]


def natural_suffix(path: Path, picture: Picture) -> str:
    """The input's own suffix if it tells the truth about a format that we can write, else one that does."""
    if len(picture.pages) > 1 and picture.format != "tiff":
        return ".tif"
    if FORMATS.get(path.suffix.lower()) == picture.format:
        return path.suffix
    return next((suffix for suffix, kind in FORMATS.items() if kind == picture.format), ".png")


def require_fits(path: Path, picture: Picture) -> None:
    """Refuse a format that would lose whole pages or channels."""
    kind, pages = format_for(path), picture.pages
    if kind == "tiff" or (kind == "npy" and len({page.merged().shape for page in pages}) == 1):
        return
    if len(pages) > 1:
        raise InputError(f"it has {len(pages)} pages, which {path.suffix} cannot hold; write a .tif")
    if pages[0].colours == "channels":
        raise InputError(f"{path.suffix} cannot hold its {pages[0].samples.shape[2]} channels; write a .tif")
    if kind == "pbm" and (pages[0].white, pages[0].samples.dtype.kind, pages[0].colours) != (1, "b", "grey"):
        raise InputError(".pbm holds black and white only; write a .pgm or .ppm")
    if max(pages[0].samples.shape[:2]) > _LONGEST_SIDE.get(kind, 2**31):
        raise InputError(f"{path.suffix} holds at most {_LONGEST_SIDE[kind]} pixels a side; write a .png")


def _keeps_depth(page: Page, kind: str) -> bool:
    whole = page.samples.dtype.kind in "bu"
    plain_grey = page.colours == "grey" and page.alpha is None
    full = page.white == white_level(page.samples.dtype)
    match kind:
        case "npy":
            return full
        case "tiff":
            return full or (whole and page.white & (page.white + 1) == 0)
        case "pnm":
            return whole and page.white < 65536
        case "png":
            return whole and page.white in ((1, 3, 15, 255, 65535) if plain_grey else (255, 65535))
        case "bmp" | "pbm":
            return whole and page.white in ((1, 255) if plain_grey else (255,))
        case _:
            return whole and page.white == 255


def _fitted(page: Page, kind: str, notes: list[str]) -> Page:
    name = kind.upper()
    if page.premultiplied and page.alpha is not None and kind != "tiff":
        opacity = np.where(page.alpha > 0, page.alpha / page.white, 1.0)
        page = page.with_values((page.values().T / opacity.T).T)
    if page.colours == "cmyk" and kind not in ("tiff", "jpeg", "npy"):
        notes.append(f"{name} cannot hold CMYK; written as 8-bit RGB")
        page = pillow.as_rgb(page)
    if page.alpha is not None and kind in ("jpeg", "bmp", "pnm"):
        notes.append(f"{name} cannot hold transparency; it is left out")
        page = replace(page, alpha=None)
    if page.profile and kind in ("bmp", "pnm", "npy"):
        notes.append(f"{name} cannot hold the colour profile; it is left out")
    if not _keeps_depth(page, kind):
        shallow = page.samples.dtype.kind in "bu" and page.white <= 255
        bits = 8 if shallow or kind in ("jpeg", "bmp", "webp") else 16
        clipped = page.samples.min() < 0 or page.samples.max() > page.white
        lost = ", with values outside [0, 1] clipped" if clipped else ""
        notes.append(f"{name} cannot hold the input's {page.depth} depth; written as {bits}-bit{lost}")
        page = page.at_depth(bits)
    return page


def write_picture(path: Path, picture: Picture) -> list[str]:
    """Write atomically. Returns a note for each thing that the format could not keep."""
    require_fits(path, picture)
    kind, notes = format_for(path), list[str]()
    pages = [_fitted(page, kind, notes) for page in picture.pages]
    with replacing(path) as partial:
        if kind == "tiff":
            tiff.write(partial, pages, picture.stack_shape)
        elif kind == "png":
            png.write(partial, pages[0], picture.exif, picture.png_chunks)
        elif kind == "pnm":
            netpbm.write(partial, pages[0])
        elif kind == "npy":
            with open(partial, "wb") as file:
                np.save(file, _as_array(pages, picture.array_axis))
        else:
            pillow.write(partial, pages[0], kind, picture.exif)
    return list(dict.fromkeys(notes))


def _as_array(pages: list[Page], channel_axis: int | None) -> Array:
    if len(pages) > 1:
        return np.stack([page.merged() for page in pages])
    array = pages[0].merged()
    return array if channel_axis is None else np.moveaxis(np.atleast_3d(array), -1, channel_axis)
