"""Quasi-Newton iterates, as their own loop hands them out."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from dgexp.energies.base import Model
from dgexp.errors import Unsolved
from dgexp.methods.stepper import Iterate, LoopingStepper
from dgexp.numerics.bfgs import Point
from dgexp.numerics.quasi_newton import descend
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array
from dgexp.runtime.threads import one_blas_thread


class QuasiNewtonStepper(LoopingStepper):
    def __init__(self, model: Model, memory: int | None, by_scipy: bool) -> None:
        super().__init__(model)
        self.memory = memory
        self.by_scipy = by_scipy
        self.free_to_jump = not by_scipy
        self.evaluations = 0

    def _point(self, flat: Array) -> Point:
        model = self.model
        self.evaluations += 1
        point, self.gradient_norm = model.point(flat)
        return point

    def loop(self, current: Iterate, accept: Callable[[Iterate], bool]) -> None:
        model = self.model
        previous = current.energy

        def report(point: Point) -> bool:
            """It is the point that was evaluated last."""
            nonlocal previous
            with meter.paused():
                state = Iterate(point.x.reshape(model.shape), point.value, self.gradient_norm)
                state.change = point.value - previous
                state.inner_iterations = self.evaluations
                previous = point.value
                self.evaluations = 0
                if point.value < 0 and np.abs(point.x).max() > 1e100:
                    raise Unsolved("the energy falls without end; is it bounded below?")
            return accept(state)

        first = self._point(current.x if current.x.ndim == 1 else current.x.ravel())
        box = None if model.bounds is None else model.bounds.box(model.shape)
        # A user's energy or operator may have use for the threads of BLAS.
        is_ours = model.is_picture and not model.traits.has_own_operator
        with one_blas_thread() if is_ours else nullcontext():
            descend(self._point, first, report, self.memory, box=box, by_scipy=self.by_scipy)
