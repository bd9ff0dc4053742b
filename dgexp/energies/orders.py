"""The orders in which a sweep visits the coordinates."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dgexp.errors import InputError, unknown
from dgexp.runtime.arrays import Array

if TYPE_CHECKING:
    from dgexp.energies.base import Model

ORDERS = ("parallel", "lexicographic", "random", "symmetric")

Order = str | tuple[int, ...]
"""A name, or indices into the user's x.ravel()."""


def checked(order: Any) -> Order:
    if isinstance(order, str):
        if order not in ORDERS:
            raise unknown("order", order, ORDERS)
        return order
    indices = np.asarray(order)
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        raise InputError(f"order must be one of {', '.join(ORDERS)}, or a list of indices, not {order!r:.40}")
    if not np.array_equal(np.sort(indices), np.arange(len(indices))):
        raise InputError(f"order must hold each index from 0 to {len(indices) - 1} once")
    return tuple(indices.tolist())


def places(model: "Model") -> Array:
    """In the user's layout, each coordinate's place in the model's."""
    return model.outward(np.arange(model.size).reshape(model.shape))


def visits(model: "Model", order: Order, rng: np.random.Generator) -> Array:
    """The places in the model's flat layout, in the order of a sweep, or of a symmetric step's first."""
    if isinstance(order, str):
        return model.named_order(order, rng)
    if len(order) != model.size:
        raise InputError(f"order has {len(order)} indices, but x has {model.size} entries")
    return places(model).ravel()[np.array(order)]
