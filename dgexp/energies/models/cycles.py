"""One multigrid V-cycle of the Hessian with a damping of 1, as a preconditioner."""

import math
from typing import TYPE_CHECKING

import numpy as np

from dgexp.energies.models import sparse_matrix
from dgexp.numerics.multigrid import Level
from dgexp.runtime.arrays import Array

if TYPE_CHECKING:
    from dgexp.energies.models.picture_model import PictureModel

_DRIFT = 0.4  # the root mean square change of the diagonal's logarithm, from which a cycle is made anew
_HELD = 1e6  # by which the diagonal grows at a pixel that rests on a bound


class Cycles:
    """Works on vectors that hold the unknowns of one channel after the other."""

    def __init__(self, model: "PictureModel") -> None:
        self.model = model
        self.shape = (model.terms.components, *model.shape[1:])
        size = math.prod(model.shape[1:])
        bounds = model.bounds
        is_free = np.broadcast_to(True if bounds is None else bounds.lower < bounds.upper, model.shape)
        self.places = [np.flatnonzero(is_free[c :: model.channels]) for c in range(model.channels)]
        self.in_model = np.concatenate(
            [own + (own // size * (model.channels - 1) + c) * size for c, own in enumerate(self.places)]
        )
        self.ends = np.cumsum([len(own) for own in self.places])[:-1]
        # Each has its diagonal's logarithm, and a factor.
        self.cycles: dict[int, tuple[Level, Array, float]] = {}

    def renew(self, x: Array, is_held: Array) -> None:
        """A channel keeps its cycle or takes over the last channel's, while their diagonals are alike."""
        model = self.model
        planes = None if self.cycles else sparse_matrix.planes_at(model, x)
        diagonals = (sparse_matrix.planes_at(model, x, True) if planes is None else planes).take(
            self.in_model
        )
        added = np.where(diagonals > 0, diagonals * (1e-10 + _HELD * is_held), diagonals.max() or 1.0)
        for c, own in enumerate(np.split(np.arange(len(added)), self.ends)):
            logarithm = np.log(diagonals[own] + added[own])
            if not len(own) or self._reuse(c, c, logarithm) or self._reuse(c - 1, c, logarithm):
                continue
            self.cycles.pop(c, None)
            planes = sparse_matrix.planes_at(model, x) if planes is None else planes
            planes.reshape(-1)[self.in_model[own]] += added[own]
            A = sparse_matrix.sparse_matrix(model, planes, c, self.places[c])
            self.cycles[c] = (
                Level(A, self.places[c], self.shape, min(sparse_matrix.reach(model), 2)),
                logarithm,
                1.0,
            )

    def _reuse(self, source: int, channel: int, logarithm: Array) -> bool:
        if source not in self.cycles or not np.array_equal(self.places[source], self.places[channel]):
            return False
        level, before, _ = self.cycles[source]
        if is_alike := bool((drift := logarithm - before).std() < _DRIFT):
            self.cycles[channel] = level, before, math.exp(-drift.mean())
        return is_alike

    def __call__(self, b: Array) -> Array:
        parts = np.split(b, self.ends)
        return np.concatenate(
            [factor * level.cycle(parts[c]) for c, (level, _, factor) in sorted(self.cycles.items())]
        )
