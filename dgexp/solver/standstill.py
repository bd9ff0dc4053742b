"""A second opinion on a picture's run that has come to a stand: can V still fall, and is there a corner?"""

from collections.abc import Iterator

import numpy as np

from dgexp.energies.base import Model
from dgexp.energies.models.picture_model import PictureModel
from dgexp.methods.stepper import Iterate
from dgexp.numerics.conjugate_gradients import ConjugateGradients
from dgexp.runtime.arrays import Array

_VISIBLE = 2e-3  # a pixel's move, as a share of the picture's range
_HALVINGS = 28


def falls_downhill(model: Model, state: Iterate, scale: float) -> bool:
    """Whether a move against the gradient lowers V by a noticeable share of the scale."""
    model.evaluate(state.x, downhill := model.empty(), scale=-1 / model.stiffness(state.x))
    noticeable = 1e-9 * scale + 8 * model.change_noise(state.energy)
    moves = (model.project(state.x + 4.0**k * downhill) - state.x for k in range(-4, 12))
    return any(model.along(state.x, move)(1.0) < -noticeable for move in moves)


def falls_far(model: PictureModel, state: Iterate) -> bool:
    """Whether V falls all along a move that one could see. Where V is nearly level, it falls very little."""
    x = state.x
    noise = 16 * model.epsilon * abs(state.energy) + 8 * model.change_noise(state.energy)
    for direction in _level_directions(model, state):
        last = 0.0
        for doublings in range(9):
            move = 2**doublings * _VISIBLE * model.energy.data.span * direction
            if model.bounds is not None:
                move = model.project(x + move) - x
            change = model.along(x, move)(1.0)
            if not change < last:
                break
            if change < -noise:
                return True
            last = change
    return False


def _level_directions(model: PictureModel, state: Iterate) -> Iterator[Array]:
    """A constant, which most penalties do not feel, and Newton's direction. Their largest entry is 1."""
    x = state.x
    model.gradient_into(x, gradient := model.empty())
    constant = model.empty()
    constant[...] = -np.sign(gradient.sum(axis=tuple(range(1, x.ndim)), keepdims=True))
    yield constant
    if state.gradient_norm > 2 * model.gradient_noise(x):
        is_free = model.project(x - np.sign(gradient) * model.energy.data.span) != x
        solver = ConjugateGradients(model)
        solver.limit = 50
        solver.use(model.curvature(x, 0.0, 1.0, 1.0))
        solver.solve(is_free * gradient, newton := model.empty(), 1e-3 * state.gradient_norm)
        newton *= is_free
        if 0 < (largest := np.abs(newton).max()) < np.inf:
            yield newton / -largest


def has_corner(model: PictureModel, x: Array) -> bool:
    """Whether the gradient jumps near x, or at the places of most corners: the data and a flat picture."""
    if not model.energy.may_have_corners:
        return False
    start = model.energy.start
    return any(_jumps_near(model, place) for place in (x, start, np.full(x.shape, start.mean())))


def _jumps_near(model: PictureModel, x: Array) -> bool:
    """Keep halving a short segment through x, and keep the half on which the gradient changes more."""
    direction = 0.01 * model.energy.data.span * np.random.default_rng(0).uniform(-1, 1, x.shape)

    def gradient_at(s: float) -> Array:
        model.gradient_into(model.project(x + s * direction), gradient := np.empty(x.shape))
        return gradient

    ends = [(s, gradient_at(s)) for s in (-1.0, 1.0)]
    changes = []
    for _ in range(_HALVINGS):
        s = (ends[0][0] + ends[1][0]) / 2
        middle = gradient_at(s)
        before, after = (model.distance(middle, gradient) for _, gradient in ends)
        ends[before > after] = s, middle
        changes.append(max(before, after))
    return changes[-1] > max(changes[-4] / 2, 1e-6 * changes[0])
