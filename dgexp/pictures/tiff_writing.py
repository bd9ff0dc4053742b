"""Writing TIFF, with all that the input's own tags said."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, TiffImagePlugin

from dgexp.pictures.page import Array, Page, Picture, white_level
from dgexp.pictures.tiff import PREMULTIPLIED, STRAIGHT

_PHOTOMETRIC = {"grey": "minisblack", "channels": "minisblack", "rgb": "rgb", "cmyk": "separated"}
# EXIF's and GPS's own directories. tifffile refuses these tags, so the next ones stand in.
_GROUPS = (34665, 34853)


def _options(page: Page) -> dict[str, Any]:
    extras = [0] * (page.samples.shape[2] - 1) if page.colours == "channels" else []
    if page.alpha is not None:
        extras.append(PREMULTIPLIED if page.premultiplied else STRAIGHT)
    options: dict[str, Any] = {
        "photometric": _PHOTOMETRIC[page.colours],
        "planarconfig": "contig" if extras or page.colours != "grey" else None,
        "extrasamples": extras or None,
        "iccprofile": page.profile,
        "resolution": page.dpi,
        "extratags": [],
    }
    if page.samples.dtype.kind == "u" and page.white != white_level(page.samples.dtype):
        options["bitspersample"] = page.white.bit_length()
    elif not _is_imagej(page):  # ImageJ reads a stack as one block.
        options["compression"] = "zlib"
    return options | page.tiff


def _is_imagej(page: Page) -> bool:
    return bool(page.tiff.get("description", b"").startswith(b"ImageJ="))


def _samples(page: Page) -> Array:
    return np.moveaxis(page.merged(), 2, 0) if page.tiff.get("planarconfig") == 2 else page.merged()


def write(path: Path, picture: Picture) -> list[str]:
    """Returns a note for what could not be kept."""
    import tifffile

    pages = picture.pages
    exif = Image.Exif()
    arrays = [*map(_samples, pages)]
    is_big = sum(page.samples.nbytes for page in pages) > 2**32 - 2**28
    is_alike = (
        len({(array.shape, array.dtype, page.colours) for array, page in zip(arrays, pages, strict=True)})
        == 1
    )
    axes = ""
    has_own_texts = any(page.tiff.get("description") for page in pages[1:])
    if len(pages) > 1 and is_alike and not has_own_texts and all(page.hidden is None for page in pages):
        stack = next((stack for stack in picture.stacks if stack.pages.size == len(pages)), None)
        axes = stack.axes + "YXS"[: arrays[0].ndim] if stack and not {*stack.axes} & {*"IQ"} else ""
        arrays = [np.stack(arrays).reshape(*(stack.pages.shape if stack else (-1,)), *arrays[0].shape)]
    order: Any = picture.byte_order
    exif.load(picture.exif)
    groups = {} if is_big else {code: exif.get_ifd(code) for code in _GROUPS if code in exif}
    with tifffile.TiffWriter(path, bigtiff=is_big, byteorder=order, ome=False) as file:
        for number, (array, page) in enumerate(zip(arrays, pages, strict=False)):
            options = _options(page)
            options |= {"metadata": None} if "metadata" in pages[0].tiff else {}
            if axes and "metadata" not in options and options.get("planarconfig") != 2:
                options["metadata"] = {"axes": axes}  # since the file's own description could not be kept
            tags = [(*tag[:4], tag[0] in (50838, 50839)) for tag in options["extratags"]]
            if number == 0:
                texts = {} if page.tiff else {code: exif.get(code) for code in (271, 272, 306, 315, 33432)}
                tags += [
                    (code, 2, 0, text.encode(), True) for code, text in texts.items() if isinstance(text, str)
                ]
                if picture.xmp:
                    tags.append((700, 1, len(picture.xmp), picture.xmp, True))
                tags += [(code + 1, 4, 1, 0, True) for code in groups]
            options["extratags"] = tags
            file.write(array, **options)
            if page.hidden is not None:
                file.write(~page.hidden, photometric="mask", subfiletype=4, metadata=None)
    for code, group in groups.items():
        _append_directory(
            path, code, {**group, 40965: exif.get_ifd(40965)} if 40965 in group else group, order
        )
    return ["a BigTIFF cannot hold the EXIF data; they are left out"] if is_big and picture.exif else []


def _append_directory(path: Path, code: int, entries: dict[int, Any], order: str) -> None:
    import tifffile

    with tifffile.TiffFile(path) as file:
        place = file.pages.first.tags[code + 1].offset
    directory = TiffImagePlugin.ImageFileDirectory_v2(prefix=b"II" if order == "<" else b"MM", group=code)
    directory.update(entries)
    with open(path, "r+b") as stream:
        end = stream.seek(0, 2)
        end += stream.write(bytes(end % 2))
        stream.write(directory.tobytes(end))
        stream.seek(place)
        stream.write(struct.pack(f"{order}HHII", code, 4, 1, end))
