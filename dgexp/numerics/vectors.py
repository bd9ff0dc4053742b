"""Arithmetic on arrays of one shape, on all threads and without temporaries."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dgexp.compiler.expressions import number, pixel, square
from dgexp.compiler.passes import Passes, Recipe
from dgexp.runtime.arrays import Array, aligned

EPSILON = float(np.finfo(np.float64).eps)


def _dot() -> Recipe:
    return Recipe(sums=[pixel("x") * pixel("y")])


def _combination() -> Recipe:
    value = number("a") * pixel("x") + number("b") * pixel("y")
    return Recipe({pixel("out"): value}, [square(value)])


def _distance() -> Recipe:
    return Recipe(sums=[square(pixel("x") + number("b") * pixel("y"))])


def _product() -> Recipe:
    return Recipe({pixel("out"): pixel("x") * pixel("y")})


class Space:
    """The contiguous float64 arrays of one shape. `pointwise` makes passes over all their values alike."""

    def __init__(self, shape: tuple[int, ...], given: Mapping[str, Any] = {}) -> None:
        self.shape = shape
        self.size = math.prod(shape)
        self.pointwise = Passes((1, self.size), given)

    def empty(self) -> Array:
        return aligned(self.shape)

    def dot(self, x: Array, y: Array) -> float:
        return self.pointwise(_dot)(x=x, y=y).item()

    def norm(self, x: Array) -> float:
        return math.sqrt(self.dot(x, x))

    def combine(self, a: float, x: Array, b: float, y: Array, out: Array) -> float:
        """out = a·x + b·y, where `out` may be x or y. Returns ‖out‖²."""
        return self.pointwise(_combination)(a=a, x=x, b=b, y=y, out=out).item()

    def distance(self, x: Array, y: Array, factor: float = 1.0) -> float:
        """‖x − factor·y‖."""
        return math.sqrt(self.pointwise(_distance)(x=x, b=-factor, y=y).item())

    def multiply(self, x: Array, y: Array, out: Array) -> None:
        """out = x·y, where x may be a single number."""
        if x.ndim:
            self.pointwise(_product)(x=x, y=y, out=out)
        elif x != 1 or out is not y:
            self.combine(float(x), y, 0.0, y, out)
