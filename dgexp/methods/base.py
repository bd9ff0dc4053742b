"""A method holds settings; its stepper holds one run's work space and takes one step at a time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from numpy.typing import ArrayLike

from dgexp.errors import InputError
from dgexp.kernels.rows import Array
from dgexp.problems.base import EPSILON, Figures, Model, Problem
from dgexp.problems.image_model import ImageModel

CLOSE = 1e-13
"""Two energies within this share of each other may differ by rounding alone."""


class Unsolved(Exception):
    """A step's equation could not be solved."""


@dataclass(slots=True)
class Iterate:
    """A point of a run, and what is known about the step that led to it."""

    x: Array
    energy: float = math.nan
    gradient_norm: float = math.nan
    tau: float = math.nan
    change: float = math.nan  # of the energy
    distance: float = math.nan  # ‖x′ − x‖²
    inner_iterations: int = 0


class Stepper(ABC):
    def __init__(self, model: Model) -> None:
        self.model = model

    def start(self, state: Iterate) -> None:
        state.energy, state.gradient_norm = self.model.evaluate(state.x)

    @abstractmethod
    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        """Fill in `out`, and leave `current` as it is. `out.x` may be exchanged for another array."""

    def measure(self, current: Iterate, out: Iterate, work: Array) -> None:
        """Fill in what follows from `out.x`."""
        out.distance = self.model.combine(1.0, out.x, -1.0, current.x, work)
        out.change = self.model.along(current.x, work)(1.0)
        self.start(out)

    def measure_dissipative(self, current: Iterate, tau: float, out: Iterate, work: Array) -> None:
        """As `measure`, but refuse a step that does not lower V by ‖x′ − x‖²/τ."""
        self.measure(current, out, work)
        model, decrease = self.model, out.distance / tau
        defect = abs(out.change + decrease)
        if defect <= 1e-6 * decrease:
            return
        noise = model.change_noise(current.energy) * (4 + model.size)
        if model.has_gradient:
            slope = out.gradient_norm + 2 * math.sqrt(out.distance) / tau + model.gradient_noise(out.x)
            noise += 4 * EPSILON * model.norm(out.x) * slope
        else:
            noise += 1e3 * EPSILON * model.norm(out.x) * math.sqrt(out.distance) / tau
        if not defect <= 1e-6 * decrease + noise:
            raise Unsolved(f"V changes by {out.change:.6g} where the method demands {-decrease:.6g}")


class Leaper(Stepper):
    """A stepper that can take up to `depth` steps in one pass, to the same result as one by one."""

    depth: int

    @abstractmethod
    def scout(self, current: Iterate, tau: float, count: int, x: Array) -> list[Figures]:
        """The figures of the next steps, and in `x` the last iterate. The stepper stays where it is."""

    @abstractmethod
    def land(self, out: Iterate) -> None:
        """Accept all that was last scouted. `out` is the last iterate."""

    @abstractmethod
    def describe(self, previous: Iterate, out: Iterate) -> None:
        """Fill in what follows from the figures of a scouted step."""


class Method:
    """A way to take one step. Subclass it and write `step` to run a method of your own.

    Examples
    --------
    >>> import dgexp
    >>> class Heun(dgexp.Method):
    ...     def step(self, problem, x, tau):
    ...         slope = problem.gradient(x)
    ...         return x - tau * (slope + problem.gradient(x - tau * slope)) / 2
    >>> dgexp.solve(dgexp.Denoising([[0.0, 1.0]]), Heun(), tau=0.1).status
    <Status.CONVERGED: 'converged'>
    """

    _has_tau: ClassVar[bool] = True
    _allows_infinite_tau: ClassVar[bool] = False
    _needs_gradient: ClassVar[bool] = False
    _needs_picture: ClassVar[bool] = False
    _settles: ClassVar[bool] = False  # A step that gains nothing means that no later one will.

    def step(self, problem: Problem, x: Array, tau: float) -> ArrayLike:
        """The next iterate. Only methods of your own define this; `solve` runs the built-in ones."""
        raise NotImplementedError(f"{type(self).__name__} has no step(problem, x, tau) to call; use solve")

    def _stepper(self, model: Model, seed: int) -> Stepper:
        return _Delegate(model, self)

    def _default_tau(self, model: Model, x: Array) -> float | None:
        """A fixed step size to use when none is given. None asks for the double-or-halve rule."""
        return None

    def _require(self, model: Model) -> None:
        name = type(self).__name__
        if self._needs_picture and not isinstance(model, ImageModel):
            raise InputError(
                f"{name} works on picture problems only; for an Objective try Gonzalez or ItohAbe"
            )
        if self._needs_gradient and not model.has_gradient:
            raise InputError(f"{name} needs a gradient; pass gradient= to the Objective, or use ItohAbe")


class _Delegate(Stepper):
    def __init__(self, model: Model, method: Method) -> None:
        super().__init__(model)
        self.method, self.work = method, model.empty()

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        moved = self.method.step(self.model.problem, self.model.outward(current.x).copy(), tau)
        out.x = self.model.inward(moved, f"the result of {type(self.method).__name__}.step")
        self.measure(current, out, self.work)
