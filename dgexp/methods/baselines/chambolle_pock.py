"""The primal–dual method of Chambolle and Pock, as they published it: the rival to compare with."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from dgexp.energies import valid
from dgexp.energies.base import Model
from dgexp.energies.traits import Traits
from dgexp.errors import InputError
from dgexp.methods.baselines.primal_dual_step import PrimalDualScheme, Sizes, Splitting, norm_squared
from dgexp.runtime.arrays import Array


@dataclass(frozen=True)
class ChambollePock(PrimalDualScheme):
    """y′ = project(y + σL(x + θ(x − x_old))), and x′ = prox of the fit at x − τLᵀy′.

    It takes any energy that is made of norms of L x, with any β ≥ 0, and a smooth rest. It has θ = 1 and
    στ‖L‖² = 1. Where the fit is strongly convex, as in denoising, it is accelerated: θ = 1/√(1 + 2γτ), and
    each step multiplies τ by θ and divides σ by it. A fit that is not quadratic, or has a blur or an
    operator, gets a dual variable too, which has half of that room. A smooth rest of the penalty gets a
    gradient step, as in Condat's and Vũ's variant, and its curvature is added to 1/τ. V does not fall at
    every step.

    Parameters
    ----------
    gamma
        γ as a share of the fit's least curvature, from 0 to 1. With 0 the method is never accelerated.
    """

    gamma: float = 1.0

    def __post_init__(self) -> None:
        if valid.number("gamma", self.gamma, zero=True) > 1:
            raise InputError(f"gamma must be at most 1, not {self.gamma!r}")

    def default_tau(self, model: Model, x: Array) -> float:
        splitting = model.splitting(self.is_proximal)
        return 1.0 if self.gamma and splitting.convexity == 1 else splitting.usual_tau()

    def sizes(self, splitting: Splitting, traits: Traits, tau: float) -> Iterator[Sizes]:
        couplings = splitting.couplings
        of_fit = [] if splitting.fit is None else couplings[-1:]
        of_penalty = couplings[: len(couplings) - len(of_fit)]
        room = 0.5 if of_fit and of_penalty else 1.0
        bounds = [norm_squared(of_penalty)] * len(of_penalty) + [norm_squared(of_fit)] * len(of_fit)
        gamma = self.gamma * splitting.convexity
        for k in count():
            if k % 16 == 15:
                splitting.allow_for(splitting.x)
            short = tau / (1 + tau * float(splitting.curvatures.max()))
            theta = 1 / math.sqrt(1 + 2 * gamma * short)
            yield Sizes(
                [room / (tau * bound) for bound in bounds], [short] * len(splitting.curvatures), theta
            )
            tau = theta * tau
