"""Recording a fit's or a penalty's density, for pictures of one shape."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dgexp.compiler.density import UNKNOWN
from dgexp.compiler.expressions import pixel
from dgexp.compiler.fields import Fields, apart
from dgexp.compiler.stencils import Stencil
from dgexp.compiler.tracing import Formula, Traced, Untraceable, record
from dgexp.energies import penalties
from dgexp.energies.fits import Fit
from dgexp.energies.models.radial import Radial
from dgexp.energies.penalties import LocalPenalty, Penalty
from dgexp.energies.unknowns import Frame, Unknowns
from dgexp.runtime.arrays import Array, aligned_copy


def _recorded(formula: Formula, fields: Fields, density: Callable[[], Any], title: str) -> Formula:
    def checked() -> Any:
        value = density()
        fields.require_plain()
        return value

    formula.watch = fields.watch
    return record(formula, checked, title)


def fit_formula(fit: Fit, shape: tuple[int, ...], like_f: Callable[[Array], Array | None]) -> Formula:
    """`like_f` gives a map in the layout of the data, and None for any other array."""
    formula = Formula("fit")

    def for_map(path: str, array: Array) -> Traced:
        formula.given[f"fit {path}"] = aligned_copy(like_f(array))  # type: ignore[arg-type]
        return Traced(formula, pixel(f"fit {path}"))

    def density() -> Any:
        return fields.stand_in(fit).density(Traced(formula, pixel(UNKNOWN)), Traced(formula, pixel("f")))

    fields = Fields(shape, lambda array: like_f(array) is not None, for_map)
    return _recorded(formula, fields, density, f"{type(fit).__name__}.density")


def penalty_formula(
    penalty: LocalPenalty,
    frame: Frame,
    unknowns: Unknowns,
    spacing: tuple[float, ...],
    span: Callable[[], float],
) -> Formula:
    """`span()` is the range of the picture's values."""
    formula = Formula("penalty")
    steps = tuple(1 if h == 1 else apart(h) for h in spacing)  # Nothing need be divided by 1.
    channels = unknowns.picture[0]

    def stencil(array: str, first: int, count: int, has_channels: bool, name: str) -> Stencil:
        components = first + np.arange(count) if count > 1 else np.array(first)
        if penalty.couples_channels:
            components = np.add.outer(np.arange(channels) if has_channels else 0, channels * components)
        return Stencil(formula, array, components, steps, name)

    def components_of(array: Array) -> list[Array]:
        """A map may hold a few values at each pixel, along a last axis."""
        if frame.planes_of(array) is not None:
            return [array]
        has_vectors = array.ndim > 1 and array.shape[:-1] in (frame.grid, frame.shape)
        return list(np.moveaxis(array, -1, 0)) if has_vectors else []

    def for_map(path: str, array: Array) -> Stencil:
        parts = components_of(array)
        formula.given[f"penalty {path}"] = aligned_copy(
            np.concatenate([frame.planes_of(part) for part in parts])
        )
        return stencil(f"penalty {path}", 0, len(parts), parts[0].ndim > len(spacing), path)

    def density() -> Any:
        twin = fields.stand_in(penalty)
        firsts = np.cumsum([0, *unknowns.counts.values()])
        counted = zip(unknowns.counts.items(), firsts, strict=False)
        stencils = {name: stencil(UNKNOWN, first, count, True, name) for (name, count), first in counted}
        if radial is None:
            return penalties.density_at(twin, stencils)
        if not radial.can_be_traced and any(isinstance(own, Stencil) for _, own in fields.arrays.values()):
            raise Untraceable(
                "a value that only NumPy can run gets no pixel of a map; use NumPy's elementary functions"
            )
        return radial.value(twin, penalties.squared_length(penalties.differences(*stencils.values())))

    radial = None
    if (
        isinstance(penalty, Penalty)
        and type(penalty).density is Penalty.density
        and not penalty.couples_channels
    ):
        radial = Radial(penalty, span, spacing)
        radial.examine(is_colour=channels > 1)
    fields = Fields(frame.grid, lambda array: bool(components_of(array)), for_map)
    vectors = ", ".join(
        f"{name} has {count} components" for name, count in unknowns.counts.items() if count > 1
    )
    return _recorded(
        formula, fields, density, f"{type(penalty).__name__}.density" + f" (whose {vectors})" * bool(vectors)
    )
