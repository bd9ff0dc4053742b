"""Running a method through its public `prepare` and `step` alone."""

import math
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from dgexp.energies import valid
from dgexp.energies.base import Model, Problem
from dgexp.errors import InputError
from dgexp.methods.base import Method, Scheme, Step, StepSize
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.methods.undeclared import as_it_was, step_changes
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


def as_scheme(method: Method) -> Scheme:
    """The method itself, unless its class has written `step` or `prepare` anew since it got its stepper."""
    for kind in type(method).__mro__ if isinstance(method, Scheme) else ():
        if "stepper" in vars(kind) and isinstance(method, Scheme):
            return method
        if "step" in vars(kind) or "prepare" in vars(kind):
            break
    return _Own(method)


def _prepares(method: Method) -> bool:
    return getattr(type(method), "prepare", None) is not Method.prepare and callable(method.prepare)


class _Own(Scheme):
    takes_bounds = True  # It must keep them itself, and is told if it does not.

    def __init__(self, method: Method) -> None:
        self.method = method
        self.name = type(method).__name__
        stated = method.has_memory
        self.has_memory = True if stated is None and _prepares(method) else stated  # type: ignore[misc]

    def class_name(self) -> str:
        return self.name

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        if callable(self.method.reseed):
            self.method.reseed(rng)
        return _OwnStepper(model, self.method)

    def default_tau(self, model: Model, x: Array) -> float | None:
        """1/L for a method with memory: the step at which the usual momentum methods are stable."""
        if (step_changes(self.method, model, x) if self.has_memory is None else self.has_memory) is False:
            return None
        if not model.has_gradient:
            raise InputError(f"{self.name} has memory, and without a gradient no safe tau is known; pass one")
        return 1 / model.stiffness(x)

    def allow_trials(self, model: Model, x: Array) -> None:
        super().allow_trials(model, x)
        if self.has_memory is None and step_changes(self.method, model, x):
            raise InputError(
                f"{self.name} changes as it steps, but DoubleOrHalve takes every step twice; pass a number "
                "as tau or, if no step depends on an earlier one, set has_memory = False"
            )

    def running(self, problem: Problem) -> AbstractContextManager[None]:
        is_watched = not _prepares(self.method) and self.method.has_memory is not False
        return as_it_was(self.method, problem) if is_watched else nullcontext()


class _OwnStepper(Stepper):
    settles = False

    def __init__(self, model: Model, method: Method) -> None:
        super().__init__(model)
        self.method = method
        self.name = f"{type(method).__name__}.step"
        self.work = model.empty()

    def start(self, state: Iterate) -> None:
        super().start(state)
        if _prepares(self.method):
            self.method.prepare(self.model.problem, self.model.outward(state.x).copy())

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        model = self.model
        with meter.paused():
            x = model.outward(current.x).copy()
        moved = self.method.step(model.problem, x, tau)
        with meter.paused():
            self._take(moved if isinstance(moved, Step) else Step(moved), out)
        self.measure(current, out, self.work)

    def _take(self, step: Step, out: Iterate) -> None:
        out.x = self.model.inward(step.x, f"the result of {self.name}")
        if step.tau is not None:
            out.tau = valid.number(f"the tau of {self.name}", step.tau, infinite=True)
        out.inner_iterations = math.nan
        if step.inner_iterations is not None:
            out.inner_iterations = valid.count(f"the inner_iterations of {self.name}", step.inner_iterations)
        bounds = self.model.bounds
        if bounds is not None and np.isfinite(out.x).all() and not bounds.hold(out.x):
            raise InputError(f"{self.name} left the bounds; clip its result to them, or use ItohAbe or Fista")
