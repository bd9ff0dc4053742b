"""The fit Σ w·φ(A u, f), given by its density φ."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dgexp.energies import valid
from dgexp.energies.convexity import forget_convexity
from dgexp.errors import InputError
from dgexp.runtime.arrays import Array


class Fit:
    """How far a value v of A u is from its measurement f. Subclass it and write `density`, but no derivative.

    A field that is a number can change without compiling again. An array in the shape of f is a map, and
    stands for its value at the same place. It must be reached through `self`.

    Attributes
    ----------
    is_convex
        Whether the density is convex in v. Tables then measure gaps from the minimum.
    lower_bound
        A bound of u that the fit implies, if any.

    Examples
    --------
    >>> import dgexp, numpy as np
    >>> class Cauchy(dgexp.Fit):
    ...     def density(self, v, f):
    ...         return np.log1p(((v - f) / 0.1) ** 2)
    >>> round(dgexp.Denoising([[0.0, 0.0]], alpha=0, fit=Cauchy()).energy([[0.0, 0.1]]), 4)
    0.6931
    """

    is_convex: ClassVar[bool] = False
    lower_bound: ClassVar[float | None] = None

    def density(self, v: Any, f: Any) -> Any:
        """φ(v, f), written with arithmetic, comparisons and NumPy's elementary functions."""
        raise InputError(f"{type(self).__name__} has no density(v, f)")

    def check_data(self, f: Array) -> None:
        """Raise `InputError` for measurements that this fit cannot take."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        forget_convexity(cls)


@dataclass(frozen=True)
class LeastSquares(Fit):
    """φ = (v − f)²/2, for Gaussian noise. It is the default."""

    is_convex = True

    def density(self, v: Any, f: Any) -> Any:
        return (v - f) ** 2 / 2


@dataclass(frozen=True)
class L1(Fit):
    """φ = √((v − f)² + ε), for outliers such as salt and pepper. ε ≥ 0 rounds off the corner of |v − f|."""

    epsilon: float = 1e-6
    is_convex = True

    def __post_init__(self) -> None:
        valid.number("epsilon", self.epsilon, zero=True)

    def density(self, v: Any, f: Any) -> Any:
        return np.sqrt((v - f) ** 2 + self.epsilon)


@dataclass(frozen=True)
class Poisson(Fit):
    """φ = m − f + f·log(f/m), for counts f whose mean is m = v + background. It implies u ≥ 0."""

    background: float = 0.0
    is_convex = True
    lower_bound = 0.0

    def __post_init__(self) -> None:
        if np.ndim(self.background) == 0:
            valid.number("background", self.background, zero=True)

    def density(self, v: Any, f: Any) -> Any:
        mean = v + self.background
        return mean - f - np.where(f > 0, f * np.log(mean / f), 0)

    def check_data(self, f: Array) -> None:
        if f.min() < -1e-12 * f.max():
            raise InputError(
                f"Poisson needs counts that are not negative, but the data go down to {f.min():.3g}"
            )


FITS: dict[str, type[Fit]] = {"l2": LeastSquares, "l1": L1, "poisson": Poisson}
