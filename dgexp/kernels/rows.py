"""The arguments that the kernels share, and their rows of scratch space."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dgexp.kernels.compiler import helper, pasted

Array = NDArray[Any]

Penalty = Array
"""[1/Δy, 1/Δx, β, p]."""

# The fit term reaches a kernel as (fit, data, mass):
PLAIN = 0  # ½‖u − data‖²
MASKED = 1  # the same where mass is 1, nothing where it is 0
GIVEN = 2  # data is the fit's gradient, worked out elsewhere; mass bounds its curvature

NOTHING = np.empty((0, 0, 0))
"""In place of a picture that a kernel may do without."""


def scratch_for(parts: int, width: int, count: int) -> Array:
    """Scratch rows for each band, on cache lines and an odd number of lines apart."""
    length = ((width + 17) // 8 | 1) * 8
    size = parts * count * length
    memory = np.zeros(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(parts, count, length)


@helper
def unpack(penalty: Penalty) -> tuple[float, float, float, float]:
    return penalty[0], penalty[1], penalty[2], penalty[3]


@helper
def fill(row: Array, value: float, n: int) -> None:
    for j in range(n):
        row[j] = value


@pasted
def mass_row(mass: Array, c: int, i: int) -> Array:
    """A row of the mass, which the channels may share. A plain fit has one row of ones."""
    return mass[min(c, mass.shape[0] - 1), min(i, mass.shape[1] - 1)]
