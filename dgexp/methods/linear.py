"""Preconditioned conjugate gradients."""

import math

from dgexp.kernels import vector
from dgexp.kernels.rows import Array
from dgexp.problems.base import Matrix, Model


class ConjugateGradients:
    """Work space for solving with one matrix after another. `iterations` counts the products."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.direction, self.product, self.scaling = model.empty(), model.empty(), model.empty()
        self.iterations = 0
        self.limit = min(5000, 20 + 5 * model.size)

    def use(self, matrix: Matrix) -> None:
        self.matrix = matrix
        matrix.precondition(self.scaling)

    def solve(self, rhs: Array, x: Array, tolerance: float, warm: bool = False, negatives: int = 0) -> bool:
        """Solve A x = rhs until the residual, which replaces `rhs`, is no longer than `tolerance`.

        Returns False on meeting more than `negatives` directions of negative curvature. Each such
        direction proves a negative eigenvalue; the recurrence itself passes them unharmed.
        """
        parts, sums = self.model.parts, self.model.block_sums
        r, u, p, q, scaling = (a.ravel() for a in (rhs, x, self.direction, self.product, self.scaling))
        if warm:
            self.matrix.apply(x, self.product)
            self.iterations += 1
        else:
            u.fill(0.0)
            q.fill(0.0)
        p.fill(0.0)
        length, previous = 1.0, math.inf
        for iteration in range(self.limit + 1):
            vector.cg_residual(parts, sums, length, q, scaling, r)
            square, scaled = sums.sum(axis=1).tolist()
            if not math.isfinite(square):
                return False
            vector.cg_advance(parts, sums, length, scaled / previous, r, scaling, p, u)
            if math.sqrt(square) <= tolerance or scaled == 0 or iteration == self.limit:
                break
            bend = self.matrix.apply(self.direction, self.product)
            self.iterations += 1
            negatives -= not bend > 0
            if negatives < 0 or bend == 0:
                return False
            length, previous = scaled / bend, scaled
        return True
