"""One V-cycle of multigrid, for a sparse matrix whose unknowns sit on some of the points of a grid.

Each coarser level has the Galerkin matrix PᵀAP, where P interpolates by B-splines. A cycle is a Gauss–Seidel
sweep, the correction from the coarser level, and a sweep backwards. So it is symmetric and positive.
"""

import math
from typing import Any

import numpy as np

from dgexp.compiler.arguments import Arguments
from dgexp.compiler.gauss_seidel_kernel import gauss_seidel_kernel
from dgexp.runtime.arrays import Array
from dgexp.runtime.meter import late_import

_FEWEST = 400  # unknowns, which are solved for exactly


class Level:
    """`places` are the unknowns' flat indices in an array of this `shape`, with components first.

    The B-splines have the `degree` 1 for a matrix of second order, and 2 for one of fourth.
    """

    def __init__(self, A: Any, places: Array, shape: tuple[int, ...], degree: int) -> None:
        self.A = A
        diagonal = A.diagonal()
        self.kernel, slots = gauss_seidel_kernel(f"i{8 * A.indices.itemsize}")
        self.arguments = Arguments(slots)
        self.arguments.update(
            {"indptr": A.indptr, "indices": A.indices, "data": A.data, "count": len(places)}
        )
        self.arguments.update({"scaling": np.divide(1, diagonal, np.zeros(len(places)), where=diagonal > 0)})
        self.coarser = self.factors = None
        if len(places) <= _FEWEST or max(shape[1:]) <= 3:
            sparse = late_import("scipy.sparse")
            regular = A + sparse.diags_array(np.where(diagonal > 0, 1e-10 * diagonal, 1.0))
            self.factors = late_import("scipy.sparse.linalg").splu(regular.tocsc(), "MMD_AT_PLUS_A", 0.0)
        elif (is_slow := self._slow_rows(diagonal, shape[0])).any():
            self.P, coarse_places, coarse_shape = _interpolation(places, is_slow, shape, degree)
            self.R = self.P.T.tocsr()
            self.coarser = Level(self.R @ (A @ self.P), coarse_places, coarse_shape, degree)

    def _slow_rows(self, diagonal: Array, components: int) -> Array:
        """Those where a constant error outlasts a few sweeps, as it does not near data or a hole's rim."""
        if components > 1:  # Their smooth errors are not constant.
            return diagonal > 0
        error = np.ones(len(diagonal))
        for step in (1, -1, 1, -1):
            self._sweep(np.zeros(len(error)), error, step)
        return error > 0.15

    def cycle(self, b: Array) -> Array:
        """About A⁻¹b."""
        if self.factors is not None:
            return self.factors.solve(b)
        x = np.zeros(len(b))
        self._sweep(b, x, 1)
        if self.coarser is not None:
            x += self.P @ self.coarser.cycle(self.R @ (b - self.A @ x))
        self._sweep(b, x, -1)
        return x

    def _sweep(self, b: Array, x: Array, step: int) -> None:
        self.arguments.update({"b": b, "x": x, "first": 0 if step > 0 else len(b) - 1, "step": step})
        self.kernel(self.arguments.address, 1)


def _interpolation(
    places: Array, is_wanted: Array, shape: tuple[int, ...], degree: int
) -> tuple[Any, Array, tuple[int, ...]]:
    """P for the wanted rows, and the coarse unknowns that it reads: their places and their grid's shape."""
    component, *coordinates = np.unravel_index(places[is_wanted], shape)
    coarse_shape = [shape[0]]
    corners = [(component, np.ones(len(component)))]
    for i, n in zip(coordinates, shape[1:], strict=True):
        sides: list[tuple[Any, Any]]
        if n <= 3:
            sides, count = [(i, 1.0)], n
        elif degree == 1:
            sides, count = [(i >> 1, 1 - 0.5 * (i & 1)), ((i + 1) >> 1, 0.5 * (i & 1))], n // 2 + 1
        else:
            count = n // 2 + 2 if n > 4 else 3
            left = np.minimum((i + 1) >> 1, count - 2)
            sides = [(left, 0.25 + 0.5 * (i & 1)), (left + 1, 0.75 - 0.5 * (i & 1))]
        corners = [(at * count + side, weight * share) for at, weight in corners for side, share in sides]
        coarse_shape.append(count)
    parents, weights = (np.stack(columns, axis=1).ravel() for columns in zip(*corners, strict=True))
    is_used = np.zeros(math.prod(coarse_shape), bool)
    is_used[parents] = True
    numbers = np.cumsum(is_used, dtype=np.int32) - 1
    starts = np.append(0, np.cumsum(is_wanted * len(corners))).astype(np.int32)
    P = late_import("scipy.sparse").csr_array(
        (weights, numbers[parents], starts), (len(places), numbers[-1] + 1)
    )
    P.eliminate_zeros()
    return P, np.flatnonzero(is_used), tuple(coarse_shape)
