"""The Itoh–Abe discrete gradient method."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies import orders, valid
from dgexp.energies.base import Model, Problem
from dgexp.errors import InputError
from dgexp.methods import single_steps
from dgexp.methods.base import StepSize
from dgexp.methods.discrete_gradient.base import DiscreteGradient
from dgexp.methods.discrete_gradient.sweeps import moved_along, sweep_stepper
from dgexp.methods.stepper import Stepper
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


@dataclass(frozen=True)
class ItohAbe(DiscreteGradient):
    """One coordinate at a time, from values of V alone. First order in τ.

    `tau` may be an array in the shape of x, which gives each coordinate its own. A move that would cross a
    bound ends at it.
    Parameters
    ----------
    order
        ``"lexicographic"`` is the paper's: down the columns, channel by channel. ``"parallel"`` takes the
        pixels in interleaved classes that do not interact, on all threads. ``"random"`` draws a new order
        for every sweep from the seed of `solve`. ``"symmetric"`` is a lexicographic sweep of τ/2 and then one
        of τ/2 in reverse, which is of second order. Any other order is given as indices into ``x.ravel()``.
    """

    order: Any = "parallel"

    takes_bounds = True
    takes_tau_array = True

    def discrete_gradient(self, problem: Problem, x: ArrayLike, y: ArrayLike) -> Array:
        """Walk from x to y a coordinate at a time, and take the difference quotient of each move."""
        if self.order == "symmetric":
            raise InputError("the symmetric order is two steps, each with a discrete gradient of its own")
        point = np.array(x, float)
        y = np.asarray(y, float)
        quotients = np.empty_like(point)
        before = problem.energy(point)
        for k in _coordinates(problem, point, self.order):
            move = y[k] - point[k]
            point[k] = y[k]
            if move == 0:
                quotients[k] = _partial_derivative(problem, point, k)
            else:
                after = problem.energy(point)
                quotients[k] = (after - before) / move
                before = after
        return quotients

    def along(self, problem: Problem, x: ArrayLike, direction: ArrayLike, tau: float) -> Array:
        """y = x + s·direction with V(y) − V(x) = −‖y − x‖²/τ, from values of V alone.

        s may have either sign. It is 0 if V falls neither way. A move that would cross a bound ends at it.

        Examples
        --------
        >>> import dgexp
        >>> bowl = dgexp.Objective(lambda x: x @ x)
        >>> dgexp.ItohAbe().along(bowl, [3.0, 1.0], [1.0, 0.0], tau=0.5).round(8)
        array([1., 1.])
        """
        tau = valid.number("tau", tau)
        with meter.paused():
            model, start = single_steps.begun(problem, x)
            line = model.inward(valid.real_array("direction", direction), "direction")
            valid.require_finite("direction", line)
        return model.outward(moved_along(model, start, line, tau)).copy()

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", orders.checked(self.order))

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return sweep_stepper(model, self.order, rng, tau if isinstance(tau, np.ndarray) else None)

    def default_tau(self, model: Model, x: Array) -> None:
        return None


def _coordinates(problem: Problem, x: Array, order: orders.Order) -> list[tuple[int, ...]]:
    """The indices of the user's array, in the order of the sweep. A random one is that of the last step."""
    model, _ = problem.begin(x)
    visits = orders.visits(model, order, single_steps.last_numbers(problem))
    return [np.unravel_index(k, x.shape) for k in np.argsort(orders.places(model), axis=None)[visits]]


def _partial_derivative(problem: Problem, x: Array, k: tuple[int, ...]) -> float:
    if getattr(problem, "has_gradient", True):
        return float(problem.gradient(x)[k])
    nudge = np.zeros_like(x)
    nudge[k] = 1e-6 * (abs(x[k]) or 1.0)
    return float(problem.energy(x + nudge) - problem.energy(x - nudge)) / (2 * nudge[k])
