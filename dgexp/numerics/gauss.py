"""The integral of a function with values in an array."""

from collections.abc import Callable

import numpy as np

from dgexp.compiler.integrals import gauss_rule
from dgexp.runtime.arrays import Array
from dgexp.runtime.meter import late_import


def integral(function: Callable[[float], Array], noise: float, share: float) -> tuple[Array, Array]:
    """∫₀¹ function(s) ds to within the noise or this share of its size, and the pieces that this took.

    A gentle function needs few nodes: if two rules nearly agree, the higher one is far better than that.
    """
    before = None
    with np.errstate(all="ignore"):
        for count in (2, 3, 6):
            nodes, weights = gauss_rule(count)
            found = weights @ np.array([function(s) for s in nodes])
            error = np.inf if before is None else np.linalg.norm(found - before)
            if error <= noise + 30 * share * np.linalg.norm(found):
                return found, np.array([[0.0, 1.0]])
            before = found
        found, _, details = late_import("scipy.integrate").quad_vec(
            function, 0, 1, epsabs=noise, epsrel=share, limit=200, quadrature="gk15", full_output=True
        )
    return found, details.intervals
