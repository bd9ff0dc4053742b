"""Chambolle and Pock's method with step sizes that it finds itself: the default where a norm has a corner."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from dgexp.energies.base import Model
from dgexp.energies.traits import Traits
from dgexp.methods.baselines.primal_dual_step import PrimalDualScheme, Sizes, Splitting, norm_squared
from dgexp.runtime.arrays import Array

_CONVEXITY = 0.5  # γ. Denoising has 1, but claiming less is faster.
_MEMORY = 12  # The running mean spans about the last twelfth of the steps.


@dataclass(frozen=True)
class PrimalDual(PrimalDualScheme):
    """`ChambollePock`, over-relaxed, with a τ for each unknown and a σ for each norm. It needs no τ.

    It takes any energy that is made of norms and a smooth rest, and it is the default if a norm has β = 0.
    After steps 8, 12, 18, 27, … the sizes are fitted to how far each unknown and each dual variable has
    moved. A τ that is given is the first. V does not fall at every step. `Result.gap` is the duality gap.

    In least-squares denoising with β = 0 it is faster still to shrink τ as the accelerated method does, with
    longer steps than the textbook's, and to take a mean of the recent iterates. We have no proof that this
    converges, but the run ends only when its duality gap proves the result.
    """

    is_proximal = True

    def default_tau(self, model: Model, x: Array) -> float:
        splitting = model.splitting(self.is_proximal)
        return 1.0 if _is_accelerated(splitting, model.traits) else splitting.usual_tau()

    def sizes(self, splitting: Splitting, traits: Traits, tau: float) -> Iterator[Sizes]:
        return (_shrinking if _is_accelerated(splitting, traits) else _balanced)(splitting, tau)


def _is_accelerated(splitting: Splitting, traits: Traits) -> bool:
    return splitting.convexity == 1 and traits.has_corners and not splitting.has_rest


def _distances(arrays: list[Array], earlier: list[Array]) -> Array:
    """It makes `earlier` a copy of the arrays."""
    found = []
    for now, before in zip(arrays, earlier, strict=True):
        move = np.subtract(now, before, out=before).ravel()
        found.append(math.sqrt(np.einsum("i,i", move, move)))
        before[...] = now
    return np.array(found)


def _balanced(splitting: Splitting, tau: float) -> Iterator[Sizes]:
    """Let X say how far each component has to go, and Y each block k of duals, whose coupling is Mₖ. Then

        σₖ = Yₖ/√(XᵀMₖX),    τⱼ = Xⱼ/(Σ σₖMₖX)ⱼ.

    These are the diagonal steps of Pock and Chambolle (2011) in the units X and Y, so any X and Y are stable.
    The last moves stand in for them, by a geometric mean with what was assumed before.
    """
    X = np.ones(len(splitting.curvatures))
    M = np.reshape(splitting.couplings, (-1, len(X), len(X)))
    sigmas = 1 / np.array([norm_squared([block]) for block in M])
    sigmas /= tau * (sigmas @ M[:, 0] @ X or 1.0)
    earlier = [[array.copy() for array in arrays] for arrays in splitting.state()]
    taken, due = 0, 8
    while True:
        # A gradient step allows less relaxation: below 2 − curvature/(2·margin), where it is added to 1/τ.
        rates = np.tensordot(sigmas, M, 1) @ X / X + splitting.curvatures
        taus = (1 / np.where(rates > 0, rates, 1 / tau)).tolist()
        if taken == 0 and math.isclose(taus[0], tau):
            taus[0] = tau
        sizes = Sizes(sigmas.tolist(), taus, relaxation=1.45 if splitting.curvatures.any() else 1.9)
        for _ in range(taken, due):
            yield sizes
        taken, due = due, due * 3 // 2
        splitting.allow_for(splitting.x)
        moves, Y = map(_distances, splitting.state(), earlier)
        if moves.any() and np.isfinite([*moves, *Y]).all():
            lengths = np.sqrt(M @ moves @ moves)
            is_known = (lengths > 0) & (Y > 0)
            sigmas = np.where(is_known, np.sqrt(sigmas) * np.sqrt(Y / np.where(is_known, lengths, 1)), sigmas)
            X = np.sqrt(X * np.maximum(moves / moves.max(), 1e-3 * X))


def _shrinking(splitting: Splitting, tau: float) -> Iterator[Sizes]:
    """σ‖L‖² stays just short of where the fastest mode turns unstable, at (4/τ + 2)/(1 + 2θ/(2 − share))."""
    bound = norm_squared(splitting.couplings)
    for k in count():
        share = _MEMORY / (_MEMORY + k)
        shrink = 1 / math.sqrt(1 + 2 * _CONVEXITY * tau)
        sigma = 0.985 * (4 / tau + 2) / (1 + 0.6 / (2 - share)) / bound
        yield Sizes(
            [sigma] * len(splitting.couplings), [tau] * len(splitting.curvatures), 0.3 * shrink, 1.0, share
        )
        tau = shrink * tau
