"""Newton's linear systems need only a few digits each, so on a grey plane single precision serves."""

import math

import numpy as np

from dgexp.kernels import single
from dgexp.numerics.conjugate_gradients import Matrix
from dgexp.numerics.stencil_matrix import Grid, StencilMatrix
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

CONDITION = 1e4
"""The largest condition number to use it on."""


class SingleConjugateGradients:
    """As `ConjugateGradients`, for a positive `StencilMatrix` of a tensor, and for four digits at most.

    It is Chronopoulos and Gear's form, in which one pass gives all the sums of an iteration.
    """

    def __init__(self, grid: Grid) -> None:
        _, height, width = grid.shape
        self.grid, self.iterations = grid, 0
        self.block = np.zeros((single.PLANES, height + 3, width), np.float32)
        self.sums = np.empty((3, height))

    def use(self, matrix: Matrix) -> None:
        assert isinstance(matrix, StencilMatrix)
        self.matrix = matrix

    def solve(self, rhs: Array, x: Array, tolerance: float) -> bool:
        grid, matrix, size = self.grid, self.matrix, self.grid.norm(rhs)
        if not 0 < size < math.inf:
            return False
        numbers = np.array([matrix.bend, matrix.shift, matrix.scale, 1 / size])
        single.assemble(grid.parts, self.block, matrix.source, grid.parameters, numbers, grid.mass, rhs)
        previous, length = math.inf, 1.0
        for _ in range(2000):
            single.multiply(grid.parts, self.sums, self.block)
            square, scaled, bend = self.sums.sum(axis=1).tolist()
            if math.sqrt(square) <= max(tolerance / size, 1e-4):
                break
            ratio, previous = scaled / previous, scaled
            if not (bend := bend - ratio * scaled / length) > 0:
                self.block.fill(0.0)
                return False
            single.advance(grid.parts, self.block, length := scaled / bend, ratio)
            self.iterations += 1
            meter.count(gradients=1)
        np.multiply(self.block[single.SOLUTION, 1:-2], size, out=x[0], dtype=float)
        return True
