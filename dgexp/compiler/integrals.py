"""Integrals along the segment u + s·d, from the number `begin` over the `length`.

In general each pixel chooses its own panels. A panel's Gauss rule must reproduce ∫⟨φ′, d⟩ ds, which is known
to be the change of φ. If it does not, the panel adds nothing and is tried again, shorter.
"""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from dgexp.compiler.calculus import SMALLEST_ROOT, Calculus, Key, degrees, sign_of
from dgexp.compiler.changes import change
from dgexp.compiler.density import Density, moved
from dgexp.compiler.elementary import polynomial
from dgexp.compiler.expressions import (
    Expression,
    Operand,
    State,
    larger,
    leaves_in,
    number,
    repeat,
    seldom,
    smaller,
    sqrt,
    square,
    strong_product,
    total,
    where,
)
from dgexp.compiler.functions import log
from dgexp.runtime.arrays import Array

_NARROWEST = 1e-13
_MOST_PANELS = 400


@cache
def gauss_rule(count: int) -> tuple[Array, Array]:
    """The nodes and the weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def exact_slopes(density: Density) -> dict[Expression, Expression] | None:
    """∫ φ′ ds in closed form, if φ is a quadratic plus multiples of roots of sums of squares."""
    degree = degrees(density.root, density.variables)
    roots = [part for part in leaves_in([density.root], "sqrt") if degree[part.arguments[0]] == 2]
    roots = [part for part in roots if sign_of(part.arguments[0], {}) > 0]
    if degrees(density.root, density.variables, as_squares=roots)[density.root] > 2:
        return None
    direction = density.moves_by("d")

    def at(z: Operand) -> Callable[[Expression], Expression]:
        return moved(direction, number("begin") + number("length") * z)

    factors = Calculus([density.root], [*roots, *density.arguments]).adjoints
    means = {a: at(0.5)(factors[a]) for a in density.arguments}
    for root in roots:  # Its slope Q′/(2√Q) is a linear function with the weight 1/√Q.
        (Q,) = root.arguments
        mass, moment = _inverse_root(*(at(z)(Q) for z in (0.0, 0.5, 1.0)))
        slopes = Calculus([Q], density.arguments).adjoints
        for a in density.arguments:
            first, last = (at(z)(slopes[a]) for z in (0.0, 1.0))
            means[a] += strong_product(
                factors[root], ((mass / 2 - moment) * first + (mass / 2 + moment) * last) / 2
            )
    return {a: number("length") * mean for a, mean in means.items()}


def _inverse_root(first: Expression, middle: Expression, last: Expression) -> tuple[Expression, Expression]:
    """∫ dz/√Q and ∫ (z − ½) dz/√Q on [0, 1], for the quadratic Q = a·z² + … with these three values.

    With S = √Q(0) + √Q(1), k = √a/S and artanh(k) = k + T·k³, they are 2(1 + T·k²)/S and (Q(0) − Q(1))·T/S³.
    """
    over_S = 1 / larger(sqrt(first) + sqrt(last), SMALLEST_ROOT)
    k2 = smaller(2 * (first - 2 * middle + last) * square(over_S), 1 - 4e-16)
    k = sqrt(k2)
    by_logarithm = (log((1 + k) / (1 - k)) / 2 - k) / (k * k2)
    T = seldom(k2 > 0.1, by_logarithm, polynomial(k2, [1 / n for n in range(3, 27, 2)]))
    return 2 * (1 + T * k2) * over_S, (first - last) * square(over_S) * T * over_S


def integrals(
    density: Density,
    integrands: Mapping[Key, Expression],
    weight: Callable[[Expression], Expression],
    nodes: int,
    tolerance: float,
) -> dict[Key, Expression]:
    """∫ weight(z)·integrand(u + s·d) ds, where s = begin + z·length."""
    direction = density.moves_by("d")
    moves = {a: direction[a] for a in density.arguments if a in direction}
    shares, weights = (values.tolist() for values in gauss_rule(nodes))
    keys = list(integrands)

    def panel(start: Expression, width: Expression) -> tuple[list[Expression], Expression]:
        """Its integrals, and whether they cannot be trusted."""
        length = number("length") * width
        places = [start + share * width for share in shares]
        points = [moved(direction, number("begin") + number("length") * z) for z in places]
        factors = [w * length * weight(z) for w, z in zip(weights, places, strict=True)]
        found = [
            total(f * at(integrands[key]) for f, at in zip(factors, points, strict=True)) for key in keys
        ]

        terms = [[at(density.slopes[a]) * move for a, move in moves.items()] for at in points]
        slopes = [total(own) for own in terms]  # ⟨φ′, d⟩ at each node
        at_start = moved(direction, number("begin") + number("length") * start)
        exact = at_start(change(density.root, {part: length * move for part, move in direction.items()})[0])
        error = abs(length * total(w * slope for w, slope in zip(weights, slopes, strict=True)) - exact)
        size = total(abs(term) for term in (*terms[0], *terms[-1])) * (length + 1e-3)
        # Rounding u moves the gradient, by as much as a step of that size would.
        bend = total(abs(points[-1](slope) - points[0](slope)) for slope in density.slopes.values())
        noise = 4e-15 * total(map(abs, density.variables)) * bend
        is_rough = error > tolerance * size + noise
        # An integrand that is odd about the panel's middle passes that test, however wild it is.
        if nodes > 4:
            top = np.polynomial.Legendre.basis(nodes - 1, domain=[0, 1])(np.array(shares)) * weights
            tail = abs(total(c * slope for c, slope in zip(top.tolist(), slopes, strict=True)))
            is_rough |= length * tail > 1e-5 * size + noise
        return found, is_rough

    def step(now: State) -> State:
        is_last = now["panels"] >= _MOST_PANELS
        width = where(is_last, 1 - now["start"], now["width"])
        found, is_rough = panel(now["start"], width)
        is_kept = ~is_rough | is_last | (width < _NARROWEST)
        left = 1 - now["start"] - width
        return {
            "is open": ~is_kept | (left >= 1e-15),
            "start": where(is_kept, now["start"] + width, now["start"]),
            "width": where(is_kept, smaller(left, 1.5 * width), 0.4 * width),
            "panels": now["panels"] + 1,
            **{f"{k}": now[f"{k}"] + where(is_kept, value, 0) for k, value in enumerate(found)},
        }

    if not keys:
        return {}
    first = {"is open": 1.0, "start": 0.0, "width": 1.0, "panels": 0.0} | {
        f"{k}": 0.0 for k in range(len(keys))
    }
    last = repeat(first, step, _MOST_PANELS + 1)
    return {key: last[f"{k}"] for k, key in enumerate(keys)}
