"""A second look at the end of a run on densities: can V still fall?

A small gradient proves little. It vanishes at a maximum and at a point of inflection, it says nothing at a
corner, and where V is nearly level it is small far from the minimum. So a few seeded moves are tried.
"""

from collections.abc import Iterator

import numpy as np

from dgexp.energies.base import Model
from dgexp.methods.stepper import Iterate
from dgexp.numerics.conjugate_gradients import ConjugateGradients
from dgexp.runtime.arrays import Array

_VISIBLE = 2e-3  # a pixel's move, as a fraction of the data's range


def lower_point(model: Model, state: Iterate, clearly: float, has_stalled: bool) -> Array | None:
    """A point that V falls to all the way from x, by more than `clearly`.

    If the run `has_stalled`, any fall beyond rounding counts along a move that one could see.
    """
    x = state.x
    noise = 16 * model.epsilon * abs(state.energy) + 8 * model.change_noise(state.energy)
    for direction, first in _directions(model, state, has_stalled):
        largest = float(np.abs(direction).max())
        best, lowest, is_proof = x, 0.0, False
        for size in first * 2.0 ** np.arange(0, 1 - np.log2(first), 2 if first < _VISIBLE else 1):
            if not 0 < largest < np.inf:
                break
            point = model.project(x + size * model.span / largest * direction)
            change = model.along(x, point - x)(1.0)
            if not -np.inf < change < lowest:
                break
            best, lowest = point, change
            is_proof |= -change > noise + (0 if has_stalled and size >= _VISIBLE else clearly)
        if is_proof:
            return best
    return None


def _directions(model: Model, state: Iterate, has_stalled: bool) -> Iterator[tuple[Array, float]]:
    """Each with the length of its first move."""
    x = state.x
    constant = np.ones(x.shape)  # which most penalties do not feel
    noise = np.random.default_rng(0).uniform(-1, 1, x.shape)
    model.gradient_into(x, gradient := model.empty())
    if has_stalled:
        yield constant * -np.sign(gradient.sum(axis=tuple(range(1, x.ndim)), keepdims=True)), _VISIBLE
    solver = ConjugateGradients(model)
    if has_stalled and state.gradient_norm > 2 * model.gradient_noise(x):
        downhill = state.gradient_norm / (model.stiffness(x) * model.span * model.size**0.5)
        yield -gradient, min(max(downhill / 256, 1e-15), _VISIBLE)
        is_free = model.project(x - np.sign(gradient) * model.span) != x
        solver.limit = 50
        solver.use(model.curvature(x, 0.0, 1.0, 1.0))
        solver.solve(is_free * gradient, newton := model.empty(), 1e-3 * state.gradient_norm)
        yield -newton * is_free, _VISIBLE
    if model.traits.is_convex and not model.traits.other_corner:
        return
    for direction in (noise, -noise, constant, -constant):
        yield direction, _VISIBLE / 16
        # A branch may hide a steep slope that begins just beside x.
        model.gradient_into(model.project(x + 1e-9 * model.span * direction), gradient)
        yield np.where(gradient * direction < 0, -gradient, 0), _VISIBLE / 16
    solver.limit = 20
    solver.use(model.curvature(x, 0.0, 1.0, 0.0))
    if not solver.solve(noise, model.empty(), 0.0):  # It has met a direction in which V curves downwards.
        yield solver.direction, _VISIBLE / 16
        yield -solver.direction, _VISIBLE / 16
