"""Recording a fit's or a penalty's density, for pictures of one shape, and checking it against itself."""

import math
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from dgexp.compiler import self_check
from dgexp.compiler.density import UNKNOWN
from dgexp.compiler.expressions import in_space, pixel
from dgexp.compiler.fields import Fields, apart
from dgexp.compiler.interpreter import at_pixels, evaluate
from dgexp.compiler.stencils import Plain, Stencil, View
from dgexp.compiler.tracing import Formula, Traced, Untraceable, record
from dgexp.energies import penalties
from dgexp.energies.fits import Fit
from dgexp.energies.models.radial import Radial
from dgexp.energies.penalties import LocalPenalty, Penalty
from dgexp.energies.unknowns import Frame, Unknowns
from dgexp.errors import located
from dgexp.numerics.differences import Differences
from dgexp.runtime.arrays import Array, aligned_copy


def _recorded(formula: Formula, fields: Fields, density: Callable[[], Any], title: str) -> Formula:
    def checked() -> Any:
        value = density()
        fields.require_plain()
        return value

    formula.watch = fields.watch
    return record(formula, checked, title)


def _few_pixels(shape: tuple[int, ...]) -> Array:
    """Flat indices. The first and the last are corners."""
    size = math.prod(shape)
    return np.unique([0, size - 1, *np.random.default_rng(0).integers(size, size=10)])


def _near(data: Array, shape: tuple[int, ...]) -> Array:
    """Values around the data, which most densities are defined on, and in a third of the places around 0."""
    noise = np.resize(np.sin(np.arange(1.0, 1010) ** 2), shape)
    span = float(np.ptp(data)) or 1.0
    return np.where(np.roll(noise, 7) > 0.5, 0, np.resize(data, shape)) + 0.3 * span * noise


def _compare(
    formula: Formula,
    title: str,
    grid: tuple[int, ...],
    arrays: dict[str, Array],
    runs: tuple[Callable[[], Any], Callable[[Any], Any]],
    is_whole: bool,
) -> None:
    """The second of the `runs` gives the plain value at a flat index; or, if it `is_whole`, all of them."""
    traced, plain = runs
    indices = np.arange(math.prod(grid)) if is_whole and math.prod(grid) < 2**12 else _few_pixels(grid)
    given = formula.given | arrays
    recorded = evaluate([formula.root], at_pixels(given, grid, indices))[0] + np.zeros(len(indices))

    def pick(value: Any, index: Any) -> Any:
        return np.ravel(value)[index] if is_whole and np.size(value) == math.prod(grid) else value

    try:
        with np.errstate(all="ignore"):
            found = pick(plain(0), indices) if is_whole else [np.asarray(plain(k)).item() for k in indices]
            found = np.asarray(found, float) + np.zeros(len(indices))
    except Exception as error:
        raise Untraceable(
            f"{title} fails on NumPy's numbers, with which it is checked: {located(error)}"
        ) from error
    sizes = np.abs(recorded[np.isfinite(recorded)])
    for k in np.flatnonzero(~self_check.agree(recorded, found, sizes.mean() if sizes.size else 0.0))[:1]:
        leaves = at_pixels(given, grid, indices[k])
        raise self_check.mismatch(
            title,
            (recorded[k], found[k]),
            (traced, partial(plain, indices[k])),
            lambda part, leaves=leaves: float(evaluate([part], leaves)[0]),  # type: ignore[misc]
            partial(pick, index=indices[k]),
        )


def _in_kind_of(array: Array, values: Array) -> Array:
    """A map of whole numbers or of truths stays one. Its arithmetic does not wrap around."""
    return values.astype({"b": bool, "i": np.int64, "u": np.int64}.get(array.dtype.kind, float), copy=False)


def fit_formula(
    fit: Fit, shape: tuple[int, ...], like_f: Callable[[Array], Array | None], f: Array
) -> Formula:
    """`like_f` gives a map in the layout of the data f, and None for any other array."""
    formula = Formula("fit")
    title = f"{type(fit).__name__}.density"

    def for_map(path: str, array: Array) -> Traced:
        formula.given[f"fit {path}"] = aligned_copy(like_f(array))  # type: ignore[arg-type]
        return Traced(formula, pixel(f"fit {path}"))

    def is_map(array: Array) -> bool:
        return like_f(array) is not None

    def density() -> Any:
        return fields.stand_in(fit).density(Traced(formula, pixel(UNKNOWN)), Traced(formula, pixel("f")))

    fields = Fields(shape, is_map, for_map)
    if _recorded(formula, fields, density, title).places:  # The user's own code has run.
        v = _near(f, f.shape)
        maps = Fields(
            shape, is_map, lambda path, array: _in_kind_of(array, formula.given[f"fit {path}"].copy())
        )
        runs = density, lambda index: maps.stand_in(fit).density(v.copy(), f.copy())
        _compare(
            formula, title, (len(f), *in_space(f.shape[1:], 1)), {UNKNOWN: v, "f": f}, runs, is_whole=True
        )
    return formula


class _Penalty:
    """Runs a penalty's density on fields of one kind or another."""

    def __init__(
        self, penalty: LocalPenalty, frame: Frame, unknowns: Unknowns, spacing: tuple[float, ...]
    ) -> None:
        self.penalty = penalty
        self.frame = frame
        self.unknowns = unknowns
        self.formula = Formula("penalty")
        self.colours = unknowns.picture[0]
        steps = tuple(1 if h == 1 else apart(h) for h in spacing)  # Nothing need be divided by 1.
        self.view = View(steps, self.colours if penalty.couples_channels else None)
        firsts = accumulate(unknowns.counts.values(), initial=0)
        self.spans = {
            name: (first, count)
            for (name, count), first in zip(unknowns.counts.items(), firsts, strict=False)
        }
        self.fields = Fields(frame.grid, self.is_map, self.traced_map)

    def components_of(self, array: Array) -> list[Array]:
        """A map may hold a few values at each pixel, along a last axis."""
        if self.frame.planes_of(array) is not None:
            return [array]
        has_vectors = array.ndim > 1 and array.shape[:-1] in (self.frame.grid, self.frame.shape)
        return list(np.moveaxis(array, -1, 0)) if has_vectors else []

    def is_map(self, array: Array) -> bool:
        return bool(self.components_of(array))

    def stencil(self, array: str, first: int, count: int, has_colours: bool, name: str) -> Stencil:
        planes = first + np.arange(count) if count > 1 else np.array(first)
        if self.view.colours:
            planes = np.add.outer(np.arange(self.colours) if has_colours else 0, self.colours * planes)
        return Stencil(self.view, self.formula, array, planes, name, count)

    def traced_map(self, path: str, array: Array) -> Stencil:
        parts = self.components_of(array)
        planes = np.concatenate([self.frame.planes_of(part) for part in parts])
        self.formula.given[f"penalty {path}"] = aligned_copy(planes)
        return self.stencil(f"penalty {path}", 0, len(parts), parts[0].ndim > len(self.view.spacing), path)

    def traced(self, radial: Radial | None) -> Any:
        twin = self.fields.stand_in(self.penalty)
        stencils = {name: self.stencil(UNKNOWN, *span, True, name) for name, span in self.spans.items()}
        if radial is None:
            return penalties.density_at(twin, stencils)
        if not radial.can_be_traced and any(
            isinstance(own, Stencil) for _, own in self.fields.arrays.values()
        ):
            raise Untraceable(
                "a value that only NumPy can run gets no pixel of a map; use NumPy's elementary functions"
            )
        return radial.value(twin, penalties.squared_length(penalties.differences(*stencils.values())))

    def plain(self, x: Array, is_whole: bool) -> Callable[[int], Any]:
        """The density on x at a flat index. If it `is_whole`, `Penalty.value` on all of |Dx|²."""
        picture = self.unknowns.picture
        place = [0] * len(picture)

        def plain_map(path: str, array: Array) -> Plain:
            values = _in_kind_of(array, self.formula.given[f"penalty {path}"]).reshape(-1, *picture)
            return Plain(self.view, values, place, path, self.components_of(array)[0].ndim >= len(picture))

        twin = Fields(self.frame.grid, self.is_map, plain_map).stand_in(self.penalty)
        planes = x.reshape(-1, *picture)
        fields = {
            name: Plain(self.view, planes[k : k + n], place, name) for name, (k, n) in self.spans.items()
        }

        def density(index: int) -> Any:
            if is_whole:
                return twin.value(np.sum(Differences(self.view.spacing).apply(x) ** 2, axis=0))
            place[:] = map(int, np.unravel_index(index, picture))
            return penalties.density_at(twin, fields)

        return density


def penalty_formula(
    penalty: LocalPenalty, frame: Frame, unknowns: Unknowns, spacing: tuple[float, ...], picture: Array
) -> Formula:
    own = _Penalty(penalty, frame, unknowns, spacing)
    radial = None
    if (
        isinstance(penalty, Penalty)
        and type(penalty).density is Penalty.density
        and not penalty.couples_channels
    ):
        radial = Radial(penalty, lambda: float(np.ptp(picture)) or 1.0, spacing)
        radial.examine(is_colour=own.colours > 1)
    vectors = ", ".join(
        f"{name} has {count} components" for name, count in unknowns.counts.items() if count > 1
    )
    title = f"{type(penalty).__name__}.density" + (f" (whose {vectors})" if vectors else "")
    if _recorded(
        own.formula, own.fields, partial(own.traced, radial), title
    ).places:  # The user's code has run.
        x = _near(picture, unknowns.shape)
        is_whole = radial is not None and not any(
            isinstance(twin, Stencil) for _, twin in own.fields.arrays.values()
        )
        grid = (1 if own.view.colours else own.colours, *in_space(picture.shape[1:], 1))
        runs = partial(own.traced, radial), own.plain(x, is_whole)
        _compare(own.formula, title, grid, {UNKNOWN: x}, runs, is_whole)
    return own.formula
