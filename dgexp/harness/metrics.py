"""How good a restored picture is."""

import math

import numpy as np

from dgexp.runtime.arrays import Array

FLAT = 1 / 255
"""A pixel is flat if its gradient is shorter than this share of the white level."""


def psnr(picture: Array, clean: Array, white: float) -> float:
    square, rows = 0.0, max(1, 2**16 // clean[0].size)
    with np.errstate(all="ignore"):
        for top in range(0, len(clean), rows):  # in strips, which stay in the cache
            error = (picture[top : top + rows] - clean[top : top + rows]).ravel()
            square += float(np.einsum("i,i", error, error))
        return float(10 * np.log10(np.divide(white * white * clean.size, square)))


def ssim(picture: Array, clean: Array, white: float) -> float:
    from skimage.metrics import structural_similarity

    if min(clean.shape[:2]) < 7:  # the window
        return math.nan
    with np.errstate(all="ignore"):
        axis = None if clean.ndim == 2 else 2
        return float(structural_similarity(clean, picture, data_range=white, channel_axis=axis))


def flat_share(picture: Array, white: float) -> float:
    down, across = (np.diff(picture, axis=k, prepend=picture.take([0], axis=k)) for k in (0, 1))
    return float(np.mean(np.hypot(down, across, out=down) < FLAT * white))
