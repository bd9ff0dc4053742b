"""The pass of one sweep of successive over-relaxation (SOR), followed by momentum.

M is the Hessian with a damping of 1, which for TV is the matrix of lagged diffusivity. The sweep finds a move
d with M d ≈ −∇V. The pixels are coloured so that M links no two of one colour. Each colour in turn then takes

    d = −ω (∇V + Σ M·d over the pixels of earlier colours) / (M's diagonal).

For TV the colours are the red and black of a chessboard.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import product

from dgexp.compiler.density import UNKNOWN, Entry
from dgexp.compiler.expressions import (
    HERE,
    ZERO,
    Expression,
    Offset,
    coordinate,
    node,
    number,
    pixel,
    shifted,
    square,
    total,
    where,
)
from dgexp.compiler.passes import Recipe
from dgexp.energies.bounds import Kind, clipped
from dgexp.energies.recipes import WEIGHT, Terms, into

_MOST_COLOURS = 7
_MOST_LINKS = 400  # within a term. Beyond these limits all pixels move at once, under a diagonal above M.


def _colouring(offsets: Iterable[Offset]) -> tuple[int, int, int] | None:
    """The fewest colours m, and a and b, so that linked pixels differ in (a·slab + b·line + column) % m."""
    links = set(offsets) - {HERE}
    for m in range(1, _MOST_COLOURS + 1):
        for b, a in product(range(m), repeat=2):
            if all((a * slab + b * line + column) % m for slab, line, column in links):
                return m, a, b
    return None


def is_wide(terms: Terms) -> bool:
    return len(terms.densities[1].variables) ** 2 > _MOST_LINKS


def matrix(terms: Terms, is_diagonal: bool) -> tuple[dict[Entry, Expression], dict[Entry, Expression]]:
    """The fit's part of M, and the penalty's without its weight."""
    fit, penalty = terms.densities
    of_penalty = (penalty.diagonal_above if is_diagonal else penalty.matrix)(penalty.hessian(1))
    return fit.matrix(fit.hessian(1)), of_penalty


def with_anchor(terms: Terms) -> Terms:
    """V + pull/2·‖u − anchor‖²."""
    distances = (pixel(UNKNOWN, HERE, k) - pixel("anchor", HERE, k) for k in range(terms.components))
    return terms._replace(fit=terms.fit + number("pull") * total(map(square, distances)) / 2)


def sweep(terms: Terms) -> Recipe:
    """swept = u + d, and out = swept + momentum·(swept − before). The sums are those of the gradient at u."""
    of_fit, of_penalty = matrix(terms, is_wide(terms))
    if (colouring := _colouring(offset for _, _, offset in of_penalty)) is None:
        of_fit, of_penalty = matrix(terms, is_diagonal=True)
    count, a, b = colouring or (1, 0, 0)
    components = range(terms.components)
    u = [pixel(UNKNOWN, HERE, k) for k in components]
    gradient = terms.gradient()

    # Each pixel's move if all others stood still. Of an operator, M knows only a diagonal above it.
    steps = []
    for k in components:
        bound = pixel("bound", HERE, k) if k < terms.given else ZERO
        diagonal = of_fit[k, k, HERE] + bound + WEIGHT * of_penalty[k, k, HERE] + number("caution")
        steps.append(number("omega") / diagonal)
    falls = [shifted(step * slope, HERE) for step, slope in zip(steps, gradient, strict=True)]
    steps = [shifted(step * WEIGHT, HERE) for step in steps]

    place = a * coordinate(0) + b * coordinate(1) + coordinate(2)
    colours = place - count * node("floor", (place + 0.5) * (1 / count))
    d: dict[int, Expression] = defaultdict(lambda: ZERO)
    for colour in range(count):
        before = d.copy()
        d = defaultdict(lambda: ZERO, {k: shifted(move, HERE) for k, move in before.items()})
        for k in components:
            pulls = [
                entry * (d[other] if offset == HERE else shifted(before[other], offset))
                for (own, other, offset), entry in of_penalty.items()
                if own == k
                and (
                    other < k
                    if offset == HERE
                    else (colour + a * offset[0] + b * offset[1] + offset[2]) % count < colour
                )
            ]
            move = -falls[k] - steps[k] * total(pulls)
            if terms.bounds is not Kind.NONE:
                move = clipped(u[k] + move, terms.bounds, k) - u[k]
            d[k] = where(node("equal", colours, colour), move, d[k])

    swept = [clipped(u[k] + d[k], terms.bounds, k) for k in components]
    ahead = [
        clipped(z + number("momentum") * (z - pixel("before", HERE, k)), terms.bounds, k)
        for k, z in enumerate(swept)
    ]
    return Recipe(into("swept", swept) | into("out", ahead), terms.sums(gradient))
