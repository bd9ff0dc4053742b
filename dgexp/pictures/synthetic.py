"""Preparing a picture for an experiment: grey, another size, writing on top."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dgexp.pictures.page import Array

_WRITING = "A discrete gradient method lowers the energy at every step, whatever the step size. "


def linear_light(rgb: Array) -> Array:
    """Undo the sRGB curve."""
    return np.where(rgb <= 0.04045, rgb / 12.92, ((np.maximum(rgb, 0) + 0.055) / 1.055) ** 2.4)


def luminance(rgb: Array) -> Array:
    """Grey of the same lightness: weigh the linear sRGB values, and encode the sum again."""
    light = np.einsum("...c,c->...", linear_light(rgb), [0.2126, 0.7152, 0.0722])
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055)


def resized(picture: Array, size: Sequence[int]) -> Array:
    """Cubic spline interpolation, without smoothing first."""
    from scipy.ndimage import zoom

    if tuple(size) == picture.shape[:2]:
        return picture
    if picture.ndim == 3:
        with ThreadPoolExecutor() as pool:
            return np.dstack(list(pool.map(lambda plane: resized(plane, size), np.moveaxis(picture, 2, 0))))
    return zoom(picture, np.divide(size, picture.shape), order=3)


def text_mask(height: int, width: int) -> Array:
    """Lines of writing over the whole picture, about twelve of them."""
    pitch = max(12, height // 12)
    font = ImageFont.load_default(size=0.8 * pitch)
    canvas = Image.new("L", (width, height))
    text = _WRITING * (2 + width // (20 * pitch))
    for line, top in enumerate(range(0, height, pitch)):
        words = text[line * 37 % len(_WRITING) :]
        ImageDraw.Draw(canvas).text((2, top), words, fill=255, font=font)
    return np.asarray(canvas) > 63
