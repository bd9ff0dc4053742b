"""Any fit plus any penalty, on the passes that are compiled from their densities."""

import math
import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dgexp.compiler.expressions import (
    ZERO,
    Expression,
    as_if,
    in_space,
    leaves_in,
    pixel,
    substitution,
    total,
)
from dgexp.compiler.passes import Passes
from dgexp.compiler.schedule import Layout, classes
from dgexp.compiler.sweep import layout_of
from dgexp.energies import holes
from dgexp.energies.base import Evaluation, Model, Problem
from dgexp.energies.lines import Rule
from dgexp.energies.models import colour_norm, gaps, recipes, relaxation
from dgexp.energies.models.cycles import Cycles
from dgexp.energies.models.energy import Energy
from dgexp.energies.models.fit_term import FitTerm
from dgexp.energies.models.pixel_sweep import PixelSweep
from dgexp.energies.models.recipes import Terms
from dgexp.energies.models.splitting import Splitting
from dgexp.energies.models.stiffness import Stiffness
from dgexp.numerics.chebyshev import Residual
from dgexp.numerics.conjugate_gradients import Matrix
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array, aligned, aligned_copy


class PictureModel(Model):
    def __init__(self, problem: Problem, energy: Energy) -> None:
        super().__init__(problem, energy.unknowns.shape, energy.traits, energy.bounds)
        self.energy = energy
        self.fit = FitTerm(energy)
        self.epsilon = self.fit.A.epsilon
        self.strongly_convex = energy.is_denoising and energy.seems_convex

        # A density that couples the colours sees them as components of a picture with one channel.
        colours, *grid = energy.data.picture.shape
        self.channels = energy.channels
        self.seen = colours // self.channels
        self.terms = Terms(
            total(self.on_components(energy.fit_root)),
            energy.penalty.root,
            self.shape[0] // self.channels,
            0 if energy.data.has_identity else self.seen,
            self.bounds_kind,
        )
        self.run = Passes((self.channels, *grid), {**energy.given, **self.pointwise.given})
        self.coupled = self.channels > 1
        self.weights = energy.alpha * colour_norm.slopes(np.ones(self.channels))  # ∂V/∂J, as last found
        self._stiffness = Stiffness(energy, self.fit, weakref.WeakMethod(self.penalty_gradient))
        self._tensor = np.empty(0)
        self._partition = 0.0, [0.0, 1.0]

    # The layout

    def on_components(self, term: Expression) -> list[Expression]:
        """A term of the fit for each component that it is on. Behind an operator it is on none."""
        leaves = leaves_in([term], "pixel")
        return [
            substitution({leaf: pixel(leaf.name.array, component=k) for leaf in leaves})(term)
            for k in range(self.seen if self.energy.data.has_identity else 0)
        ]

    def owns(self, x: Array) -> bool:
        return x is self.energy.start

    def inward(self, u: Any, name: str, copy: bool = True) -> Array:
        planes = self.energy.unknowns.inward(u, name)
        return aligned_copy(planes) if copy else np.require(planes, np.float64, ["C", "A"])

    def outward(self, x: Array) -> Array:
        return self.energy.unknowns.outward(x)

    def with_holes_filled(self, x: Array) -> Array:
        known = self.energy.data.known
        assert known is not None
        channels = self.fit.channels
        return self.project(np.concatenate([holes.filled(x[:channels], known), x[channels:]]))

    # V and its gradient

    def variations(self, x: Array) -> Array:
        """Each channel's J."""
        return self.run(recipes.energy, Terms(ZERO, self.terms.penalty))(u=x)[1]

    def weights_at(self, x: Array) -> Array:
        if self.coupled:
            self.weights = self.energy.alpha * colour_norm.slopes(self.variations(x))
        return self.weights

    def _figures(self, of_operator: float, sums: Array) -> Evaluation:
        fits, totals, squares = sums.tolist()
        return of_operator + sum(fits) + self.energy.alpha * colour_norm.norm(totals), math.sqrt(sum(squares))

    def _operators_part(self, x: Array) -> tuple[float, Array | None]:
        return self.fit.gradient(x) if self.terms.given else (0.0, None)

    def value(self, x: Array) -> float:
        meter.count(energies=1)
        fits, totals = self.run(recipes.energy, self.terms)(u=x).tolist()
        return (self.fit.value(x) if self.terms.given else sum(fits)) + self.energy.alpha * colour_norm.norm(
            totals
        )

    def evaluate(
        self, x: Array, out: Array | None = None, keep: float = 0.0, scale: float = 1.0
    ) -> Evaluation:
        meter.count(1, 1)
        return self._gradient_pass(x, out, keep, scale)

    def gradient_step(self, x: Array, tau: float, out: Array) -> Evaluation:
        meter.count(0, 1)
        return self._gradient_pass(x, out, 1.0, -tau)

    def _gradient_pass(self, x: Array, out: Array | None, keep: float, scale: float) -> Evaluation:
        fit, given = self._operators_part(x)
        gradient = self.run(recipes.gradient, self.terms, out is not None)
        return self._figures(
            fit, gradient(u=x, given=given, weight=self.weights_at(x), out=out, keep=keep, scale=scale)
        )

    def penalty_gradient(self, x: Array, weights: Array | None = None) -> Array:
        """That of each channel's J, times its weight."""
        weights = np.ones(self.channels) if weights is None else weights
        gradient = self.run(recipes.gradient, Terms(ZERO, self.terms.penalty, self.terms.components), True)
        gradient(u=x, weight=weights, out=(out := self.empty()), keep=0.0, scale=1.0)
        return out

    def weakest_force(self, x: Array) -> float | None:
        if self.energy.alpha == 0 or self.energy.fit.root is ZERO:
            return None
        if self.energy.is_denoising:  # The penalty's is less than the fit's by the gradient's size at most.
            return self.distance(x, self.energy.data.f)
        of_fit = self.fit.gradient(x)[1]
        return min(
            math.sqrt(np.einsum("i,i", of_fit.ravel(), of_fit.ravel())),
            self.norm(self.penalty_gradient(x, self.weights_at(x))),
        )

    def along(self, x: Array, direction: Array) -> Callable[[float], float]:
        fit = self.fit
        if self.terms.given:
            mapped = {"u": fit.mapped(x, fit.values.empty()), "d": fit.mapped(direction, fit.values.empty())}

        def change(t: float) -> float:
            meter.count(energies=1)
            fit_rises, before, rises = self.run(recipes.rises, self.terms)(u=x, d=direction, t=t)
            if self.terms.given:
                fit_rises = fit.run(recipes.rises, fit.terms)(**mapped, t=t)[0]
            return sum(fit_rises.tolist()) + self.energy.alpha * colour_norm.rise(before, rises)

        return change

    def usual_start(self, x0: Array) -> Evaluation | None:
        start = self.energy.start
        psf = self.energy.data.psf
        if psf is not None and abs(gain := psf.sum() / len(psf)) > 1 + 1e-6:
            return self.evaluate(self.project(start / gain))
        return None if x0 is start else self.evaluate(start)

    def relax(self, x: Array, arrays: dict[str, Array], **numbers: float) -> Evaluation:
        fit, given = self._operators_part(x)
        bound = self.fit.bound_at(x) if self.terms.given else None
        is_limited = not (self.energy.is_convex or self.energy.is_denoising)
        numbers |= {"span": self.energy.data.span or 1.0} if is_limited else {}
        sweep = self.run(relaxation.sweep, self.terms, is_limited)
        return self._figures(
            fit, sweep(u=x, given=given, bound=bound, weight=self.weights_at(x), **arrays, **numbers)
        )

    def at_midpoint(self, x: Array, work: Array) -> Callable[[dict[str, Any]], tuple[Residual, float]]:
        run = self.run(recipes.midpoint_step, self.terms, self.coupled)
        of_operator = self.fit.at_midpoint(x) if self.terms.given else None
        alpha = self.energy.alpha

        def iterate(step: dict[str, Any]) -> tuple[Residual, float]:
            meter.count(1, 1)
            fit, given = of_operator(step["d"]) if of_operator else (0.0, None)
            square, overlap, distance, fits, totals, *lagging = run(
                u=x, given=given, weight=self.weights, **step
            ).tolist()
            doubt = 0.0
            if lagging:
                used, self.weights = self.weights, alpha * colour_norm.slopes(np.array(lagging[0]))
                doubt = math.sqrt((self.weights - used) ** 2 @ lagging[1])
            residual = Residual(sum(square), sum(overlap), sum(distance), doubt)
            return residual, fit + sum(fits) + alpha * colour_norm.norm(totals)

        return iterate

    def gap(self, x: Array, figures: Evaluation) -> float:
        return gaps.by_gradient(self, x, *figures)

    @cached_property
    def box_of_data(self) -> tuple[float, float]:
        return gaps.box_of_data(self)

    # Its parts for single methods

    @property
    def span(self) -> float:  # type: ignore[override]
        return self.energy.data.span

    def hessian_entries(self) -> int:
        penalty = self.terms.densities[1]
        count = len(penalty.variables)
        return count if count > 100 else max(count, len(penalty.hessian(1)))

    @cached_property
    def layout(self) -> Layout:
        psf = self.energy.data.psf
        shape = (self.shape[0], *in_space(self.shape[1:], 1))
        return layout_of(
            self.terms.penalty, shape, self.channels, in_space((1,) if psf is None else psf.shape[1:], 1)
        )

    def named_order(self, name: str, rng: np.random.Generator) -> Array:
        if name == "random":
            return rng.permutation(self.size)
        if name == "parallel":
            return np.concatenate(classes(self.layout))
        return np.concatenate([plane.ravel(order="F") for plane in np.arange(self.size).reshape(self.shape)])

    def pixel_sweep(self, rule: Rule, *options: Hashable) -> PixelSweep:
        return PixelSweep(self, rule, *options)

    def multigrid(self) -> Cycles:
        return Cycles(self)

    def splitting(self, is_proximal: bool) -> Splitting:
        return Splitting(self, is_proximal)

    # Rounding

    def change_noise(self, energy: float) -> float:
        """An operator in single precision rounds A u, which is about as large as f."""
        if self.epsilon < 1e-10:
            return 0.0
        return self.epsilon * (
            abs(energy) + math.sqrt(2 * abs(energy)) * float(np.abs(self.energy.data.f).max())
        )

    def stiffness(self, x: Array) -> float:
        return self._stiffness.at(x)

    def gradient_noise(self, x: Array) -> float:
        return self.epsilon * self._stiffness.times(x, self.norm(x))

    # Newton's matrices

    def _tensor_for(self, terms: Terms) -> Array:
        """There is one tensor, so a new matrix spoils the last."""
        shape = (recipes.tensor_size(terms) * self.channels, *self.shape[1:])
        if self._tensor.shape != shape:
            self._tensor = aligned(shape)
        return self._tensor

    def curvature(
        self, x: Array, shift: float, scale: float, damping: float, terms: Terms | None = None
    ) -> Matrix:
        terms = terms or self.terms
        numbers = {"tensor": self._tensor_for(terms), "scale": scale, "damping": damping}
        self.run(recipes.tensor, terms)(u=x, weight=self.weights_at(x), **numbers)
        curvatures = self.fit.curvatures(self.fit.mapped(x), scale, damping) if terms.given else None
        return _Hessian(
            self, terms, numbers | {"shift": shift}, curvatures, self._coupling(x, scale * (1 - damping))
        )

    def lagged(self, x: Array, shift: float) -> Matrix:
        form = self.energy.radial
        assert form is not None
        matrix = self.curvature(
            x, shift, 1.0, 0.0, self.terms._replace(penalty=as_if(form.slope, ZERO) * form.t)
        )
        matrix.coupling = None  # type: ignore[attr-defined]
        return matrix

    def _coupling(self, x: Array, scale: float) -> tuple[Array, Array] | None:
        """The Hessian's part that joins the channels, Σ M_ab ∇J_a ∇J_bᵀ, as (∇J, M)."""
        if not self.coupled or scale == 0 or not (totals := self.variations(x)).any():
            return None
        return self.penalty_gradient(x), scale * self.energy.alpha * colour_norm.hessian(totals)

    def _pieces(self, x: Array, step: Array, point: Array) -> list[dict[str, Any]]:
        """Those of a segment, each with the coefficients of the channels' weights on it."""

        def slopes_at(s: float) -> Array:
            self.combine(1.0, x, s, step, point)
            return colour_norm.slopes(self.variations(point))

        breaks, pieces = [0.0, 1.0], [np.ones((1, 1))]
        if self.coupled:  # Pieces that came and went as Newton's method settles would make its residual jump.
            length = self.norm(step)
            is_settled = abs(length - self._partition[0]) < 1e-3 * length
            breaks, pieces = colour_norm.as_polynomials(
                slopes_at, self._partition[1] if is_settled else breaks
            )
            self._partition = length, breaks
        return [
            {"begin": begin, "length": end - begin}
            | {f"coefficient {k}": self.energy.alpha * row for k, row in enumerate(powers)}
            for (begin, end), powers in zip(pairwise(breaks), pieces, strict=True)
        ]

    def has_exact_mean(self) -> bool:
        return not self.coupled and recipes.has_exact_mean(self.terms)

    def mean_gradient(self, x: Array, step: Array, out: Array) -> Callable[[float, float], Matrix]:
        meter.count(gradients=recipes.NODES)
        terms = self.terms
        pieces = self._pieces(x, step, out)
        degree = len(pieces[0]) - 3
        given = self.fit.mean_gradient(x, step) if terms.given else None
        for k, piece in enumerate(pieces):
            self.run(recipes.mean_gradient, terms, degree, k > 0)(u=x, d=step, given=given, out=out, **piece)

        def derivative(shift: float, damping: float) -> Matrix:
            numbers = {"tensor": self._tensor_for(terms), "scale": 0.5, "damping": damping}
            for k, piece in enumerate(pieces):
                self.run(recipes.mean_tensor, terms, degree, k > 0)(u=x, d=step, **numbers, **piece)
            curvatures = self.fit.mean_curvatures(x, step, damping) if terms.given else None
            # The channels' coupling is taken at the centre of mass of s ds; the rest is exact.
            coupling = self._coupling(x + 2 / 3 * step, (1 - damping) / 2) if self.coupled else None
            return _Hessian(self, terms, numbers | {"shift": shift}, curvatures, coupling)

        return derivative


@dataclass
class _Hessian:
    """shift + Lᵀ T L + Aᵀ diag(curvatures) A + the channels' coupling."""

    model: PictureModel
    terms: Terms
    values: dict[str, Any]
    curvatures: Array | None
    coupling: tuple[Array, Array] | None

    def apply(self, v: Array, out: Array) -> float:
        meter.count(gradients=1)
        model = self.model
        given = None
        if self.curvatures is not None:
            mapped = model.fit.mapped(v)
            model.fit.values.multiply(self.curvatures, mapped, mapped)
            given = model.fit.pulled_back(mapped)
        bend = sum(
            model.run(recipes.product, self.terms)(d=v, given=given, out=out, **self.values)[0].tolist()
        )
        if self.coupling is None:
            return bend
        slopes, matrix = self.coupling
        slopes, moves, products = (
            array.reshape(self.terms.components, model.channels, -1) for array in (slopes, v, out)
        )
        with np.errstate(all="ignore"):
            rises = np.einsum("kci,kci->c", slopes, moves)
            products += slopes * (matrix @ rises)[:, None]
            return bend + float(rises @ matrix @ rises)

    def precondition(self, out: Array) -> None:
        given = None if self.curvatures is None else self.model.fit.diagonal_above(self.curvatures)
        self.model.run(recipes.inverse_diagonal, self.terms)(given=given, out=out, **self.values)
