"""The pass of one sweep of successive over-relaxation (SOR), followed by momentum.

M is the Hessian with a damping of 1, which for TV is the matrix of lagged diffusivity. The sweep finds a move
d with M d ≈ −∇V. The pixels are red and black, as on a chessboard. Each colour in turn takes

    d = −ω (∇V + Σ M·d over the red pixels) / (M's diagonal).

Pixels of one colour move at once. A wider density than TV links them too, so the size of such a link is added
to the diagonal. That gives a matrix above M, on which momentum stays stable as it does not with more colours.
"""

from dgexp.compiler.density import UNKNOWN, Entry
from dgexp.compiler.expressions import (
    HERE,
    ZERO,
    Expression,
    Offset,
    coordinate,
    larger,
    node,
    number,
    pixel,
    shifted,
    total,
    where,
)
from dgexp.compiler.passes import Recipe
from dgexp.energies.bounds import Kind, clipped
from dgexp.energies.models.recipes import WEIGHT, Terms, into

_MOST_LINKS = 400  # within a term. Beyond this all pixels move at once, under a diagonal above M.


def matrix(terms: Terms) -> tuple[dict[Entry, Expression], dict[Entry, Expression]]:
    """The fit's part of M, and the penalty's without its weight."""
    fit, penalty = terms.densities
    is_wide = len(penalty.variables) ** 2 > _MOST_LINKS
    of_penalty = (penalty.diagonal_above if is_wide else penalty.matrix)(penalty.hessian(1))
    return fit.matrix(fit.hessian(1)), of_penalty


def _is_lumped(offset: Offset) -> bool:
    return offset != HERE and sum(offset) % 2 == 0


def sweep(terms: Terms, is_limited: bool) -> Recipe:
    """swept = u + d, and out = swept + momentum·(swept − before). The sums are those of the gradient at u.

    Where V curves downwards, M may be level. If the sweep `is_limited`, no pixel then leaps out of sight.
    """
    of_fit, of_penalty = matrix(terms)
    components = range(terms.components)
    u = [pixel(UNKNOWN, HERE, k) for k in components]
    gradient = terms.gradient()

    # Each pixel's move if all others stood still. Of an operator, M knows only a diagonal above it.
    steps = []
    for k in components:
        links = [entry for (own, _, offset), entry in of_penalty.items() if own == k and _is_lumped(offset)]
        bound = pixel("bound", HERE, k) if k < terms.given else ZERO
        diagonal = of_fit[k, k, HERE] + bound + WEIGHT * (of_penalty[k, k, HERE] + total(map(abs, links)))
        if is_limited:
            diagonal = larger(diagonal, 4 * abs(gradient[k]) / (number("span") + abs(u[k])))
        steps.append(number("omega") / (diagonal + number("caution")))
    falls = [shifted(step * slope, HERE) for step, slope in zip(steps, gradient, strict=True)]
    steps = [shifted(step * WEIGHT, HERE) for step in steps]

    def moves(pulls: list[Expression]) -> list[Expression]:
        """A pixel's components move one after the other."""
        d: list[Expression] = []
        for k in components:
            pull = pulls[k] + total(of_penalty[k, other, HERE] * d[other] for other in range(k))
            move = -falls[k] - steps[k] * pull
            d.append(move if terms.bounds is Kind.NONE else clipped(u[k] + move, terms.bounds, k) - u[k])
        return d

    red = moves([ZERO] * terms.components)
    pulls = [ZERO] * terms.components
    for (k, other, offset), entry in list(of_penalty.items()):
        if sum(offset) % 2:
            pulls[k] += entry * shifted(red[other], offset)
    half = (coordinate(0) + coordinate(1) + coordinate(2)) / 2
    is_red = node("equal", half, node("floor", half))
    d = moves([where(is_red, 0, pull) for pull in pulls])

    swept = [clipped(u[k] + d[k], terms.bounds, k) for k in components]
    ahead = [
        clipped(z + number("momentum") * (z - pixel("before", HERE, k)), terms.bounds, k)
        for k, z in enumerate(swept)
    ]
    return Recipe(into("swept", swept) | into("out", ahead), terms.sums(gradient))
