"""The one-row steps that the stencil kernels are made of.

Rows of scratch space are longer than the picture's, so each step takes the width `n`. Loops count up
from zero and index with `j` or `j + 1`: Numba would test `j - 1` for wrapping round, and not vectorise.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dgexp.kernels.compiler import helper, pasted
from dgexp.kernels.power import power

Array = NDArray[Any]

Penalty = Array
"""[1/Δy, 1/Δx, β, p]."""

# The fit term reaches a kernel as (fit, data, mass):
PLAIN = 0  # ½‖u − data‖²
MASKED = 1  # the same where mass is 1, nothing where it is 0
GIVEN = 2  # data is the fit's gradient, worked out elsewhere; mass bounds its curvature

SCRATCH_ROWS = 28

NOTHING = np.empty((0, 0, 0))
"""In place of a picture that a kernel may do without."""


def scratch_for(parts: int, width: int, count: int = SCRATCH_ROWS) -> Array:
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


@helper
def differences(u: Array, i: int, penalty: Penalty, down: Array, across: Array) -> None:
    """Backward differences in row i of a channel: zero across the first row and column."""
    sy, sx, _, _ = unpack(penalty)
    row, above = u[i], u[max(i - 1, 0)]
    down[0], across[0] = (row[0] - above[0]) * sy, 0.0
    for j in range(len(row) - 1):
        down[j + 1] = (row[j + 1] - above[j + 1]) * sy
        across[j + 1] = (row[j + 1] - row[j]) * sx


@helper
def weights(down: Array, across: Array, penalty: Penalty, gain: float, out: Array, n: int) -> float:
    """The diffusivity gain·p·s^(p/2 − 1), where s = |Du|² + β. Returns the row's share of J."""
    _, _, beta, p = unpack(penalty)
    total = 0.0
    if p == 1.0:
        for j in range(n):
            root = np.sqrt(down[j] * down[j] + across[j] * across[j] + beta)
            out[j] = gain / root
            total += root
    else:
        for j in range(n):
            s = down[j] * down[j] + across[j] * across[j] + beta
            w = power(s, 0.5 * p - 1.0)
            out[j] = gain * p * w
            total += s * w
    return total


@pasted
def mass_row(mass: Array, c: int, i: int) -> Array:
    """A row of the mass, which the channels may share. A plain fit has one row of ones."""
    return mass[min(c, mass.shape[0] - 1), min(i, mass.shape[1] - 1)]


@helper
def fit_gradient(fit: int, u: Array, data: Array, mass: Array, out: Array) -> float:
    """One row of the fit's gradient. Returns the row's share of the fit, unless that is GIVEN."""
    total = 0.0
    if fit == GIVEN:
        for j in range(len(u)):
            out[j] = data[j]
    else:
        for j in range(len(u)):
            misfit = u[j] - data[j] if mass[j] > 0 else 0.0
            out[j] = misfit
            total += misfit * misfit
    return 0.5 * total


@helper
def add_divergence(down: Array, below: Array, across: Array, out: Array, n: int) -> None:
    """Add Dᵀ of a flux, given this row's two components and the next row's downward one."""
    across[0] = across[n] = 0.0
    for j in range(n):
        out[j] += (down[j] - below[j]) + (across[j] - across[j + 1])
