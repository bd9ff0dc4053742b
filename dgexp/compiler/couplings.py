"""How large the linear map L of a norm's parts is. The primal–dual step sizes follow from that."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from dgexp.compiler.density import row_of
from dgexp.compiler.expressions import ZERO, Expression, in_order, shifted, total
from dgexp.compiler.interpreter import evaluate, on_grid
from dgexp.runtime.arrays import Array

_SIDE = 15  # of a grid that has every kind of pixel, if L is the same at all


@lru_cache(maxsize=64)
def _row_sums(parts: tuple[Expression, ...]) -> dict[tuple[int, int], Expression]:
    """Those of |L|ᵀ|L|, block by block."""
    sums: dict[tuple[int, int], Expression] = defaultdict(lambda: ZERO)
    for row in map(row_of, parts):
        for other in {u.name.component for u in row}:
            size = total(abs(entry) for u, entry in row.items() if u.name.component == other)
            for u, entry in row.items():
                sums[u.name.component, other] += shifted(abs(entry) * size, tuple(-k for k in u.name.offset))
    return sums


def _largest(
    parts: tuple[Expression, ...], given: Mapping[Any, Any], shape: tuple[int, ...], count: int
) -> Array:
    sums = _row_sums(parts)
    matrix = np.zeros((count, count))
    for place, values in zip(sums, evaluate(list(sums.values()), on_grid(given, shape)), strict=True):
        matrix[place] = np.max(values)
    return np.maximum(matrix, matrix.T)


@lru_cache(maxsize=64)
def _of_numbers(
    parts: tuple[Expression, ...], numbers: tuple[Any, ...], sides: tuple[int, ...], count: int
) -> Array:
    return np.maximum(*(_largest(parts, dict(numbers), (1, *grid), count) for grid in (sides, (_SIDE,) * 3)))


def coupling(
    parts: tuple[Expression, ...], given: Mapping[Any, Any], shape: tuple[int, ...], count: int
) -> Array:
    """A matrix M with ‖L x‖² ≤ Σ M[j, k]·‖xⱼ‖·‖xₖ‖, where xⱼ are the `count` components of x."""
    nodes = list(in_order(_row_sums(parts).values()))
    if any(part.operation in ("pixel", "coordinate", "look_up") for part in nodes):
        return _largest(parts, given, shape, count)
    numbers = tuple((part.name, given[part.name]) for part in nodes if part.operation == "number")
    return _of_numbers(parts, numbers, tuple(min(n, _SIDE) for n in shape[1:]), count)
