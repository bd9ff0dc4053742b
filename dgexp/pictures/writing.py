"""Saving a picture in the format that its name asks for, and saying what that format cannot hold."""

import re
from dataclasses import replace
from pathlib import Path

import netpbmfile
import numpy as np

from dgexp.errors import InputError, unknown
from dgexp.files import replacing
from dgexp.pictures import pillow, png, tiff_writing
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
_ROOM = {"jpeg": 65500, "bmp": 0, "pnm": 0, "pbm": 0, "npy": 0}  # bytes, for EXIF and for XMP
_OVERSHOOT = 0.1  # beyond black or white, as noise and ringing have it. Values that go further are not cut.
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
    kind = format_for(path)
    pages = picture.pages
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
        notes.append(f"{name} cannot hold transparency; white shows through it")
        opacity = (page.alpha / page.white).T
        paper = 0.0 if page.colours == "cmyk" else 1.0
        page = replace(page.with_values((opacity * page.values().T + (1 - opacity) * paper).T), alpha=None)
    if page.hidden is not None and kind != "tiff":
        notes.append(f"{name} cannot hold a mask page; the pixels that it hides are blank")
        blank = np.array(np.nan if page.samples.dtype.kind == "f" else 0, page.samples.dtype)
        page = replace(page, samples=np.where(page.hidden.T, blank, page.samples.T).T, hidden=None)
    if page.profile and kind in ("bmp", "pnm", "npy"):
        notes.append(f"{name} cannot hold the colour profile; it is left out")
    if not _keeps_depth(page, kind):
        shallow = page.samples.dtype.kind in "bu" and page.white <= 255
        bits = 8 if shallow or kind in ("jpeg", "bmp", "webp") else 16
        (low, high) = _shown_range(page, bits)
        depth = page.depth
        is_beyond = page.samples.min() < 0 or page.samples.max() > page.white
        how = ", with values just outside [0, 1] clipped" if is_beyond else ""
        if (low, high) != (0, page.white):
            how = f", with {low:.6g} as black and {high:.6g} as white"
            shown = page.at_depth(bits).alpha
            page = replace(
                page, samples=(page.samples.astype(float) - low) / (high - low), white=1, alpha=None
            )
            page = replace(page.at_depth(bits), alpha=shown)
        notes.append(f"{name} cannot hold the input's {depth} depth; written as {bits}-bit{how}")
        page = page.at_depth(bits)
    return page


def _left_out(picture: Picture, kind: str) -> list[str]:
    first = picture.pages[0]
    room = _ROOM.get(kind, 2**31)
    description = first.tiff.get("description", b"")
    has_tags = first.tiff.get("extratags") or (
        description and not re.fullmatch(rb'{"shape": [^"]*}', description)
    )
    unheld = {
        "EXIF data": len(picture.exif) > room,
        "XMP data": len(picture.xmp) > room,
        "TIFF tags and description": has_tags and kind != "tiff",
        "PNG text": kind != "png" and any(name in png.TEXT_CHUNKS for name, _ in picture.png_chunks),
        "resolution": first.dpi
        and round(first.dpi[0]) not in (1, 72, 96)
        and kind in ("webp", "pnm", "pbm", "npy"),
    }
    notes = [
        f"{kind.upper()} cannot hold the {name}; left out" for name, applies in unheld.items() if applies
    ]
    return notes + [f"left out: the input's {name}" for name in picture.lost]


def _shown_range(page: Page, bits: int) -> tuple[float, float]:
    """The samples that become black and white. They are 0 and the page's white, unless that would hide it."""
    values = page.samples[np.isfinite(page.samples) & (page.samples != page.no_data)]
    if not values.size or values.min() == values.max():
        return 0, page.white
    low = float(values.min())
    high = float(values.max())
    loses_levels = page.samples.dtype.kind in "fi" or page.white >= 2**bits
    if not loses_levels:
        return 0, page.white
    for white in (page.white, 255) if page.samples.dtype.kind == "f" else (page.white,):
        if (
            low >= -_OVERSHOOT * white
            and white / (16 if white == page.white else 4) < high <= (1 + _OVERSHOOT) * white
        ):
            return 0, white
    return low, high


def write_picture(path: Path, picture: Picture) -> list[str]:
    """Write atomically. Returns a note for each thing that the format could not keep."""
    require_fits(path, picture)
    kind = format_for(path)
    notes = _left_out(picture, format_for(path))
    pages = [_fitted(page, kind, notes) for page in picture.pages]
    with replacing(path) as partial:
        if kind == "tiff":
            notes += tiff_writing.write(partial, replace(picture, pages=pages))
        elif kind == "png":
            png.write(partial, replace(picture, pages=pages))
        elif kind == "pnm":
            kind = "P5" if pages[0].colours == "grey" else "P6"
            netpbmfile.imwrite(partial, pages[0].samples, magicnumber=kind, maxval=pages[0].white)  # type: ignore[arg-type]
        elif kind == "npy":
            with open(partial, "wb") as file:
                np.save(file, _as_array(pages, picture.array_axis))
        else:
            pillow.write(
                partial,
                pages[0],
                kind,
                *(
                    part if len(part) < _ROOM.get(kind, 2**31) else b""
                    for part in (picture.exif, picture.xmp)
                ),
            )
    return list(dict.fromkeys(notes))


def _as_array(pages: list[Page], channel_axis: int | None) -> Array:
    if len(pages) > 1:
        return np.stack([page.merged() for page in pages])
    array = pages[0].merged()
    return array if channel_axis is None else np.moveaxis(np.atleast_3d(array), -1, channel_axis)
