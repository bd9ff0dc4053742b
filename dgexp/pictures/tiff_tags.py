"""What a TIFF says beyond its pixels: ImageJ's and OME's descriptions, the pixel size, GeoTIFF's keys."""

import re
from typing import Any

from dgexp.pictures.metadata import holds_image

# How the pixels are stored, and what is kept by other means.
_STORAGE = {*range(254, 260), 262, 266, 270, 273, 274, *range(277, 285), 292, 293, 296, 305, 317, 320}
_STORAGE |= {*range(322, 326), 330, *range(338, 342), 347, *range(512, 522), *range(529, 533)}
_STORAGE |= {700, 32997, 32998, 34675}
_EXIF = {34665, 34853, 40965}
_POINTERS = {400, 33628, 33629, 33630, 33631, 34412, 288, 289, 65420}  # They hold places in the file.


def left_behind(source: Any, has_exif: bool) -> list[str]:
    gone = _POINTERS if has_exif else _POINTERS | _EXIF
    names = [tag.name for tag in source.tags if tag.code in gone or _is_a_copy(tag)]
    return names + ["ImageDescription, whose OME data span several files"] * _spans_files(source)


def _is_a_copy(tag: Any) -> bool:
    """Whether it holds the image as it was: Photoshop's layers, or a thumbnail."""
    return tag.code == 37724 or (
        tag.code not in _STORAGE | _EXIF and tag.count > 99 and holds_image(tag.astuple()[3])
    )


def _spans_files(source: Any) -> bool:
    return (
        bool(source.is_ome) and len(set(re.findall(r'<UUID[^>]*FileName="([^"]*)"', source.description))) > 1
    )


def description(source: Any, extras: tuple[int, ...], is_as_stored: bool) -> dict[str, Any]:
    """The arguments with which tifffile describes a new page as this one is."""
    is_turned = source.tags.valueof(274, 1) in (5, 6, 7, 8)
    options: dict[str, Any] = {
        "extratags": [
            (*tag.astuple()[:4], False)
            for tag in source.tags
            if tag.code not in _STORAGE | _EXIF | _POINTERS and not _is_a_copy(tag)
        ],
        "software": source.software.encode() or False,
    }
    ratios = [source.tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution")]
    if all(map(all, ratios)):
        options |= {"resolution": ratios[:: -1 if is_turned else 1], "resolutionunit": source.resolutionunit}
    # These kinds of description give the array's shape.
    is_shape = source.is_shaped or source.is_ome or source.is_imagej
    if source.description and not (
        is_shape and (is_turned or not is_as_stored or source.imagedepth > 1 or _spans_files(source))
    ):
        text = source.description.replace(', "truncated": true', "")
        options |= {"description": text.encode(), "metadata": None}
    if is_as_stored:
        options |= {"photometric": source.photometric, "extrasamples": extras or None}
        options |= {"colormap": source.colormap} if source.photometric == 3 else {}
        options |= {"planarconfig": source.planarconfig} if source.samplesperpixel > 1 else {}
    return options
