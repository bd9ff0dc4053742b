"""φ(x + d) − φ(x), to the accuracy of the change itself, however small that is.

Each operation passes on the change of its value, by an identity such as √b − √a = (b − a)/(√b + √a).
"""

from collections import defaultdict
from collections.abc import Callable

from dgexp.compiler.calculus import SMALLEST_ROOT, Direction, in_general, partial
from dgexp.compiler.expressions import (
    ZERO,
    Expression,
    depending_on,
    in_order,
    larger,
    node,
    seldom,
    substitution,
    total,
    where,
)
from dgexp.compiler.functions import DERIVATIVES, cos, exp, expm1, is_ordinary, log, sin


def change(root: Expression, direction: Direction) -> tuple[Expression, Callable[[Expression], Expression]]:
    """The root's change, and the function that gives any expression after the move."""
    varying = depending_on([root], direction)
    changes = defaultdict(lambda: ZERO, direction)
    after = {variable: variable + move for variable, move in direction.items()}
    for part in in_order([root], direction):
        if part in varying and part not in direction:
            moved = node(part.operation, *(after.get(a, a) for a in part.arguments), name=part.name)
            moves = [changes[argument] for argument in part.arguments]
            after[part] = moved
            changes[part] = _change_of(part, moved, moves)
            if part.operation == "power" and moves[1] is ZERO:  # Its change has cost as much as a power.
                is_far = changes[part].arguments[0]
                after[part] = seldom(is_far, moved, part + changes[part])
    return changes[root], substitution(after)


def _change_of(part: Expression, moved: Expression, moves: list[Expression]) -> Expression:
    """The change of one operation. `moved` is the node after the move, and `moves` its arguments' changes."""
    old = part.arguments
    new = moved.arguments
    move = moves[0]
    difference = moved - part
    match part.operation:
        case "add":
            return move + moves[1]
        case "subtract":
            return move - moves[1]
        case "multiply" | "strong_product":
            return move * old[1] + new[0] * moves[1]
        case "square":
            return move * (old[0] + new[0])
        case "divide":
            return (move - part * moves[1]) / new[1]
        case "sqrt":
            return move / larger(part + moved, SMALLEST_ROOT)
        case "where" | "seldom":
            within = where(old[0], moves[1], moves[2])
            return (
                within if old[0] is new[0] else where(node("not_equal", old[0], new[0]), difference, within)
            )
        case "as_if":
            return moves[1]
        case "with_derivative" if old[0].operation != "call":
            return move
        case "exp" | "expm1":
            return seldom(~(abs(move) < 30), difference, exp(old[0]) * expm1(move))
        case "log":
            return _log_ratio(old[0], new[0], move)
        case "log1p":
            return _log_ratio(1 + old[0], 1 + new[0], move)
        case "power" if moves[1] is ZERO:
            ratio = new[0] * (1 / old[0])
            is_far = ~((ratio > 1e-6) & (ratio < 1e12) & is_ordinary(part) & (abs(old[1]) < 16))
            return node("seldom", is_far, difference, part * expm1(old[1] * _log_ratio(old[0], new[0], move)))
        case "sin":
            return 2 * cos(old[0] + move / 2) * sin(move / 2)
        case "cos":
            return -2 * sin(old[0] + move / 2) * sin(move / 2)
        case name if name in (*DERIVATIVES, "with_derivative"):
            return _by_simpson(part, moved, moves)
    return difference  # of a step


def _log_ratio(old: Expression, new: Expression, move: Expression) -> Expression:
    """log(new/old). Near 1 the ratio has lost digits that the move still has."""
    ratio = new * (1 / old)
    share = move * (1 / old)
    return log(ratio) + where(abs(share) < 0.5, (share - (ratio - 1)) / ratio, 0)


def _by_simpson(part: Expression, moved: Expression, moves: list[Expression]) -> Expression:
    """Simpson's rule on the derivative, but only where the difference of the two values bears it out."""
    is_users = part.operation == "with_derivative"
    steps = {k: move for k, move in list(enumerate(moves))[is_users:2] if move is not ZERO}
    arguments = part.arguments
    general = part if is_users else in_general(part)

    def slope_at(share: float) -> Expression:
        places = {
            general.arguments[k]: arguments[k] + share * moves[k] for k in range(is_users, len(moves[:2]))
        }
        return total(substitution(places)(partial(general, k)) * move for k, move in steps.items())

    slope, middle, end = map(slope_at, (0, 0.5, 1))
    simpson = (slope + 4 * middle + end) * (1 / 6)

    # Rounding an argument moves the value too. A user's function may lose more digits than that.
    sizes = abs(part) + abs(moved) + total(abs(partial(part, k) * arguments[k]) for k in steps)
    is_right = abs(moved - part - simpson) < 2e-15 * sizes
    if is_users:
        is_right |= (abs(moves[1]) < 1e-4 * abs(arguments[1])) & (abs(simpson - middle) < 1e-7 * abs(simpson))
    return where(is_right, simpson, moved - part)
