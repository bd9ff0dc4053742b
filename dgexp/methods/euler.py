"""The explicit Euler method."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

from dgexp.kernels.rows import Array
from dgexp.methods.base import Iterate, Leaper, Method, Stepper
from dgexp.problems.base import Figures, Model
from dgexp.problems.image_model import ImageModel


@dataclass(frozen=True)
class ExplicitEuler(Method):
    """x′ = x − τ ∇V(x). It lowers V only while τ is small: below 2/(1 + 8α/√β) for denoising."""

    _needs_gradient = True

    def _stepper(self, model: Model, seed: int) -> Stepper:
        return _EulerStepper(model)

    def _default_tau(self, model: Model, x: Array) -> float:
        return 1 / model.stiffness(x)


class _EulerStepper(Leaper):
    """The pass that measures an iterate also writes the next one, in case τ stays the same."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.depth = model.reach
        model.reserve(3 if self.depth > 1 else 2)  # with the step rule's, and the scouted one
        self.ahead = model.empty()
        self.ahead_of: tuple[Iterate | None, float] = None, 0.0

    @cached_property
    def scouted(self) -> Array:
        return self.model.empty()

    def _look_ahead(self, current: Iterate, tau: float) -> None:
        if self.ahead_of[0] is not current or self.ahead_of[1] != tau:
            self.model.evaluate(current.x, self.ahead, 1.0, -tau)
            self.ahead_of = current, tau

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        self._look_ahead(current, tau)
        out.x, self.ahead = self.ahead, out.x
        out.energy, out.gradient_norm = self.model.evaluate(out.x, self.ahead, 1.0, -tau)
        self.ahead_of = out, tau
        self.describe(current, out)

    def scout(self, current: Iterate, tau: float, count: int, x: Array) -> list[Figures]:
        self._look_ahead(current, tau)
        return cast(ImageModel, self.model).march(
            self.ahead, [(1.0, -tau)] * count, self.scouted, last_measured=x
        )

    def land(self, out: Iterate) -> None:
        self.ahead, self.scouted, self.ahead_of = self.scouted, self.ahead, (out, out.tau)

    def describe(self, previous: Iterate, out: Iterate) -> None:
        length = out.tau * previous.gradient_norm
        out.change, out.distance = out.energy - previous.energy, length * length
