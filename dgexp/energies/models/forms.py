"""What a formula is, whoever wrote it. A method's abilities follow from this, and never from a class."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from dgexp.compiler.calculus import Calculus, degrees
from dgexp.compiler.density import UNKNOWN, variables_of
from dgexp.compiler.expressions import (
    HERE,
    ONE,
    Expression,
    Pixel,
    in_order,
    in_space,
    leaves_in,
    pixel,
    substitution,
)
from dgexp.compiler.interpreter import evaluate, from_table
from dgexp.compiler.tracing import Formula
from dgexp.energies.fits import Poisson
from dgexp.energies.models.recording import fit_formula
from dgexp.runtime.arrays import Array

# A quadratic in four values is fixed by 15 points. These are multiples of 1/64, so that few roundings occur.
_POINTS = np.round(64 * np.sin(np.arange(4 * 24).reshape(4, 24) ** 2.0)) / 64
_RESIDUAL = [Pixel(UNKNOWN), Pixel("f")]
_T = pixel("t")


def _excess(
    formula: Formula, part: Expression, names: list[Pixel], plain: Callable[[Array], Array]
) -> float | None:
    """c, if the part is the quadratic plain(values) + c in these pixels, where plain(0) = 0."""
    pixels = leaves_in([part], "pixel")
    is_placed = bool(leaves_in([part], "coordinate"))  # It reads a map between its pixels.
    if is_placed or {leaf.name for leaf in pixels} != set(names) or degrees(part, pixels)[part] > 2:
        return None
    values = _POINTS[: len(names)] * (np.arange(_POINTS.shape[1]) > 0)
    (found,) = evaluate([part], from_table(formula.given | dict(zip(names, values, strict=True))))
    expected = plain(values) + found[0]
    return float(found[0]) if (np.abs(found - expected) <= 1e-13 * np.abs(expected).max()).all() else None


def _under_root(formula: Formula) -> Expression | None:
    root = formula.root.arguments[0] if formula.root.operation == "with_derivative" else formula.root
    return root.arguments[0] if root.operation == "sqrt" else None


class KnownFit(NamedTuple):
    name: str = ""  # in a config, or nothing if it is none of ours
    parameter: float = 0.0  # ε, or the background


@cache
def _poisson() -> Formula:
    return fit_formula(Poisson(), (), lambda array: None, np.ones((1, 1)))


def known_fit(fit: Formula) -> KnownFit:
    if _excess(fit, fit.root, _RESIDUAL, lambda v: (v[0] - v[1]) ** 2 / 2) == 0:
        return KnownFit("l2")
    inner = _under_root(fit)
    if inner and (epsilon := _excess(fit, inner, _RESIDUAL, lambda v: (v[0] - v[1]) ** 2)) is not None:
        return KnownFit("l1", epsilon) if epsilon >= 0 else KnownFit()
    return KnownFit("poisson", *fit.given.values()) if fit.root is _poisson().root else KnownFit()


def _beyond_slope(penalty: Formula, part: Expression, spacing: tuple[float, ...]) -> float | None:
    """c, if the part is |Du|² + c."""
    before = [Pixel(UNKNOWN, in_space((-step).tolist(), 0)) for step in np.eye(len(spacing), dtype=int)]
    steps = np.array(spacing)[:, None]
    return _excess(
        penalty, part, [Pixel(UNKNOWN, HERE), *before], lambda u: np.sum(((u[0] - u[1:]) / steps) ** 2, 0)
    )


def total_variation_beta(penalty: Formula, spacing: tuple[float, ...]) -> float | None:
    """β, if the density is √(|Du|² + β)."""
    inner = _under_root(penalty)
    return None if inner is None else _beyond_slope(penalty, inner, spacing)


class RadialForm(NamedTuple):
    """A density ψ(|Du|²)."""

    t: Expression  # |Du|² + shift
    shift: float
    slope: Expression  # ψ′
    bend: Expression  # ψ″

    def curvatures(self, given: Mapping[Any, Any], largest: float) -> Array | None:
        """Those of ψ(|Du|²) across Du and along it, for |Du|² up to `largest`. None if ψ reads a map."""
        roots = [substitution({self.t: _T})(root) for root in (self.slope, self.bend)]
        if set(leaves_in(roots, "pixel")) - {_T} or leaves_in(roots, "coordinate"):
            return None
        t = np.append(0.0, largest * np.geomspace(1e-14, 1, 600))
        slope, bend = evaluate(roots, from_table({**given, _T.name: t + self.shift}))
        with np.errstate(all="ignore"):
            return np.array([2 * slope + 0 * t, 2 * slope + 4 * t * bend])


@lru_cache(maxsize=64)
def _through_one_quadratic(root: Expression) -> tuple[Expression, Expression, Expression] | None:
    """The first quadratic through which alone the root depends on the unknown, and two derivatives."""
    variables = variables_of(root)
    degree = degrees(root, variables)
    for part in in_order([root]) if len(variables) <= 4 else ():
        if degree[part] == 2 and set(variables).isdisjoint(in_order([root], [part])):
            outer = substitution({part: _T})(root)
            slope = Calculus([outer], [_T]).tangents({_T: ONE})[outer]
            bend = Calculus([slope], [_T]).tangents({_T: ONE})[slope]
            return part, *map(substitution({_T: part}), (slope, bend))  # type: ignore[return-value]
    return None


def radial_form(penalty: Formula, spacing: tuple[float, ...]) -> RadialForm | None:
    if (found := _through_one_quadratic(penalty.root)) is None:
        return None
    t, slope, bend = found
    shift = _beyond_slope(penalty, t, spacing)
    return None if shift is None else RadialForm(t, shift, slope, bend)
