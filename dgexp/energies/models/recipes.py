"""The passes over a picture that give its energy and the energy's derivatives.

Each takes the `Terms` of V = Σ fit + Σ weight·penalty, where each channel has its own `weight`. The share of
a fit that an operator stands before is found apart, and comes in as the array `given`.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

from dgexp.compiler.calculus import Pair
from dgexp.compiler.changes import change
from dgexp.compiler.density import UNKNOWN, Density, density_of, moved
from dgexp.compiler.expressions import (
    HERE,
    ONE,
    ZERO,
    Expression,
    number,
    per_channel,
    pixel,
    square,
    total,
)
from dgexp.compiler.integrals import exact_slopes, integrals
from dgexp.compiler.passes import Recipe
from dgexp.energies.bounds import Kind, free_part
from dgexp.numerics.chebyshev import heavy_ball

WEIGHT = per_channel("weight")
NODES = 8  # of the Gauss rule on a panel


class Terms(NamedTuple):
    fit: Expression
    penalty: Expression
    components: int = 1
    given: int = 0  # So many components get a part from an operator.
    bounds: Kind = Kind.NONE

    @property
    def densities(self) -> tuple[Density, Density]:
        return density_of(self.fit), density_of(self.penalty)

    def joined(
        self, fit: Mapping[int, Expression], penalty: Mapping[int, Expression], weight: Expression = ONE
    ) -> list[Expression]:
        """For each component, the sum of all that it gets."""
        return [
            fit.get(k, ZERO)
            + (pixel("given", HERE, k) if k < self.given else ZERO)
            + weight * penalty.get(k, ZERO)
            for k in range(self.components)
        ]

    def gradient(self) -> list[Expression]:
        fit, penalty = (density.pulled_back(density.slopes) for density in self.densities)
        return self.joined(fit, penalty, WEIGHT)

    def sums(self, gradient: list[Expression]) -> list[Expression]:
        """The fit, J, and the squared length of the projected gradient."""
        free = (free_part(pixel(UNKNOWN, HERE, k), slope, self.bounds) for k, slope in enumerate(gradient))
        return [self.fit, self.penalty, total(map(square, free))]


def into(array: str, values: list[Expression]) -> dict[Expression, Expression]:
    return {pixel(array, HERE, k): value for k, value in enumerate(values)}


def energy(terms: Terms) -> Recipe:
    return Recipe(sums=[terms.fit, terms.penalty])


def each_term(terms: Terms) -> Recipe:
    return Recipe(into("out", [terms.fit + terms.penalty]))


def gradient(terms: Terms, is_written: bool) -> Recipe:
    """out = keep·u + scale·∇V."""
    slopes = terms.gradient()
    steps = [number("keep") * pixel(UNKNOWN, HERE, k) + number("scale") * g for k, g in enumerate(slopes)]
    return Recipe(into("out", steps) if is_written else {}, terms.sums(slopes))


def slopes_of_fit(terms: Terms) -> Recipe:
    """For an operator's adjoint to take."""
    fit = density_of(terms.fit)
    return Recipe(into("out", [fit.pulled_back(fit.slopes)[0]]), [terms.fit])


def rises(terms: Terms) -> Recipe:
    """From u to u + t·d: the change of the fit, J at u, and its change."""

    def rise(density: Density) -> Expression:
        return change(
            density.root, {part: number("t") * move for part, move in density.moves_by("d").items()}
        )[0]

    fit, penalty = terms.densities
    return Recipe(sums=[rise(fit), terms.penalty, rise(penalty)])


def midpoint_step(terms: Terms, is_coupled: bool) -> Recipe:
    """`heavy_ball` on the gradient at u + d/2. It also sums the fit and J at u + d.

    In colour the weights lag a pass behind, so it sums what corrects them too: J and ‖∇J‖² at u + d/2.
    """
    fit, penalty = terms.densities
    direction = {**fit.moves_by("d"), **penalty.moves_by("d")}
    halfway, beyond = moved(direction, 0.5), moved(direction, 1.0)
    of_fit, of_penalty = (
        density.pulled_back({a: halfway(slope) for a, slope in density.slopes.items()})
        for density in terms.densities
    )
    step = heavy_ball(terms.joined(of_fit, of_penalty, WEIGHT))
    lagging = [halfway(terms.penalty), total(map(square, of_penalty.values()))] if is_coupled else []
    return Recipe(step.writes, [*step.sums, beyond(terms.fit), beyond(terms.penalty), *lagging])


def midpoint_slopes(terms: Terms) -> Recipe:
    """For an operator's adjoint to take: the fit's slopes at u + d/2. It sums the fit at u + d."""
    fit = density_of(terms.fit)
    direction = fit.moves_by("d")
    slopes = fit.pulled_back({a: moved(direction, 0.5)(slope) for a, slope in fit.slopes.items()})
    return Recipe(into("out", [slopes[0]]), [moved(direction, 1.0)(terms.fit)])


# The mean gradient along the segment u + s·d. On each piece of it, the channels' weights are polynomials.


def _weight_along(degree: int) -> Callable[[Expression], Expression]:
    def weight(z: Expression) -> Expression:
        value = per_channel("coefficient 0")  # of the highest power
        for k in range(1, degree + 1):
            value = value * (2 * z - 1) + per_channel(f"coefficient {k}")
        return value

    return weight


@cache
def has_exact_mean(terms: Terms) -> bool:
    return all(exact_slopes(density) is not None for density in terms.densities)


def mean_gradient(terms: Terms, degree: int, adds: bool) -> Recipe:
    fit, penalty = terms.densities
    of_fit = exact_slopes(fit) or integrals(fit, fit.slopes, lambda z: ONE, NODES, 1e-11)
    if degree == 0 and (exact := exact_slopes(penalty)):
        of_penalty = {a: per_channel("coefficient 0") * slope for a, slope in exact.items()}
    else:
        of_penalty = integrals(penalty, penalty.slopes, _weight_along(degree), NODES, 1e-11)
    means = terms._replace(given=0 if adds else terms.given).joined(
        fit.pulled_back(of_fit), penalty.pulled_back(of_penalty)
    )
    return _added(into("out", means), adds)


def _added(writes: dict[Expression, Expression], adds: bool) -> Recipe:
    return Recipe({target: target + value if adds else value for target, value in writes.items()})


# Newton's matrices are Lᵀ T L, where the *tensor* T holds φ″ at each pixel, or its mean along a segment.

_DAMPING = number("damping")


def _stored(terms: Terms) -> list[dict[Pair, Expression]]:
    """For the fit and the penalty, the component of the tensor that holds each entry of φ″."""
    places: dict[tuple[int, frozenset[Expression]], Expression] = {}
    found = []
    for which, density in enumerate(terms.densities):
        pairs = {} if which == 0 and density.is_quadratic else density.hessian(_DAMPING)
        found.append(
            {
                pair: places.setdefault((which, frozenset(pair)), pixel("tensor", HERE, len(places)))
                for pair in pairs
            }
        )
    return found


@cache
def tensor_size(terms: Terms) -> int:
    return len({place for places in _stored(terms) for place in places.values()})


def _entries(terms: Terms) -> list[dict[Pair, Expression]]:
    """A quadratic fit's are the same everywhere on a segment, and need no storing."""
    of_fit, of_penalty = _stored(terms)
    fit = density_of(terms.fit)
    if fit.is_quadratic:
        of_fit = {pair: number("scale") * entry for pair, entry in fit.hessian(_DAMPING).items()}
    return [of_fit, of_penalty]


def tensor(terms: Terms) -> Recipe:
    """T = scale·φ″."""
    writes: dict[Expression, Expression] = {}
    for density, places, weight in zip(terms.densities, _stored(terms), (ONE, WEIGHT), strict=True):
        hessian = density.hessian(_DAMPING)
        writes |= {place: number("scale") * weight * hessian[pair] for pair, place in places.items()}
    return Recipe(writes)


def mean_tensor(terms: Terms, degree: int, adds: bool) -> Recipe:
    """T = ∫ s·φ″ ds, for the derivative of the mean gradient by d. It only guides, so a few digits do."""
    writes: dict[Expression, Expression] = {}
    for density, places, weight in zip(
        terms.densities, _stored(terms), (lambda z: ONE, _weight_along(degree)), strict=True
    ):
        hessian = density.hessian(_DAMPING)
        integrands = {place: hessian[pair] for pair, place in places.items()}

        def times_s(z: Expression, weight: Callable[[Expression], Expression] = weight) -> Expression:
            return (number("begin") + number("length") * z) * weight(z)

        writes |= integrals(density, integrands, times_s, nodes=3, tolerance=3e-3)
    return _added(writes, adds)


def product(terms: Terms) -> Recipe:
    """out = shift·d + Lᵀ T L d, and ⟨d, out⟩."""
    parts = []
    for density, entries in zip(terms.densities, _entries(terms), strict=True):
        moves = density.moves_by("d")
        forces: dict[Expression, Expression] = defaultdict(lambda: ZERO)
        for (a, b), entry in entries.items():
            forces[a] += entry * moves.get(b, ZERO)
        parts.append(density.pulled_back(forces))
    d = [pixel("d", HERE, k) for k in range(terms.components)]
    out = [
        number("shift") * own + value for own, value in zip(d, terms.joined(parts[0], parts[1]), strict=True)
    ]
    return Recipe(into("out", out), [total(a * b for a, b in zip(d, out, strict=True))])


def inverse_diagonal(terms: Terms) -> Recipe:
    """Of that matrix, with each part taken by its size."""
    parts = [
        {k: abs(entry) for (k, _, _), entry in density.matrix(entries, only_diagonal=True).items()}
        for density, entries in zip(terms.densities, _entries(terms), strict=True)
    ]
    return Recipe(
        into("out", [1 / (abs(number("shift")) + size + 1e-100) for size in terms.joined(parts[0], parts[1])])
    )


def curvatures_of_fit(terms: Terms, is_stored: bool) -> Recipe:
    """scale·φ″ at each value; or what the tensor makes of it, if that is stored."""
    fit = density_of(terms.fit)
    entries = (
        _entries(terms)[0]
        if is_stored
        else {pair: number("scale") * e for pair, e in fit.hessian(_DAMPING).items()}
    )
    return Recipe(into("out", [fit.matrix(entries, only_diagonal=True)[0, 0, HERE]]))
