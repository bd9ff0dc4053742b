"""The explicit Euler method."""

from dataclasses import dataclass

from dgexp.kernels.rows import Array
from dgexp.methods.base import Iterate, Method, Stepper
from dgexp.problems.base import Model


@dataclass(frozen=True)
class ExplicitEuler(Method):
    """x′ = x − τ ∇V(x). It lowers V only while τ is small: below 2/(1 + 8α/√β) for denoising."""

    _needs_gradient = True

    def _stepper(self, model: Model, seed: int) -> Stepper:
        return _EulerStepper(model)

    def _default_tau(self, model: Model, x: Array) -> float:
        return 1 / model.stiffness(x)


class _EulerStepper(Stepper):
    """The pass that measures an iterate also writes the next one, in case τ stays the same."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.ahead = model.empty()
        self.ahead_of: tuple[Iterate | None, float] = None, 0.0

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        if self.ahead_of[0] is not current or self.ahead_of[1] != tau:
            self.model.evaluate(current.x, self.ahead, 1.0, -tau)
        out.x, self.ahead = self.ahead, out.x
        out.energy, out.gradient_norm = self.model.evaluate(out.x, self.ahead, 1.0, -tau)
        self.ahead_of = out, tau
        length = tau * current.gradient_norm
        out.change, out.distance = out.energy - current.energy, length * length
