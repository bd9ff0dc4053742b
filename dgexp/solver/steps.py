"""Taking a run's steps, with a fixed τ or by a `StepRule`."""

import math
import weakref
from functools import cached_property
from typing import Any

import numpy as np

from dgexp.energies import valid
from dgexp.energies.base import Model
from dgexp.errors import InputError, Unsolved
from dgexp.methods.base import Scheme
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array
from dgexp.solver.result import Progress, Row
from dgexp.solver.step_rules import RANGE, DoubleOrHalve, StepRule
from dgexp.solver.stopping import Stopping

_MOST_ATTEMPTS = 500  # in one step


def steps_for(scheme: Scheme, stepper: Stepper, tau: Any, x: Array, stopping: Stopping) -> "FixedSteps":
    """Those that `tau` asks for, or else the method's own."""
    model = stepper.model
    if isinstance(tau, DoubleOrHalve):
        scheme.allow_trials(model, x)
    if isinstance(tau, np.ndarray) or not scheme.has_tau:
        tau = math.nan
    if tau is None:
        tau = scheme.default_tau(model, x) or _usual_rule(model, x)
    if stopping.final_time is not None:
        scheme.require_flow(tau.tau if isinstance(tau, StepRule) else tau)
        stopping.require_reachable(math.inf if isinstance(tau, StepRule) else tau)
    if isinstance(tau, StepRule):
        return RuledSteps(stepper, tau, stopping, scheme)
    return FixedSteps(stepper, tau, stopping)


def _usual_rule(model: Model, x: Array) -> DoubleOrHalve:
    first = 4 / model.stiffness(x) if model.has_gradient else 1.0
    if model.traits.has_diffusivity:
        return DoubleOrHalve(first)
    # The curvature of any other energy at the start says little about that at its minimum.
    return DoubleOrHalve(first, first / RANGE**2, first * RANGE**5)


class FixedSteps:
    """The iterates that it returns share a few arrays, each valid for one step more."""

    def __init__(self, stepper: Stepper, tau: float, stopping: Stopping) -> None:
        self.stepper = stepper
        self.tau = tau
        self.stopping = stopping
        self.spare = Iterate(stepper.model.empty())

    def recycle(self, old: Iterate) -> None:
        """Let the next step overwrite an iterate."""
        model = self.stepper.model
        self.spare = Iterate(model.empty()) if model.owns(old.x) else old

    def advance(self, current: Iterate, last: Row) -> Iterate:
        taken = self.spare
        taken.tau = self.stopping.shortened(last.time, self.tau)
        self.stepper.step(current, taken.tau, taken)
        self.recycle(current)
        return taken


class _Lent(Progress):
    """Most rules never look at x, so it is copied only when it is read, or when its array is needed again."""

    def __init__(self, model: Model, state: Iterate, step: int, time: float, cause: Unsolved | None) -> None:
        figures = {name: getattr(state, name) for name in ("tau", "energy", "gradient_norm", "change")}
        vars(self).update(
            figures, step=step, time=time, source=(model, state), cause=cause, _problem=model.problem
        )

    source: tuple[Model, Iterate]
    cause: Unsolved | None

    @cached_property
    def x(self) -> Array:  # type: ignore[override]
        model, state = self.source
        with meter.paused():
            return model.outward(state.x).copy()

    @property
    def _joined(self) -> Array:  # type: ignore[override]
        return self.x


class RuledSteps(FixedSteps):
    def __init__(self, stepper: Stepper, rule: StepRule, stopping: Stopping, scheme: Scheme) -> None:
        self.name = type(rule).__name__
        super().__init__(stepper, valid.number(f"{self.name}.tau", rule.tau), stopping)
        stepper.compared = True
        self.rule = rule
        self.scheme = scheme
        self.free: list[Iterate] = []

    def advance(self, current: Iterate, last: Row) -> Iterate:
        self.lent: list[tuple[weakref.ref[_Lent], Iterate]] = []
        self.attempts = 0
        self.inner_iterations = 0.0
        taken = self._chosen(current, last)
        taken.inner_iterations = (
            self.inner_iterations if math.isnan(self.inner_iterations) else round(self.inner_iterations)
        )

        for reference, state in self.lent:
            if (kept := reference()) is not None:
                _ = kept.x  # The rule has kept it, so it gets its own copy now.
            if state is not taken and not self.stepper.model.owns(state.x):
                self.free.append(state)
        return taken

    def _chosen(self, current: Iterate, last: Row) -> Iterate:
        now = self._lend(current, last.step, last.time, None)
        answer = self.rule.choose(now, lambda tau: self._attempt(current, last, tau), self.tau)
        trial, tau = answer if isinstance(answer, tuple | list) and len(answer) == 2 else (None, None)
        is_attempt = trial is not now and any(trial is reference() for reference, _ in self.lent)
        if not (is_attempt and isinstance(trial, _Lent)):
            raise InputError(f"{self.name}.choose must return one of this step's attempts and the next tau")
        if trial.cause is not None:
            raise trial.cause
        self.tau = valid.number(f"the next tau of {self.name}", tau, infinite=self.scheme.allows_infinite_tau)
        return trial.source[1]

    def _lend(self, state: Iterate, step: int, time: float, cause: Unsolved | None) -> _Lent:
        progress = _Lent(self.stepper.model, state, step, time, cause)
        self.lent.append((weakref.ref(progress), state))
        return progress

    def _unused(self) -> Iterate:
        """An iterate to step into. That of a trial which the rule has dropped will do."""
        for k, (reference, state) in enumerate(self.lent):
            if k > 0 and reference() is None:
                del self.lent[k]
                return state
        return self.free.pop() if self.free else Iterate(self.stepper.model.empty())

    def _attempt(self, current: Iterate, last: Row, tau: float) -> Progress:
        self.attempts += 1
        if self.attempts > _MOST_ATTEMPTS or (self.attempts > 1 and tau == 0):
            raise Unsolved(f"{self.name} kept none of {self.attempts - 1} attempts")
        if self.attempts == 2 and self.scheme.has_memory:
            self.scheme.allow_trials(self.stepper.model, current.x)
        tau = valid.number(
            f"the tau that {self.name} attempts", tau, infinite=self.scheme.allows_infinite_tau
        )

        out = self._unused()
        out.tau = self.stopping.shortened(last.time, tau)
        out.inner_iterations = 0
        cause = None
        try:
            self.stepper.step(current, out.tau, out)
        except Unsolved as problem:
            if problem.is_final:
                raise
            cause = problem.with_traceback(None)
        if cause is not None or not math.isfinite(out.energy):
            out.energy = out.change = math.inf
        self.inner_iterations += out.inner_iterations
        return self._lend(out, last.step + 1, self.stopping.time_after(last.time, out.tau), cause)
