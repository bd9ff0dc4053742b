"""Whether a density has a non-smooth point. Branches do not say: those of Huber's function meet smoothly."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dgexp.compiler.calculus import Calculus
from dgexp.compiler.density import variables_of
from dgexp.compiler.expressions import COMPARISONS, Expression, depending_on, in_order
from dgexp.compiler.interpreter import at_pixels, evaluate
from dgexp.compiler.tracing import Formula
from dgexp.runtime.arrays import Array

_SEGMENTS = 360
_HALVINGS = 36


def branches(root: Expression, given: Mapping[Any, Any]) -> list[Expression]:
    """Its choices, and its roots of something that may be 0. Only there can it have a corner."""
    signs: dict[Expression, int] = {}  # 2 for positive, 1 for not negative, and 0 if that is not known
    varying = depending_on([root], variables_of(root))
    found = []
    for part in in_order([root]):
        inner = [signs[argument] for argument in part.arguments]
        is_root = part.operation in ("sqrt", "power", "cbrt") and inner[0] < 2
        if part in varying and (is_root or part.operation in (*COMPARISONS, "fmod", "floor", "rint")):
            found.append(part)
        match part.operation:
            case "constant" | "number":
                signs[part] = 1 + int(np.sign(np.nan_to_num(given.get(part.name, part.name))))
            case "square":
                signs[part] = 1
            case "add":
                signs[part] = max(inner) if all(inner) else 0
            case "multiply" | "divide" | "sqrt":
                signs[part] = min(inner)
            case _:
                signs[part] = 0
    return found


def corner_in(
    root: Expression, formula: Formula, given: Mapping[Any, Any], shape: tuple[int, ...], data: Array
) -> str | None:
    """Words for the line of a jump in the root or in its gradient, if one is found.

    Segments of many lengths pass through the places of most corners: flat patches at the data's values and at
    zero. Each is halved again and again, and the half is kept on which more changes.
    """
    if not (suspects := branches(root, given)):
        return None
    variables = variables_of(root)
    adjoints = Calculus([root], variables).adjoints
    rng = np.random.default_rng(0)
    indices = rng.integers(math.prod(shape), size=_SEGMENTS)
    leaves = at_pixels(given, shape, indices)
    centres = data.ravel()[indices % data.size] * (np.arange(_SEGMENTS) % 3 > 0)
    lengths = (float(np.ptp(data)) or 1.0) * np.geomspace(1e-4, 1e2, _SEGMENTS)
    direction = lengths * rng.uniform(-1, 1, (len(variables), _SEGMENTS))

    def at(s: Array) -> Array:
        """s, the value, and the gradient."""
        values = dict(zip(variables, centres + s * direction, strict=True))
        value, *slopes = evaluate([root, *(adjoints[u] for u in variables)], leaves, values)
        return np.array(np.broadcast_arrays(s, value / lengths, *slopes))

    low, high = at(-np.ones(_SEGMENTS)), at(np.full(_SEGMENTS, 1.1))
    changes = []
    with np.errstate(all="ignore"):
        size = np.abs(low[2:]).sum(axis=0) + np.abs(high[2:]).sum(axis=0)
        for _ in range(_HALVINGS):
            middle = at((low[0] + high[0]) / 2)
            before, after = (np.abs(middle - end)[1:].sum(axis=0) for end in (low, high))
            low, high = np.where(before > after, low, middle), np.where(before > after, middle, high)
            changes.append(np.maximum(before, after))
        is_jump = np.isfinite(changes[-1]) & (changes[-1] > np.maximum(changes[-9] / 2, 1e-4 * size))
    if np.count_nonzero(is_jump) < 3:  # Rounding may feign one.
        return None
    causes = depending_on([root], suspects)
    return next(
        (formula.places[part] for part in in_order([root]) if part in causes and part in formula.places), ""
    )
