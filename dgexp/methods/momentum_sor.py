"""Over-relaxed majorise–minimise sweeps with momentum: the default for pictures.

Freezing the diffusivity gives a quadratic that touches V and lies above it. One red–black SOR sweep lowers
that quadratic, and so V. Nesterov's momentum then makes up for what the sweep is slow at, whatever the
cause: a small β, a blur, a wide hole. A step that would raise V is discarded and the momentum dropped.
"""

import math
from dataclasses import dataclass

from dgexp.methods.base import Iterate, Method, Stepper
from dgexp.problems import holes
from dgexp.problems.base import Model
from dgexp.problems.image_model import ImageModel


def _schedule(streak: int, stiffness: float) -> tuple[float, float]:
    """The relaxation factor ω and the momentum m, `streak` steps after the momentum was last dropped.

    A sweep multiplies its fastest modes by 1 − ω, and with momentum they stay stable while
    (ω − 1)(1 + 2m) < 1. Within that, a stiff problem wants a large ω, as in the theory of SOR, and
    Nesterov's m = k/(k + 3). A mild one converges before so much momentum could pay.
    """
    ease = 1 / math.sqrt(stiffness)
    momentum = streak / (streak + min(3 + 20 * ease, 7))
    return max(1.3, min(2 / (1 + 2.5 * ease), 1 + 0.75 / (1 + 2 * momentum))), momentum


@dataclass(frozen=True)
class MomentumSOR(Method):
    """The fastest method here for picture problems. It has no τ, and never raises V."""

    _has_tau = False
    _needs_picture = True
    _settles = True

    def _stepper(self, model: Model, seed: int) -> Stepper:
        return _Relaxation(model)


class _Relaxation(Stepper):
    """The pass that measures an iterate also writes the next candidate, into `ahead`."""

    model: ImageModel

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.swept, self.ahead = model.empty(), model.empty()
        self.fill_holes = self.model.terms.known is not None

    def start(self, state: Iterate, caution: float = 1.0) -> None:
        self.swept.fill(0.0)
        self.streak, self.stiffness = 0, self.model.stiffness(state.x)
        omega = _schedule(0, self.stiffness)[0] / caution
        state.energy, state.gradient_norm = self.model.relax(state.x, omega, 0.0, self.swept, self.ahead)

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        model = self.model
        out.distance = math.nan
        if self.fill_holes and model.terms.known is not None:
            self.fill_holes, self.streak = False, -1
            self.ahead = holes.filled(current.x, model.terms.known)
        for attempt in range(30):
            out.x, self.ahead = self.ahead, out.x
            self.streak += 1
            omega, momentum = _schedule(self.streak, self.stiffness)
            out.energy, out.gradient_norm = model.relax(out.x, omega, momentum, self.swept, self.ahead)
            out.change, out.inner_iterations = out.energy - current.energy, attempt + 1
            if abs(out.change) <= 1e-13 * current.energy:  # too close to tell from the two energies
                out.change = model.along(current.x, out.x - current.x)(1.0)
            if out.change < 0:
                return
            # Without momentum a sweep always descends in grey; in colour the channels' weights may overshoot.
            self.start(Iterate(current.x), caution=2.0**attempt)
        out.x[...] = current.x
        out.energy, out.gradient_norm, out.change = current.energy, current.gradient_norm, 0.0
