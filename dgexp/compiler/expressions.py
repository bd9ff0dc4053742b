"""Formulas as graphs of elementary operations, in which equal parts are one node.

An operation has NumPy's name and NumPy's meaning. The few others are made by the functions of this file.
"""

import threading
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

COMPARISONS = ("less", "less_equal", "equal", "not_equal")
CONDITIONS = (*COMPARISONS, "and", "or", "not", "outside", "any")

Offset = tuple[int, ...]
"""Along the slabs, the lines and the columns. See `in_space`."""
HERE: Offset = (0, 0, 0)


def in_space(values: Iterable[int], filler: int) -> tuple[int, ...]:
    """A shape or an offset with three axes. A plane's rows are slabs, so that threads can share them."""
    *leading, last = values
    return (*leading, *[filler] * (2 - len(leading)), last)


class Pixel(NamedTuple):
    """A value of a named array, as seen from the pixel that is being worked on."""

    array: str
    offset: Offset = HERE
    component: int = 0


class Expression:
    """An operation on `arguments`. One without arguments is told by its `name`."""

    __slots__ = ("__weakref__", "arguments", "name", "operation")
    operation: str
    arguments: tuple["Expression", ...]
    name: Any

    def __add__(self, other: "Operand") -> "Expression":
        return add(self, lifted(other))

    def __radd__(self, other: "Operand") -> "Expression":
        return add(lifted(other), self)

    def __sub__(self, other: "Operand") -> "Expression":
        return subtract(self, lifted(other))

    def __rsub__(self, other: "Operand") -> "Expression":
        return subtract(lifted(other), self)

    def __mul__(self, other: "Operand") -> "Expression":
        return multiply(self, lifted(other))

    def __rmul__(self, other: "Operand") -> "Expression":
        return multiply(lifted(other), self)

    def __truediv__(self, other: "Operand") -> "Expression":
        return divide(self, lifted(other))

    def __rtruediv__(self, other: "Operand") -> "Expression":
        return divide(lifted(other), self)

    def __neg__(self) -> "Expression":
        return multiply(constant(-1), self)

    def __abs__(self) -> "Expression":
        """For our own tests of size. It has no derivative; see `functions` for that of a density."""
        return node("absolute", self)

    def __lt__(self, other: "Operand") -> "Expression":
        return node("less", self, other)

    def __le__(self, other: "Operand") -> "Expression":
        return node("less_equal", self, other)

    def __gt__(self, other: "Operand") -> "Expression":
        return node("less", other, self)

    def __ge__(self, other: "Operand") -> "Expression":
        return node("less_equal", other, self)

    def __and__(self, other: "Operand") -> "Expression":
        return node("and", self, other)

    def __or__(self, other: "Operand") -> "Expression":
        return node("or", self, other)

    def __invert__(self) -> "Expression":
        return node("not", self)

    def __reduce__(self) -> tuple[Any, ...]:
        """As a flat list, since a long formula is deeper than Python's stack."""
        places = {part: k for k, part in enumerate(in_order([self]))}
        return _from_list, ([(p.operation, [places[a] for a in p.arguments], p.name) for p in places],)


def _from_list(listed: list[tuple[str, list[int], Hashable]]) -> Expression:
    parts: list[Expression] = []
    for operation, arguments, name in listed:
        parts.append(node(operation, *(parts[k] for k in arguments), name=name))
    return parts[-1]


Operand = Expression | float

_NODES: WeakValueDictionary[Hashable, Expression] = WeakValueDictionary()
_LOCK = threading.Lock()


def node(operation: str, *arguments: Operand, name: Hashable = None) -> Expression:
    """The one node with this operation and these arguments."""
    parts = tuple(map(lifted, arguments))
    key = operation, tuple(map(id, parts)), name
    if (found := _NODES.get(key)) is not None:
        return found
    made = Expression()
    made.operation = operation
    made.arguments = parts
    made.name = name
    with _LOCK:
        return _NODES.setdefault(key, made)


# The leaves


def constant(value: float) -> Expression:
    return node("constant", name=float(value))


def lifted(value: Operand) -> Expression:
    return value if isinstance(value, Expression) else constant(value)


ZERO = constant(0)
ONE = constant(1)


def number(name: Hashable) -> Expression:
    """One value for all pixels, which is given when the code runs."""
    return node("number", name=name)


def per_channel(name: str) -> Expression:
    """One value for each channel, from an array of this name."""
    return node("per_channel", name=name)


def pixel(array: str, offset: Offset = HERE, component: int = 0) -> Expression:
    """Beyond the frame, the edge pixel repeats."""
    return node("pixel", name=Pixel(array, offset, component))


def coordinate(axis: int) -> Expression:
    """The pixel's slab, line or column; or, for the axis 3, its channel."""
    return node("coordinate", name=axis)


def outside(axis: int, step: int) -> Expression:
    """Whether the place that lies so many steps along an axis is beyond the frame."""
    return node("outside", name=(axis, step))


# Arithmetic. Constant factors move to the front of a product, where they often cancel.


def factored(a: Expression) -> tuple[float, Expression]:
    if a.operation == "constant":
        return a.name, ONE
    if a.operation == "multiply" and a.arguments[0].operation == "constant":
        return a.arguments[0].name, a.arguments[1]
    return 1.0, a


def _scaled(factor: float, a: Expression) -> Expression:
    if factor == 0 or a is ONE:
        return constant(factor)
    return a if factor == 1 else node("multiply", factor, a)


def add(a: Expression, b: Expression) -> Expression:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    if a.operation == b.operation == "constant":
        return constant(a.name + b.name)
    if factored(b)[0] < 0:
        return subtract(a, -b)
    (first, x), (second, y) = factored(a), factored(b)
    return _scaled(first, node("add", x, y)) if first == second else node("add", a, b)


def subtract(a: Expression, b: Expression) -> Expression:
    if a is ZERO or b is ZERO or factored(b)[0] < 0 or a.operation == b.operation == "constant":
        return add(a, -b)
    (first, x), (second, y) = factored(a), factored(b)
    return _scaled(first, node("subtract", x, y)) if first == second else node("subtract", a, b)


def multiply(a: Expression, b: Expression) -> Expression:
    (first, x), (second, y) = factored(a), factored(b)
    return _scaled(first * second, _product(x, y))


def _product(a: Expression, b: Expression) -> Expression:
    if a is ONE or b is ONE:
        return b if a is ONE else a
    if a is b:
        return node("square", a)
    for product, factor in ((a, b), (b, a)):  # c·r·r is c·r², whose curvature is plain to see.
        if product.operation == "multiply" and factor in product.arguments:
            other = product.arguments[product.arguments[0] is factor]
            return node("multiply", other, node("square", factor))
    return node("multiply", a, b)


def divide(a: Expression, b: Expression) -> Expression:
    (first, x), (second, y) = factored(a), factored(b)
    if second == 0:
        return node("divide", a, b)
    return _scaled(first / second, x if y is ONE else node("divide", x, y))


def strong_product(a: Expression, b: Expression) -> Expression:
    """a·b, but 0 if either is 0, even if the other is infinite or NaN."""
    (first, x), (second, y) = factored(a), factored(b)
    return multiply(a, b) if ONE in (x, y) else _scaled(first * second, node("strong_product", x, y))


def square(a: Expression) -> Expression:
    return multiply(a, a)


def sqrt(a: Operand) -> Expression:
    return node("sqrt", a)


def total(terms: Iterable[Operand]) -> Expression:
    return sum(terms, ZERO)  # type: ignore[return-value]


# Choices


def where(condition: Expression, a: Operand, b: Operand) -> Expression:
    return lifted(a) if lifted(a) is lifted(b) else node("where", condition, a, b)


def seldom(condition: Expression, a: Operand, b: Operand) -> Expression:
    """As `where`, but the code finds a only where it is needed."""
    return lifted(a) if lifted(a) is lifted(b) else node("seldom", condition, a, b)


def larger(a: Operand, b: Operand) -> Expression:
    """b if it is larger than a, and else a."""
    return where(lifted(a) < b, b, a)


def smaller(a: Operand, b: Operand) -> Expression:
    """b if it is smaller than a, and else a."""
    return where(lifted(b) < a, b, a)


def as_if(value: Expression, twin: Expression) -> Expression:
    """A value with the derivatives of its twin, which is the same function but for rounding or overflow."""
    return node("as_if", value, twin)


# Stages and loops


def shifted(a: Expression, offset: Offset) -> Expression:
    """What a comes to at another pixel, or 0 if that is beyond the frame. It is worked out only once."""
    factor, stage = factored(a)
    return _scaled(factor, node("shifted", stage, name=offset))


class Round(NamedTuple):
    """The body of a `repeat`."""

    state: tuple[Expression, ...]  # the leaves that stand for the state. The first says whether to go on.
    following: tuple[Expression, ...]
    most: int


State = dict[str, Expression]


def repeat(first: Mapping[str, Operand], step: Callable[[State], State], most: int) -> State:
    """Each pixel takes steps from the first state, as long as its entry "is open" holds, `most` at most."""
    names = ["is open", *(name for name in first if name != "is open")]
    state = {name: node("state", name=(tuple(names), name)) for name in names}
    following = state | step(state)
    body = Round(tuple(state.values()), tuple(following[name] for name in names), most)
    # What is the same in every round comes before the loop, as its further arguments.
    loop = node(
        "repeat", *(first[name] for name in names), *invariants(body.following, body.state), name=body
    )
    return {name: node("result", loop, name=k) for k, name in enumerate(names)}


# Walking the graph


def in_order(
    roots: Iterable[Expression],
    leaves: Container[Expression] = (),
    below: Callable[[Expression], tuple[Expression, ...]] = lambda part: part.arguments,
) -> Iterator[Expression]:
    """Every node below the roots, each after its arguments. It does not look below the `leaves`."""
    seen: set[Expression] = set()
    waiting = [(root, False) for root in reversed(list(roots))]
    while waiting:
        part, is_ready = waiting.pop()
        if is_ready:
            yield part
        elif part not in seen:
            seen.add(part)
            waiting.append((part, True))
            if part not in leaves:
                waiting += [(argument, False) for argument in reversed(below(part))]


def depending_on(roots: Iterable[Expression], variables: Iterable[Expression]) -> set[Expression]:
    """The nodes below the roots whose values change with the variables."""
    found = set(variables)
    for part in in_order(roots, found.copy()):
        if not found.isdisjoint(part.arguments):
            found.add(part)
    return found


def invariants(roots: Iterable[Expression], variables: Iterable[Expression]) -> list[Expression]:
    """The largest parts of the roots that do not change with the variables."""
    roots = list(roots)
    varying = depending_on(roots, variables)
    parts = in_order(roots, below=lambda part: part.arguments if part in varying else ())
    return [part for part in parts if part not in varying and part.operation != "constant"]


def leaves_in(roots: Iterable[Expression], operation: str) -> list[Expression]:
    return [part for part in in_order(roots) if part.operation == operation]


def substitution(replacements: Mapping[Expression, Expression]) -> Callable[[Expression], Expression]:
    """The function that gives any expression with some of its nodes replaced."""
    known = dict(replacements)

    def substitute(root: Expression) -> Expression:
        for part in in_order([root], known):
            if part not in known:
                known[part] = node(part.operation, *(known[a] for a in part.arguments), name=part.name)
        return known[root]

    return substitute
