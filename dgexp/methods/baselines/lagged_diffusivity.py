"""The lagged diffusivity iteration."""

import math
from dataclasses import dataclass

import numpy as np

from dgexp.energies import valid
from dgexp.energies.base import Model
from dgexp.energies.traits import Traits
from dgexp.errors import InputError, Unsolved
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.numerics.conjugate_gradients import ConjugateGradients
from dgexp.runtime.arrays import Array


@dataclass(frozen=True)
class LaggedDiffusivity(Scheme):
    """(x′ − x)/τ = −∇fit(x′) − α Dᵀ(w(x) D x′), with the diffusivity w taken at the old picture.

    ``tau=inf``, the default, is the fixed point iteration. In grey nothing guards the energy: that it
    falls is a property of the method. In colour the channels' weights lag too, which can overshoot, so a
    step that would raise V is halved.

    Parameters
    ----------
    rtol
        Conjugate gradients stop when the residual has shrunk by this factor.
    warm_start
        Start them at x. Starting at zero, a loose `rtol` can raise V.
    """

    rtol: float = 1e-6
    warm_start: bool = True

    allows_infinite_tau = True
    needs_picture = True

    def __post_init__(self) -> None:
        if valid.number("rtol", self.rtol) >= 1:
            raise InputError(f"rtol must be below 1, not {self.rtol!r}")

    def check(self, traits: Traits) -> None:
        super().check(traits)
        if not traits.has_diffusivity:
            raise InputError(
                f"{self.class_name()} needs least squares and a penalty of the form ψ(|Du|²); use "
                "MomentumSOR or ItohAbe"
            )

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return _LaggedStepper(model, self)

    def default_tau(self, model: Model, x: Array) -> float:
        return math.inf


class _LaggedStepper(Stepper):
    def __init__(self, model: Model, method: LaggedDiffusivity) -> None:
        super().__init__(model)
        self.method = method
        self.linear = ConjugateGradients(model)
        self.rhs = model.empty()
        self.d = model.empty()

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        model = self.model
        linear = self.linear
        x = current.x
        linear.iterations = 0
        # (1/τ + fit″ + α DᵀwD) d = −∇V(x)
        linear.use(model.lagged(x, 1 / tau))
        model.evaluate(x, self.rhs, scale=-1.0)
        if not self.method.warm_start:  # Solve for x′ itself rather than for x′ − x.
            linear.matrix.apply(x, self.d)
            model.combine(1.0, self.rhs, 1.0, self.d, self.rhs)
        if not linear.solve(self.rhs, self.d, self.method.rtol * model.norm(self.rhs)):
            raise Unsolved("its linear system is singular or not finite")
        if not self.method.warm_start:
            model.combine(1.0, self.d, -1.0, x, self.d)
        out.inner_iterations = linear.iterations
        for halvings in range(30 if model.traits.has_colour_norm else 1):
            model.combine(1.0, x, 0.5**halvings, self.d, out.x)
            self.measure(current, out, self.rhs)
            if out.change <= 0:
                break
