"""What stands for a whole picture in a density: the unknown, or a map."""

import numbers
from itertools import product
from typing import Any

import numpy as np

from dgexp.compiler import expressions as ex
from dgexp.compiler.expressions import Expression
from dgexp.compiler.tracing import Formula, Traced, Untraceable, Vector, lifted, refusal
from dgexp.runtime.arrays import Array
from dgexp.runtime.meter import late_import

MOST_OFFSET = 3
_PADDING = 12  # repeated edge pixels, beyond which a spline is as good as level


class Stencil:
    """A picture as one pixel sees it: ``u[i, j]`` is the pixel i rows below and j columns to the right.

    `components` has the shape of one pixel's value, and holds the number of each entry in the named array.
    """

    __array_ufunc__ = None

    def __init__(
        self, formula: Formula, array: str, components: Array, spacing: tuple[Any, ...], name: str
    ) -> None:
        self.formula = formula
        self.array = array
        self.components = components
        self.spacing = spacing
        self.ndim = len(spacing)
        self.name = name
        self.example = f"{name}[{', '.join('0' * self.ndim)}]"
        self.misuse = f"{name} stands for a whole picture; take one pixel, as in {self.example}"
        self.offsets: set[tuple[int, ...]] = set()  # that were read

    def _value(self, entry: Any) -> Any:
        """From a function of a component's number."""
        found = np.frompyfunc(lambda k: Traced(self.formula, entry(int(k))), 1, 1)(self.components)
        return found.view(Vector) if self.components.ndim else found

    def __getitem__(self, offset: Any) -> Any:
        steps = offset if isinstance(offset, tuple | list | np.ndarray) else (offset,)
        if len(steps) != self.ndim or not all(isinstance(step, numbers.Integral) for step in steps):
            raise Untraceable(
                f"the picture has {self.ndim} axes, so {self.name} takes as many whole offsets, as in "
                f"{self.example}"
            )
        if max(map(abs, steps)) > MOST_OFFSET:
            raise Untraceable(f"a density may look at most {MOST_OFFSET} pixels away along each axis")
        place = tuple(map(int, steps))
        self.offsets.add(place)
        return self._value(lambda k: ex.pixel(self.array, ex.in_space(place, 0), k))

    def at(self, *offset: Any) -> Any:
        """The map between its pixels, by cubic B-splines. The offset is in pixels, and may be an unknown."""
        steps = np.ravel(np.array(offset, object))
        if self.array not in self.formula.given:
            raise Untraceable(f"only a map can be read between pixels, and {self.name} is an unknown")
        if len(steps) != self.ndim:
            raise Untraceable(
                f"the picture has {self.ndim} axes, so {self.name}.at takes as many offsets, not {len(steps)}"
            )
        name = f"{self.array} spline"
        if name not in self.formula.given:
            self.formula.given[name] = _spline_coefficients(self.formula.given[self.array])
        planes, *sides = self.formula.given[name].shape
        axes = (0, 2)[-self.ndim :] if self.ndim < 3 else (0, 1, 2)
        nodes = [
            _spline_nodes(ex.coordinate(axis) + lifted(self.formula, step), self._size(axis, n))
            for axis, step, n in zip(axes, steps, sides, strict=True)
        ]
        channels = self._size("channels", planes // self.components.size)

        def interpolated(index: Expression, axis: int) -> Expression:
            if axis == self.ndim:
                return ex.node("look_up", index, name=name)
            before = index * self._size(axes[axis], sides[axis])
            return ex.total(weight * interpolated(before + node, axis + 1) for node, weight in nodes[axis])

        return self._value(lambda k: interpolated(channels * k + ex.coordinate(3), 0))

    def channel(self, c: int) -> "Stencil":
        """One colour of a picture whose channels are coupled."""
        return Stencil(self.formula, self.array, np.asarray(self.components[c]), self.spacing, self.name)

    def _size(self, label: object, count: int) -> Expression:
        self.formula.given[self.array, label] = float(count)
        return ex.number((self.array, label))

    __iter__ = refusal("a density sees single pixels of the picture and of a map; take them by their offsets")
    __array__ = refusal(
        "a density sees single pixels of a map; work a new map out beforehand, and make it a field"
    )


def _spline_coefficients(planes: Array) -> Array:
    spline_filter = late_import("scipy.ndimage").spline_filter
    return np.stack([spline_filter(np.pad(plane, _PADDING, "edge"), 3, mode="nearest") for plane in planes])


def _spline_nodes(place: Expression, count: Expression) -> list[tuple[Expression, Expression]]:
    """Along one axis of the padded map: the four indices around a place, each with its B-spline's value."""
    inside = ex.smaller(ex.larger(place + _PADDING, 1), count - 3)
    left = ex.node("floor", inside)
    t = inside - left
    s = 1 - t
    weights = [s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6]
    return [(left + step, weight) for step, weight in zip(range(-1, 3), weights, strict=True)]


def covers(offsets: set[tuple[int, ...]], shape: tuple[int, ...]) -> bool:
    """Whether these offsets, taken as indices, would read all of an array."""
    return len(offsets) > 1 and set(product(*map(range, shape))) <= offsets
