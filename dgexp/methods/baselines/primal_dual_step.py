"""The step of both primal–dual methods, for a fit whose dual is known plus total variation.

    x′ = prox(x − τDᵀy),    x̄ = x′ + θ(x′ − z),    z′ = z + w(x′ − z),    y′ = project(y + σDx̄).

The run's iterate is z. With w = 1 that is x, and otherwise a running mean of x. √(|Du|² + β) is the length of
(Du, √β), so for β > 0 the dual has one more component. The fit enters in one of three ways:

- by its proximal map, if it is least squares on single pixels;
- by a gradient step, as in Condat's and Vũ's variant, if the method asks for that;
- by a dual variable of its own. The two duals then share the room of στ‖(D, A)‖² ≤ 1 equally.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, NamedTuple

import numpy as np

from dgexp.compiler.expressions import (
    HERE,
    ONE,
    ZERO,
    Expression,
    number,
    outside,
    pixel,
    shifted,
    sqrt,
    square,
    substitution,
    total,
    where,
)
from dgexp.compiler.passes import Recipe
from dgexp.energies.base import Model
from dgexp.energies.bounds import clipped
from dgexp.energies.models import colour_norm
from dgexp.energies.models.picture_model import PictureModel
from dgexp.energies.models.recipes import Terms, into
from dgexp.energies.traits import Traits
from dgexp.errors import InputError
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.baselines import dual_variables
from dgexp.methods.stepper import Iterate, Stepper
from dgexp.numerics.differences import Differences
from dgexp.numerics.vectors import Space
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array, aligned_copy

GAP_EVERY = 16  # steps


class Sizes(NamedTuple):
    sigma: float  # of the dual step before this one
    tau: float
    theta: float = 1.0
    weight: float = 1.0


class FitStep(Enum):
    PROXIMAL = auto()
    GRADIENT = auto()
    DUAL = auto()


@dataclass(frozen=True)
class PrimalDualScheme(Scheme):
    needs_smoothness = False
    takes_bounds = True
    has_memory = True
    follows_flow = False
    has_running_mean: ClassVar[bool] = False  # in denoising by exact TV

    @abstractmethod
    def sizes(self, model: PictureModel, tau: float) -> Iterator[Sizes]:
        """Those of every step, from the first τ."""

    def fit_step(self, model: PictureModel, tau: float) -> FitStep:
        return (
            FitStep.PROXIMAL if model.traits.is_least_squares and model.traits.has_identity else FitStep.DUAL
        )

    def default_tau(self, model: Model, x: Array) -> float:
        """The ratio of how far the picture and the dual must travel, over ‖D‖."""
        assert isinstance(model, PictureModel)
        energy = model.energy
        travel = (0.02 if energy.is_denoising else 0.05) * energy.data.span
        dual_travel = energy.alpha * math.sqrt(Differences(energy.data.spacing).norm_squared)
        tau = travel / dual_travel if dual_travel else 1.0
        if model.traits.fit == "poisson":  # However small α is, the fit has a curvature of about 1/f.
            tau = min(tau, 0.7 * float(energy.data.f.mean() or 1.0) / model.fit.largest_weight)
        return tau

    def check(self, traits: Traits) -> None:
        super().check(traits)
        name = self.class_name()
        if not traits.is_total_variation:
            raise InputError(
                f"{name} needs the dual of total variation: a picture problem with p = 1 and no other "
                "penalty; use Fista or ItohAbe"
            )
        if not traits.fit:
            raise InputError(
                f"{name} knows no dual of this fit, but only of l2, l1 and poisson; use Fista, with beta > 0"
            )

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return _PrimalDualStepper(model, self)


def _along(axis: int, step: int) -> tuple[int, ...]:
    return tuple(step * (k == axis) for k in range(3))


def _difference(value: Expression, axis: int) -> Expression:
    """Of D, for a value that is worked out in this pass."""
    before = shifted(value, _along(axis, -1))
    return where(outside(axis, -1), 0, shifted(value, HERE) - before) * number(f"1/h {axis}")


def _force(axes: tuple[int, ...]) -> Expression:
    """Dᵀy."""
    following = (where(outside(axis, 1), 0, pixel("y", _along(axis, 1), k)) for k, axis in enumerate(axes))
    return total(
        (pixel("y", HERE, k) - y) * number(f"1/h {axis}")
        for k, (axis, y) in enumerate(zip(axes, following, strict=True))
    )


def _step(
    terms: Terms, axes: tuple[int, ...], has_beta: bool, w: Expression | None, has_mean: bool, projects: bool
) -> Recipe:
    """Without the weights w of a proximal map, the fit's force is `given`. It sums the fit and J at z′."""
    z = pixel("z")
    x = pixel("x") if has_mean else z
    tau = number("tau")
    if w is None:
        moved = x - tau * (pixel("given") + _force(axes))
    else:
        moved = x - (w * (x - pixel("f")) + _force(axes)) * (tau / (1 + tau * w))
    moved = clipped(moved, terms.bounds)
    bar = moved + number("theta") * (moved - z)
    mean = z + number("weight") * (moved - z) if has_mean else moved

    slopes = [_difference(bar, axis) for axis in axes] + [number("root of beta")] * has_beta
    y = [pixel("y", HERE, k) + number("sigma") * slope for k, slope in enumerate(slopes)]
    if projects:
        y = dual_variables.within(y, number("alpha"))

    new_z = shifted(mean, HERE)
    writes = {pixel("new z"): new_z} | ({x: shifted(moved, HERE)} if has_mean else {}) | into("y", y)
    variation = sqrt(total(square(_difference(mean, axis)) for axis in axes) + square(number("root of beta")))
    return Recipe(writes, [substitution({pixel("u"): new_z})(terms.fit), variation])


def _dual_value(axes: tuple[int, ...]) -> Recipe:
    """In denoising it lies below V*."""
    force = _force(axes)
    return Recipe(sums=[force * (pixel("f") - force / 2)])


class _PrimalDualStepper(Stepper):
    settles = False
    model: PictureModel

    def __init__(self, model: Model, method: PrimalDualScheme) -> None:
        super().__init__(model)
        energy = self.model.energy
        spacing = energy.data.spacing
        self.method = method
        self.axes = (0, 2)[-len(spacing) :] if len(spacing) < 3 else (0, 1, 2)
        self.numbers = {f"1/h {axis}": 1 / h for axis, h in zip(self.axes, spacing, strict=True)}
        self.numbers |= {"root of beta": math.sqrt(energy.tv_beta or 0.0), "alpha": energy.alpha}
        duals = Space((len(spacing) + bool(energy.tv_beta), *model.shape))
        self.y = duals.empty()
        self.has_gap = energy.is_denoising and not model.is_smooth
        self.taken = 0

    def start(self, state: Iterate) -> None:
        super().start(state)
        state.gradient_norm = state.gradient_norm if self.model.is_smooth else math.nan

    def _begin(self, x: Array, tau: float, scratch: Array) -> None:
        """The first dual step is a whole step in which x stays."""
        model = self.model
        self.sizes = self.method.sizes(model, tau)
        self.next = next(self.sizes)
        self.fit_step = self.method.fit_step(model, tau)
        self.dual = dual_variables.FitDual(model) if self.fit_step is FitStep.DUAL else None
        self.has_mean = self.has_gap and self.method.has_running_mean
        self.x = aligned_copy(x) if self.has_mean else x
        self.y.fill(0.0)
        self.given = x
        self.z: Array | None = None  # if it is not the run's iterate
        self._advance(x, Sizes(0.0, 0.0), scratch)

    def _advance(self, z: Array, sizes: Sizes, out: Array) -> float:
        """Returns V at the new z."""
        model = self.model
        energy = model.energy
        w = None if self.fit_step is not FitStep.PROXIMAL else ONE if energy.data.w is None else pixel("w")
        terms = model.terms._replace(penalty=ZERO)
        step = model.run(_step, terms, self.axes, bool(energy.tv_beta), w, self.has_mean, not model.coupled)
        arrays = {"z": z, "x": self.x, "y": self.y, "given": self.given, "new z": out}
        fits, totals = step(
            **arrays, **self.numbers, **sizes._replace(sigma=self.next.sigma)._asdict()
        ).tolist()
        if model.coupled:
            dual_variables.project_in_colour(model, self.y)

        fit = sum(fits)
        if self.fit_step is FitStep.GRADIENT:
            fit, self.given = model.fit.gradient(out)
        elif self.dual is not None:
            fit, self.given = self.dual.step(
                out, sizes.theta, 0.5 / (self.next.tau * model.fit.largest_weight)
            )
        return fit + energy.alpha * colour_norm.norm(totals)

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        model = self.model
        if self.taken == 0:
            self._begin(current.x, tau, out.x)
        sizes, self.next = self.next, next(self.sizes)
        out.energy = self._advance(current.x if self.z is None else self.z, sizes, out.x)
        self.z = None
        if out.energy == math.inf and np.isfinite(out.x).all():
            # The method may pass through points where V is infinite. The run then keeps its last iterate.
            self.z = out.x.copy()
            self.stay(current, out)
        meter.count(gradients=1)
        self.taken += 1
        out.tau = sizes.tau
        out.change = out.energy - current.energy
        out.gradient_norm = out.gap = math.nan
        if self.has_gap and self.taken % GAP_EVERY == 0:
            out.gap = max(
                out.energy - float(model.run(_dual_value, self.axes)(y=self.y, **self.numbers).sum()), 0.0
            )
        if model.is_smooth:
            with meter.paused():
                out.gradient_norm = model.evaluate(out.x)[1]

    def optimality(self, state: Iterate) -> float:
        """The larger of two shares that vanish at a minimum, whatever the scale of α or of the data.

        One is the imbalance of the forces, ‖Aᵀwp + Dᵀy‖/‖Dᵀy‖, without those that a bound takes up. The other
        is the share of V by which the duals' lines miss it.
        """
        if self.has_gap:  # which proves more
            return math.inf
        energy = self.model.energy
        data = energy.data
        A = self.model.fit.A
        w = 1.0 if data.w is None else data.w
        v = A.apply(state.x)
        p = v - data.f if self.dual is None else self.dual.p[0]
        line = p * p / 2 if self.dual is None else self.dual.line(v)

        force = Differences(data.spacing).adjoint(self.y[: len(self.axes)])
        missed = state.energy - float(np.sum(w * line) + np.sum(force * state.x))
        whole = A.adjoint(w * p) + force
        if energy.bounds is not None:
            whole = energy.bounds.free_part(state.x, whole)
        of_data = self.model.norm(A.adjoint(w * data.f))
        size = self.model.norm(force) if energy.alpha else of_data
        imbalance = self.model.norm(whole) - 8 * A.epsilon * of_data
        return max(imbalance / size if imbalance > 0 and size else 0.0, missed / state.energy)
