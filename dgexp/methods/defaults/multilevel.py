"""L-BFGS, preconditioned by one multigrid V-cycle of the Hessian with a damping of 1.

The cycle moves a smooth error as far as a rough one, so the steps do not grow with the picture or its holes.
L-BFGS learns what that matrix leaves out. A pixel whose two bounds are equal is no unknown, and costs
nothing.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from dgexp.energies.base import Model
from dgexp.energies.models import sparse_matrix
from dgexp.energies.models.picture_model import PictureModel
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.numerics.multigrid import Level
from dgexp.numerics.vectors import Space
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

_MEMORY = 5  # steps
_RENEWAL = 3  # steps between two looks at the diagonal
_DRIFT = 0.4  # the root mean square change of the diagonal's logarithm, from which a cycle is made anew
_HELD = 1e6  # by which the diagonal grows at a pixel that rests on a bound


@dataclass(frozen=True)
class Multilevel(Scheme):
    """L-BFGS with a multigrid cycle. It takes any fit, penalty and bounds, has no τ, and never raises V.

    A step costs some fifty of those of `MomentumSOR`, but the steps do not grow with the picture. So it pays
    on wide holes, on flows and at a large α. It is no discrete gradient method.
    """

    has_tau = False
    needs_picture = True
    takes_bounds = True

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return MultilevelStepper(model)


class _Preconditioner:
    """Works on vectors that hold the unknowns of one channel after the other."""

    def __init__(self, model: PictureModel) -> None:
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
        self.cycles: dict[
            int, tuple[Level, Array, float]
        ] = {}  # each with its diagonal's logarithm, and a factor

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


class MultilevelStepper(Stepper):
    model: PictureModel

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.cycle = _Preconditioner(self.model)
        self.places = self.cycle.in_model
        self.space = Space(self.places.shape)
        self.work = model.empty()
        self.pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)  # s, y and ⟨s, y⟩
        self.box = (
            None if model.bounds is None else [side[self.places] for side in model.bounds.box(model.shape)]
        )

    def start(self, state: Iterate) -> None:
        state.energy, state.gradient_norm = self.model.evaluate(state.x, self.work)
        self.gradient = self.work.take(self.places)
        self.pairs.clear()
        self.taken = 0
        self.was_held = np.array(False)

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        z = current.x.take(self.places)
        is_held = np.zeros(len(z), bool)
        if self.box is not None:
            is_held = np.where(self.gradient > 0, z <= self.box[0], z >= self.box[1])
        out.distance = math.nan
        out.inner_iterations = 0
        if current.gradient_norm > 0:
            if self.taken % _RENEWAL == 0 or not self.pairs or (is_held != self.was_held).any():
                self.cycle.renew(current.x, is_held)
            self.taken += 1
            self.was_held = is_held
            out.x[...] = current.x
            while True:
                if self._search(current, out, z, self._direction(is_held)):
                    return
                if not self.pairs:
                    break
                self.pairs.clear()
        self.stay(current, out)

    def _direction(self, is_held: Array) -> Array:
        """The two loops of L-BFGS."""
        space = self.space
        q = -self.gradient
        q[is_held] = 0.0
        shares = []
        for s, y, curvature in reversed(self.pairs):
            shares.append(space.dot(s, q) / curvature)
            space.combine(1.0, q, -shares[-1], y, q)
        d = self.cycle(q)
        meter.count(gradients=1)
        for s, y, curvature in self.pairs:
            space.combine(1.0, d, shares.pop() - space.dot(y, d) / curvature, s, d)
        d[is_held] = 0.0
        return d

    def _search(self, current: Iterate, out: Iterate, z: Array, d: Array) -> bool:
        """Shorten the step until V falls by Armijo's share of what the slope promises."""
        length = 1.0
        for _ in range(30 if self.space.dot(self.gradient, d) < 0 else 0):
            moved = z + length * d if self.box is None else np.clip(z + length * d, *self.box)
            out.x.reshape(-1)[self.places] = moved
            out.energy, out.gradient_norm = self.model.evaluate(out.x, self.work)
            gradient = self.work.take(self.places)
            out.change = self.exact_change(current, out, self.work)
            out.inner_iterations += 1
            s = moved - z
            promised = self.space.dot(self.gradient, s)
            if -math.inf < out.change < 1e-4 * min(promised, 0) and out.gradient_norm < math.inf:
                y = gradient - self.gradient
                if (curvature := self.space.dot(s, y)) > 0:
                    self.pairs.append((s, y, curvature))
                self.gradient = gradient
                return True
            at_minimum = (
                promised / (2 * (promised - out.change)) if promised < out.change else 0.5
            )  # of a parabola
            length *= min(max(0.1, at_minimum), 0.5)
        return False
