"""What stands for a whole picture in a density: the unknown, or a map."""

import numbers
import operator
from collections.abc import Callable, Iterator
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


class View:
    """What all fields of one density share."""

    def __init__(self, spacing: tuple[Any, ...], colours: int | None) -> None:
        """With `colours`, a pixel's value holds them all."""
        self.spacing = spacing
        self.colours = colours
        self.channel: int | None = None  # the only one that is seen for now

    def each_channel(self) -> Iterator[int]:
        """Meanwhile all fields show one colour after the other."""
        for self.channel in range(self.colours or 1):  # noqa: B020
            yield self.channel
        self.channel = None

    def seen(self, value: Any, has_colours: bool) -> Any:
        return value[self.channel] if has_colours and self.channel is not None else value


def _combining(operation: Callable[[Any, Any], Any], is_reflected: bool = False) -> Callable[..., Any]:
    def combined(self: "Field", other: Any) -> Any:
        if not isinstance(other, Field | numbers.Real):
            return NotImplemented

        def read(offset: tuple[int, ...]) -> Any:
            operands = self[offset], other[offset] if isinstance(other, Field) else other
            return operation(*(operands[::-1] if is_reflected else operands))

        return Field(self.view, read, self.name, max(self.count, getattr(other, "count", 1)))

    return combined


class Field:
    """An image as one pixel sees it: ``u[i, j]`` is the pixel i rows below and j columns to the right.

    Fields can be added, subtracted, and multiplied or divided by numbers and by each other.
    """

    __array_ufunc__ = None

    def __init__(self, view: View, read: Callable[[tuple[int, ...]], Any], name: str, count: int) -> None:
        self.view = view
        self.read = read
        self.name = name
        self.count = count  # of its components
        self.spacing = view.spacing
        self.ndim = len(view.spacing)
        self.example = f"{name}[{', '.join('0' * self.ndim)}]"
        self.misuse = f"{name} stands for a whole picture; take one pixel, as in {self.example}"
        self.offsets: set[tuple[int, ...]] = set()  # that were read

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
        return self.read(place)

    def components(self, first: int, count: int) -> "Field":
        """Some of them, as a field of their own."""
        if count == self.count:
            return self

        def read(offset: tuple[int, ...]) -> Any:
            value = self[offset]
            return value[
                (slice(None),) * (value.ndim - 1) + (first if count == 1 else slice(first, first + count),)
            ]

        return Field(self.view, read, self.name, count)

    def at(self, *offset: Any) -> Any:
        """The map between its pixels, by cubic B-splines. The offset is in pixels, and may be an unknown."""
        steps = np.ravel(np.array(offset, object))
        if len(steps) != self.ndim:
            raise Untraceable(
                f"the picture has {self.ndim} axes, so {self.name}.at takes as many offsets, not {len(steps)}"
            )
        return self.between(steps)

    def between(self, steps: Array) -> Any:
        raise Untraceable(f"only a map can be read between pixels, and {self.name} is an unknown or a sum")

    __add__, __radd__ = _combining(operator.add), _combining(operator.add, is_reflected=True)
    __sub__, __rsub__ = _combining(operator.sub), _combining(operator.sub, is_reflected=True)
    __mul__, __rmul__ = _combining(operator.mul), _combining(operator.mul, is_reflected=True)
    __truediv__ = _combining(operator.truediv)

    def __neg__(self) -> "Field":
        return self * -1

    __iter__ = refusal("a density sees single pixels of the picture and of a map; take them by their offsets")
    __array__ = refusal(
        "a density sees single pixels of a map; work a new map out beforehand, and make it a field"
    )


class Stencil(Field):
    """A field whose pixels are traced.

    `planes` has the shape of one pixel's value, and holds the number of each entry in the named array.
    """

    def __init__(
        self, view: View, formula: Formula, array: str, planes: Array, name: str, count: int
    ) -> None:
        def read(offset: tuple[int, ...]) -> Any:
            return self._value(lambda k: ex.pixel(array, ex.in_space(offset, 0), k))

        super().__init__(view, read, name, count)
        self.formula = formula
        self.array = array
        self.planes = planes

    def _value(self, entry: Callable[[int], Expression]) -> Any:
        planes = np.asarray(self.view.seen(self.planes, has_colours=self.planes.ndim > (self.count > 1)))
        found = np.frompyfunc(lambda k: Traced(self.formula, entry(int(k))), 1, 1)(planes)
        return found.view(Vector) if planes.ndim else found

    def between(self, steps: Array) -> Any:
        if self.array not in self.formula.given:
            return super().between(steps)
        name = f"{self.array} spline"
        if name not in self.formula.given:
            self.formula.given[name] = _spline_coefficients(self.formula.given[self.array])
        planes, *sides = self.formula.given[name].shape
        axes = (0, 2)[-self.ndim :] if self.ndim < 3 else (0, 1, 2)
        nodes = [
            _spline_nodes(ex.coordinate(axis) + lifted(self.formula, step), self._size(axis, n))
            for axis, step, n in zip(axes, steps, sides, strict=True)
        ]
        channels = self._size("channels", 1 if self.view.colours else planes // self.count)

        def interpolated(index: Expression, axis: int) -> Expression:
            if axis == self.ndim:
                return ex.node("look_up", index, name=name)
            before = index * self._size(axes[axis], sides[axis])
            return ex.total(weight * interpolated(before + node, axis + 1) for node, weight in nodes[axis])

        return self._value(lambda k: interpolated(channels * k + ex.coordinate(3), 0))

    def _size(self, label: object, count: int) -> Expression:
        self.formula.given[self.array, label] = float(count)
        return ex.number((self.array, label))


class Plain(Field):
    """A field of plain numbers, at the pixel `place`: its channel, and its index along each axis.

    `values` has the components first, then the channels. It is what a density is checked with.
    """

    def __init__(
        self, view: View, values: Array, place: list[int], name: str, has_colours: bool = True
    ) -> None:
        def read(offset: tuple[int, ...]) -> Any:
            sides = values.shape[2:]
            near = (
                min(max(at + step, 0), n - 1) for at, step, n in zip(place[1:], offset, sides, strict=True)
            )
            return self._value(values[:, :, *near])

        super().__init__(view, read, name, len(values))
        self.values = values
        self.place = place
        self.has_colours = has_colours and bool(view.colours)

    def _value(self, planes: Array) -> Any:
        value = (planes.T if self.count > 1 else planes[0]).copy()
        return self.view.seen(value, True) if self.has_colours else value[self.place[0]]

    def between(self, steps: Array) -> Any:
        """By SciPy, on the part of the map that is near enough to count."""
        ndimage = late_import("scipy.ndimage")
        sides = np.array(self.values.shape[2:])
        at = np.clip(np.nan_to_num(self.place[1:] + steps.astype(float)), 1 - _PADDING, sides + _PADDING - 3)
        near = [
            np.clip(np.arange(k - 24, k + 25), 0, n - 1) for k, n in zip(at.astype(int), sides, strict=True)
        ]
        parts = self.values[np.ix_(*map(np.arange, self.values.shape[:2]), *near)].astype(float)
        within = (at - at.astype(int) + 24)[:, None]
        return self._value(
            np.array([[ndimage.map_coordinates(one, within)[0] for one in own] for own in parts])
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
