"""The contract of every method, and what a built-in method adds to it."""

import math
from abc import abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies import valid
from dgexp.energies.base import Model, Problem
from dgexp.energies.traits import Traits
from dgexp.errors import InputError
from dgexp.methods import single_steps
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

StepSize = float | Array | None
"""τ, or one for each coordinate in the model's layout, or None if it is not known or not fixed."""


@dataclass(frozen=True)
class Step:
    """What a method's `step` may return in the place of x, to tell the history more.

    Parameters
    ----------
    x
        The new iterate.
    tau
        The step size that was really taken, if it is not the one that was asked for.
    inner_iterations
        How many iterations the step took inside. Without it the history's column stays blank.
    """

    x: ArrayLike
    tau: float | None = None
    inner_iterations: int | None = None


class Method:
    """A way to take one step. Subclass it and write `step`; a method with memory also writes `prepare`.

    Attributes
    ----------
    has_memory
        Whether a step depends on earlier ones, as it does with momentum. This decides the default τ. Without
        memory it is the rule `DoubleOrHalve`. That rule tries steps and throws them away, which would spoil
        a memory, so with memory it is the fixed 1/L, where L is the largest curvature of V. A method that
        writes `prepare` is taken to have memory unless it says otherwise.

    Examples
    --------
    >>> import dgexp
    >>> class HeavyBall(dgexp.Method):
    ...     def prepare(self, problem, x0):
    ...         self.before = x0
    ...     def step(self, problem, x, tau):
    ...         moved = x - tau * problem.gradient(x) + 0.5 * (x - self.before)
    ...         self.before = x
    ...         return moved
    >>> dgexp.solve(dgexp.Denoising([[0.0, 1.0]]), HeavyBall()).status
    <Status.CONVERGED: 'converged'>
    """

    has_memory: ClassVar[bool | None] = None

    def reseed(self, rng: np.random.Generator) -> None:
        """Called before `prepare` with the run's random numbers. Write it if the method draws any."""

    def prepare(self, problem: Problem, x0: Array) -> None:
        """Called once at the start of every run, to set up what the steps remember."""

    def step(self, problem: Problem, x: Array, tau: float) -> ArrayLike | Step:
        """The iterate after x. The method may keep or change x."""
        raise NotImplementedError(f"{type(self).__name__} has no step(problem, x, tau) to call")


class Scheme(Method):
    """A method that brings a `Stepper`. The solver runs every method as one: see `own.as_scheme`."""

    has_tau: ClassVar[bool] = True
    follows_flow: ClassVar[bool] = True  # whether its τ is a time of the gradient flow
    allows_infinite_tau: ClassVar[bool] = False
    takes_tau_array: ClassVar[bool] = False
    needs_gradient: ClassVar[bool] = False
    needs_smoothness: ClassVar[bool] = True
    needs_picture: ClassVar[bool] = False
    takes_any_metric: ClassVar[bool] = False
    takes_bounds: ClassVar[bool] = False

    @abstractmethod
    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        """The work space of one run, on any model that `check` lets through."""

    def default_tau(self, model: Model, x: Array) -> float | None:
        """A fixed step size to use when none is given. None asks for the double-or-halve rule."""
        return None

    def allow_trials(self, model: Model, x: Array) -> None:
        """Object if a step cannot be tried and thrown away, as a step rule may wish."""
        if self.has_memory:
            raise InputError(
                f"{self.class_name()} has memory, which DoubleOrHalve or any rule that takes a step twice "
                "would spoil; pass a number as tau"
            )

    def require_flow(self, tau: float) -> None:
        """Object unless steps of this size add up to a time of the gradient flow."""
        if not (self.has_tau and self.follows_flow and tau < math.inf):
            raise InputError(
                "final_time needs steps of one finite tau along the gradient flow, which "
                f"{self.class_name()} does not take here; use Gonzalez, MeanValue, ItohAbe or ExplicitEuler"
            )

    def running(self, problem: Problem) -> AbstractContextManager[None]:
        """Around a whole run."""
        return nullcontext()

    def class_name(self) -> str:
        return type(self).__name__

    def check(self, traits: Traits) -> None:
        """Refuse an energy that does not suit the method, and name a method that it suits."""
        name = self.class_name()
        if self.needs_smoothness and not traits.is_smooth:
            raise InputError(f"{name} needs beta > 0 and epsilon > 0; for exact norms use PrimalDual")
        if traits.metric != "l2" and traits.has_bounds:
            raise InputError("no method takes bounds in the metric 'h-1'; use the metric 'l2' with ItohAbe")
        if traits.metric != "l2" and not self.takes_any_metric:
            raise InputError(
                f"{name} cannot take the metric 'h-1', in which no pixel moves alone and which its step "
                "does not know; use Gonzalez, MeanValue or ExplicitEuler"
            )
        if self.needs_picture and not traits.is_picture:
            raise InputError(
                f"{name} works on picture problems only; for an Objective try Gonzalez or ItohAbe"
            )
        if self.needs_gradient and not traits.has_gradient:
            raise InputError(f"{name} needs a gradient; pass gradient= to the Objective, or use ItohAbe")
        if traits.has_bounds and not self.takes_bounds:
            cause = f", which {traits.bounds_from} implies" if traits.bounds_from else ""
            raise InputError(f"{name} cannot take bounds{cause}; use ItohAbe, Fista, ExplicitEuler or LBFGSB")

    def checked_stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        self.check(model.traits)
        return self.stepper(model, rng, tau)

    def checked_tau(self, model: Model, tau: ArrayLike) -> float | Array:
        if np.ndim(tau) == 0:
            return valid.number("tau", tau, infinite=self.allows_infinite_tau)
        if not self.takes_tau_array:
            raise InputError(
                f"tau must be a number for {self.class_name()}; ItohAbe takes one for each pixel"
            )
        taus = model.inward(valid.real_array("tau", tau), "tau")
        if not 0 < taus.min() <= taus.max() < math.inf:
            raise InputError("every entry of tau must be a finite number > 0")
        return taus

    def step(self, problem: Problem, x: ArrayLike, tau: ArrayLike | None = None) -> Array:
        """One step from x, as the first of a run. A method that has no τ ignores `tau`.

        A random order goes on from the last step on this problem, or from the seed of the run that calls it.
        """
        has_one_tau = tau is None or np.ndim(tau) == 0
        with meter.paused():
            stepper = single_steps.kept(self, problem) if has_one_tau else None
            model, start = problem.begin(x) if stepper is None else stepper.model.resume(x)
            current = Iterate(start)
            out = Iterate(model.empty())
        size: StepSize = math.nan
        if self.has_tau:
            size = self.checked_tau(model, self.default_tau(model, start) if tau is None else tau)  # type: ignore[arg-type]
        stepper = stepper or self.checked_stepper(model, single_steps.random_numbers(problem), size)
        stepper.start(current)
        if current.gradient_norm == 0:
            return model.outward(start).copy()
        out.tau = size if isinstance(size, float) else math.nan
        stepper.step(current, out.tau, out)
        if self.has_tau and not self.has_memory and has_one_tau:
            single_steps.keep(self, stepper)
        return model.outward(out.x).copy()
