"""How a user's arrays lie in a model's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgexp.energies import valid
from dgexp.errors import InputError, unknown
from dgexp.runtime.arrays import Array, aligned_copy


def channels_first(picture: Array, axis: int | None) -> Array:
    return picture[None] if axis is None else np.moveaxis(picture, axis, 0)


def channels_back(planes: Array, axis: int | None) -> Array:
    return planes[0] if axis is None else np.moveaxis(planes, 0, axis)


@dataclass(frozen=True)
class Frame:
    """For arrays with a value at each pixel. A model has their channels first."""

    shape: tuple[int, ...]  # the user's, of the data
    axis: int | None
    # By how much the unknown is larger, along each of the model's axes
    margins: tuple[tuple[int, int], ...] = ()

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(n for k, n in enumerate(self.shape) if k != self.axis)

    def planes_of(self, array: Array) -> Array | None:
        """An array in the shape of the data, of the unknown or of one plane, as a model has it."""
        inner = (1 if self.axis is None else self.shape[self.axis], *self.grid)
        margins = self.margins or ((0, 0),) * len(inner)
        outer = tuple(n + sum(pair) for n, pair in zip(inner, margins, strict=True))
        if array.ndim in (len(inner) - 1, len(self.shape)):
            planes = array[None] if array.ndim == len(inner) - 1 else channels_first(array, self.axis)
            for shape in (inner, outer):
                if all(n in (1, wanted) for n, wanted in zip(planes.shape, shape, strict=True)):
                    whole = np.broadcast_to(planes, shape)
                    return whole if shape == outer else np.pad(whole, margins, "edge")
        return None

    def inward(self, name: str, values: Any) -> Array:
        """Our own copy of such an array."""
        array = valid.real_array(name, values)
        if (planes := self.planes_of(array)) is None:
            raise InputError(f"{name} has shape {array.shape}, but the picture has shape {self.shape}")
        return aligned_copy(planes)


@dataclass(frozen=True)
class Unknowns:
    """A model's x holds each component of each unknown in turn, with its channels first.

    A user's *field* is one unknown, and the *joined* array has all of them. In both, the components lie along
    a last axis, which a single one does not get.
    """

    counts: Mapping[str, int]  # of components. The first unknown is the picture, if there are data.
    picture: tuple[int, ...]  # its shape in a model
    axis: int | None

    @property
    def count(self) -> int:
        return sum(self.counts.values())

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count * self.picture[0], *self.picture[1:])

    def _shape_of(self, count: int) -> tuple[int, ...]:
        channels, *grid = self.picture
        if self.axis is not None:
            grid.insert(self.axis, channels)
        return (*grid, count) if count > 1 else tuple(grid)

    def outward(self, x: Array) -> Array:
        """A view of x as the joined array."""
        if self.count == 1:
            return channels_back(x, self.axis)
        return channels_back(np.moveaxis(x.reshape(self.count, *self.picture), 0, -1), self.axis)

    def checked(self, u: Any, name: str) -> Array:
        """The joined array, from itself or from a dictionary of fields."""
        joined = self.join(u, name) if isinstance(u, Mapping) else valid.real_array(name, u)
        if joined.shape != (wanted := self._shape_of(self.count)):
            if len(self.counts) > 1:
                raise InputError(
                    f"{name} has shape {joined.shape}; give the unknowns {', '.join(self.counts)} in a "
                    f"dictionary, or joined in the shape {wanted}"
                )
            raise InputError(f"{name} has shape {joined.shape}, but the picture has shape {wanted}")
        return joined

    def inward(self, u: Any, name: str) -> Array:
        """Either of those in a model's layout. It may be the user's own memory."""
        planes = channels_first(self.checked(u, name), self.axis)
        return planes if self.count == 1 else np.moveaxis(planes, -1, 0).reshape(self.shape)

    def split(self, joined: Array) -> dict[str, Array]:
        """Views of its fields."""
        parts = np.split(
            joined.reshape(*self._shape_of(1), self.count), np.cumsum([*self.counts.values()])[:-1], -1
        )
        return {
            name: part if part.shape[-1] > 1 else part[..., 0]
            for name, part in zip(self.counts, parts, strict=True)
        }

    def join(
        self, fields: Mapping[str, Any], name: str, otherwise: Array | None = None, spreads: bool = False
    ) -> Array:
        """A missing field comes from the joined array `otherwise`. If it `spreads`, a number will do."""
        for key in fields.keys() - self.counts.keys():
            raise unknown(f"field of {name}:", key, self.counts)
        joined = np.empty(self._shape_of(self.count))
        joined[...] = np.nan if otherwise is None else otherwise
        for key, target in self.split(joined).items():
            if key not in fields and otherwise is None:
                raise InputError(f"{name} lacks the field {key!r}; the unknowns are {', '.join(self.counts)}")
            values = valid.real_array(f"{name}[{key!r}]", fields.get(key, target))
            if values.shape != target.shape and not (spreads and values.shape in ((), (self.counts[key],))):
                raise InputError(
                    f"{name}[{key!r}] has shape {values.shape}, but {key} has {self.counts[key]} "
                    f"component(s), and so the shape {target.shape}"
                )
            target[...] = values
        return joined

    def as_fields(self, u: Any) -> Any:
        """A dictionary, if the array is the first of several unknowns alone."""
        first, count = next(iter(self.counts.items()))
        is_first = (
            len(self.counts) > 1 and not isinstance(u, Mapping) and np.shape(u) == self._shape_of(count)
        )
        return {first: u} if is_first else u
