"""What a built-in `step` remembers between calls, so that a user's method can be built on it.

Within a run it draws from the run's random numbers, and keeps its work space for the next call.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies.base import Model, Problem
from dgexp.methods.stepper import Stepper
from dgexp.runtime.arrays import Array

_MOST_KEPT = 4


@dataclass
class _Run:
    rng: np.random.Generator
    steppers: list[tuple[object, Stepper]] = field(default_factory=list)  # each with its method
    model: Model | None = None  # that `begun` made last


_RUN: ContextVar[_Run | None] = ContextVar("run", default=None)
_OUTSIDE_RUNS: WeakKeyDictionary[Problem, np.random.Generator] = WeakKeyDictionary()
_BEFORE_LAST_STEP: WeakKeyDictionary[Problem, np.random.Generator] = WeakKeyDictionary()


@contextmanager
def within_run(rng: np.random.Generator) -> Iterator[None]:
    token = _RUN.set(_Run(rng))
    try:
        yield
    finally:
        _RUN.reset(token)


def random_numbers(problem: Problem) -> np.random.Generator:
    run = _RUN.get()
    if run is not None:
        return run.rng
    rng = _OUTSIDE_RUNS.setdefault(problem, np.random.default_rng(0))
    _BEFORE_LAST_STEP[problem] = deepcopy(rng)
    return rng


def last_numbers(problem: Problem) -> np.random.Generator:
    """The random numbers that the last step outside a run drew, or else those of the seed 0."""
    return deepcopy(_BEFORE_LAST_STEP.get(problem, np.random.default_rng(0)))


def begun(problem: Problem, x: ArrayLike) -> tuple[Model, Array]:
    """As `Problem.begin`, but within a run the energy is examined only once."""
    run = _RUN.get() or _Run(np.random.default_rng(0))
    run.model, start = run.model.resume(x) if run.model and run.model.problem is problem else problem.begin(x)
    return run.model, start


def kept(method: object, problem: Problem) -> Stepper | None:
    """Take back a stepper that an equal method has left."""
    run = _RUN.get()
    steppers = [] if run is None else run.steppers
    for k, (owner, stepper) in enumerate(steppers):
        if stepper.model.problem is problem and owner == method:
            return steppers.pop(k)[1]
    return None


def keep(method: object, stepper: Stepper) -> None:
    if (run := _RUN.get()) is not None:
        run.steppers = [(method, stepper), *run.steppers][:_MOST_KEPT]
