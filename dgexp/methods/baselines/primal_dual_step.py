"""What both primal–dual methods share. They differ in their step sizes; `Model.splitting` takes the step."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dgexp.energies.base import Model
from dgexp.energies.traits import Traits
from dgexp.errors import InputError
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

Splitting = Any  # what `Model.splitting` returns


class Sizes(NamedTuple):
    sigmas: Sequence[float]  # of the dual step before this one, for each block of dual variables
    taus: Sequence[float]  # for each component
    theta: float = 1.0
    relaxation: float = 1.0
    share: float | None = None  # of the new iterate in a running mean, if there is one


def norm_squared(couplings: list[Array]) -> float:
    """A bound of ‖L‖², for these blocks together."""
    return float(np.linalg.eigvalsh(sum(couplings))[-1] or 1.0) if couplings else 1.0


@dataclass(frozen=True)
class PrimalDualScheme(Scheme):
    needs_smoothness = False
    takes_bounds = True
    has_memory = True
    follows_flow = False
    is_proximal: ClassVar[bool] = False

    @abstractmethod
    def sizes(self, splitting: Splitting, traits: Traits, tau: float) -> Iterator[Sizes]:
        """Those of every step, from the first τ."""

    def check(self, traits: Traits) -> None:
        super().check(traits)
        name = self.class_name()
        if traits.other_corner:
            raise InputError(
                f"{name} cannot take the non-smooth point of {traits.other_corner}: it is no Euclidean norm, "
                "absolute value or hinge of an affine expression, with a weight ≥ 0. ItohAbe and "
                "AdaptiveItohAbe "
                "can lower such an energy; the other methods need it rounded off, as √(r² + ε) does |r|"
            )
        if not traits.has_norms:
            raise InputError(
                f"{name} needs a norm in the formula, as total variation with p = 1 is; use Fista or ItohAbe"
            )

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return _PrimalDualStepper(model, self)


class _PrimalDualStepper(Stepper):
    settles = False

    def __init__(self, model: Model, method: PrimalDualScheme) -> None:
        super().__init__(model)
        self.method = method
        self.splitting = model.splitting(method.is_proximal)
        self.has_duals = model.traits.has_corners
        self.taken = 0
        self.next_check = 16

    def start(self, state: Iterate) -> None:
        with meter.paused():
            figures = (
                (self.model.value(state.x), math.nan) if self.has_duals else self.model.evaluate(state.x)
            )
        state.energy, state.gradient_norm = figures

    def _advance(self, sizes: Sizes, current: Iterate, out: Iterate) -> float:
        self.splitting.use(sizes.taus, self.next.sigmas)
        mean = None if sizes.share is None else (current.x, sizes.share)
        return self.splitting.step(out.x, sizes.theta, sizes.relaxation, mean)

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        if self.taken == 0:  # The first dual step is a whole step in which x stays.
            self.splitting.begin(current.x)
            self.sizes = self.method.sizes(self.splitting, self.model.traits, tau)
            self.next = next(self.sizes)
            self._advance(self.next._replace(taus=[0.0] * len(self.next.taus), relaxation=1.0), current, out)
        sizes, self.next = self.next, next(self.sizes)
        out.energy = self._advance(sizes, current, out)
        if not out.energy < math.inf and np.isfinite(out.x).all():
            self.stay(current, out)  # The method may pass through points where V is not defined.
        meter.count(gradients=1)
        self.taken += 1
        out.tau = sizes.taus[0]
        out.change = out.energy - current.energy
        out.gradient_norm = out.gap = out.residual = math.nan
        if not self.has_duals:
            with meter.paused():
                out.gradient_norm = self.model.evaluate(out.x)[1]
        elif self.taken >= self.next_check:  # It costs a few steps, so it comes ever more seldom.
            self.next_check += max(16, self.taken // 16)
            out.gap, out.residual = self.splitting.certificate(out.x, out.energy)

    def certify(self, state: Iterate, has_converged: bool) -> None:
        if self.taken > 0:
            effort = self.taken // 2 if has_converged else 0
            state.gap, state.residual = self.splitting.certificate(state.x, state.energy, effort)
