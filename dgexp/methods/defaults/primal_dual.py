"""Chambolle and Pock's method with our own, longer steps: the default for exact total variation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, repeat

from dgexp.energies.base import Model
from dgexp.energies.models.picture_model import PictureModel
from dgexp.methods.baselines.primal_dual_step import FitStep, PrimalDualScheme, Sizes
from dgexp.numerics.differences import Differences
from dgexp.runtime.arrays import Array

_CONVEXITY = 0.5  # γ. Denoising has 1, but claiming less is faster.
_MEMORY = 12  # The running mean spans about the last twelfth of the steps.


@dataclass(frozen=True)
class PrimalDual(PrimalDualScheme):
    """`ChambollePock` with a smaller θ and longer steps than the textbook's, which are our own choice.

    It is for total variation with p = 1 and any β ≥ 0, and it is the default for β = 0. V does not fall at
    every step. To compare with the published method, use `ChambollePock`.

    In denoising with β = 0 it differs most: τ shrinks as in the accelerated method, and the run's iterate is
    a mean of the recent ones. We have no proof that this converges. Instead the run checks itself: at every
    16th step it finds the duality gap, which bounds V − V* from above, and it stops when that is small.
    """

    has_running_mean = True

    def default_tau(self, model: Model, x: Array) -> float:
        assert isinstance(model, PictureModel)
        return 1.0 if model.energy.is_denoising and not model.is_smooth else super().default_tau(model, x)

    def fit_step(self, model: PictureModel, tau: float) -> FitStep:
        """A gradient step is cheaper than a dual variable, but needs τ ≤ 1/L. A small α calls for more."""
        usual = super().fit_step(model, tau)
        is_short = (
            usual is FitStep.DUAL and model.traits.is_least_squares and tau * model.fit.largest_weight <= 1
        )
        return FitStep.GRADIENT if is_short else usual

    def sizes(self, model: PictureModel, tau: float) -> Iterator[Sizes]:
        norm_squared = Differences(model.energy.data.spacing).norm_squared
        fit_step = self.fit_step(model, tau)
        if fit_step is FitStep.DUAL:
            return repeat(Sizes(0.5 / (tau * norm_squared), tau))
        if fit_step is FitStep.GRADIENT:
            return repeat(Sizes((1 / tau - model.fit.largest_weight / 2) / norm_squared, tau))
        if model.energy.is_denoising and not model.is_smooth:
            return _shrinking_sizes(tau, norm_squared)
        return repeat(Sizes(_longest_sigma(tau, 0.51, 1.0, 0.0) / norm_squared, tau, 0.51))


def _longest_sigma(tau: float, theta: float, weight: float, curvature: float) -> float:
    """σ‖D‖², just short of where the iteration turns unstable.

    With a fit of curvature μ the fastest mode is stable while στ‖D‖² < (4 + 2μτ)/(1 + 2θ/(2 − w)). For
    constant steps, μ = 0, w = 1 and θ > ½ that is στ‖D‖² < 4/(1 + 2θ), under which Banert, Upadhyaya and
    Giselsson prove convergence (arXiv:2309.03998). We go further only where a duality gap proves the result.
    """
    return 0.985 * (4 / tau + 2 * curvature) / (1 + 2 * theta / (2 - weight))


def _shrinking_sizes(tau: float, norm_squared: float) -> Iterator[Sizes]:
    for k in count():
        weight = _MEMORY / (_MEMORY + k)
        shrink = 1 / math.sqrt(1 + 2 * _CONVEXITY * tau)
        yield Sizes(_longest_sigma(tau, 0.3, weight, 1.0) / norm_squared, tau, 0.3 * shrink, weight)
        tau = shrink * tau
