"""The bounds lower ≤ u ≤ upper."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any

import numpy as np

from dgexp.compiler.expressions import HERE, Expression, constant, larger, number, pixel, smaller, where
from dgexp.energies import valid
from dgexp.energies.unknowns import Frame, Unknowns, channels_back
from dgexp.errors import InputError
from dgexp.runtime.arrays import Array, aligned_copy

GivenBounds = tuple[Any, Any] | Mapping[str, Any] | None
"""(lower, upper): each a number, an array that broadcasts to the unknown's shape, or None for no bound.

Such a pair bounds the first unknown. A dictionary has a pair for any of them, by name.
"""


class Kind(StrEnum):
    """What a recipe must know of the bounds."""

    NONE = auto()
    NUMBERS = auto()
    ARRAYS = auto()


def limits(kind: Kind, component: int = 0) -> tuple[Expression, Expression]:
    if kind is Kind.ARRAYS:
        return pixel("lower", HERE, component), pixel("upper", HERE, component)
    return (
        (number("lower"), number("upper")) if kind is Kind.NUMBERS else (constant(-np.inf), constant(np.inf))
    )


def clipped(value: Expression, kind: Kind, component: int = 0) -> Expression:
    lower, upper = limits(kind, component)
    return value if kind is Kind.NONE else smaller(larger(value, lower), upper)


def free_part(x: Expression, gradient: Expression, kind: Kind) -> Expression:
    """The projected gradient: without what pushes the pixel x against a bound."""
    lower, upper = limits(kind, x.name.component)
    is_held = ((gradient > 0) & (x <= lower)) | ((gradient < 0) & (x >= upper))
    return gradient if kind is Kind.NONE else where(is_held, 0, gradient)


@dataclass(frozen=True)
class Bounds:
    """Both are contiguous arrays in the layout of a model, or both have no axes."""

    lower: Array
    upper: Array

    @property
    def kind(self) -> Kind:
        return Kind.ARRAYS if self.lower.ndim else Kind.NUMBERS

    def project(self, x: Array) -> Array:
        """In place."""
        return np.clip(x, self.lower, self.upper, out=x)

    def box(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Both as flat arrays."""
        return np.broadcast_to(self.lower, shape).ravel(), np.broadcast_to(self.upper, shape).ravel()

    def hold(self, x: Array) -> bool:
        return bool(((self.lower <= x) & (x <= self.upper)).all())

    def free_part(self, x: Array, gradient: Array) -> Array:
        """The projected gradient: without the entries that push x against a bound."""
        is_held = np.where(gradient > 0, x <= self.lower, x >= self.upper)
        return gradient * ~is_held


def pair_of(bounds: Any) -> tuple[Array, Array] | None:
    """The two bounds as arrays, or None if they bound nothing."""
    if bounds is None:
        return None
    if hasattr(bounds, "lb"):  # SciPy's
        bounds = np.squeeze(bounds.lb), np.squeeze(bounds.ub)
    if not isinstance(bounds, tuple | list | np.ndarray) or np.ndim(bounds[:0]) == 0 or len(bounds) != 2:
        raise InputError(f"bounds must be (lower, upper), with None for no bound, not {bounds!r:.40}")
    lower, upper = (
        valid.real_array("a bound", default if side is None else side).astype(float, copy=False)
        for side, default in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    try:
        is_sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    except ValueError:
        raise InputError(
            f"the bounds have the shapes {lower.shape} and {upper.shape}, which differ"
        ) from None
    if not is_sound.all():
        raise InputError(
            "the bounds leave no room: each lower bound must be a number that is at most the upper"
        )
    return None if (lower == -np.inf).all() and (upper == np.inf).all() else (lower, upper)


def checked(bounds: Any, inward: Callable[[str, Array], Array]) -> Bounds | None:
    """`inward(name, array)` brings an array into the model's layout."""
    pair = pair_of(bounds)
    if pair is None or not any(map(np.ndim, pair)):
        return pair and Bounds(*map(np.array, pair))
    sides = [inward("a bound", side) if np.ndim(side) else side for side in pair]
    return Bounds(*map(aligned_copy, np.broadcast_arrays(*sides)))


def of_unknowns(bounds: Any, unknowns: Unknowns, frame: Frame, implied: float | None) -> Bounds | None:
    """A fit may imply a lower bound of the picture."""
    first = next(iter(unknowns.counts))
    pairs = dict(bounds) if isinstance(bounds, Mapping) else {first: bounds}
    if implied is not None:
        lower, upper = pair_of(pairs.get(first)) or (np.array(implied), None)
        pairs[first] = np.maximum(lower, implied), upper
    if unknowns.count == 1 and set(pairs) == {first}:
        return checked(pairs[first], frame.inward)

    pairs = {name: pair_of(pair) for name, pair in pairs.items()}

    def joined(which: int, otherwise: float) -> Array:
        sides = {name: otherwise if pair is None else pair[which] for name, pair in pairs.items()}
        for name, side in sides.items():
            if unknowns.counts.get(name) == 1 and np.ndim(side):
                sides[name] = channels_back(frame.inward(f"a bound of {name}", side), frame.axis)
        return unknowns.join(sides, "bounds", np.array(otherwise), spreads=True)

    return checked((joined(0, -np.inf), joined(1, np.inf)), lambda name, side: unknowns.inward(side, name))
