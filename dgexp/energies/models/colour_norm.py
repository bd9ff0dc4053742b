"""The paper's penalty in colour: the Euclidean norm of the channels' own J, which may be negative."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from dgexp.compiler.integrals import gauss_rule
from dgexp.runtime.arrays import Array
from dgexp.runtime.meter import late_import

_NODES = gauss_rule(8)[0]
# From values at the Gauss nodes to the coefficients of the polynomial through them.
_TO_POWERS = np.linalg.inv(np.vander(2 * _NODES - 1))
_AT_ENDS = np.vander([-1.0, 1.0], len(_NODES))


def norm(totals: Sequence[float]) -> float:
    return math.hypot(*totals) if len(totals) > 1 else float(totals[0])


def rise(before: Array, rises: Array) -> float:
    """‖before + rises‖ − ‖before‖, free of cancellation."""
    if len(before) == 1:
        return float(rises[0])
    with np.errstate(all="ignore"):
        after = before + rises
        return float(np.sum(rises * (before + after)) / (math.hypot(*before) + math.hypot(*after) or 1.0))


def slopes(totals: Array) -> Array:
    """The norm's derivative by each channel's J."""
    totals = totals if len(totals) > 1 and totals.any() else np.ones_like(totals)
    with np.errstate(invalid="ignore"):
        return totals / math.hypot(*totals)


def hessian(totals: Array) -> Array:
    length = math.hypot(*totals)
    return (np.eye(len(totals)) - np.outer(totals, totals) / length**2) / length


def as_polynomials(
    slopes_at: Callable[[float], Array], breaks: list[float]
) -> tuple[list[float], list[Array]]:
    """The slopes along a segment, whose pieces are halved until they fit: the breaks, and the powers."""
    pending = list(pairwise(breaks))[::-1]
    breaks = [0.0]
    pieces = []
    while pending:
        start, end = pending.pop()
        values = [slopes_at(s) for s in (start, *(start + (end - start) * _NODES), end)]
        powers = _TO_POWERS @ values[1:-1]
        # The polynomial through the Gauss nodes is at its worst at the ends.
        if np.abs(_AT_ENDS @ powers - [values[0], values[-1]]).max() * (end - start) > 5e-9:
            pending += [((start + end) / 2, end), (start, (start + end) / 2)]
        else:
            breaks.append(end)
            pieces.append(powers)
    return breaks, pieces


def radii(lengths: Array, weights: Array, alpha: float, pull: tuple[Array, float]) -> Array:
    """The r with ‖r‖ ≤ α that minimises Σ weight·(length − r)₊² + W·(r − r₀)², where `pull` is (r₀, W).

    The dual variables of α‖J‖ are those of Σ rᵢJᵢ for such an r, so this gives the projection onto them. Both
    arrays have a row for each channel. Given which lengths are cut, r follows from one multiplier, its price.
    """
    goal, strength = pull
    largest = lengths.max(axis=1, initial=0.0)
    if alpha == 0 or (not strength and np.linalg.norm(largest) <= alpha):
        return largest if alpha else np.zeros(len(lengths))
    brentq = late_import("scipy.optimize").brentq
    cut = lengths > 0
    for _ in range(100):
        counted = weights * cut
        sums = np.einsum("ci,ci->c", counted, lengths) + strength * np.maximum(goal, 0)
        counts = np.maximum(counted.sum(axis=1) + strength, 1e-300)

        def excess(price: float, sums: Array = sums, counts: Array = counts) -> float:
            return float(np.linalg.norm(sums / (counts + price))) - alpha

        highest = 2 * np.linalg.norm(sums) / alpha
        price = brentq(excess, 0, highest, xtol=1e-300, rtol=1e-15, maxiter=300) if excess(0) > 0 else 0.0
        found = sums / (counts + price)
        before, cut = cut, lengths >= found[:, None] * (1 - 1e-15)
        if (cut == before).all():
            break
    return found * min(1.0, alpha / (np.linalg.norm(found) or alpha))
