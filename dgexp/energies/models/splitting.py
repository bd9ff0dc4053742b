"""An energy as a primal–dual method sees it: its dual variables, the step, and the duality gap."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dgexp.compiler.couplings import coupling
from dgexp.compiler.expressions import ZERO
from dgexp.compiler.interpreter import evaluate, on_grid
from dgexp.compiler.norms import Norm
from dgexp.energies.models import colour_norm, dual_recipes, gaps
from dgexp.energies.models.dual_repair import repaired_gap
from dgexp.energies.models.fit_duals import FitDuals
from dgexp.runtime.arrays import Array, aligned, aligned_copy

if TYPE_CHECKING:
    from dgexp.energies.models.picture_model import PictureModel


class Splitting:
    """A quadratic fit on single pixels enters by its prox. If that `is_proximal`, so does one with a corner.

    Attributes
    ----------
    couplings
        A matrix for each block of dual variables, as in `couplings.coupling`. The fit's is the last.
    curvatures
        For each component, the largest that a gradient step has met.
    """

    def __init__(self, model: "PictureModel", is_proximal: bool) -> None:
        self.model = model
        energy = model.energy
        fit, penalty = (energy.splits[kind][0] for kind in ("fit", "penalty"))
        counts = [len(norm.parts) for norm in fit.norms]
        has_prox = (
            energy.data.has_identity and fit.is_convex and (not counts or (is_proximal and counts == [1]))
        )
        self.fit = None if has_prox else FitDuals(model)
        corners = [
            Norm(weight, (part,), norm.is_hinge)
            for norm in (fit.norms if has_prox else ())
            for weight, part in zip(
                *map(model.on_components, (energy.weighted(norm.weight), *norm.parts)), strict=True
            )
        ]
        terms = model.terms if has_prox else model.terms._replace(fit=ZERO, given=model.seen)
        quadratic = gaps.quadratic_fit(model) if has_prox else ZERO
        self.parts = dual_recipes.Parts(terms, penalty.norms, penalty.rest, quadratic, tuple(corners))
        count = terms.components
        self.couplings = [
            coupling(norm.parts, energy.given, energy.grids["penalty"], count) for norm in penalty.norms
        ]
        self.curvatures = np.zeros(count)
        if self.fit is not None:
            is_seen = np.arange(count) < model.seen
            self.couplings.append(np.diag(model.fit.largest_weight * is_seen))
            self.curvatures += self.fit.curvature * is_seen
        self._of_fit = self.curvatures.copy()
        self.has_rest = penalty.rest is not ZERO

    @cached_property
    def convexity(self) -> float:
        """The least curvature that the prox gives to any unknown."""
        energy = self.model.energy
        if self.fit is not None or not energy.traits.is_least_squares or energy.unknowns.count > 1:
            return 0.0
        return 1.0 if energy.data.w is None else float(energy.data.w.min())

    def usual_tau(self) -> float:
        """The ratio of how far the image and the duals must travel, over ‖L‖."""
        energy = self.model.energy
        weights = evaluate(
            [norm.weight for norm in self.parts.norms], on_grid(energy.given, energy.grids["penalty"])
        )
        force = energy.alpha * sum(
            np.mean(c) * math.sqrt(M[0].sum()) for c, M in zip(weights, self.couplings, strict=False)
        )
        travel = (0.02 if energy.is_denoising else 0.05) * energy.data.span
        tau = float(travel / force) if force else 1.0
        if energy.traits.fit == "poisson":  # However small α is, the fit has a curvature of about 1/f.
            tau = min(tau, 0.7 * float(energy.data.f.mean() or 1.0) / self.model.fit.largest_weight)
        return tau

    def begin(self, x: Array) -> None:
        model = self.model
        shape = (sum(map(len, self.parts.ranges)), model.channels, *model.shape[1:])
        self.x, self.y = aligned_copy(x), aligned(shape, is_zero=True)
        self.arrays: dict[str, Any] = {"u": self.x, "y": self.y, "moved": aligned(shape), "given": x}
        self.arrays["weight"] = model.weights_at(x).copy()
        if self.fit is not None:
            self.fit.begin(x)
        if self.has_rest:
            self.allow_for(
                np.full(x.shape, x[: model.fit.channels].mean())
            )  # where most penalties are stiffest
            self.allow_for(x)

    def allow_for(self, x: Array) -> None:
        """The curvature of the penalty's smooth rest at x."""
        model = self.model
        if self.has_rest:
            model.run(dual_recipes.curvature, self.parts.rest, len(self.curvatures))(
                u=x, out=(out := model.empty())
            )
            largest = np.max(
                out.reshape(len(self.curvatures), -1),
                axis=1,
                where=np.isfinite(out).reshape(len(self.curvatures), -1),
                initial=0,
            )
            self.curvatures = np.maximum(self.curvatures, self._of_fit + model.energy.alpha * largest)

    def use(self, taus: Sequence[float], sigmas: Sequence[float]) -> None:
        """One for each component, and one for each block."""
        self.sigmas = sigmas
        self.arrays |= {f"tau {k}": tau for k, tau in enumerate(taus)}
        self.arrays |= {f"sigma {k}": sigma for k, sigma in enumerate(sigmas)}

    def step(
        self, out: Array, theta: float, relaxation: float, mean: tuple[Array, float] | None = None
    ) -> float:
        """Write the iterate, and return V there. `mean` is the running mean, and the new share in it."""
        model = self.model
        z, share = mean or (None, 0.0)
        run = model.run(dual_recipes.step, self.parts, mean is not None, not model.coupled)
        fits, totals, rests = run(
            out=out, z=z, share=share, theta=theta, relaxation=relaxation, **self.arrays
        ).tolist()
        if model.coupled:
            self._project_in_colour(totals, rests, relaxation)
        fit = sum(fits)
        if self.fit is not None:
            fit, self.arrays["given"] = self.fit.step(out, self.sigmas[-1], theta, relaxation)
        return fit + model.energy.alpha * colour_norm.norm(totals)

    def _project_in_colour(self, totals: list[float], rests: list[float], relaxation: float) -> None:
        """The channels' weights are dual variables too, which a smooth rest pulls on."""
        model, alpha = self.model, self.model.energy.alpha
        lengths, weights = self.for_norms(), self.for_norms()
        model.run(dual_recipes.lengths, self.parts)(lengths=lengths, weights=weights, **self.arrays)
        strength = 4 * math.hypot(*totals) / alpha if self.has_rest and alpha else 0.0
        pull = self.arrays["weight"] + np.divide(rests, strength or 1.0), strength
        lengths, weights = (array.swapaxes(0, 1).reshape(model.channels, -1) for array in (lengths, weights))
        self.arrays["weight"] = colour_norm.radii(lengths, weights, alpha, pull)
        model.run(dual_recipes.projection, self.parts)(relaxation=relaxation, **self.arrays)

    def state(self) -> tuple[list[Array], list[Array]]:
        """Views or copies of each component of x, and of each block of dual variables."""
        blocks = [self.y[own.start : own.stop] for own in self.parts.ranges]
        return list(self.x.reshape(len(self.curvatures), -1)), blocks + (
            [self.fit.slopes()] if self.fit else []
        )

    def lines(self, x: Array, change: Array | None = None) -> tuple[float, Array, tuple[float, float]]:
        """The affine function that the duals give: its value at x, and its slope, the sum of all forces.

        Then come the sizes of that sum and of its parts. With a `change` of the fit's dual, the others are
        taken as they have been changed.
        """
        model = self.model
        of_fit, given = (0.0, None) if self.fit is None else self.fit.lines(x, change)
        arrays = self.arrays | {"u": x, "given": given, "r": (r := model.empty())}
        arrays |= {f"size {n}": M.max() / 2 for n, M in enumerate(self.couplings)}
        if change is None:
            model.run(dual_recipes.feasible, self.parts)(**arrays)
        line, free, sizes = model.run(dual_recipes.certificate, self.parts)(**arrays).sum(axis=1).tolist()
        return line + of_fit, r, (math.sqrt(free), math.sqrt(sizes))

    def certificate(self, x: Array, energy: float, effort: int = 0) -> tuple[float, float]:
        """The duality gap at x, or inf; and the larger of two fractions that vanish at a minimum.

        One is the imbalance of the forces. The other is the part of V by which the duals' lines miss it.
        `effort` is the most iterations that may go into making an infinite gap finite.
        """
        model = self.model
        line, r, (imbalance, size) = self.lines(x)
        gap = math.inf
        if model.traits.is_convex and math.isfinite(line):
            gap = max(energy - line + gaps.fall(model, x, r, self.parts.quadratic), 0.0)
            if gap == math.inf and effort and model.traits.is_never_negative and not self.has_rest:
                gap = repaired_gap(self, x, energy, effort)
        imbalance = (imbalance - 8 * model.epsilon * self.force_of_data) / (size or self.force_of_data or 1.0)
        return gap + gaps.ROUNDING * abs(energy), max(imbalance, abs((energy - line) / (energy or 1.0)))

    def for_norms(self) -> Array:
        """Room for a value of each norm at each pixel."""
        return aligned((len(self.parts.norms), *self.y.shape[1:]))

    @cached_property
    def force_of_data(self) -> float:
        fit, data = self.model.fit, self.model.energy.data
        return float(np.sqrt(np.sum(fit.A.adjoint(data.f if data.w is None else data.w * data.f) ** 2)))
