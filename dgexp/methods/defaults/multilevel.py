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
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.numerics.vectors import Space
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

_MEMORY = 5  # steps
_RENEWAL = 3  # steps between two looks at the diagonal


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


class MultilevelStepper(Stepper):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.cycle = model.multigrid()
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
