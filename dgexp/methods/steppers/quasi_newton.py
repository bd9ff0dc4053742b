"""Quasi-Newton iterates, as SciPy's loop hands them out."""

from collections.abc import Callable

from dgexp.errors import Unsolved
from dgexp.methods.steppers.base import Iterate, LoopingStepper
from dgexp.numerics.quasi_newton import Point, descend
from dgexp.problems.base import Model
from dgexp.problems.objective_model import ObjectiveModel
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


class QuasiNewtonStepper(LoopingStepper):
    def __init__(self, model: Model, memory: int | None, free_to_jump: bool = False) -> None:
        super().__init__(model)
        self.memory, self.free_to_jump, self.evaluations = memory, free_to_jump, 0

    def _point(self, flat: Array) -> Point:
        model = self.model
        self.evaluations += 1
        if isinstance(model, ObjectiveModel):
            return model.point(flat)
        value, _ = model.evaluate(flat.reshape(model.shape), gradient := model.empty())
        return Point(flat, value, gradient.ravel())

    def loop(self, current: Iterate, accept: Callable[[Iterate], bool]) -> None:
        model, previous = self.model, current.energy

        def report(point: Point) -> bool:
            nonlocal previous
            with meter.paused():
                state = Iterate(point.x.reshape(model.shape), point.value, model.norm(point.gradient))
                state.change, state.inner_iterations = point.value - previous, self.evaluations
                previous, self.evaluations = point.value, 0
                if model.norm(point.x) > 1e100 and point.value < 0:
                    raise Unsolved("the energy falls without end; is it bounded below?")
            return accept(state)

        descend(
            self._point,
            self._point(current.x if current.x.ndim == 1 else current.x.ravel()),
            report,
            self.memory,
        )
