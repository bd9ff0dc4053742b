"""A density as a sum of *norms* and a rest.

A norm is c·√(Σ aᵢ² + β), of which c·|a| is a case, or the hinge c·max(a, 0). Each *part* aᵢ is affine in the
unknowns, and β ≥ 0 and c ≥ 0 are numbers or maps. A norm is the largest ⟨y, a⟩ over all y in a simple set, so
a step of its dual variable y is a projection onto that set.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from dgexp.compiler.calculus import degrees
from dgexp.compiler.density import variables_of
from dgexp.compiler.expressions import (
    ONE,
    ZERO,
    Expression,
    depending_on,
    larger,
    smaller,
    sqrt,
    square,
    total,
    where,
)
from dgexp.compiler.functions import absolute
from dgexp.compiler.interpreter import evaluate, on_grid

Term = tuple[Expression, Expression]
"""A factor that does not depend on the unknowns, and what it multiplies."""


class Norm(NamedTuple):
    weight: Expression  # c
    parts: tuple[Expression, ...]  # √β is the last, unless β = 0
    is_hinge: bool = False

    def projected(self, y: list[Expression], scale: Expression) -> list[Expression]:
        """The nearest dual variable of scale·norm: in a ball, or for a hinge between 0 and the radius."""
        radius = scale * self.weight
        if len(y) == 1:
            return [smaller(larger(y[0], 0 if self.is_hinge else -radius), radius)]
        factor = radius / larger(self.size(y), larger(radius, 1e-300))
        return [factor * entry for entry in y]

    def size(self, vector: list[Expression]) -> Expression:
        """The norm of any values of its parts, without its weight."""
        if len(vector) == 1:
            return larger(vector[0], 0) if self.is_hinge else abs(vector[0])
        return sqrt(total(map(square, vector)))

    def substituted(self, substitute: Callable[[Expression], Expression]) -> "Norm":
        return Norm(substitute(self.weight), tuple(map(substitute, self.parts)), self.is_hinge)


class Split(NamedTuple):
    norms: tuple[Norm, ...] = ()
    rest: Expression = ZERO
    is_convex: bool = True  # as it is if the rest is an affine function plus squares of such
    has_corner: bool = False  # whether some β is 0
    has_zero_beta: bool = False  # whether that is so because a number in its place is 0


def split(root: Expression, given: Mapping[Any, Any], shape: tuple[int, ...]) -> Split:
    """`given` holds the numbers and the maps, whose signs count. `shape` is as for `on_grid`."""
    return _Splitter(root, given, shape).split()


class _Splitter:
    def __init__(self, root: Expression, given: Mapping[Any, Any], shape: tuple[int, ...]) -> None:
        self.root = root
        self.variables = variables_of(root)
        self.leaves = on_grid(given, shape)
        self.has_corner = self.has_zero_beta = False

    def split(self) -> Split:
        norms, rest, is_convex = [], ZERO, True
        for factor, term in self._terms(self.root):
            if found := self._root(factor, term) or self._choice(factor, term):
                norms.append(found[0])
                rest += found[1]
            else:
                rest += factor * term
                is_convex &= self._is_affine(term) or self._is_square(factor, term)
        return Split(tuple(norms), rest, is_convex, self.has_corner, self.has_zero_beta)

    def _is_affine(self, part: Expression) -> bool:
        return degrees(part, self.variables)[part] <= 1

    def _value(self, part: Expression, seed: int = 0) -> Any:
        """At every pixel, with one arbitrary number for each variable."""
        numbers = np.sin((seed + 1.3) * np.arange(1, len(self.variables) + 1) ** 2)
        return evaluate([part], self.leaves, dict(zip(self.variables, numbers, strict=True)))[0]

    def _is_never_negative(self, part: Expression) -> bool:
        return bool(np.all(self._value(part) >= 0))

    def _is_square(self, factor: Expression, term: Expression) -> bool:
        return (
            term.operation == "square"
            and self._is_affine(term.arguments[0])
            and self._is_never_negative(factor)
        )

    def _terms(self, root: Expression) -> Iterator[Term]:
        """Those of a sum, with all factors multiplied out."""
        varying = depending_on([root], self.variables)
        waiting = [(ONE, root)]
        while waiting:
            factor, part = waiting.pop()
            if part not in varying:
                yield factor * part, ONE
                continue
            match _spelt(part):
                case "add" | "subtract" as operation, a, b:
                    waiting += [(factor if operation == "add" else -factor, b), (factor, a)]
                case "multiply", a, b if a not in varying:
                    waiting.append((factor * a, b))
                case "multiply", b, a if a not in varying:
                    waiting.append((factor * a, b))
                case "divide", a, b if b not in varying:
                    waiting.append((factor / b, a))
                case "where", condition, a, b if condition not in varying and ZERO in (a, b):
                    kept = where(condition, factor, 0) if b is ZERO else where(condition, 0, factor)
                    waiting.append((kept, a + b))
                case "as_if", _, twin:
                    waiting.append((factor, twin))
                case "with_derivative", value, _, _ if value.operation != "call":
                    waiting.append((factor, value))
                case "square", a if a.operation == "sqrt":
                    waiting.append((factor, a.arguments[0]))
                case "square", a if (inner := _within_bars(a)) is not None:
                    yield factor, square(inner)
                case _:
                    yield factor, part

    def _root(self, factor: Expression, term: Expression) -> tuple[Norm, Expression] | None:
        """c·√(Σ aᵢ² + β), and no rest."""
        if term.operation != "sqrt":
            return None
        terms = list(self._terms(term.arguments[0]))
        beta = total(own for own, part in terms if part is ONE)
        squares = [(own, part) for own, part in terms if part is not ONE]
        if not (
            all(self._is_square(*own) for own in squares)
            and all(map(self._is_never_negative, (factor, beta)))
        ):
            return None
        parts = [_times_root(own, part.arguments[0]) for own, part in squares]
        values = self._value(beta)
        self.has_corner |= bool(np.any(values == 0))
        self.has_zero_beta |= beta is not ZERO and not np.any(values)
        return Norm(factor, (*parts, sqrt(beta)) if np.any(values) else tuple(parts)), ZERO

    def _choice(self, factor: Expression, term: Expression) -> tuple[Norm, Expression] | None:
        """A choice between two affine functions at the place where they meet: a hinge plus one of them."""
        if (inner := _within_bars(term)) is not None:
            term = where(inner < 0, -inner, inner)
        match _spelt(term):
            case "where", condition, below, above:
                pass
            case "multiply", a, b if a.operation.startswith("less") or b.operation.startswith("less"):
                condition, below, above = (a, b, ZERO) if a.operation.startswith("less") else (b, a, ZERO)
            case _:
                return None
        if condition.operation == "or" and len(set(condition.arguments[1].arguments)) == 1:  # a test for NaN
            condition = condition.arguments[0]
        if not condition.operation.startswith("less"):
            return None
        side = condition.arguments[0] - condition.arguments[1]
        if not all(map(self._is_affine, (side, below, above))):
            return None
        # At the values of the variables that are tried, above − below must be one multiple of the side.
        sides, rises = ([self._value(part, seed) for seed in range(3)] for part in (side, above - below))
        for k in (1, 2):
            if not np.allclose(sides[0] * rises[k], sides[k] * rises[0], rtol=1e-11, atol=0):
                return None
        sign = 1 if np.all(sides[0] * rises[0] >= 0) else -1
        if not (np.all(sign * sides[0] * rises[0] >= 0) and self._is_never_negative(sign * factor)):
            return None
        self.has_corner = True
        if not any(np.any(self._value(above + below, seed)) for seed in range(2)):
            return Norm(sign * factor, (above,)), ZERO
        if above is ZERO:
            below, above = above, below
        return Norm(sign * factor, (sign * (above - below),), is_hinge=True), factor * below


def _spelt(part: Expression) -> list[Any]:
    return [part.operation, *part.arguments]


def _within_bars(part: Expression) -> Expression | None:
    """a, if the part is |a|."""
    if part.operation == "where" and part.arguments[0].operation == "less":
        inner = part.arguments[0].arguments[0]
        return inner if absolute(inner) is part else None
    return None


def _times_root(factor: Expression, a: Expression) -> Expression:
    return factor.name**0.5 * a if factor.operation == "constant" else sqrt(factor) * a
