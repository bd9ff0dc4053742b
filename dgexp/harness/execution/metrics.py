"""How good a restored picture is."""

import math

import numpy as np

from dgexp.runtime.arrays import Array

_WINDOW = 7
FLAT = 1 / 255
"""A pixel is flat if its gradient is shorter than this share of the white level."""


def psnr(picture: Array, clean: Array, white: float) -> float:
    square = 0.0
    rows = max(1, 2**16 // clean[0].size)
    with np.errstate(all="ignore"):
        for top in range(0, len(clean), rows):  # in strips, which stay in the cache
            error = (picture[top : top + rows] - clean[top : top + rows]).ravel()
            square += float(np.einsum("i,i", error, error))
        return float(10 * np.log10(np.divide(white * white * clean.size, square)))


def ssim(picture: Array, clean: Array, white: float, axes: int = 2) -> float:
    """scikit-image's, in strips that overlap by its window. A whole large picture would take gigabytes."""
    from skimage.metrics import structural_similarity

    if min(clean.shape[:axes]) < _WINDOW:
        return math.nan
    rows = max(64, 2**18 // clean[0].size)
    total = 0.0
    options = {"data_range": white, "channel_axis": None if clean.ndim == axes else axes}
    with np.errstate(all="ignore"):
        for top in range(0, len(clean) - _WINDOW + 1, rows):
            a, b = (array[top : top + rows + _WINDOW - 1] for array in (clean, picture))
            total += (len(a) - _WINDOW + 1) * float(structural_similarity(a, b, **options))
    return total / (len(clean) - _WINDOW + 1)


def flat_share(picture: Array, white: float, axes: int = 2) -> float:
    rows = max(1, 2**16 // picture[0].size)
    flat = 0
    with np.errstate(all="ignore"):
        for top in range(0, len(picture), rows):
            strip = picture[max(top - 1, 0) : top + rows]
            square = sum(np.diff(strip, axis=k, prepend=strip.take([0], axis=k)) ** 2 for k in range(axes))
            flat += int(np.count_nonzero(np.asarray(square)[top > 0 :] < (FLAT * white) ** 2))
    return flat / picture.size
