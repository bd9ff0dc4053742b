"""A density φ(L u), and the derivatives of its sum over all pixels.

L takes the pixels to the density's *arguments*: the linear parts of its formula, such as the differences in
TV or the responses of filters. The gradient of the sum is Lᵀφ′, and its Hessian Lᵀφ″L.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache

from dgexp.compiler.calculus import Calculus, Direction, Pair, across_ties, degrees
from dgexp.compiler.expressions import (
    HERE,
    ZERO,
    Expression,
    Offset,
    Operand,
    depending_on,
    factored,
    in_order,
    leaves_in,
    outside,
    pixel,
    shifted,
    substitution,
    total,
    where,
)

UNKNOWN = "u"
"""The name of the array whose pixels are a density's variables."""

Entry = tuple[int, int, Offset]
"""Of a matrix: it links one component at a pixel to another component at this offset."""


def variables_of(root: Expression) -> list[Expression]:
    return sorted(
        (part for part in leaves_in([root], "pixel") if part.name.array == UNKNOWN), key=lambda u: u.name
    )


class Density:
    def __init__(self, root: Expression, variables: Sequence[Expression] | None = None) -> None:
        self.root = root
        self.variables = variables_of(root) if variables is None else variables
        self.is_quadratic = degrees(root, self.variables)[root] <= 2
        # L is the same at every pixel. A factor from a map may be infinite in a branch that is not taken.
        degree = degrees(root, [*self.variables, *leaves_in([root], "pixel")])
        varying = depending_on([root], self.variables)
        inputs = [a for part in in_order([root]) if degree[part] > 1 for a in part.arguments] + [root]
        self.arguments = list(
            dict.fromkeys(factored(a)[1] for a in inputs if degree[a] == 1 and a in varying)
        )
        self._linear = Calculus(self.arguments, self.variables)

    # φ

    @cached_property
    def slopes(self) -> dict[Expression, Expression]:
        """φ′, by each argument."""

        def derive(root: Expression) -> dict[Expression, Expression]:
            adjoints = Calculus([root], self.arguments).adjoints
            return {a: adjoints[a] for a in self.arguments}

        return across_ties(derive, self.root, self.variables)

    def hessian(self, damping: Operand) -> dict[Pair, Expression]:
        """φ″, by each pair of arguments for which it is not 0. See `Calculus.hessian`."""
        return across_ties(
            lambda root: Calculus([root], self.arguments).hessian(damping), self.root, self.variables
        )

    # L

    def moves(self, move_of: Callable[[Expression], Expression]) -> dict[Expression, Expression]:
        """How far the variables and the arguments move, from how far each variable does."""
        direction = {u: move_of(u) for u in self.variables}
        tangents = self._linear.tangents(direction)
        return {part: tangents[part] for part in (*direction, *self.arguments) if tangents[part] is not ZERO}

    def moves_by(self, array: str) -> dict[Expression, Expression]:
        return self.moves(lambda u: pixel(array, u.name.offset, u.name.component))

    def pulled_back(self, forces: Mapping[Expression, Expression]) -> dict[int, Expression]:
        """Lᵀ: for each component, what a pixel gets from the forces on the arguments of all terms."""
        on_variables: dict[Expression, Expression] = defaultdict(lambda: ZERO)
        for argument, force in forces.items():
            for u, coefficient in self._linear.gradients[argument].items():
                on_variables[u] += coefficient * force
        found: dict[int, Expression] = defaultdict(lambda: ZERO)
        for u, force in _within_frame(on_variables).items():
            found[u.name.component] += self._at_its_pixel(force, u)
        return found

    def matrix(
        self, hessian: Mapping[Pair, Expression], only_diagonal: bool = False
    ) -> dict[Entry, Expression]:
        """Lᵀφ″L: the entries of a pixel's rows. Those that would reach beyond the frame are 0."""
        factors: dict[Entry, dict[Expression, Expression]] = defaultdict(lambda: defaultdict(lambda: ZERO))
        for (a, b), entry in hessian.items():
            for u, first in self._rows[a].items():
                scale, value = factored(self._at_its_pixel(entry, u))
                for v, second in self._rows[b].items():
                    if v is u or not only_diagonal:
                        offset = tuple(j - i for i, j in zip(u.name.offset, v.name.offset, strict=True))
                        key = u.name.component, v.name.component, offset
                        factors[key][value] += _from_pixel(scale * (first * second), u)
        entries = {
            key: total(factor * value for value, factor in own.items()) for key, own in factors.items()
        }
        return defaultdict(lambda: ZERO, {key: entry for key, entry in entries.items() if entry is not ZERO})

    def diagonal_above(self, hessian: Mapping[Pair, Expression]) -> dict[Entry, Expression]:
        """A diagonal that lies above `matrix`, and whose formula grows no faster than the density's."""
        sizes = {a: {u: abs(c) for u, c in self._linear.gradients[a].items()} for a in self.arguments}
        on_variables: dict[Expression, Expression] = defaultdict(lambda: ZERO)
        for (a, b), entry in hessian.items():
            for u, size in sizes[a].items():
                on_variables[u] += abs(entry) * total(sizes[b].values()) * size
        found: dict[Entry, Expression] = defaultdict(lambda: ZERO)
        for u, size in _within_frame(on_variables).items():
            found[u.name.component, u.name.component, HERE] += self._at_its_pixel(size, u)
        return found

    def _at_its_pixel(self, value: Expression, u: Expression) -> Expression:
        """What a term has for its variable u, as that pixel sees it."""
        is_pointwise = all(variable.name.offset == HERE for variable in self.variables)
        return value if is_pointwise else shifted(value, tuple(-step for step in u.name.offset))

    @cached_property
    def _rows(self) -> dict[Expression, dict[Expression, Expression]]:
        return {a: _within_frame(self._linear.gradients[a]) for a in self.arguments}


density_of = lru_cache(maxsize=256)(Density)


def moved(direction: Direction, share: Operand = 1.0) -> Callable[[Expression], Expression]:
    """The function that gives any expression after this share of a move."""
    return substitution({part: part + share * move for part, move in direction.items()})


def _from_pixel(coefficient: Expression, u: Expression) -> Expression:
    """A coefficient of L, which only the frame changes, as the term's pixel u sees it."""
    places = {
        part: outside(part.name[0], part.name[1] - u.name.offset[part.name[0]])
        for part in leaves_in([coefficient], "outside")
    }
    return substitution(places)(coefficient)


def _within_frame(values: Mapping[Expression, Expression]) -> dict[Expression, Expression]:
    """A variable beyond the frame is the edge pixel once more. So it hands its value on, inwards."""
    found = dict(values)
    for axis in range(3):
        for distance in range(max((abs(u.name.offset[axis]) for u in found), default=0), 0, -1):
            for u in [u for u in found if abs(u.name.offset[axis]) == distance]:
                array, offset, component = u.name
                step = offset[axis]
                inward = (*offset[:axis], step - step // distance, *offset[axis + 1 :])
                inner = pixel(array, inward, component)
                value = found[u]
                own = found.get(inner, ZERO)
                is_outside = outside(axis, step)
                if value.operation == "constant" and own is -value:  # A difference vanishes there.
                    found[inner] = own * where(is_outside, 0, 1)
                    found[u] = value * where(is_outside, 0, 1)
                else:
                    found[inner] = where(is_outside, own + value, own)
                    found[u] = where(is_outside, 0, value)
    return found


def row_of(affine: Expression) -> dict[Expression, Expression]:
    """Its coefficient of each variable. Those beyond the frame count for the edge pixel."""
    return _within_frame(Calculus([affine], variables_of(affine)).gradients.get(affine, {}))


def at_values(root: Expression, values: Sequence[Expression]) -> Expression:
    """The root where the unknown's components have values that the same pass works out."""

    def read(value: Expression, offset: Offset, axis: int = 0) -> Expression:
        if axis == len(offset):
            return shifted(value, offset)
        if (step := offset[axis]) == 0:
            return read(value, offset, axis + 1)
        inward = (*offset[:axis], step - step // abs(step), *offset[axis + 1 :])
        return where(outside(axis, step), read(value, inward, axis), read(value, offset, axis + 1))

    return substitution({u: read(values[u.name.component], u.name.offset) for u in variables_of(root)})(root)
