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

    x lags a move behind, so that it is updated in a pass that reads p anyway. Until it has `started`, it
    counts as zero whatever it holds. r is in `rhs`: the caller's array at first, and then `residual`.
    Between solves, `residual` and `direction` are free for other work.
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
        self.rhs, self.x, self.length, self.started = rhs, x, 0.0, warm
        if warm:
            self.matrix.apply(x, self._stored[0])
        return self._reduce(float(warm))

    def turn(self, ratio: float) -> tuple[float, float]:
        """p = Mr + ratio·p. Returns ⟨r, Mr⟩ and ⟨p, Ap⟩."""
        arrays = (a.ravel() for a in (self.rhs, self._stored[1], self.direction, self.x))
        vector.cg_advance(self.model.parts, self.started, self.length, ratio, *arrays)
        self.length, self.started = 0.0, self.started or self.length != 0
        return self.scaled, self.matrix.apply(self.direction, self._stored[0])

    def move(self, length: float) -> tuple[float, float]:
        """x += length·p. Returns the new ‖r‖² and ⟨r, Mr⟩."""
        self.length = length
        return self._reduce(length)

    def finish(self) -> None:
        """Bring x up to date."""
        if self.length:
            before = self.x if self.started else self.direction
            self.model.combine(float(self.started), before, self.length, self.direction, self.x)
        elif not self.started:
            self.x.fill(0.0)

    def _reduce(self, length: float) -> tuple[float, float]:
        model, arrays = self.model, (a.ravel() for a in (*self._stored, self.residual))
        vector.cg_residual(model.parts, model.block_sums, self.rhs.ravel(), length, *arrays)
        if length:
            self.rhs = self.residual
        square, self.scaled = model.block_sums.sum(axis=1).tolist()
        return square, self.scaled
