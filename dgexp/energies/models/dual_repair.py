"""A finite duality gap where nothing bounds the unknowns, as behind a blur or in the second unknown of TGV.

There the dual function is −∞ unless the forces cancel exactly. So the dual variables get the least change
that makes them cancel, to rounding. That takes them a little out of their sets, and the factor θ < 1 takes
them back. Since no term is negative, V* is at least θ times the bound that they give.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from dgexp.compiler.density import variables_of
from dgexp.compiler.expressions import HERE, ZERO, Expression, number, pixel, square, substitution, total
from dgexp.compiler.passes import Recipe
from dgexp.energies.models import dual_recipes, gaps, recipes
from dgexp.energies.models.dual_recipes import Parts
from dgexp.energies.models.recipes import Terms, into
from dgexp.numerics.conjugate_gradients import ConjugateGradients
from dgexp.runtime.arrays import Array

if TYPE_CHECKING:
    from dgexp.energies.models.splitting import Splitting

_EASE = 4.0  # by which a change of the fit's dual is preferred, since it has no set to leave


def _changes(parts: Parts) -> list[tuple[Expression, Expression]]:
    """For each dual variable, how easily it changes, and its part of L u. A hinge's may not change."""
    found = []
    for n, norm in enumerate(parts.norms):
        for part in norm.parts:
            linear = (
                part - substitution(dict.fromkeys(variables_of(part), ZERO))(part)
                if variables_of(part)
                else ZERO
            )
            found.append((ZERO if norm.is_hinge else number(f"ease {n}") * square(norm.weight), linear))
    return found


def _product(parts: Parts) -> Recipe:
    quadratic = total(ease * square(linear) for ease, linear in _changes(parts)) / 2
    return recipes.gradient(
        Terms(ZERO, quadratic, parts.terms.components, parts.terms.given), is_written=True
    )


def _changed(parts: Parts) -> Recipe:
    return Recipe(
        into(
            "moved",
            [pixel("moved", HERE, k) - ease * linear for k, (ease, linear) in enumerate(_changes(parts))],
        )
    )


class _Forces:
    """z ↦ the force of the duals' change ease·(L z, A z), where that must cancel."""

    def __init__(self, splitting: "Splitting", is_open: Array) -> None:
        self.splitting = splitting
        self.is_open = is_open.astype(float)
        model, sizes = splitting.model, [M.max() or 1.0 for M in splitting.couplings]
        self.eases = {f"ease {n}": 1 / size for n, size in enumerate(sizes)}
        self.of_fit = (
            _EASE / sizes[-1] if splitting.fit is not None and splitting.fit.is_least_squares else 0.0
        )
        self.w = 1.0 if model.energy.data.w is None else model.energy.data.w

    def apply(self, v: Array, out: Array) -> float:
        model, parts = self.splitting.model, self.splitting.parts
        given = (
            model.fit.pulled_back(self.of_fit * self.w * model.fit.mapped(v)) if parts.terms.given else None
        )
        model.run(_product, parts)(
            u=v, out=out, given=given, keep=0.0, scale=1.0, weight=np.ones(model.channels), **self.eases
        )
        model.multiply(self.is_open, out, out)
        return model.dot(v, out)

    def precondition(self, out: Array) -> None:
        out[...] = self.is_open


def repaired_gap(splitting: "Splitting", x: Array, energy: float, limit: int) -> float:
    """Or inf, if so many iterations do not make the forces cancel."""
    model = splitting.model
    _, r, (_, size) = splitting.lines(x)
    is_open = gaps.is_unbounded(model, splitting.parts.quadratic)
    lower, upper = (-math.inf, math.inf) if model.bounds is None else (model.bounds.lower, model.bounds.upper)
    excess = r * (is_open & np.where(r > 0, lower == -math.inf, upper == math.inf))
    forces, solver = _Forces(splitting, is_open), ConjugateGradients(model)
    solver.limit = limit
    solver.use(forces)
    rounding = 1e-11 * size + 8 * model.epsilon * splitting.force_of_data
    if not solver.solve(excess, z := model.empty(), rounding) or model.norm(solver.residual) > rounding:
        return math.inf
    model.run(_changed, splitting.parts)(u=z, moved=splitting.arrays["moved"], **forces.eases)
    line, changed, _ = splitting.lines(x, forces.of_fit * model.fit.mapped(z))
    bound = line - gaps.fall(model, x, np.where(is_open, r - excess, changed), splitting.parts.quadratic)
    run = model.run(dual_recipes.lengths, splitting.parts)
    run(lengths=(lengths := splitting.for_norms()), weights=splitting.for_norms(), **splitting.arrays)
    largest = float(np.linalg.norm(lengths.swapaxes(0, 1).reshape(model.channels, -1).max(axis=1, initial=0)))
    theta = min(1.0, model.energy.alpha / (largest or 1.0))
    allowance = 10 * rounding * (model.norm(x) + model.span * math.sqrt(model.size))
    return max(energy - theta * max(bound, 0.0), 0.0) + allowance if math.isfinite(bound) else math.inf
