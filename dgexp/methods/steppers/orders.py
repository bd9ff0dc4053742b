"""The orders in which Itoh–Abe visits pixels, cut into groups whose pixels do not interact."""

from typing import NamedTuple

import numpy as np

from dgexp.problems.base import Model, Problem
from dgexp.problems.general_model import GeneralModel
from dgexp.problems.image_model import ImageModel
from dgexp.runtime.arrays import Array

ORDERS = ("parallel", "lexicographic", "random")


class Schedule(NamedTuple):
    pixels: Array  # a (channel, row, column) on each line
    groups: Array  # where each group begins, and where the last one ends


def _periods(model: ImageModel) -> tuple[int, int]:
    """Pixels this many rows apart, or this many columns apart, share no term of the energy."""
    height, width = (1, 1) if model.blur is None else model.blur.taps.shape
    return max(2, height | 1), max(2, width | 1)


def schedule(model: ImageModel, order: str, rng: np.random.Generator) -> Schedule:
    channels, height, width = model.shape
    i, j = np.indices((height, width))
    down, across = _periods(model)
    if order == "random":
        visits, groups = rng.permutation(model.size), np.arange(model.size + 1)
    else:
        # Along a wavefront, every pixel sees just what it would see going down the columns one by one.
        rank = (i % down * across + j % across if order == "parallel" else i + down * j).ravel()
        if model.coupled and order == "lexicographic":
            rank = (i + height * j).ravel()
        visits = np.argsort(rank, kind="stable")
        if model.coupled:  # Each move changes its channel's J, which every other pixel feels.
            visits = (visits + height * width * np.arange(channels)[:, None]).ravel()
            groups = np.arange(model.size + 1)
        else:
            groups = np.concatenate(([0], np.flatnonzero(np.diff(rank[visits])) + 1, [model.size]))
    return Schedule(np.stack(np.unravel_index(visits, model.shape), axis=1).astype(np.int32), groups)


def classes(model: GeneralModel, order: str, rng: np.random.Generator) -> list[Array]:
    """The places in the model's flat layout, in the order of a sweep and in groups that do not interact."""
    places = np.arange(model.size).reshape(model.shape)
    if order == "random":
        return list(rng.permutation(model.size)[:, None])
    if order == "lexicographic" or model.coupled or model.fit.reach is None:
        return list(np.concatenate([channel.ravel(order="F") for channel in places])[:, None])
    periods = [max(2, k | 1) for k in model.fit.reach]
    groups = (places[0][*map(slice, first, [None] * 3, periods)].ravel() for first in np.ndindex(*periods))
    return [group for group in groups if group.size]


def visits(model: Model, order: str, rng: np.random.Generator) -> Array:
    """The places in the model's flat layout, in the order of a sweep."""
    if isinstance(model, ImageModel):
        return np.ravel_multi_index(tuple(schedule(model, order, rng).pixels.T), model.shape)
    if isinstance(model, GeneralModel):
        return np.concatenate(classes(model, order, rng))
    down_the_columns = model.outward(np.arange(model.size)).ravel(order="F")
    return rng.permutation(down_the_columns) if order == "random" else down_the_columns


def coordinates(problem: Problem, x: Array, order: str) -> list[tuple[int, ...]]:
    """The indices of the user's array, in the order of the first sweep from the seed 0."""
    model, _ = problem.begin(x)
    places = np.argsort(model.outward(np.arange(model.size).reshape(model.shape)), axis=None)
    return [np.unravel_index(k, x.shape) for k in places[visits(model, order, np.random.default_rng(0))]]
