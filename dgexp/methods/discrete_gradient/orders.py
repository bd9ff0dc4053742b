"""The orders in which Itoh–Abe visits the coordinates."""

from typing import Any

import numpy as np

from dgexp.compiler.expressions import in_space
from dgexp.compiler.schedule import Layout, classes
from dgexp.compiler.sweep import layout_of
from dgexp.energies.base import Model, Problem
from dgexp.energies.models.picture_model import PictureModel
from dgexp.errors import InputError, unknown
from dgexp.methods import single_steps
from dgexp.runtime.arrays import Array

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


def _places(model: Model) -> Array:
    """In the user's layout, each coordinate's place in the model's."""
    return model.outward(np.arange(model.size).reshape(model.shape))


def layout_for(model: PictureModel) -> Layout:
    psf = model.energy.data.psf
    blur = in_space((1,) if psf is None else psf.shape[1:], 1)
    return layout_of(
        model.terms.penalty, (model.shape[0], *in_space(model.shape[1:], 1)), model.channels, blur
    )


def visits(model: Model, order: Order, rng: np.random.Generator) -> Array:
    """The places in the model's flat layout, in the order of a sweep, or of a symmetric step's first."""
    if not isinstance(order, str):
        if len(order) != model.size:
            raise InputError(f"order has {len(order)} indices, but x has {model.size} entries")
        return _places(model).ravel()[np.array(order)]
    if not isinstance(model, PictureModel):
        down_the_columns = _places(model).ravel(order="F")
        return rng.permutation(down_the_columns) if order == "random" else down_the_columns
    if order == "random":
        return rng.permutation(model.size)
    if order == "parallel":
        return np.concatenate(classes(layout_for(model)))
    return np.concatenate(
        [channel.ravel(order="F") for channel in np.arange(model.size).reshape(model.shape)]
    )


def coordinates(problem: Problem, x: Array, order: Order) -> list[tuple[int, ...]]:
    """The indices of the user's array, in the order of the sweep. A random one is that of the last step."""
    model, _ = problem.begin(x)
    indices = np.argsort(_places(model), axis=None)[visits(model, order, single_steps.last_numbers(problem))]
    return [np.unravel_index(k, x.shape) for k in indices]
