"""The directions of `ItohAbeSearch`, and the search along each."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from dgexp.energies.base import Model
from dgexp.errors import Unsolved
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.numerics.scalar import descent_probe
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


class SearchStepper(Stepper):
    free_to_jump = True

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        super().__init__(model)
        self.rng = rng
        self.hints = np.zeros(model.size)
        self.trail: deque[Array] = deque(maxlen=min(model.size, 8))
        self.recent: deque[Array] = deque(maxlen=min(model.size, 8))
        self.gained = 0.0

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        x = out.x
        size = self.model.size
        x[...] = current.x
        self.value = current.energy
        self.evaluations = 0
        self.scale = float(np.abs(x).max()) or 1.0
        for k in range(size):
            self.hints[k] = self._descend(x, np.eye(1, size, k)[0], self.hints[k]) / 4
        for direction in self.recent:
            self._descend(x, direction)
        if current.energy - self.value <= 1e-4 * self.gained:
            for direction in self._escapes(x):
                self._descend(x, direction)
        # Two points on the floor of a valley give its direction.
        for earlier in (self.trail[0], self.trail[-1]) if self.trail else ():
            direction = x - earlier
            self._descend(x, direction)
        if self.trail:
            self.recent.append(direction)
        self.trail.append(x.copy())
        out.inner_iterations = round(self.evaluations / size)
        self.measure(current, out, self.model.empty())
        self.gained -= out.change

    def _escapes(self, x: Array) -> Iterator[Array]:
        """Directions that can leave a kink which no single coordinate can.

        A kink such as |xᵢ − xⱼ| ties coordinates together, so runs of equal ones move as a block.
        """
        order = np.argsort(x)
        for tied in np.split(order, np.flatnonzero(np.diff(x[order]) > 1e-6 * self.scale) + 1):
            tied = np.sort(tied)
            for cut in range(2, len(tied) + 1):
                for block in (tied[:cut], tied[-cut:]):
                    yield np.bincount(block, minlength=len(x)).astype(float)
        for _ in range(20 + 2 * len(x)):
            yield self.rng.standard_normal(len(x))

    def _descend(self, x: Array, direction: Array, hint: float = 0.0) -> float:
        """Move x to a lowest point of the line, and return how far that was."""
        if not direction.any():
            return 0.0
        unit = direction / np.abs(direction).max()
        seen = {0.0: self.value}

        def value(t: float) -> float:
            if t not in seen:
                self.evaluations += 1
                energy = self.model.value(self.model.project(x + t * unit))
                seen[t] = energy if math.isfinite(energy) else math.inf
            return seen[t]

        level = self.value - self.model.change_noise(self.value)
        near = 0.0
        middle = descent_probe(lambda t: value(t) < level, self.scale, hint)
        if middle == 0:
            return 0.0
        while value(far := 3 * middle) < value(middle):
            near = middle
            middle = far
            if abs(far) > 1e100:
                raise Unsolved("the energy falls without end; is it bounded below?")
        if value(far) > value(middle):
            minimize_scalar = meter.late_import("scipy.optimize").minimize_scalar
            with np.errstate(all="ignore"):
                minimize_scalar(value, bracket=(near, middle, far), method="brent", options={"xtol": 1e-7})
        best = min(seen, key=seen.__getitem__)
        x += best * unit
        self.model.project(x)
        self.value = seen[best]
        return best
