"""The chain rule on expressions."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property, reduce
from itertools import product
from typing import TypeVar

from dgexp.compiler.expressions import (
    CONDITIONS,
    ONE,
    ZERO,
    Expression,
    Operand,
    depending_on,
    in_order,
    larger,
    multiply,
    node,
    seldom,
    square,
    strong_product,
    substitution,
    total,
    where,
)
from dgexp.compiler.functions import CONCAVE, DERIVATIVES

Direction = Mapping[Expression, Expression]
"""How far each variable moves."""
Pair = tuple[Expression, Expression]
Key = TypeVar("Key", bound=Hashable)

SMALLEST_ROOT = 1e-100  # √(a² + b²) gets the slope 0 at its corner, and not ∞·0.
_LINEAR = ("add", "subtract", "where", "seldom", "as_if")
# Steps are level wherever they have a slope. The last five stand only in a test of size, or beside a twin.
_LEVEL = (*CONDITIONS, "floor", "rint", "absolute", "fmod", "hypot", "call", "look_up")
_ALWAYS_FINITE = ("add", "subtract", "multiply", "divide", "square", "sqrt", "power", "log1p", "sin", "cos")


def partial(part: Expression, k: int) -> Expression:
    """The derivative of one operation by its k-th argument."""
    arguments = part.arguments
    match part.operation:
        case "add":
            return ONE
        case "subtract":
            return -ONE if k else ONE
        case "multiply" | "strong_product":
            return arguments[1 - k]
        case "divide":
            return (-part if k else ONE) * (1 / arguments[1])
        case "square":
            return 2 * arguments[0]
        case "sqrt":
            return 0.5 / larger(part, SMALLEST_ROOT)
        case "where" | "seldom":
            return where(arguments[0], k == 1, k == 2)
        case "as_if":
            return ONE if k else ZERO
        case "with_derivative":  # (value, argument, the value's derivative by that argument)
            return arguments[2] if k == 1 else ZERO
        case name if name in DERIVATIVES:
            return DERIVATIVES[name][k](part, *arguments)
        case name if name in _LEVEL:
            return ZERO
    raise NotImplementedError(f"the operation {part.operation} has no derivative")


class Calculus:
    """The derivatives of some expressions by some variables, which may be any of their nodes."""

    def __init__(self, roots: Sequence[Expression], variables: Iterable[Expression]) -> None:
        self.roots = roots
        self.variables = dict.fromkeys(variables)
        varying = depending_on(roots, self.variables)
        inner = [
            part for part in in_order(roots, self.variables) if part in varying and part not in self.variables
        ]
        self.links = {part: _links(part, varying) for part in inner}
        # A branch of `where` that is not taken may be NaN, and must not spoil the other one's derivative.
        is_tame = all(part.operation in _ALWAYS_FINITE and not _is_steep(part) for part in inner)
        self.times = multiply if is_tame else strong_product

    def tangents(self, direction: Direction) -> dict[Expression, Expression]:
        """Each node's derivative along a direction."""
        found = defaultdict(lambda: ZERO, direction)
        for part, links in self.links.items():
            found[part] = total(self.times(slope, found[part.arguments[k]]) for k, slope in links.items())
        return found

    @cached_property
    def adjoints(self) -> dict[Expression, Expression]:
        """The first root's derivative by each node."""
        found = defaultdict(lambda: ZERO, {self.roots[0]: ONE})
        for part, links in reversed(self.links.items()):
            for k, slope in links.items():
                found[part.arguments[k]] += self.times(slope, found[part])
        return found

    @cached_property
    def gradients(self) -> dict[Expression, dict[Expression, Expression]]:
        """Each node's derivative by each variable that it depends on."""
        found = {variable: {variable: ONE} for variable in self.variables}
        for part, links in self.links.items():
            found[part] = {}
            for k, slope in links.items():
                for variable, inner in found[part.arguments[k]].items():
                    found[part][variable] = found[part].get(variable, ZERO) + self.times(slope, inner)
        return found

    def hessian(self, damping: Operand) -> dict[Pair, Expression]:
        """The first root's second derivatives. With a `damping` of 1 the matrix is positive semidefinite.

        Each operation f(a) adds (∂root/∂f)·f″·∇a∇aᵀ to the Hessian. Damping fades out those whose factor is
        negative, and those of two arguments, which have no sign. For √(|Du|² + β) what is left is the matrix
        of lagged diffusivity.
        """
        kept = ONE - damping
        rank = {variable: k for k, variable in enumerate(self.variables)}
        found: dict[Pair, Expression] = defaultdict(lambda: ZERO)
        signs: dict[Expression, int] = {}
        for part, links in self.links.items():
            for j, k in product(links, repeat=2):
                factor = self.times(self.adjoints[part], _second(part, j, k))
                if len(links) > 1 or sign_of(factor, signs) < 0:
                    factor = self.times(kept, factor)
                elif sign_of(factor, signs) == 0:
                    factor = where(factor < 0, self.times(kept, factor), factor)
                if factor is ZERO:
                    continue
                left, right = (self.gradients[part.arguments[n]].items() for n in (j, k))
                for (a, first), (b, second) in product(left, right):
                    if rank[a] <= rank[b]:
                        found[a, b] += self.times(factor, self.times(first, second))
        entries = {pair: entry for pair, entry in found.items() if entry is not ZERO}
        return entries | {(b, a): entry for (a, b), entry in entries.items()}


def _links(part: Expression, varying: set[Expression]) -> dict[int, Expression]:
    """For the number of each argument through which a node varies, the node's derivative by it."""
    links = {k: partial(part, k) for k, argument in enumerate(part.arguments) if argument in varying}
    return {k: slope for k, slope in links.items() if slope is not ZERO}


def _is_steep(part: Expression) -> bool:
    """Whether it is a power whose base may be 0, where its slope may be infinite."""
    return part.operation == "power" and part.arguments[0].operation != "add"


def _second(part: Expression, j: int, k: int) -> Expression:
    """The derivative of one operation by its j-th and its k-th argument."""
    match part.operation:
        case name if name in _LINEAR:
            return ZERO
        case "sqrt":
            return -2 * partial(part, 0) * square(partial(part, 0))
        case "with_derivative":
            _, argument, slope = part.arguments
            return Calculus([slope], [argument]).tangents({argument: ONE})[slope]
    general = in_general(part)
    slope = partial(general, j)
    bend = Calculus([slope], general.arguments).tangents({general.arguments[k]: ONE})[slope]
    bend = substitution(dict(zip(general.arguments, part.arguments, strict=True)))(bend)
    return -abs(bend) if part.name == CONCAVE else bend


def in_general(part: Expression) -> Expression:
    """The same operation on placeholders, which no simplification can look into."""
    return node(part.operation, *(node("placeholder", name=k) for k in range(len(part.arguments))))


def sign_of(root: Expression, signs: dict[Expression, int]) -> int:
    """1 if its form shows that it is never negative, −1 if never positive, and else 0."""
    for part in in_order([root], signs):
        if part in signs:
            continue
        inner = [signs[argument] for argument in part.arguments]
        match part.operation:
            case "constant":
                signs[part] = 1 if part.name >= 0 else -1
            case "number":
                signs[part] = getattr(part.name, "sign", 0)
            case "square" | "sqrt" | "exp" | "absolute":
                signs[part] = 1
            case "multiply" | "strong_product" | "divide":
                signs[part] = inner[0] * inner[1]
            case "add" | "where":
                signs[part] = inner[-1] * (inner[-1] == inner[-2])
            case _:
                signs[part] = 0
    return signs[root]


def across_ties(
    derive: Callable[[Expression], Mapping[Key, Expression]],
    root: Expression,
    variables: Sequence[Expression],
) -> dict[Key, Expression]:
    """`derive(root)`, but right where a comparison ties, as v < 0 does at a black pixel.

    There each comparison would choose its side by itself, and the pieces need not fit together. So all are
    decided as they would be just beside the point, on either side of it, and the two derivatives are
    averaged. That is the true one if the formula is smooth, and the middle one at a corner.
    """
    plain = dict(derive(root))
    varying = depending_on([root], variables)
    comparisons = [part for part in in_order([root]) if part in varying and part.operation.startswith("less")]
    if not comparisons:
        return plain
    aside = {u: node("constant", name=(k + 2) ** 0.5 + 0.1 * (k + 2) ** 0.3) for k, u in enumerate(variables)}
    tangents = Calculus([root], variables).tangents(aside)
    sides = [derive(_beside(root, comparisons, tangents, sign)) for sign in (1, -1)]
    is_tie = reduce(Expression.__or__, (node("equal", *part.arguments) for part in comparisons))
    found = {}
    for key in plain | dict(sides[0]) | dict(sides[1]):
        usual = plain.get(key, ZERO)
        mean = (sides[0].get(key, ZERO) + sides[1].get(key, ZERO)) / 2
        # A branch that guards a root or a logarithm has no slope at its end.
        found[key] = seldom(is_tie, where(abs(mean) < 1e50, mean, usual), usual)
    return found


def _beside(root: Expression, comparisons: list[Expression], tangents: Direction, sign: int) -> Expression:
    decided = {}
    for comparison in comparisons:
        a, b = comparison.arguments
        drift = sign * (tangents[a] - tangents[b])
        decided[comparison] = (a < b) | (node("equal", a, b) & node(comparison.operation, drift, 0))
    return substitution(decided)(root)


def degrees(
    root: Expression, variables: Iterable[Expression], as_squares: Iterable[Expression] = ()
) -> dict[Expression, int]:
    """Each node's degree as a polynomial in the variables, up to 3, which also stands for no polynomial."""
    found = dict.fromkeys(variables, 1) | dict.fromkeys(as_squares, 2)
    for part in in_order([root], found.copy()):
        if part in found:
            continue
        inner = [found[argument] for argument in part.arguments] or [0]
        if part.operation in ("multiply", "square"):
            found[part] = min(inner[0] + inner[-1], 3)
        elif part.operation in ("add", "subtract") or (part.operation == "where" and not inner[0]):
            found[part] = max(inner)
        elif part.operation == "divide" and not inner[1]:
            found[part] = inner[0]
        else:
            found[part] = 3 if any(inner) else 0
    return found
