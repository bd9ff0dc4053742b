"""A smooth first guess for the missing parts of a picture."""

import numpy as np

from dgexp.runtime.arrays import Array


def _halved(array: Array) -> Array:
    """Sums over 2×2 blocks."""
    rows = array[:, ::2].copy()
    rows[:, : array.shape[1] // 2] += array[:, 1::2]
    blocks = rows[:, :, ::2].copy()
    blocks[:, :, : array.shape[2] // 2] += rows[:, :, 1::2]
    return blocks


def _averages(sums: Array, counts: Array) -> Array:
    """sums/counts, with the empty places interpolated from the next coarser level."""
    values = sums / np.maximum(counts, 1)
    if counts.all() or values[0].size == 1:
        return values
    coarse = _averages(_halved(sums), _halved(counts))
    c, i, j = np.nonzero(np.broadcast_to(counts == 0, sums.shape))
    near_i, near_j = i >> 1, j >> 1
    far_i = np.clip(near_i + 2 * (i & 1) - 1, 0, coarse.shape[1] - 1)
    far_j = np.clip(near_j + 2 * (j & 1) - 1, 0, coarse.shape[2] - 1)
    beside = coarse[c, far_i, near_j] + coarse[c, near_i, far_j]
    values[c, i, j] = (9 * coarse[c, near_i, near_j] + 3 * beside + coarse[c, far_i, far_j]) / 16
    return values


def filled(picture: Array, known: Array) -> Array:
    """The picture with each hole filled from the finest scale at which anything near it is known."""
    return _averages(np.where(known > 0, picture, 0.0), known)
