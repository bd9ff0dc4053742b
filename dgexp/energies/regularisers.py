"""The regularisers that come with dgexp, each given by its density."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, ClassVar

import numpy as np

from dgexp.energies import valid
from dgexp.energies.penalties import LocalPenalty, Penalty, differences, per, squared_length, unit_steps
from dgexp.errors import InputError


@dataclass(frozen=True)
class TotalVariation(Penalty):
    """ψ = (|Du|² + β)^(p/2): the paper's penalty and the default, which `beta` and `p` also ask for."""

    beta: float = 1e-3
    p: float = 1.0

    def __post_init__(self) -> None:
        if valid.number("beta", self.beta, zero=True) == 0 and valid.exponent(self.p) < 1:
            raise InputError(
                "beta must be > 0 for p < 1: no method here takes an energy that is neither smooth nor convex"
            )
        valid.exponent(self.p)

    @property
    def is_convex(self) -> bool:  # type: ignore[override]
        return self.p == 1

    def value(self, t: Any) -> Any:
        return (t + self.beta) ** (self.p / 2)


@dataclass(frozen=True)
class AnisotropicTV(LocalPenalty):
    """Σ √(d² + β) over the differences d along each axis. It favours edges along the axes."""

    beta: float = 1e-3

    is_convex = True

    def __post_init__(self) -> None:
        valid.number("beta", self.beta, zero=True)

    def density(self, u: Any) -> Any:
        return sum(np.sqrt(difference**2 + self.beta) for difference in differences(u))


@dataclass(frozen=True)
class Huber(Penalty):
    """ψ = |Du|²/(2δ) up to |Du| = δ, and |Du| − δ/2 beyond: TV that leaves gentle slopes smooth."""

    delta: float = 0.02
    is_convex = True

    def __post_init__(self) -> None:
        valid.number("delta", self.delta)

    def value(self, t: Any) -> Any:
        return np.where(t <= self.delta**2, t / (2 * self.delta), np.sqrt(t) - self.delta / 2)


@dataclass(frozen=True)
class PeronaMalik(Penalty):
    """ψ = κ²/2·log(1 + |Du|²/κ²), whose diffusivity is 1/(1 + |Du|²/κ²). It sharpens edges steeper than κ."""

    kappa: float = 0.05

    def __post_init__(self) -> None:
        valid.number("kappa", self.kappa)

    def value(self, t: Any) -> Any:
        return self.kappa**2 / 2 * np.log1p(t / self.kappa**2)


@dataclass(frozen=True)
class SecondOrder(LocalPenalty):
    """√(yy² + xx² + 2xy² + β), of the second differences. It keeps ramps, where TV makes staircases."""

    beta: float = 1e-3
    is_convex = True

    def __post_init__(self) -> None:
        valid.number("beta", self.beta, zero=True)

    def density(self, u: Any) -> Any:
        square = self.beta
        e, h = unit_steps(u), u.spacing
        for i, j in product(range(u.ndim), repeat=2):
            if i == j:
                square += per(u[*e[i]] - 2 * u[*(0 * e[i])] + u[*-e[i]], h[i] * h[i]) ** 2
            elif i < j:
                square += 2 * per(u[*(e[i] + e[j])] - u[*e[i]] - u[*e[j]] + u[*(0 * e[i])], h[i] * h[j]) ** 2
        return np.sqrt(square)


@dataclass(frozen=True)
class Elastica(LocalPenalty):
    """Euler's elastica (1 + bκ²)·s, with s = √(|Du|² + β) and the level lines' curvature κ = div(Du/s).

    It continues edges smoothly across holes. It is not convex.
    """

    b: float = 0.2
    beta: float = 1e-3

    def __post_init__(self) -> None:
        valid.number("b", self.b, zero=True)
        valid.number("beta", self.beta)

    def density(self, u: Any) -> Any:
        def length(at: Any) -> Any:
            return np.sqrt(squared_length(differences(u, at)) + self.beta)

        def normal(k: int, at: Any) -> Any:
            return differences(u, at)[k] / length(at)

        curvature = sum(per(normal(k, e) - normal(k, 0), u.spacing[k]) for k, e in enumerate(unit_steps(u)))
        return (1 + self.b * curvature**2) * length(0)


@dataclass(frozen=True)
class TGV(LocalPenalty):
    """√(|Du − w|² + β) + ratio·√(|Ew|² + β), where Ew is the symmetric gradient of a second unknown w.

    This is total generalised variation. w takes up the smooth part of the slope, so ramps and edges both
    stay.
    """

    ratio: float = 2.0
    beta: float = 1e-3

    is_convex = True
    unknowns: ClassVar[Mapping[str, int]] = {"u": 1, "w": 2}

    def __post_init__(self) -> None:
        valid.number("ratio", self.ratio)
        valid.number("beta", self.beta, zero=True)

    def _unknowns_for(self, axes: int) -> Mapping[str, int]:
        return {**self.unknowns, "w": axes}

    def density(self, u: Any, w: Any) -> Any:  # type: ignore[override]
        def vector(at: Any) -> Any:
            return w[*at] if u.ndim > 1 else np.array([w[*at]])

        steps = unit_steps(u)
        here = vector(0 * steps[0])
        slope = np.array(differences(u)) - here
        Dw = [per(vector(e) - here, h) for e, h in zip(steps, u.spacing, strict=True)]
        bend = sum(Dw[i][i] ** 2 for i in range(u.ndim))
        bend += sum((Dw[i][j] + Dw[j][i]) ** 2 / 2 for i, j in combinations(range(u.ndim), 2))
        return np.sqrt(np.sum(slope**2) + self.beta) + self.ratio * np.sqrt(bend + self.beta)


@dataclass(frozen=True)
class VectorialTV(LocalPenalty):
    """√(Σ |Du|² + β), summed over the colours under the root. So their edges fall in the same places."""

    beta: float = 1e-3

    is_convex = True
    couples_channels = True

    def __post_init__(self) -> None:
        valid.number("beta", self.beta, zero=True)

    def density(self, u: Any) -> Any:
        return np.sqrt(np.sum(squared_length(differences(u))) + self.beta)


PENALTIES: dict[str, type[LocalPenalty]] = {
    "anisotropic_tv": AnisotropicTV,
    "huber": Huber,
    "perona_malik": PeronaMalik,
    "second_order": SecondOrder,
    "elastica": Elastica,
    "tgv": TGV,
    "vectorial_tv": VectorialTV,
}
"""By their config names. `tv` is not among them, since the keys beta and p describe it."""
