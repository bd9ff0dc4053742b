"""Trying a user's energy before a run: is it defined, how precise is it, and is its gradient right?"""

import math

import numpy as np

from dgexp.energies.models.objective_model import ObjectiveModel
from dgexp.errors import InputError, UndefinedStart
from dgexp.numerics.bfgs import Point
from dgexp.runtime.arrays import Array


def examine(model: ObjectiveModel, x: Array) -> None:
    """Look at x and at a point nearby, which catches terms that happen to vanish at the start."""
    if not math.isfinite(value := model.value(x)):
        raise UndefinedStart(f"the energy at x0 is {value}; start where it is finite")
    model.first = Point(x, value, model.slope(x) if model.has_gradient else np.full(x.shape, np.nan))
    if model.has_gradient and not np.isfinite(model.first.gradient).all():
        raise UndefinedStart("the gradient at x0 has NaN or infinity")
    rng = np.random.default_rng(0)
    size = float(np.abs(x).max()) or 1.0
    aside = size * rng.uniform(0.02, 0.05, x.shape) * rng.choice([-1, 1], x.shape)
    if model.bounds is not None:
        aside = np.where(model.project(x + aside) == x + aside, aside, (model.project(x - aside) - x) / 2)
    nearby = model.at(x + aside)
    with np.errstate(over="ignore"):  # At a random point, a double is a single by chance once in 10⁹ times.
        single = all(float(np.float32(v)) == v for v in (value, nearby.value))
    if single and math.isfinite(nearby.value) and nearby.value != value:
        model.epsilon = float(np.finfo(np.float32).eps)
    for point, where in ((model.first, "at x0"), (nearby, "near x0")):
        if np.isfinite(point.gradient).all():
            for direction in filter(np.any, (point.gradient, rng.standard_normal(x.size))):
                _check_slope(model, point, direction / np.abs(direction).max(), size, where)


def _check_slope(model: ObjectiveModel, point: Point, unit: Array, size: float, where: str) -> None:
    """A slope passes if, at some step length, it is near the central difference or within a kink's two."""
    (x, here, gradient) = point
    seen = list[float]()
    with np.errstate(over="ignore", invalid="ignore"):
        claimed = float(gradient @ unit)
        steepness = float(np.linalg.norm(gradient))
    for h in size * 10.0 ** -np.array([4, 2, 3, 5, 6, 7, 8, 9]):
        ahead = (model.value(x + h * unit) - here) / h
        behind = (here - model.value(x - h * unit)) / h
        noise = 100 * model.epsilon * abs(here) / h
        if not (math.isfinite(ahead) and math.isfinite(behind)) or (seen and noise > 0.01 * abs(claimed)):
            continue
        seen.append((ahead + behind) / 2)
        slack = 1e-3 * (abs(claimed) + steepness + abs(ahead - behind)) + noise
        kinked = h < 2e-6 * size and min(ahead, behind) <= claimed <= max(ahead, behind)
        if kinked or not abs(seen[-1] - claimed) > slack:
            return
    if seen:
        raise InputError(
            f"the gradient disagrees with the energy {where}: along one direction it gives the "
            f"slope {claimed:.6g}, but differences of the energy give {seen[0]:.6g}"
        )
