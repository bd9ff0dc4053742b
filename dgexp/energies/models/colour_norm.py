"""The paper's penalty in colour: the Euclidean norm of the channels' own J, which may be negative."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from dgexp.compiler.integrals import gauss_rule
from dgexp.runtime.arrays import Array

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
