"""Chebyshev's iteration for σd + g(d) = 0, where the left side's derivative has known bounds.

It needs no inner product, so a whole iteration is one pass: d′ = d − length·r + momentum·(d − d_before).
"""

from collections.abc import Sequence
from typing import NamedTuple

from dgexp.compiler.expressions import HERE, Expression, number, pixel, square, total
from dgexp.compiler.passes import Recipe


class Residual(NamedTuple):
    """Of r = σd + g, at the d that an iteration started from."""

    square: float  # ‖r‖²
    overlap: float  # ⟨r, d⟩
    distance: float  # ‖d‖²
    doubt: float = 0.0  # a bound of the error of r


def heavy_ball(g: Sequence[Expression] = (pixel("g"),)) -> Recipe:
    """From g on each component. It sums a `Residual`. `out` may be the array `before`."""
    d = [pixel("d", HERE, k) for k in range(len(g))]
    r = [number("sigma") * move + force for move, force in zip(d, g, strict=True)]
    writes = {
        pixel("out", HERE, k): d[k]
        - number("length") * r[k]
        + number("momentum") * (d[k] - pixel("before", HERE, k))
        for k in range(len(g))
    }
    return Recipe(
        writes,
        [total(map(square, r)), total(a * b for a, b in zip(r, d, strict=True)), total(map(square, d))],
    )


def coefficients(low: float, high: float, momentum: float | None) -> tuple[float, float]:
    """The length and the momentum, from the bounds and from the last momentum, which at first is None."""
    if momentum is None:
        return 2 / (high + low), 0.0
    omega = 1 / (1 - ((high - low) / (high + low)) ** 2 * (1 + (momentum or 1.0)) / 4)
    return 2 * omega / (high + low), omega - 1


def rate(low: float, high: float) -> float:
    """By which the residual falls in an iteration."""
    return (high**0.5 - low**0.5) / (high**0.5 + low**0.5)
