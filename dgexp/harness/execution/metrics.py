"""How good a restored image is. Each measure works in strips, since a large image would take gigabytes."""

import math

import numpy as np

from dgexp.runtime.arrays import Array

_WINDOW = 7

FLAT = 1 / 255
"""A pixel is flat if its gradient is shorter than this fraction of the peak."""


def psnr(picture: Array, clean: Array, peak: float) -> float:
    square = 0.0
    rows = max(1, 2**16 // clean[0].size)
    with np.errstate(all="ignore"):
        for top in range(0, len(clean), rows):
            error = (picture[top : top + rows] - clean[top : top + rows]).ravel()
            square += float(np.einsum("i,i", error, error))
        return float(10 * np.log10(np.divide(peak * peak * clean.size, square)))


def _window_means(values: Array, axes: int) -> Array:
    """Over each window of 7 pixels a side that lies within the image."""
    for _ in range(axes):
        pairs = values[:-1] + values[1:]
        values = np.moveaxis(pairs[:-5] + pairs[2:-3] + pairs[4:-1] + values[6:], 0, axes - 1)
    return values / _WINDOW**axes


def ssim(picture: Array, clean: Array, peak: float, axes: int = 2) -> float:
    """As scikit-image's `structural_similarity`, which takes longer to import than a small run does."""
    if min(clean.shape[:axes]) < _WINDOW:
        return math.nan
    rows = max(32, 2**15 // clean[0].size)
    unbiased = _WINDOW**axes / (_WINDOW**axes - 1)
    c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2
    total = 0.0
    with np.errstate(all="ignore"):
        for top in range(0, len(clean) - _WINDOW + 1, rows):
            x, y = (np.asarray(array[top : top + rows + _WINDOW - 1], float) for array in (clean, picture))
            mx, my, squares, product = (_window_means(v, axes) for v in (x, y, x * x + y * y, x * y))
            levels = mx * mx + my * my
            luminance = (2 * mx * my + c1) / (levels + c1)
            structure = (2 * unbiased * (product - mx * my) + c2) / (unbiased * (squares - levels) + c2)
            total += len(mx) * float(np.mean(luminance * structure))
    return total / (len(clean) - _WINDOW + 1)


def flat_share(picture: Array, peak: float, axes: int = 2) -> float:
    rows = max(1, 2**16 // picture[0].size)
    flat = 0
    with np.errstate(all="ignore"):
        for top in range(0, len(picture), rows):
            strip = picture[max(top - 1, 0) : top + rows]
            square = sum(np.diff(strip, axis=k, prepend=strip.take([0], axis=k)) ** 2 for k in range(axes))
            flat += int(np.count_nonzero(np.asarray(square)[min(top, 1) :] < (FLAT * peak) ** 2))
    return flat / picture.size
