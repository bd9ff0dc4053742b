"""Moving the pixels of any picture energy one after another, by a rule that sees V along one pixel."""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dgexp.compiler import schedule
from dgexp.compiler.density import UNKNOWN
from dgexp.compiler.expressions import (
    HERE,
    ZERO,
    Expression,
    State,
    larger,
    node,
    number,
    pixel,
    repeat,
    sqrt,
    square,
    where,
)
from dgexp.compiler.passes import Recipe
from dgexp.compiler.shares import MAPPED, Share
from dgexp.compiler.sweep import Roots, Sweep
from dgexp.compiler.sweep_kernel import earlier, running
from dgexp.energies import orders
from dgexp.energies.bounds import Kind
from dgexp.energies.lines import Line, Rise, Rule
from dgexp.energies.operators import Mixing
from dgexp.errors import Unsolved
from dgexp.runtime.arrays import Array

if TYPE_CHECKING:
    from dgexp.energies.models.picture_model import PictureModel

_OWN_TOTAL = running("totals", has_channels=True)  # the channel's J
_SQUARED_NORM = running("squared norm", has_channels=False)  # of all channels' J


def _line(fit: Share, penalty: Share, totals: tuple[Expression, Expression] | None, *place: Any) -> Line:
    """In colour V holds α‖J‖. The `totals` are then the channel's own J, and ‖J‖²."""
    alpha = number("alpha")

    def weights(rise: Expression) -> tuple[Expression, Expression, Expression]:
        """The mean of ∂V/∂J over a change of J, its value after that, and its derivative there."""
        if totals is None:
            return alpha, alpha, ZERO
        own, squared = totals
        norm = sqrt(larger(squared + rise * (2 * own + rise), 1e-300))
        share = where(squared > 0, (own + rise) / norm, 1)
        mean = where(squared > 0, (2 * own + rise) / (sqrt(squared) + norm), 1)
        return alpha * mean, alpha * share, alpha * (1 - square(share)) / norm

    def rise(move: Expression) -> Rise:
        of_fit = fit.rise(move)
        change, slope, bend = penalty.rise(move)
        mean, weight, growth = weights(change)
        return Rise(
            of_fit[0] + mean * change,
            of_fit[1] + weight * slope,
            of_fit[2] + weight * bend + growth * square(slope),
            lambda more: change + more * (slope + more * bend / 2),
        )

    weight = weights(ZERO)[1]
    return Line(fit.slope + weight * penalty.slope, fit.curvature + weight * penalty.curvature, rise, *place)


def _recipe(
    fit: Share,
    penalty: Share,
    component: int,
    rule: Rule,
    is_colour: bool,
    mapped: int,
    bounds: Kind,
    *options: Hashable,
) -> Recipe:
    def in_colour(now: State) -> State:
        """A pixel feels the earlier ones through J. So a vector moves again until each felt the right J."""
        found = rule(_line(fit, penalty, (now["own"], now["squared"]), component, bounds), *options)
        own = _OWN_TOTAL + earlier(found["penalty"])
        squared = _SQUARED_NORM + earlier(found["penalty"] * (2 * own + found["penalty"]))
        is_off = abs(own - now["own"]) > 1e-8 * earlier(abs(found["penalty"])) + 1e-15 * abs(own)
        return found | {"is open": node("any", is_off), "own": own, "squared": squared}

    found = rule(_line(fit, penalty, None, component, bounds), *options)
    arrays = [name for name in found if name not in ("penalty", "evaluations", "unsolved")]
    writes = {}
    if is_colour:
        first = dict.fromkeys(found, ZERO) | {
            "is open": ZERO + 1,
            "own": _OWN_TOTAL,
            "squared": _SQUARED_NORM,
        }
        found = repeat(first, in_colour, most=40)
        writes = {
            _OWN_TOTAL: found["penalty"],
            _SQUARED_NORM: found["penalty"] * (2 * found["own"] + found["penalty"]),
        }
    writes |= {pixel(name, HERE, component): found[name] for name in arrays}
    if component < mapped:
        writes[pixel(MAPPED)] = found[UNKNOWN] - pixel(UNKNOWN, HERE, component)
    return Recipe(writes, [found["evaluations"], found["unsolved"]])


class PixelSweep:
    def __init__(self, model: "PictureModel", rule: Rule, *options: Hashable) -> None:
        terms = model.terms
        self.model = model
        self.layout = model.layout
        roots = Roots(model.fit.terms.fit if terms.given else terms.fit, terms.penalty, terms.given)
        given = {**model.run.given, "alpha": model.energy.alpha}
        self.sweep = Sweep(
            roots, self.layout, given, _recipe, rule, model.coupled, terms.given, terms.bounds, *options
        )
        self._schedules: dict[tuple[orders.Order, bool], schedule.Schedule] = {}

    def __call__(
        self,
        u: Array,
        order: orders.Order,
        rng: np.random.Generator,
        values: Mapping[str, Any],
        backwards: bool = False,
    ) -> float:
        """Move u in place. Returns how many moves were tried for each pixel, on average."""
        model = self.model
        totals = model.variations(u) if model.coupled else np.ones(1)
        arrays = {
            UNKNOWN: u,
            MAPPED: model.fit.mapped(u),
            "totals": totals,
            "squared norm": np.array([math.hypot(*totals) ** 2]),
        }
        evaluations = 0.0
        for plan, columns in self._plans(order, rng, backwards):
            tried, unsolved, *_ = self.sweep(plan, {**arrays, **columns, **values}).tolist()
            evaluations += tried
            if unsolved:
                raise Unsolved(f"the equations of {unsolved:.0f} pixels have no root that could be found")
        return evaluations / model.size

    def _plans(
        self, order: orders.Order, rng: np.random.Generator, backwards: bool
    ) -> Iterator[tuple[schedule.Schedule, dict[str, Array]]]:
        A = self.model.fit.A
        is_local = self.model.energy.data.operator is None
        cut = schedule.in_order if is_local else schedule.one_by_one

        def visits() -> Array:
            return orders.visits(self.model, order, rng)[:: -1 if backwards else 1]

        if isinstance(A, Mixing) and not A.keeps_columns:
            yield from (
                (cut(self.layout, part), columns._asdict()) for part, columns in A.columns_along(visits())
            )
            return
        key = order if isinstance(order, str) else "given", backwards
        if order == "random" or key not in self._schedules:
            is_regular = order == "parallel" and is_local
            self._schedules[key] = (
                schedule.by_classes(self.layout) if is_regular else cut(self.layout, visits())
            )
        yield self._schedules[key], A.all_columns._asdict() if isinstance(A, Mixing) else {}
