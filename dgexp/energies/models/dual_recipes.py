"""The passes of the primal–dual step, for V = fit + Σ weight·(Σ norm(L x) + rest).

    x̃ = prox(x − τ·(Lᵀy + ∇rest)),    x̄ = x̃ + θ·(x̃ − x),    ỹ = project(y + σ·L x̄),

and then x and y move `relaxation` times as far as to x̃ and ỹ. Each component has its own τ, and each norm its
own σ. A fit that has no prox here has dual variables of its own, whose force is `given`.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

from dgexp.compiler.density import UNKNOWN, at_values, density_of, row_of
from dgexp.compiler.expressions import (
    HERE,
    ZERO,
    Expression,
    larger,
    number,
    pixel,
    shifted,
    square,
    substitution,
    total,
    where,
)
from dgexp.compiler.norms import Norm
from dgexp.compiler.passes import Recipe
from dgexp.energies.bounds import Kind, clipped, free_part, limits
from dgexp.energies.models.recipes import WEIGHT, Terms, into

Duals = list[list[Expression]]


class Parts(NamedTuple):
    terms: Terms  # with the fit that has a prox, if any
    norms: tuple[Norm, ...]  # of the penalty
    rest: Expression
    quadratic: Expression  # the smooth part of that fit
    corners: tuple[Norm, ...]  # its one norm on each component of the image, if it has one

    @property
    def ranges(self) -> list[range]:
        """The components of y that each norm has."""
        return [
            range(*ends) for ends in pairwise(accumulate((len(norm.parts) for norm in self.norms), initial=0))
        ]

    def duals(self, array: str = "y") -> Duals:
        return [[pixel(array, HERE, k) for k in own] for own in self.ranges]

    def lines(self, array: str) -> Expression:
        """⟨y, L u⟩ and the rest."""
        parts = (part for norm in self.norms for part in norm.parts)
        return total(pixel(array, HERE, k) * part for k, part in enumerate(parts)) + WEIGHT * self.rest

    def forces(self, array: str) -> list[Expression]:
        """On each component: of the penalty's lines, of a fit's own duals, and of the quadratic."""
        linear = density_of(self._replace(rest=ZERO).lines(array))
        of_duals, of_rest, of_fit = (
            d.pulled_back(d.slopes) for d in (linear, *map(density_of, (self.rest, self.quadratic)))
        )
        return [force + of_duals[k] for k, force in enumerate(self.terms.joined(of_fit, of_rest, WEIGHT))]


def _corner_force(norm: Norm, wish: Expression, scale: Expression) -> Expression:
    """The force of scale·norm on its one pixel that is nearest to a wish."""
    slope = total(row_of(norm.parts[0]).values())
    return slope * norm.projected([wish * slope / larger(square(slope), 1e-300)], scale)[0]


def _beyond_corner(norm: Norm, u: Expression, value: Expression) -> Expression:
    """How far a value of the pixel u lies from the norm's corner."""
    slope = total(row_of(norm.parts[0]).values())
    return substitution({u: value})(norm.parts[0]) * slope / larger(square(slope), 1e-300)


def _relaxed(old: Expression, new: Expression) -> Expression:
    return old + number("relaxation") * (new - old)


def _relaxed_duals(parts: Parts, moved: Duals, relaxes: bool = True) -> dict[Expression, Expression]:
    return {
        old: _relaxed(old, new) if relaxes else new
        for norm, olds, own in zip(parts.norms, parts.duals(), moved, strict=True)
        for old, new in zip(olds, norm.projected(own, WEIGHT), strict=True)
    }


def step(parts: Parts, has_mean: bool, projects: bool) -> Recipe:
    """It writes the iterate to `out`, and sums the fit and J there.

    That is x̃ or, with a running mean z, z + share·(x̃ − z). The mean then stands for x in x̄.
    """
    terms = parts.terms
    quadratic = density_of(parts.quadratic)
    curvatures = quadratic.matrix(quadratic.hessian(0))
    writes, bars, iterates = {}, [], []
    for k, force in enumerate(parts.forces("y")):
        x = pixel(UNKNOWN, HERE, k)
        tau = number(f"tau {k}") / (1 + number(f"tau {k}") * curvatures[k, k, HERE])
        new = x - tau * force
        if k < len(parts.corners):
            new -= _corner_force(parts.corners[k], _beyond_corner(parts.corners[k], x, new), tau)
        new = clipped(new, terms.bounds, k)
        z = pixel("z", HERE, k) if has_mean else x
        bars.append(new + number("theta") * (new - z))
        iterates.append(z + number("share") * (new - z) if has_mean else new)
        writes[x] = shifted(new if has_mean else _relaxed(x, new), HERE)
        writes[pixel("out", HERE, k)] = shifted(iterates[-1], HERE)
    moved = [
        [y + number(f"sigma {n}") * at_values(part, bars) for y, part in zip(own, norm.parts, strict=True)]
        for n, (norm, own) in enumerate(zip(parts.norms, parts.duals(), strict=True))
    ]
    writes |= (
        _relaxed_duals(parts, moved, not has_mean)
        if projects
        else into("moved", [y for own in moved for y in own])
    )
    return Recipe(writes, [at_values(root, iterates) for root in (terms.fit, terms.penalty, parts.rest)])


def lengths(parts: Parts) -> Recipe:
    """In colour: the least weight of its channel at which each moved dual variable needs no cut, and c²/σ."""
    pairs = list(zip(parts.norms, parts.duals("moved"), strict=True))
    return Recipe(
        into("lengths", [where(norm.weight > 0, norm.size(y) / norm.weight, 0) for norm, y in pairs])
        | into("weights", [square(norm.weight) / number(f"sigma {n}") for n, norm in enumerate(parts.norms)])
    )


def projection(parts: Parts) -> Recipe:
    return Recipe(_relaxed_duals(parts, parts.duals("moved")))


def feasible(parts: Parts) -> Recipe:
    """Relaxation may have taken y out of its set."""
    duals = (norm.projected(y, WEIGHT) for norm, y in zip(parts.norms, parts.duals(), strict=True))
    return Recipe(into("moved", [y for own in duals for y in own]))


def certificate(parts: Parts) -> Recipe:
    """It writes r, the sum of all forces at u.

    It sums the affine function whose slope that is, the squares of r where no bound takes it up, and the
    squares of the penalty's forces that make it up.
    """
    bounds = parts.terms.bounds
    line = parts.lines("moved") + parts.quadratic
    forces = parts.forces("moved")
    for k, norm in enumerate(parts.corners):
        u = pixel(UNKNOWN, HERE, k)
        distance = _beyond_corner(norm, u, u)
        lower, upper = limits(bounds, k)
        wish = (
            -forces[k]
            if bounds is Kind.NONE
            else where((u > lower) & (u < upper), 0, 1e100 * distance) - forces[k]
        )
        force = _corner_force(norm, wish, ZERO + 1)
        forces[k] += force
        line += force * distance
    rest = density_of(parts.rest)
    sizes = total(number(f"size {n}") * square(y) for n, own in enumerate(parts.duals("moved")) for y in own)
    sizes += total(square(WEIGHT * force) for force in rest.pulled_back(rest.slopes).values())
    free = total(square(free_part(pixel(UNKNOWN, HERE, k), r, bounds)) for k, r in enumerate(forces))
    return Recipe(into("r", forces), [line, free, sizes])


def curvature(rest: Expression, components: int) -> Recipe:
    """A diagonal above the Hessian of the rest."""
    density = density_of(rest)
    above = density.diagonal_above(density.hessian(0))
    return Recipe(into("out", [above[k, k, HERE] for k in range(components)]))
