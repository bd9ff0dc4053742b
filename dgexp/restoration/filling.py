"""Filling holes while the known pixels stay as they are. The work follows the holes, and not the picture."""

import math
from collections.abc import Iterator

import numpy as np

from dgexp.energies.holes import halved
from dgexp.energies.models.energy import Data, Energy
from dgexp.energies.penalties import LocalPenalty
from dgexp.energies.picture_problem import PictureProblem
from dgexp.energies.unknowns import Frame
from dgexp.runtime.arrays import Array, aligned_copy
from dgexp.runtime.meter import late_import

Box = tuple[slice, ...]
_BLOCK = (
    2**3
)  # pixels a side. Holes with a whole block between them cannot feel each other through a density.
_OVERHEAD = 30_000  # The pixels that take as long as beginning a solve does.


def boxes(missing: Array) -> Iterator[tuple[Box, Array]]:
    """Boxes with a margin around groups of holes, each with the pixels in it that belong to its group.

    The channels come first, and are all kept.
    """
    blocks = np.asarray(missing.any(axis=0))
    for _ in range(3):
        blocks = halved(blocks[None])[0]
    ndimage = late_import("scipy.ndimage")
    labels, _ = ndimage.label(blocks, np.ones((3,) * blocks.ndim))
    apart, together = (ndimage.find_objects(groups) for groups in (labels, blocks.astype(np.int8)))
    if _cost(together) <= _cost(apart):
        labels, apart = blocks.astype(np.int8), together
    for label, tight in enumerate(apart, 1):
        wide = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in tight)
        is_own = labels[wide] == label
        for axis in range(is_own.ndim):
            is_own = is_own.repeat(_BLOCK, axis)
        box = slice(None), *(slice(_BLOCK * side.start, _BLOCK * side.stop) for side in wide)
        yield box, missing[box] & is_own[tuple(map(slice, missing[box].shape[1:]))]


def _cost(groups: list[Box]) -> int:
    return sum(_OVERHEAD + math.prod(_BLOCK * (side.stop - side.start + 2) for side in box) for box in groups)


def problem_in(
    start: Array, missing: Array, penalty: LocalPenalty, spacing: tuple[float, ...], bounds: list[Array]
) -> PictureProblem:
    """The penalty alone. Both bounds of a known pixel are its value."""
    data = Data(aligned_copy(start), Frame(start.shape, 0), spacing)
    return PictureProblem(
        Energy(data, 1.0, None, penalty, [np.where(missing, side, start) for side in bounds])
    )
