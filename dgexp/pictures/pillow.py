"""The 8-bit formats, through Pillow: JPEG, BMP, WebP, AVIF, GIF, PBM and animated PNG; and HEIC."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from dgexp.errors import InputError
from dgexp.pictures.limits import Limits
from dgexp.pictures.metadata import metadata_of
from dgexp.pictures.page import Array, Colours, Page, Picture, split_page, upright, upright_pair

_SETTINGS: dict[str, dict[str, Any]] = {
    "jpeg": {"quality": 95, "subsampling": 0},
    "webp": {"lossless": True, "exact": True},
    "bmp": {},
}


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    """Open a file with our size limit in the place of Pillow's, and no fuss about odd metadata."""
    previous = Image.MAX_IMAGE_PIXELS
    Image.MAX_IMAGE_PIXELS = None
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            yield image
    finally:
        Image.MAX_IMAGE_PIXELS = previous


def _details(image: Image.Image, orientation: object) -> dict[str, Any]:
    dpi = upright_pair(tuple(float(value) for value in image.info.get("dpi", ())), orientation)
    return {"profile": image.info.get("icc_profile") or None, "dpi": dpi if dpi and min(dpi) > 0 else None}


def read(path: Path, kind: str, limits: Limits) -> Picture:
    with _opened(path) as image:
        size = image.height, image.width, 3 if image.mode == "P" else len(image.getbands())
        limits.check(*size)
        # A camera's JPEG may carry previews as further frames.
        frames = 1 if kind == "jpeg" else getattr(image, "n_frames", 1)
        limits.check(*size, frames)
        orientation, exif, xmp, lost = metadata_of(image.info.get("exif"), image.info.get("xmp"))
        lost += [
            name for key, name in (("photoshop", "IPTC data"), ("comment", "comment")) if image.info.get(key)
        ]
        if getattr(image, "n_frames", 1) > frames:
            lost.append("further frames")
        if frames > 1:
            lost.append("frames' timing")
        with open(path, "rb") as file:
            is_deep = kind == "avif" and re.search(
                rb"av1C..[\x40-\x7f\xc0-\xff]", file.read(65536), re.DOTALL
            )
        if is_deep:
            lost.append("depth beyond 8 bits")
        pages = []
        for frame in range(frames):
            image.seek(frame)
            pages.append(_page(image, orientation))
    return Picture(pages, kind, exif, xmp, lost)


def read_heic(path: Path, limits: Limits) -> Picture:
    try:
        import pillow_heif
    except ImportError as error:
        raise InputError(
            'it is a HEIC photograph, which needs the extra "heic": pip install ".[heic]"'
        ) from error
    file = pillow_heif.open_heif(path, convert_hdr_to_8bit=False)
    limits.check(file.size[1], file.size[0], 3)
    # The decoder turns it upright.
    _, exif, xmp, lost = metadata_of(file.info.get("exif"), file.info.get("xmp"))
    colours: Colours = "rgb" if file.mode.startswith("RGB") else "grey"
    page = split_page(np.array(file), colours, file.has_alpha, profile=file.info.get("icc_profile") or None)
    return Picture([page], "heic", exif, xmp, lost + ["further frames"] * (len(file) > 1))


def rgb_frame(path: Path, number: int) -> Array:
    """A page of a TIFF as libtiff shows it, upright: it knows old-style JPEG and subsampled YCbCr."""
    with _opened(path) as image:
        image.seek(number)
        return np.asarray(image.convert("L" if image.mode == "L" else "RGB"))


def tiff_exif(path: Path) -> Image.Exif:
    """The tags of a TIFF that describe a photograph, and not how it is stored."""
    kept = Image.Exif()
    with suppress(Exception), _opened(path) as image:
        tags = image.getexif()
        kept.update({code: tags[code] for code in (271, 272, 306, 315, 33432) if code in tags})
        kept.update({code: tags.get_ifd(code) for code in (34665, 34853) if code in tags})
        if 40965 in kept.get(34665, {}):
            kept[34665][40965] = tags.get_ifd(40965)
    return kept


def _page(image: Image.Image, orientation: object) -> Page:
    colours: Colours = "cmyk" if image.mode == "CMYK" else "grey" if image.mode in ("1", "L", "LA") else "rgb"
    has_alpha = image.has_transparency_data
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[colours] + ("A" if has_alpha else "")
    samples = np.asarray(image if image.mode == "1" and not has_alpha else image.convert(mode))
    if samples.dtype == bool:
        samples = samples.view(np.uint8) != 0  # Pillow's true is 255.
    return split_page(upright(samples, orientation), colours, has_alpha, **_details(image, orientation))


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


def write(path: Path, page: Page, kind: str, exif: bytes, xmp: bytes) -> None:
    details = {"icc_profile": page.profile, "dpi": page.dpi, "exif": exif, "xmp": xmp}
    given = {name: value for name, value in details.items() if value}
    if page.white == 1:
        page = replace(page, samples=page.samples.astype(bool))
    _image(page).save(path, "ppm" if kind == "pbm" else kind, **_SETTINGS.get(kind, {}), **given)
