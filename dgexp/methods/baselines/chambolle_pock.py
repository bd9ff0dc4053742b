"""The primal–dual method of Chambolle and Pock, as they published it: the rival to compare with."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from dgexp.energies import valid
from dgexp.energies.base import Model
from dgexp.energies.models.picture_model import PictureModel
from dgexp.errors import InputError
from dgexp.methods.baselines.primal_dual_step import FitStep, PrimalDualScheme, Sizes
from dgexp.numerics.differences import Differences
from dgexp.runtime.arrays import Array


@dataclass(frozen=True)
class ChambollePock(PrimalDualScheme):
    """y′ = project(y + σD(x + θ(x − x_old))) on |y| ≤ α, and x′ = prox of the fit at x − τDᵀy′.

    It has θ = 1 and στ‖D‖² = 1. Where the fit is strongly convex, as in denoising, it is accelerated:
    θ = 1/√(1 + 2γτ), and each step multiplies τ by θ and divides σ by it. A fit with a blur or an operator,
    `L1` or `Poisson` gets a dual variable too. It is for total variation with p = 1 and any β ≥ 0. V does not
    fall at every step.

    Parameters
    ----------
    gamma
        γ as a share of the fit's least curvature, from 0 to 1. With 0 the method is never accelerated.
    """

    gamma: float = 1.0

    def __post_init__(self) -> None:
        if valid.number("gamma", self.gamma, zero=True) > 1:
            raise InputError(f"gamma must be at most 1, not {self.gamma!r}")

    def _convexity(self, model: PictureModel) -> float:
        w = model.energy.data.w
        if self.fit_step(model, 1.0) is FitStep.DUAL:
            return 0.0
        return self.gamma * (1.0 if w is None else float(w.min()))

    def default_tau(self, model: Model, x: Array) -> float:
        assert isinstance(model, PictureModel)
        is_accelerated = self._convexity(model) > 0 and model.energy.data.w is None
        return 1.0 if is_accelerated else super().default_tau(model, x)

    def sizes(self, model: PictureModel, tau: float) -> Iterator[Sizes]:
        room = 0.5 if self.fit_step(model, tau) is FitStep.DUAL else 1.0
        norm_squared = Differences(model.energy.data.spacing).norm_squared
        gamma = self._convexity(model)
        while True:
            theta = 1 / math.sqrt(1 + 2 * gamma * tau)
            yield Sizes(room / (tau * norm_squared), tau, theta)
            tau = theta * tau
