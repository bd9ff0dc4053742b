"""One pixel's share of a sum of densities: its slope, its curvature, and its rise for a move.

A pixel is seen in one of three ways. Away from the frame it stands once in each of a few terms, and these are
written out. At the frame it may stand in a term twice, so a loop takes the "terms" one by one, as it also
does for a long formula. In the "column" of an operator it moves many values of A u, and a loop runs along
those.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from dgexp.compiler.calculus import Calculus, Direction
from dgexp.compiler.changes import change
from dgexp.compiler.density import UNKNOWN, Density, variables_of
from dgexp.compiler.expressions import (
    HERE,
    ONE,
    ZERO,
    Expression,
    Offset,
    Round,
    in_order,
    node,
    pixel,
    substitution,
    total,
)

MAPPED = "A u"
MOVE = node("move")
"""In the body of a loop over terms or along a column."""
_MOST_OPERATIONS = 600  # of the terms that are written out


class Share(NamedTuple):
    slope: Expression
    curvature: Expression  # a positive one that lies above the true one
    rise: Callable[
        [Expression], Sequence[Expression]
    ]  # for a move: the change, and the slope and curvature there


def can_be_written_out(root: Expression, component: int) -> bool:
    count = sum(u.name.component == component for u in variables_of(root))
    return count * sum(1 for _ in in_order([root])) <= _MOST_OPERATIONS or count <= 1


def written_out(root: Expression, component: int) -> Share:
    offsets = [u.name.offset for u in variables_of(root) if u.name.component == component]
    return _share(
        total(_seen_from(root, offset) for offset in offsets), {pixel(UNKNOWN, HERE, component): ONE}
    )


def term_by_term(root: Expression, component: int) -> Share:
    """A `weight` is 1 where a term's pixel at that offset is ours, and else 0."""
    weights = {
        u: node("weight", name=u.name.offset) for u in variables_of(root) if u.name.component == component
    }
    return _in_loop("terms", _share(root, weights))


def along_column(root: Expression) -> Share:
    """The `weight` is the column's entry. A quadratic fit is known from its slope and curvature."""
    value = pixel(MAPPED)
    root = substitution({pixel(UNKNOWN): value})(root)
    share = _share(root, {value: node("weight")})
    if not Density(root, [value]).is_quadratic:
        return _in_loop("column", share)
    slope, curvature = _sums("column", [share.slope, share.rise(ZERO)[2]], ZERO)
    return Share(
        slope,
        curvature,
        lambda move: (move * (slope + move * curvature / 2), slope + move * curvature, curvature),
    )


def _seen_from(root: Expression, offset: Offset) -> Expression:
    """The term in which our pixel is the one at this offset."""
    places = {}
    for part in in_order([root]):
        if part.operation == "pixel":
            array, own, component = part.name
            places[part] = pixel(array, tuple(a - b for a, b in zip(own, offset, strict=True)), component)
        elif part.operation == "coordinate" and part.name < len(offset):
            places[part] = part - offset[part.name]
    return substitution(places)(root)


def _share(root: Expression, weights: Direction) -> Share:
    density = Density(root, list(weights))
    direction = density.moves(weights.__getitem__)

    def along(slopes: Direction) -> Expression:
        return total(slopes[a] * direction.get(a, ZERO) for a in density.arguments)

    def bend(hessian: dict[tuple[Expression, Expression], Expression]) -> Expression:
        return total(
            entry * (direction.get(a, ZERO) * direction.get(b, ZERO)) for (a, b), entry in hessian.items()
        )

    def rise(move: Expression) -> list[Expression]:
        calculus = Calculus([root], density.arguments)  # The derivatives only guide, so ties do no harm.
        found, after = change(root, {part: move * weight for part, weight in direction.items()})
        return [found, after(along(calculus.adjoints)), after(bend(calculus.hessian(0)))]

    return Share(along(density.slopes), bend(density.hessian(1)), rise)


def _sums(loop: str, values: Sequence[Expression], move: Expression) -> list[Expression]:
    whole = node(loop, move, name=Round((MOVE,), tuple(values), 0))
    return [node("result", whole, name=k) for k in range(len(values))]


def _in_loop(loop: str, share: Share) -> Share:
    slope, curvature = _sums(loop, [share.slope, share.curvature], ZERO)
    return Share(slope, curvature, lambda move: _sums(loop, share.rise(MOVE), move))
