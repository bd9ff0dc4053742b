"""Over-relaxed majorise–minimise sweeps with momentum: the default for pictures.

Freezing the diffusivity gives a quadratic that touches V and lies above it. One red–black SOR sweep lowers
that quadratic, and so V. Nesterov's momentum then makes up for what the sweep is slow at, whatever the
cause: a small β, a blur, a wide hole. A step that would raise V is discarded and the momentum dropped.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

from dgexp.kernels.rows import NOTHING, Array
from dgexp.methods.base import CLOSE, Iterate, Leaper, Method, Stepper
from dgexp.problems import holes
from dgexp.problems.base import Figures, Model
from dgexp.problems.image_model import ImageModel


def _schedule(streak: int, stiffness: float, strongly_convex: bool) -> tuple[float, float]:
    """The relaxation factor ω and the momentum m, `streak` steps after the momentum was last dropped.

    The momentum grows like Nesterov's k/(k + 3), and more slowly for a mild problem. If the curvature lies
    between 1 and the stiffness L, it stops at his (√κ − 1)/(√κ + 1), where sweeps make κ about L/11.

    A sweep multiplies its fastest modes by 1 − ω, and with momentum they stay stable while
    (ω − 1)(1 + 2m) < 1. Within that, a stiff problem wants a large ω, as in the theory of SOR.
    """
    ease = 1 / math.sqrt(stiffness)
    if strongly_convex:
        most = max(0.0, (1 - 3.3 * ease) / (1 + 3.3 * ease))
        momentum, least = min(streak / (streak + 2.7 + 12 * ease), most), 1.3 - 0.3 / stiffness
    else:
        momentum, least = streak / (streak + min(3 + 20 * ease, 7)), 1.3
    omega = max(least, min(2 / (1 + 2.6 * ease), 1 + 0.78 / (1 + 2 * momentum)))
    return omega if streak else min(omega, 1.25), momentum


@dataclass(frozen=True)
class MomentumSOR(Method):
    """The fastest method here for picture problems. It has no τ, and never raises V."""

    _has_tau = False
    _needs_picture = True
    _settles = True

    def _stepper(self, model: Model, seed: int) -> Stepper:
        return _Relaxation(model)


class _Relaxation(Leaper):
    """The pass that measures an iterate also writes the next candidate, into `ahead`."""

    model: ImageModel

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.depth = max(model.reach // 2, 1)
        model.reserve(5 if self.depth > 1 else 3)  # with the step rule's, and the scouted ones
        self.swept, self.ahead = model.empty(), model.empty()
        self.holes = self.model.terms.known

    @cached_property
    def scouted(self) -> tuple[Array, Array]:
        return self.model.empty(), self.model.empty()

    def _sweep(self, x: Array, omega: float, momentum: float) -> Figures:
        swept_out = self.swept if self.streak else NOTHING
        return self.model.march(x, [(omega, momentum)], self.ahead, self._before(x, self.streak), swept_out)[
            0
        ]

    def _before(self, x: Array, streak: int) -> Array:
        """The sweep's result that led to x. A streak's first has no momentum, so it is x itself."""
        return self.swept if streak > 1 else x

    def start(self, state: Iterate, caution: float = 1.0) -> None:
        model, self.streak = self.model, 0
        self.schedule = partial(
            _schedule, stiffness=model.stiffness(state.x), strongly_convex=model.strongly_convex
        )
        state.energy, state.gradient_norm = self._sweep(state.x, self.schedule(0)[0] / caution, 0.0)

    def _fill_holes(self, current: Iterate) -> None:
        """The first candidate of an inpainting is a quick guess at what is missing."""
        if self.holes is not None:
            self.ahead, self.holes, self.streak = holes.filled(current.x, self.holes), None, -1

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        self._fill_holes(current)
        out.distance = math.nan
        for attempt in range(30):
            out.x, self.ahead = self.ahead, out.x
            self.streak += 1
            out.energy, out.gradient_norm = self._sweep(out.x, *self.schedule(self.streak))
            out.change, out.inner_iterations = out.energy - current.energy, attempt + 1
            if abs(out.change) <= CLOSE * current.energy:
                self.model.combine(1.0, out.x, -1.0, current.x, self.scouted[0])
                out.change = self.model.along(current.x, self.scouted[0])(1.0)
            if out.change < 0:
                return
            # Without momentum a sweep always descends in grey; in colour the channels' weights may overshoot.
            self.start(Iterate(current.x), caution=2.0**attempt)
        out.x[...] = current.x
        out.energy, out.gradient_norm, out.change = current.energy, current.gradient_norm, 0.0

    def scout(self, current: Iterate, tau: float, count: int, x: Array) -> list[Figures]:
        self._fill_holes(current)
        self.scouted_streak = self.streak + count
        steps = [self.schedule(self.streak + 1 + k) for k in range(count)]
        before = self._before(self.ahead, self.streak + 1)
        return self.model.march(self.ahead, steps, self.scouted[0], before, self.scouted[1], x)

    def land(self, out: Iterate) -> None:
        (self.ahead, self.swept), self.scouted = self.scouted, (self.ahead, self.swept)
        self.streak = self.scouted_streak

    def describe(self, previous: Iterate, out: Iterate) -> None:
        out.change, out.inner_iterations = out.energy - previous.energy, 1
