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

# A sweep turns its fastest modes by 1 − ω, and momentum near 1 is stable while that exceeds −1/3.
_OMEGA = 1.3
# After k steps the momentum is k/(k + _DELAY). Nesterov's 3 suits a plain gradient step; a sweep gains more.
_DELAY = 6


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
        self.streak = 0  # steps since the momentum was last dropped
        self.fill_holes = self.model.terms.known is not None

    def start(self, state: Iterate, omega: float = _OMEGA) -> None:
        self.swept.fill(0.0)
        self.streak = 0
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
            momentum = self.streak / (self.streak + _DELAY)
            out.energy, out.gradient_norm = model.relax(out.x, _OMEGA, momentum, self.swept, self.ahead)
            out.change, out.inner_iterations = out.energy - current.energy, attempt + 1
            if abs(out.change) <= 1e-13 * current.energy:  # too close to tell from the two energies
                out.change = model.along(current.x, out.x - current.x)(1.0)
            if out.change < 0:
                return
            # Without momentum a sweep always descends in grey; in colour the channels' weights may overshoot.
            self.start(Iterate(current.x), _OMEGA / 2**attempt)
        out.x[...] = current.x
        out.energy, out.gradient_norm, out.change = current.energy, current.gradient_norm, 0.0
