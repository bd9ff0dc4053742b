"""The arguments that the kernels share, and their rows of scratch space."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from dgexp.kernels.compiler import helper

Array = NDArray[Any]

Penalty = Array
"""[1/Δy, 1/Δx, β, p]."""

# The fit term reaches a kernel as (fit, data, mass):
PLAIN = 0  # ½‖u − data‖²
MASKED = 1  # the same where mass is 1, nothing where it is 0
GIVEN = 2  # data is the fit's gradient, worked out elsewhere; mass bounds its curvature

LEAD = 8
"""A tile's rows start this far into the scratch rows, on a cache line and after a zero."""

NOTHING = np.empty((0, 0, 0))
"""In place of a picture that a kernel may do without."""


def aligned(shape: tuple[int, ...], allocate: Callable[[int], Array] = np.empty) -> Array:
    """An array that starts on a cache line."""
    size = math.prod(shape)
    memory = allocate(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)


def scratch_for(parts: int, width: int, count: int) -> Array:
    """Scratch rows for each band, on cache lines and an odd number of lines apart."""
    return aligned((parts, count, ((width + 17) // 8 | 1) * 8), np.zeros)


@helper
def unpack(penalty: Penalty) -> tuple[float, float, float, float]:
    return penalty[0], penalty[1], penalty[2], penalty[3]


@helper
def fill(row: Array, value: float, n: int) -> None:
    for j in range(n):
        row[j] = value


def _row_finder(locate: Callable[..., tuple[Any, int]]) -> Any:
    """Make `f(array, a, b)` return a row of the array, with no checks. Slicing would compile far more slowly.

    `locate(builder, shape, a, b)` gives the row's place among all rows, and its first column.
    """

    def typed(typing_context: Any, array: Any, a: Any, b: Any) -> Any:
        kind = types.Array(array.dtype, 1, "C")

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            whole, row = (
                context.make_array(array)(context, builder, values[0]),
                context.make_array(kind)(context, builder),
            )
            shape = cgutils.unpack_tuple(builder, whole.shape)
            place, start = locate(builder, shape, *values[1:])
            data = builder.gep(whole.data, [builder.add(builder.mul(place, shape[-1]), place.type(start))])
            length = builder.sub(shape[-1], place.type(start))
            size = whole.itemsize
            context.populate_array(
                row, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None
            )
            return row._getvalue()

        return (kind(array, types.int64, types.int64), generate) if array.layout == "C" else None

    typed.__name__, typed.__doc__ = locate.__name__, locate.__doc__
    return intrinsic(typed)


@_row_finder
def tile_row(builder: Any, shape: Any, pair: Any, i: Any) -> tuple[Any, int]:
    """rows[pair + i % 2, LEAD:]: of a pair of scratch rows, the one whose turn it is."""
    return builder.add(pair, builder.and_(i, i.type(1))), LEAD


@_row_finder
def ring_row(builder: Any, shape: Any, c: Any, i: Any) -> tuple[Any, int]:
    """picture[c, i] for i ≥ 0, where the picture may be a ring that holds only its latest rows."""
    return builder.add(builder.mul(c, shape[1]), builder.urem(i, shape[1])), 0


@_row_finder
def nearest_row(builder: Any, shape: Any, c: Any, i: Any) -> tuple[Any, int]:
    """picture[c, i], or the nearest row that there is. So channels and rows may share a mass."""

    def clamp(k: Any, count: Any) -> Any:
        below = builder.select(builder.icmp_signed("<", k, count), k, builder.sub(count, k.type(1)))
        return builder.select(builder.icmp_signed("<", k, k.type(0)), k.type(0), below)

    return builder.add(builder.mul(clamp(c, shape[0]), shape[1]), clamp(i, shape[1])), 0
