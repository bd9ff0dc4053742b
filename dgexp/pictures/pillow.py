"""The 8-bit formats, through Pillow: JPEG, BMP, WebP, GIF, PBM and animated PNG."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from dgexp.pictures.limits import Limits
from dgexp.pictures.page import Colours, Page, Picture, split_page, upright

_SETTINGS: dict[str, dict[str, Any]] = {
    "jpeg": {"quality": 95, "subsampling": 0},
    "webp": {"lossless": True, "exact": True},
    "bmp": {},
}


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    """Open a file with our size limit in the place of Pillow's, and no fuss about odd metadata."""
    previous, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            yield image
    finally:
        Image.MAX_IMAGE_PIXELS = previous


def exif_of(data: bytes | None) -> tuple[object, bytes]:
    """The orientation, and the rest of the EXIF data. A damaged record does not spoil the picture."""
    exif, orientation = Image.Exif(), None
    try:
        exif.load(data or b"")
        orientation = exif.pop(ExifTags.Base.Orientation, None)
        return orientation, exif.tobytes() if len(exif) else b""
    except Exception:
        return orientation, b""


def _details(image: Image.Image) -> dict[str, Any]:
    dpi = tuple(float(value) for value in image.info.get("dpi", ()))
    return {"profile": image.info.get("icc_profile") or None, "dpi": dpi if dpi and min(dpi) > 0 else None}


def read(path: Path, kind: str, limits: Limits) -> Picture:
    with _opened(path) as image:
        size = image.height, image.width, 3 if image.mode == "P" else len(image.getbands())
        limits.check(*size)
        # A camera's JPEG may carry previews as further frames.
        frames = 1 if kind == "jpeg" else getattr(image, "n_frames", 1)
        limits.check(*size, frames)
        orientation, exif = exif_of(image.info.get("exif"))
        pages = []
        for frame in range(frames):
            image.seek(frame)
            pages.append(_page(image, orientation))
    return Picture(pages, kind, exif)


def _page(image: Image.Image, orientation: object) -> Page:
    colours: Colours = "cmyk" if image.mode == "CMYK" else "grey" if image.mode in ("1", "L", "LA") else "rgb"
    has_alpha = image.has_transparency_data
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[colours] + "A" * has_alpha
    samples = np.asarray(image if image.mode == "1" and not has_alpha else image.convert(mode))
    if samples.dtype == bool:
        samples = samples.view(np.uint8) != 0  # Pillow's true is 255.
    return split_page(upright(samples, orientation), colours, has_alpha, **_details(image))


def _image(page: Page) -> Image.Image:
    samples = np.ascontiguousarray(page.merged())
    if page.colours == "cmyk":
        return Image.frombytes("CMYK", samples.shape[1::-1], samples.tobytes())
    return Image.fromarray(samples)


def as_rgb(page: Page) -> Page:
    """A CMYK page as 8-bit sRGB, through its colour profile if it has one that works."""
    from PIL import ImageCms

    page = page.at_depth(8)
    inks = _image(replace(page, alpha=None))
    try:
        source = ImageCms.ImageCmsProfile(io.BytesIO(page.profile or b""))
        rgb = ImageCms.profileToProfile(inks, source, ImageCms.createProfile("sRGB"), outputMode="RGB")
    except (OSError, ImageCms.PyCMSError):
        rgb = inks.convert("RGB")
    return replace(page, samples=np.asarray(rgb), colours="rgb", profile=None)


def write(path: Path, page: Page, kind: str, exif: bytes) -> None:
    details = {"icc_profile": page.profile, "dpi": page.dpi, "exif": exif}
    given = {name: value for name, value in details.items() if value}
    if page.white == 1:
        page = replace(page, samples=page.samples.astype(bool))
    _image(page).save(path, "ppm" if kind == "pbm" else kind, **_SETTINGS.get(kind, {}), **given)
