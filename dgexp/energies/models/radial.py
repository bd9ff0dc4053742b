"""A `Penalty` ψ(|Du|²) for the compiler: traced if that gives the user's numbers, and else left to NumPy."""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from dgexp.compiler.expressions import Expression, node, pixel
from dgexp.compiler.interpreter import evaluate, from_table
from dgexp.compiler.tracing import Formula, Traced, Untraceable, lifted, traced
from dgexp.energies.penalties import Penalty
from dgexp.energies.regularisers import TotalVariation
from dgexp.errors import InputError
from dgexp.numerics.vectors import EPSILON
from dgexp.runtime.arrays import Array

_PARTS = ("value", "derivative", "second_derivative")


def _on_arrays(penalty: Penalty, part: str, t: Array) -> Array:
    """The user's function may keep, change or reuse the arrays that it gets and gives."""
    with np.errstate(all="ignore"):
        return np.array(getattr(penalty, part)(np.array(t, float)), float)


class Radial:
    """`span()` is the range of the values in the pictures in view."""

    def __init__(self, penalty: Penalty, span: Callable[[], float], spacing: tuple[float, ...]) -> None:
        self.penalty = penalty
        self.name = type(penalty).__name__
        self.span = span
        self.spacing = spacing

    @cached_property
    def samples(self) -> Array:
        largest = self.span() ** 2 * sum(h**-2 for h in self.spacing)
        return np.append(0.0, largest * np.geomspace(1.03e-10, 1, 150))

    def on_arrays(self, part: str) -> Callable[[Array], Array]:
        """One of ψ, ψ′ and ψ″."""
        return partial(_on_arrays, self.penalty, part)

    def _is_written(self, part: str) -> bool:
        function = getattr(type(self.penalty), part)
        return function is not getattr(Penalty, part) and not hasattr(function, "is_automatic")

    def _traced(self, part: str, t: Traced) -> Expression:
        return traced(t.formula, lambda: getattr(self.penalty, part)(t), f"{self.name}.{part}")

    @cached_property
    def can_be_traced(self) -> bool:
        """Code written for arrays may do something else with a stand-in, so the numbers must agree."""
        if not self._is_written("derivative"):
            return True
        formula = Formula(self.name)
        t = Traced(formula, pixel("t"))
        try:
            roots = [self._traced(part, t) for part in _PARTS[:2]]
        except Untraceable:
            return False
        found = evaluate(roots, from_table(formula.given | {t.expression.name: self.samples}))
        expected = [self.on_arrays(part)(self.samples) for part in _PARTS[:2]]
        return all(
            np.allclose(a, b, 1e-10, 1e-13 * np.abs(b).max()) for a, b in zip(found, expected, strict=True)
        )

    def value(self, twin: Penalty, t: Traced) -> Any:
        """`twin` is the penalty with stand-ins for its fields."""
        formula = t.formula
        if not self._is_written("derivative"):
            return twin.value(t)
        if self.can_be_traced:
            value, slope = (lifted(formula, function(t)) for function in (twin.value, twin.derivative))
        else:
            try:
                snapshot = copy.deepcopy(self.penalty)
            except Exception:  # It holds something, such as an open file, that cannot be copied.
                snapshot = copy.copy(self.penalty)
            formula.given |= {part: partial(_on_arrays, snapshot, part) for part in _PARTS}
            value, slope, bend = (node("call", t.expression, name=part) for part in _PARTS)
            slope = node("with_derivative", slope, t.expression, bend)
        return Traced(formula, node("with_derivative", value, t.expression, slope))

    def examine(self, is_colour: bool) -> None:
        """Refuse a ψ that is not defined on all the samples, or whose derivatives are not its own."""
        if type(self.penalty).value is TotalVariation.value and not self._is_written("derivative"):
            return  # It is sound, and with β = 0 its corner is meant.
        t = self.samples
        for part in _PARTS[:2]:
            values = self.on_arrays(part)(t)
            if values.shape != t.shape:
                raise InputError(
                    f"{self.name}.{part} must return an array of t's shape, not of shape {values.shape}"
                )
            if not np.isfinite(values).all():
                where = t[np.argmin(np.isfinite(values))]
                raise InputError(
                    f"{self.name}.{part} is not finite at t = {where:.3g}; smooth it, as β does √t"
                )
        if is_colour and self.on_arrays("value")(t).min() < 0:
            raise InputError(
                f"in colour J is the norm of the channels' own, so {self.name}.value must be ≥ 0"
            )
        for function, derivative in pairwise(_PARTS):
            if self._is_written(derivative):
                self._check_derivative(self.on_arrays(function), derivative)

    def _check_derivative(self, function: Callable[[Array], Any], part: str) -> None:
        t = self.samples[1:]
        h = 1e-4 * t
        claimed = self.on_arrays(part)(t)
        here = function(t)
        ahead = (function(t + h) - here) / h
        behind = (here - function(t - h)) / h
        slack = 1e-4 * np.abs(claimed) + np.abs(ahead - behind) + 100 * EPSILON * (1 + np.abs(here)) / h
        if (wrong := np.flatnonzero(np.abs((ahead + behind) / 2 - claimed) > slack)).size > 1:
            k = wrong[len(wrong) // 2]
            raise InputError(
                f"{self.name}.{part} is wrong: at t = |Du|² = {t[k]:.3g} it gives {claimed[k]:.6g}, "
                f"but differences give {ahead[k]:.6g}"
            )
