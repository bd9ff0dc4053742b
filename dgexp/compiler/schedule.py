"""Cutting an order of the pixels into batches that can move together, to the same result as one by one."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product

import numpy as np

from dgexp.compiler.arguments import Arguments, Reader, Slots
from dgexp.runtime.arrays import Array
from dgexp.runtime.assembly import Code
from dgexp.runtime.threads import Kernel

AT_THE_FRAME, SCATTERED, EVENLY_SPACED = range(3)
"""The kinds of batch."""
_LONGEST = {SCATTERED: 16, EVENLY_SPACED: 256}  # pixels in a batch
_WORTH_THREADS = 32  # pixels


@dataclass(frozen=True)
class Layout:
    """How the pixels of an array of the shape (planes, slabs, lines, columns) interact."""

    shape: tuple[int, ...]
    channels: int  # The planes are the components, each with so many channels.
    extents: tuple[int, ...]  # Pixels that lie further apart along some axis share no term.
    reaches: tuple[int, ...]  # The same for pixels of any two components.
    margins: tuple[int, ...]  # A pixel nearer than this to the frame is at the frame.

    @property
    def periods(self) -> list[int]:
        return [max(2, extent + 1) for extent in self.extents]


@dataclass(frozen=True)
class Schedule:
    order: Array  # indices into the flat array
    batches: Array  # (component, kind, first place in the order, count)
    phases: Array  # each a range of the batches, and whether threads may share them


def classes(layout: Layout) -> list[Array]:
    """Plane by plane, the pixels whose places are equal modulo the periods."""
    places = np.arange(math.prod(layout.shape)).reshape(layout.shape)
    firsts = list(np.ndindex(*np.minimum(layout.periods, layout.shape[1:])))
    return [
        plane[*map(slice, first, [None] * 3, layout.periods)].ravel()
        for plane, first in product(places, firsts)
    ]


@lru_cache(maxsize=2)
def by_classes(layout: Layout) -> Schedule:
    groups = classes(layout)
    levels = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    return _cut(layout, np.concatenate(groups), levels, EVENLY_SPACED)


def one_by_one(layout: Layout, order: Array) -> Schedule:
    """For pixels that may all interact."""
    return _cut(layout, order, np.arange(len(order)), SCATTERED)


def in_order(layout: Layout, order: Array) -> Schedule:
    order = np.ascontiguousarray(order, np.int64)
    levels = np.empty_like(order)
    kernel, slots = _level_finder()
    arguments = Arguments(slots)
    arguments.update(
        {"order": order, "count": len(order), "levels": levels, "is strict": layout.channels > 1}
    )
    arguments.update({"reached": np.zeros(layout.shape[1:], np.int64)})
    for axis in range(3):
        arguments.update({("side", axis): layout.shape[1 + axis], ("extent", axis): layout.reaches[axis]})
    kernel(arguments.address, 1)
    return _cut(layout, order, levels, SCATTERED)


@cache
def _level_finder() -> tuple[Kernel, Slots]:
    """A pixel's level is one more than that of all earlier pixels that it interacts with.

    In colour every move is felt by all later ones, so levels never fall along the order.
    """
    code = Code("ptr", "i64", "i64")
    reader = Reader(code, code.arguments[0])
    order, levels, reached = (reader.read(name, "ptr") for name in ("order", "levels", "reached"))
    slabs, lines, columns = sides = [reader.read(("side", axis)) for axis in range(3)]
    extents = [reader.read(("extent", axis)) for axis in range(3)]
    is_strict = reader.read("is strict")
    level = code.variable(0)
    for k in code.range(0, reader.read("count")):
        index = code.word(order, k) % (slabs * lines * columns)
        places = index // (lines * columns), index // columns % lines, index % columns
        near = [
            (code.larger(place - extent, 0), code.smaller(place + extent + 1, side))
            for place, extent, side in zip(places, extents, sides, strict=True)
        ]
        level.set(level.get() * is_strict)
        for slab in code.range(*near[0]):
            for line in code.range(*near[1]):
                for column in code.range(*near[2]):
                    other = code.word(reached, (slab * lines + line) * columns + column)
                    level.set(code.larger(level.get(), other + 1))
        code.store(code.at(reached, index), level.get())
        code.store(code.at(levels, k), level.get())
    return Kernel(code), reader.slots


def _cut(layout: Layout, order: Array, levels: Array, inner_kind: int) -> Schedule:
    kinds = np.full(layout.shape, AT_THE_FRAME, np.int8)
    kinds[:, *(slice(m, max(n - m, 0)) for m, n in zip(layout.margins, layout.shape[1:], strict=True))] = (
        inner_kind
    )
    size = math.prod(layout.shape[1:])
    is_grey = layout.channels == 1
    keys = (levels * layout.shape[0] + order // size) * 3 + kinds.ravel()[order]
    if is_grey:
        by_key = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        order, keys, levels = order[by_key], keys[by_key], levels[by_key]

    is_cut = keys[1:] != keys[:-1]
    is_cut |= (np.diff(order) != layout.periods[2]) & (keys[1:] % 3 == EVENLY_SPACED)
    cuts = np.r_[0, 1 + np.flatnonzero(is_cut), len(order)]
    pieces = -(-np.diff(cuts) // _LONGEST[inner_kind])
    within = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    firsts = np.repeat(cuts[:-1], pieces) + _LONGEST[inner_kind] * within
    counts = np.diff(firsts, append=len(order))
    batches = np.column_stack((order[firsts] // (size * layout.channels), keys[firsts] % 3, firsts, counts))
    levels = levels[firsts]
    if is_grey:  # Each thread then keeps to its own part of the picture, frame and all.
        batches = batches[np.lexsort((order[firsts], levels))]

    # A large level is a phase of its own, and the small ones between them share one.
    starts = np.flatnonzero(np.diff(levels, prepend=-1))
    is_large = is_grey & (np.add.reduceat(counts, starts) >= _WORTH_THREADS)
    begins_phase = np.r_[True, is_large[1:] | is_large[:-1]]
    ends = np.r_[starts[begins_phase], len(batches)]
    phases = np.column_stack((ends[:-1], ends[1:], is_large[begins_phase])).astype(np.int64)
    return Schedule(order.astype(np.int64, copy=False), batches.astype(np.int64), phases)
