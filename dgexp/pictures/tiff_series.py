"""What a TIFF holds, as tifffile's series tell it: its images, their axes and their voxels."""

import math
import re
from itertools import accumulate
from typing import Any
from xml.etree import ElementTree

import numpy as np

from dgexp.errors import InputError
from dgexp.pictures.page import Stack, upright_pair

_MICROMETRES = {"pm": 1e-6, "a": 1e-4, "å": 1e-4, "angstrom": 1e-4, "nm": 1e-3, "nanometer": 1e-3}
_MICROMETRES |= {"um": 1.0, "μm": 1.0, "micron": 1.0, "micrometer": 1.0, "mm": 1e3, "millimeter": 1e3}
_MICROMETRES |= {"cm": 1e4, "dm": 1e5, "m": 1e6, "meter": 1e6, "in": 25400.0, "inch": 25400.0}


def stacks(file: Any, sources: list[Any], depths: list[int]) -> list[Stack]:
    """The file's images, in terms of `sources`: the pages that were read, each with `depths` planes."""
    numbers = {
        source.offset: range(first, first + depth)
        for source, first, depth in zip(sources, accumulate([0, *depths]), depths, strict=False)
    }
    found = []
    for index, series in enumerate(file.series):
        if series.keyframe.offset not in numbers and series.keyframe.parent is file:
            continue  # a preview
        members = [series.keyframe] if series.is_truncated else series
        pages = [
            k
            for page in members
            for k in (numbers.get(page.offset, [-1]) if page and page.parent is file else [-1])
        ]
        # The leading axes that count the planes. The others lie within a plane.
        leading = [n for n in range(len(series.shape)) if math.prod(series.shape[:n]) == len(pages)]
        axes = series.axes[: leading[-1]] if leading else "I"
        shape = series.shape[: leading[-1]] if leading else (len(pages),)
        _require_planes(series, leading[-1] if leading else 0)
        long = [k for k, n in enumerate(shape) if n > 1]
        numbered = np.reshape(pages, [shape[k] for k in long])
        found.append(Stack(numbered, "".join(axes[k] for k in long), _voxel(file, index, axes)))
    is_unstructured = all(stack.pages.size == 1 for stack in found)
    if len(found) > 1 and is_unstructured and not file.is_ome:  # Written page by page, it is one stack.
        return []
    return found


def _require_planes(series: Any, leading: int) -> None:
    """Refuse an image whose pages, by the axes that it states, are not planes of rows and columns."""
    within = {axis for axis, n in zip(series.axes[leading:], series.shape[leading:], strict=True) if n > 1}
    is_across = bool(
        {"Y", "X"} & {axis for axis, n in zip(series.axes[:leading], series.shape, strict=False) if n > 1}
    )
    if leading + 3 >= len(series.axes) and (is_across or within & {"Z", "T"}):
        raise InputError(
            f"its axes are {series.axes}, but its pages are no planes of Y and X; save it with those two "
            "last, and as photometric='minisblack'"
        )


def _stated_sizes(file: Any, index: int) -> tuple[list[float], list[Any]]:
    """The spacing of slices, rows and columns as ImageJ or OME gives it, or else 0; and its units."""
    if file.series[index].kind == "ome":
        images = ElementTree.fromstring(file.ome_metadata).findall("{*}Image/{*}Pixels")
        pixels = images[index].attrib if len(images) == len(file.series) else {}
        sizes = [float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "ZYX"]
        return sizes, [pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX"]
    said = file.imagej_metadata or {}
    unit = said.get("unit", "")
    across, down = file.series[index].keyframe.resolution
    depth = said.get("spacing", 1 if unit else 0)  # ImageJ leaves out a spacing of 1.
    sizes = [float(depth), 1 / (down or 1), 1 / (across or 1)]
    return sizes, [said.get("zunit", unit), said.get("yunit", unit), unit]


def micrometres(file: Any) -> tuple[float, ...]:
    """Those of the first image. Inches are a printer's, and say nothing of the scene."""
    sizes, units = _stated_sizes(file, 0)
    sizes[0] = sizes[0] if "Z" in file.series[0].axes else 0.0
    return tuple(
        0.0 if unit == "inch" else abs(size) * _micrometres(str(unit))
        for size, unit in zip(sizes, units, strict=True)
    )


def _voxel(file: Any, index: int, axes: str) -> tuple[float, ...] | None:
    """In one unit."""
    page = file.series[index].keyframe
    sizes, units = _stated_sizes(file, index)
    if len(set(units)) > 1:
        sizes = [size * _micrometres(str(unit)) for size, unit in zip(sizes, units, strict=True)]
    if not all(sizes) or ("T" in axes and "Z" not in axes):
        return None
    depth, *sides = map(abs, sizes)
    return depth, *upright_pair(sides, page.tags.valueof("Orientation"))


def _micrometres(unit: str) -> float:
    """0 for an unknown unit. ImageJ writes µ as an escape."""
    name = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), unit).strip().casefold()
    return _MICROMETRES.get(name.replace("metre", "meter").removesuffix("s"), 0.0)


def ome_of_pages(description: str, kept: list[int]) -> str:
    """An OME description for a file that has only the `kept` pages, without the images that lose one."""
    root = ElementTree.fromstring(description)
    for image in root.findall("{*}Image"):
        for place in image.findall("{*}Pixels/{*}TiffData"):
            page = int(place.get("IFD", 0))
            if page not in kept:
                root.remove(image)
                break
            if "IFD" in place.attrib:
                place.set("IFD", str(kept.index(page)))
    ElementTree.register_namespace("", root.tag[1:].partition("}")[0])
    return ElementTree.tostring(root, "utf-8", xml_declaration=True).decode()
