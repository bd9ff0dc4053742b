"""Preconditioned conjugate gradients."""

import math

from dgexp.kernels.rows import Array
from dgexp.problems.base import Model
from dgexp.problems.recurrence import Matrix


class ConjugateGradients:
    """Work space for solving with one matrix after another. `iterations` counts the products."""

    def __init__(self, model: Model) -> None:
        self.recurrence = model.recurrence()
        self.iterations = 0
        self.limit = min(5000, 20 + 5 * model.size)

    def use(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.recurrence.use(matrix)

    def solve(self, rhs: Array, x: Array, tolerance: float, warm: bool = False, negatives: int = 0) -> bool:
        """Solve A x = rhs until the residual is no longer than `tolerance`.

        Returns False on meeting more than `negatives` directions of negative curvature. Each such
        direction proves a negative eigenvalue; the recurrence itself passes them unharmed.
        """
        recurrence = self.recurrence
        square, scaled = recurrence.begin(rhs, x, warm)
        self.iterations += warm
        previous = math.inf
        for iteration in range(self.limit + 1):
            if not math.isfinite(square):
                return False
            if math.sqrt(square) <= tolerance or iteration == self.limit:
                break
            previous, bend = recurrence.turn(scaled / previous)
            self.iterations += 1
            if previous == 0:
                break
            negatives -= not bend > 0
            if negatives < 0 or bend == 0:
                return False
            square, scaled = recurrence.move(previous / bend)
        recurrence.finish()
        return True
