"""The vector work of conjugate gradients, for any matrix."""

from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from dgexp.kernels import vector
from dgexp.kernels.rows import Array

if TYPE_CHECKING:
    from dgexp.problems.base import Model


class Matrix(Protocol):
    """A symmetric matrix, known by its products."""

    def apply(self, v: Array, out: Array) -> float:
        """out = A v. Returns ⟨v, A v⟩."""

    def precondition(self, out: Array) -> None:
        """Write a positive estimate of the reciprocal of the diagonal."""


class Recurrence:
    """The solution x, the residual r and the direction p, with the preconditioner M.

    x lags a move behind, so that it is updated in a pass that reads p anyway. Between solves, `residual`
    and `direction` are free for other work.
    """

    def __init__(self, model: "Model") -> None:
        self.model = model
        self.residual, self.direction = model.empty(), model.empty()

    @cached_property
    def _stored(self) -> tuple[Array, Array]:
        """A p and M."""
        return self.model.empty(), self.model.empty()

    def use(self, matrix: Matrix) -> None:
        self.matrix = matrix
        matrix.precondition(self._stored[1])

    def begin(self, rhs: Array, x: Array, warm: bool) -> tuple[float, float]:
        """Start from x if `warm`, else from zero. Returns ‖r‖² and ⟨r, Mr⟩."""
        self.x, self.length = x, 0.0
        self.direction.fill(0.0)
        if warm:
            self.matrix.apply(x, self._stored[0])
        else:
            x.fill(0.0)
        self.model.combine(1.0, rhs, -float(warm), self._stored[0] if warm else rhs, self.residual)
        return self._reduce(0.0, self.direction)

    def turn(self, ratio: float) -> tuple[float, float]:
        """p = Mr + ratio·p. Returns ⟨r, Mr⟩ and ⟨p, Ap⟩."""
        arrays = (a.ravel() for a in (self.residual, self._stored[1], self.direction, self.x))
        vector.cg_advance(self.model.parts, self.model.block_sums, self.length, ratio, *arrays)
        self.length = 0.0
        return self.scaled, self.matrix.apply(self.direction, self._stored[0])

    def move(self, length: float) -> tuple[float, float]:
        """x += length·p. Returns the new ‖r‖² and ⟨r, Mr⟩."""
        self.length = length
        return self._reduce(length, self._stored[0])

    def finish(self) -> None:
        """Bring x up to date."""
        if self.length:
            self.model.combine(1.0, self.x, self.length, self.direction, self.x)

    def _reduce(self, length: float, product: Array) -> tuple[float, float]:
        arrays = (a.ravel() for a in (product, self._stored[1], self.residual))
        vector.cg_residual(self.model.parts, self.model.block_sums, length, *arrays)
        square, self.scaled = self.model.block_sums.sum(axis=1).tolist()
        return square, self.scaled
