"""A proven bound on V(x) − V*, for a convex V.

Take an affine function ℓ below V, with the slope r. A quadratic fit on single pixels adds its curvature μ,
and a minimiser lies in some box. Then

    V* ≥ ℓ(x) − Σ max over z in the box of r·(x − z) − μ·(z − x)²/2.

For a smooth V, ℓ is the tangent at x. With norms it comes from their dual variables, and this is the duality
gap.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from dgexp.compiler.calculus import Calculus
from dgexp.compiler.density import UNKNOWN, density_of, variables_of
from dgexp.compiler.expressions import (
    HERE,
    ZERO,
    Expression,
    larger,
    number,
    pixel,
    smaller,
    total,
    where,
)
from dgexp.compiler.interpreter import evaluate, on_grid
from dgexp.compiler.passes import Recipe
from dgexp.energies.bounds import Kind, limits
from dgexp.energies.models.energy import Energy
from dgexp.energies.models.recipes import into
from dgexp.runtime.arrays import Array

if TYPE_CHECKING:
    from dgexp.energies.models.picture_model import PictureModel

ROUNDING = 1e-14  # of V


def _is_difference(part: Expression, energy: Energy) -> bool:
    """Whether it is a multiple of the difference of two pixels, or a constant."""
    variables = variables_of(part)
    if len(variables) != 2 or variables[0].name.component != variables[1].name.component:
        return not variables
    first, second = Calculus([part], variables).gradients[part].values()
    leaves = on_grid(energy.given, energy.grids["penalty"])
    return not any(map(np.any, evaluate([part, first + second], leaves, dict.fromkeys(variables, 0.0))))


def box_of_data(model: "PictureModel") -> tuple[float, float]:
    """A range that holds a minimiser, by the maximum principle; or else all numbers.

    Cutting an image to the range of the data brings each pixel nearer to its datum, and lengthens no
    difference.
    """
    energy = model.energy
    data, parts = energy.data, energy.splits["penalty"][0]
    is_of_differences = parts.rest is ZERO and all(
        _is_difference(part, energy) for norm in parts.norms for part in norm.parts
    )
    has_data = energy.fit.root is not ZERO and data.has_identity and energy.unknowns.count == 1
    margin = 1e-9 * data.span + 1e-14 * float(np.abs(data.f).max())
    if not (
        has_data
        and (is_of_differences or energy.radial)
        and all((side * model.fit.gradient(data.f + side * margin)[1] >= 0).all() for side in (-1, 1))
    ):
        return -math.inf, math.inf
    known = data.f if data.w is None else data.f[data.w > 0]
    low, high = float(known.min()) - margin, float(known.max()) + margin
    if energy.bounds is None:
        return low, high
    return min(low, float(energy.bounds.upper.min())), max(high, float(energy.bounds.lower.max()))


def _fall(fit: Expression, components: int, bounds: Kind) -> Recipe:
    density = density_of(fit)
    curvatures = density.matrix(density.hessian(0))

    def of(k: int) -> Expression:
        x, r, mu = pixel(UNKNOWN, HERE, k), pixel("r", HERE, k), curvatures[k, k, HERE]
        lower, upper = limits(bounds, k)
        free = x - r / mu if mu is not ZERO else where(r > 0, -math.inf, math.inf)
        move = smaller(larger(free, larger(lower, number("low"))), smaller(upper, number("high"))) - x
        return where(abs(r) <= 0, 0, -move * (r + where(mu > 0, mu * move / 2, 0)))

    return Recipe(sums=[total(map(of, range(components)))])


def _curvatures(fit: Expression, components: int) -> Recipe:
    density = density_of(fit)
    entries = density.matrix(density.hessian(0))
    return Recipe(into("out", [entries[k, k, HERE] for k in range(components)]))


def is_unbounded(model: "PictureModel", fit: Expression) -> Array:
    """Where neither the curvature of this quadratic fit nor two bounds hold an unknown."""
    model.run(_curvatures, fit, model.terms.components)(out=(curvatures := model.empty()))
    return (curvatures == 0) & (model.bounds is None or model.bounds.upper - model.bounds.lower == math.inf)


def quadratic_fit(model: "PictureModel") -> Expression:
    """The fit without its norms, if that is a convex quadratic on single pixels, and else nothing."""
    parts = model.energy.splits["fit"][0]
    return total(model.on_components(model.energy.weighted(parts.rest))) if parts.is_convex else ZERO


def fall(model: "PictureModel", x: Array, r: Array, fit: Expression) -> float:
    """The sum in the formula above, with the curvature of this quadratic `fit`."""
    low, high = (-math.inf, math.inf) if model.energy.is_denoising else model.box_of_data
    run = model.run(_fall, fit, model.terms.components, model.bounds_kind)
    found = float(run(u=x, r=r, low=low, high=high).sum())
    return math.inf if math.isnan(found) else found


def by_gradient(model: "PictureModel", x: Array, energy: float, gradient_norm: float) -> float:
    traits = model.traits
    if not traits.is_convex or traits.other_corner or not (traits.has_identity or traits.has_bounds):
        return math.inf
    if traits.is_denoising:
        return gradient_norm**2 / 2 + ROUNDING * abs(energy)
    model.gradient_into(x, gradient := model.empty())
    return max(fall(model, x, gradient, quadratic_fit(model)), 0.0) + ROUNDING * abs(energy)
