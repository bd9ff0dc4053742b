"""Itoh–Abe sweeps: each coordinate in turn moves by the δ that solves δ/τ + (V(x + δe) − V(x))/δ = 0."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from dgexp.energies import orders
from dgexp.energies.base import Model
from dgexp.methods.discrete_gradient import pixel_equation
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.numerics.scalar import descent_probe, dissipating_length
from dgexp.numerics.vectors import EPSILON
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


def sweep_stepper(
    model: Model, order: orders.Order, rng: np.random.Generator, taus: Array | None = None
) -> Stepper:
    """With `taus`, each coordinate has its own τ, and that of a step is ignored."""
    return (_Pixels if model.is_picture else _Coordinates)(model, order, rng, taus)


def _length(change: Callable[[float], float], tau: float, noise: float, scale: float, hint: float) -> float:
    """The δ with change(δ) = −δ²/τ, or 0. `scale` is the size of the unknowns."""
    probe = descent_probe(lambda t: -np.inf < change(t) < -t * t / tau - noise, scale, hint)
    return probe and probe * dissipating_length(lambda t: change(t * probe), probe * probe / tau, 1.0, noise)


def moved_along(model: Model, x: Array, direction: Array, tau: float) -> Array:
    """The same move along any direction."""
    if not direction.any():
        return x
    unit = direction / np.abs(direction).max()
    unit /= model.norm(unit)
    back, ahead = -math.inf, math.inf  # the room within the bounds
    if model.bounds is not None:
        moves = unit.ravel() != 0
        ends = np.sort(
            [(side - x.ravel())[moves] / unit.ravel()[moves] for side in model.bounds.box(model.shape)],
            axis=0,
        )
        back, ahead = ends[0].max(), ends[1].min()
    change = model.along(x, unit)
    noise = model.change_noise(model.value(x))
    length = _length(lambda t: change(min(max(t, back), ahead)), tau, noise, model.norm(x) or 1.0, 0.0)
    return model.project(x + min(max(length, back), ahead) * unit)


class _Sweeps(Stepper):
    def __init__(
        self, model: Model, order: orders.Order, rng: np.random.Generator, taus: Array | None
    ) -> None:
        super().__init__(model)
        if not isinstance(order, str):
            orders.visits(model, order, rng)  # which checks it
        self.order = order
        self.rng = rng
        self.rates = None if taus is None else 1 / taus
        self.work = model.empty()

    @abstractmethod
    def sweep(self, x: Array, tau: float, backwards: bool) -> float:
        """Move x in place, with the step sizes tau/rates. Returns the evaluations for each coordinate."""

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        model = self.model
        tau = tau if self.rates is None else 1.0
        model.combine(1.0, current.x, 0.0, current.x, out.x)  # a copy, on all threads
        if self.order == "symmetric":
            evaluations = self.sweep(out.x, tau / 2, backwards=False)
            halfway = out.x.copy()
            evaluations += self.sweep(out.x, tau / 2, backwards=True)
            out.dissipation = (self._squares(current.x, halfway) + self._squares(halfway, out.x)) / (tau / 2)
        else:
            evaluations = self.sweep(out.x, tau, backwards=False)
            out.dissipation = math.nan if self.rates is None else self._squares(current.x, out.x)
        out.inner_iterations = round(evaluations)
        self.measure_dissipative(
            current, tau if self.rates is None else 1 / float(self.rates.max()), out, self.work
        )

    def _squares(self, before: Array, after: Array) -> float:
        square = self.model.combine(1.0, after, -1.0, before, self.work)
        return square if self.rates is None else self.model.dot(self.work, self.rates * self.work)


class _Pixels(_Sweeps):
    def __init__(
        self, model: Model, order: orders.Order, rng: np.random.Generator, taus: Array | None
    ) -> None:
        super().__init__(model, order, rng, taus)
        self.pixels = model.pixel_sweep(
            pixel_equation.solved, taus is not None, not model.traits.has_branches
        )

    def sweep(self, x: Array, tau: float, backwards: bool) -> float:
        typical = self.model.norm(x) / math.sqrt(x.size)
        numbers = {"rate": 1 / tau, "resolution": EPSILON * typical / 2 + 1e-150}
        evaluations = self.pixels(x, self.order, self.rng, {"rates": self.rates, **numbers}, backwards)
        meter.count(energies=round(evaluations))
        return evaluations


class _Coordinates(_Sweeps):
    """From values of V alone."""

    def __init__(
        self, model: Model, order: orders.Order, rng: np.random.Generator, taus: Array | None
    ) -> None:
        super().__init__(model, order, rng, taus)
        self.hints = np.zeros(model.size)
        unbounded = np.full(model.size, -np.inf), np.full(model.size, np.inf)
        self.lower, self.upper = unbounded if model.bounds is None else model.bounds.box(model.shape)

    def sweep(self, x: Array, tau: float, backwards: bool) -> float:
        self.evaluations = 0
        scale = float(np.abs(x).max()) or 1.0
        for k in orders.visits(self.model, self.order, self.rng)[:: -1 if backwards else 1]:
            move = self._move(x, k, tau if self.rates is None else tau / self.rates[k], scale)
            x[k] = self._within(k, x[k] + move)
            self.hints[k] = move / 4
        return self.evaluations / x.size

    def _within(self, k: int, value: float) -> float:
        return min(max(value, self.lower[k]), self.upper[k])

    def _move(self, x: Array, k: int, tau: float, scale: float) -> float:
        """V counts as level beyond a bound, so a move that ends there is cut off at the bound."""
        origin = x[k]
        here = self.model.value(x)
        noise = self.model.change_noise(here)

        def change(move: float) -> float:
            self.evaluations += 1
            x[k] = self._within(k, origin + move)
            value = self.model.value(x)
            x[k] = origin
            return value - here

        return _length(change, tau, noise, scale, self.hints[k])
