"""Preconditioned conjugate gradients, for any matrix."""

import math
from typing import Protocol

from dgexp.compiler.expressions import ZERO, number, pixel, square
from dgexp.compiler.passes import Recipe
from dgexp.numerics.vectors import Space
from dgexp.runtime.arrays import Array


class Matrix(Protocol):
    """A symmetric matrix, known by its products."""

    def apply(self, v: Array, out: Array) -> float:
        """out = A v. Returns ⟨v, A v⟩."""

    def precondition(self, out: Array) -> None:
        """Write a positive estimate of the reciprocal of the diagonal."""


def _residual(has_moved: bool) -> Recipe:
    r = pixel("before") - number("length") * pixel("product") if has_moved else pixel("before")
    return Recipe({pixel("r"): r}, [square(r), square(r) * pixel("scaling")])


def _turn(is_first: bool) -> Recipe:
    """x takes the last move only now, in a pass that reads p anyway."""
    scaled = pixel("scaling") * pixel("r")
    p = pixel("p")
    if is_first:
        return Recipe({p: scaled})
    return Recipe({pixel("x"): pixel("x") + number("length") * p, p: scaled + number("ratio") * p})


def _zero() -> Recipe:
    return Recipe({pixel("x"): ZERO})


class ConjugateGradients:
    """Work space for solving with one matrix after another. `iterations` counts the products.

    Between solves, `residual` and `direction` are free for other work.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.residual, self.direction, self.product, self.scaling = (space.empty() for _ in range(4))
        self.iterations = 0
        self.limit = min(5000, 20 + 5 * space.size)

    def use(self, matrix: Matrix) -> None:
        self.matrix = matrix
        matrix.precondition(self.scaling)

    def solve(self, rhs: Array, x: Array, tolerance: float, warm: bool = False, negatives: int = 0) -> bool:
        """Solve A x = rhs until the residual is no longer than `tolerance`, from x if `warm` and else from 0.

        Returns False on meeting more than `negatives` directions of negative curvature. Each such
        direction proves a negative eigenvalue; the recurrence itself passes them unharmed.
        """
        run = self.space.pointwise
        arrays = {
            "x": x,
            "r": self.residual,
            "p": self.direction,
            "product": self.product,
            "scaling": self.scaling,
        }
        if warm:
            self.matrix.apply(x, self.product)
            self.iterations += 1
        else:
            run(_zero)(x=x)
        square, scaled = run(_residual, warm)(before=rhs, length=1.0, **arrays)[:, 0].tolist()
        length = ratio = 0.0
        for iteration in range(self.limit + 1):
            if not math.isfinite(square):
                return False
            if math.sqrt(square) <= tolerance or scaled == 0 or iteration == self.limit:
                break
            run(_turn, iteration == 0)(length=length, ratio=ratio, **arrays)
            bend = self.matrix.apply(self.direction, self.product)
            self.iterations += 1
            negatives -= not bend > 0
            if negatives < 0 or bend == 0:
                return False
            length = scaled / bend
            previous = scaled
            square, scaled = run(_residual, True)(before=self.residual, length=length, **arrays)[
                :, 0
            ].tolist()
            ratio = scaled / previous
        if length:
            self.space.combine(1.0, x, length, self.direction, x)
        return True
