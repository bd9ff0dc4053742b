"""The largest curvature of a picture's energy: a bound for least squares with ψ(|Du|²), or an estimate."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from dgexp.energies.models.energy import Energy
from dgexp.energies.models.fit_term import FitTerm
from dgexp.numerics.differences import Differences
from dgexp.numerics.vectors import Space
from dgexp.runtime.arrays import Array, aligned

_NOISE = np.sin(
    np.arange(1.0, 10_008) ** 2
)  # of a prime length, so that it repeats out of step with the rows


class Stiffness:
    def __init__(self, energy: Energy, fit: FitTerm, penalty_gradient: Callable[[], Any]) -> None:
        """The last is a weak reference, lest a cycle keep a model's arrays alive after its run."""
        self.energy = energy
        self.fit = fit
        self.penalty_gradient = penalty_gradient

    def at(self, x: Array) -> float:
        if self.energy.traits.is_least_squares:
            return self.fit.largest_weight + self.of_penalty or 1.0
        # Most fits are stiffest where they are met, which is where the run is heading.
        sizes = np.maximum(self._of_fit(self.fit.mapped(x)), self._of_fit(self.energy.data.f))
        return float(self.fit.A.diagonal_above(sizes).max()) + self.of_penalty or 1.0

    def times(self, x: Array, length: float) -> float:
        """About ‖ |∇²V|·|x| ‖, given ‖x‖. A fit may be very stiff at values that are small."""
        if self.energy.traits.is_least_squares:
            return self.at(x) * length
        v = self.fit.mapped(x)
        return (
            float(np.sqrt(np.sum(self.fit.pulled_back(self._of_fit(v) * np.abs(v)) ** 2)))
            + self.of_penalty * length
        )

    def _of_fit(self, v: Array) -> Array:
        return np.nan_to_num(np.abs(self.fit.curvatures(v, 1.0, 0.0)), posinf=0.0)

    @cached_property
    def of_penalty(self) -> float:
        energy = self.energy
        norm_squared = Differences(energy.data.spacing).norm_squared
        if energy.tv_beta:
            return energy.alpha * norm_squared / math.sqrt(energy.tv_beta)
        if (found := energy.radial_curvatures) is not None and (largest := float(np.nanmax(np.abs(found)))):
            return energy.alpha * norm_squared * largest
        flat = aligned(energy.start.shape, is_zero=True)  # where most penalties are stiffest
        flat[: self.fit.channels] = energy.start[: self.fit.channels].mean()
        return energy.alpha * max(self._near(flat), self._near(energy.start))

    def _near(self, x: Array) -> float:
        """That of J, by the power method on differences of the gradient."""
        space = Space(x.shape)
        traits = self.energy.traits  # At a corner it is infinite, so there it is taken over a visible move.
        h = (1e-2 if traits.has_corners or traits.other_corner else 1e-7) * (
            space.norm(x) or math.sqrt(x.size)
        )
        gradient = self.penalty_gradient()
        here = gradient(x)
        v = np.resize(_NOISE, x.shape)
        length = space.norm(v)
        for _ in range(5):
            space.combine(1.0, x, h / length, v, v)
            length = math.sqrt(space.combine(1.0, gradient(v), -1.0, here, v))
            if not 0 < length < math.inf:
                return 0.0
        return 1.2 * length / h  # Five rounds fall short by about a tenth.
