"""A sweep moves the pixels one after another. Each sees its share of a fit and of a penalty.

How far it moves is up to a *rule*: a function ``(fit, penalty, component, *options)`` of two `Share`s, which
returns the `Recipe` for a pixel of that component.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product
from typing import Any

import numpy as np

from dgexp.compiler import shares
from dgexp.compiler.arguments import Arguments, Reader, Slots
from dgexp.compiler.density import variables_of
from dgexp.compiler.emitter import Callback
from dgexp.compiler.expressions import HERE, Expression, leaves_in
from dgexp.compiler.passes import Recipe
from dgexp.compiler.schedule import AT_THE_FRAME, EVENLY_SPACED, Layout, Schedule
from dgexp.compiler.sweep_kernel import SUMS, SweepKernel
from dgexp.runtime import machine_code, meter
from dgexp.runtime.arrays import APART, Array, aligned
from dgexp.runtime.assembly import Code
from dgexp.runtime.threads import Kernel, parts_for

Rule = Callable[..., Recipe]


@dataclass(frozen=True)
class Roots:
    fit: Expression
    penalty: Expression
    mapped: int  # So many components go through an operator. With none, the fit reads the pixels themselves.


def layout_of(penalty: Expression, shape: tuple[int, ...], channels: int, blur: tuple[int, ...]) -> Layout:
    """`blur` is the shape of a kernel that links the pixels too."""
    extents = (np.array(blur) | 1) - 1
    margins = np.zeros(3, int)
    read = np.array([HERE, *(part.name.offset for part in leaves_in([penalty], "pixel"))])
    variables = variables_of(penalty)
    for component in {u.name.component for u in variables}:
        own = np.array([HERE, *(u.name.offset for u in variables if u.name.component == component)])
        extents = np.maximum(extents, np.ptp(own, axis=0))
        margins = np.maximum(margins, np.abs(read[:, None] - own).max(axis=(0, 1)))
    reaches = np.maximum(extents, np.ptp([HERE, *(u.name.offset for u in variables)], axis=0))
    return Layout(shape, channels, *(tuple(sides.tolist()) for sides in (extents, reaches, margins)))


@dataclass(frozen=True)
class _Compiled:
    address: int
    slots: Slots
    words_per_term: int
    calls_back: bool


@lru_cache(maxsize=256)
def _compiled(
    roots: Roots, rule: Rule, options: tuple[Hashable, ...], component: int, is_inside: bool, stride: int
) -> _Compiled:
    with meter.waiting():
        fit = (
            shares.along_column(roots.fit)
            if component < roots.mapped
            else shares.written_out(roots.fit, component)
        )
        penalty = (shares.written_out if is_inside else shares.term_by_term)(roots.penalty, component)
        made = SweepKernel(rule(fit, penalty, component, *options), component, stride)
        address = machine_code.address_of(str(made.code))
        return _Compiled(address, made.reader.slots, len(made.kept) * made.lanes, made.calls_back)


@cache
def _runner() -> tuple[Kernel, Slots]:
    """It takes a thread's share of some batches, each by the kernel for its component and its kind."""
    code = Code("ptr", "i64", "i64")
    block, part, parts = code.arguments
    reader = Reader(code, block)
    first, last, pitch = map(reader.read, ("first", "last", "pitch"))  # The phase sets the first two words.
    batches, kernels, scratch = (reader.read(name, "ptr") for name in ("batches", "kernels", "scratch"))
    for k in code.range(first + (last - first) * part // parts, first + (last - first) * (part + 1) // parts):
        component, kind, start, count = (code.word(batches, k * 4 + j) for j in range(4))
        kernel, arguments = (code.word(kernels, (component * 3 + kind) * 2 + j, "ptr") for j in range(2))
        code.do(f"call void {kernel.name}({arguments}, {code.at(scratch, part * pitch)}, {start}, {count})")
    return Kernel(code), reader.slots


class Sweep:
    def __init__(
        self, roots: Roots, layout: Layout, given: Mapping[Any, Any], rule: Rule, *options: Hashable
    ) -> None:
        self.recipe = roots, rule, options
        self.layout = layout
        offsets = np.array([HERE, *(u.name.offset for u in variables_of(roots.penalty))])
        self.terms = np.array(
            list(product(*map(range, -offsets.max(axis=0), 1 - offsets.min(axis=0)))), float
        )
        sides = dict(zip(("slabs", "lines", "columns"), layout.shape[1:], strict=True))
        self.given = {**given, **sides, "channels": layout.channels, "size": math.prod(layout.shape[1:])}
        self.given |= {"terms": self.terms, "term count": len(self.terms)}
        self.parts = parts_for(math.prod(layout.shape))
        self.blocks: dict[tuple[int, int], Arguments] = {}
        self.kernels = np.zeros((layout.shape[0] // layout.channels, 3, 2), np.int64)
        self.scratch = aligned((self.parts, SUMS))
        self.runner, slots = _runner()
        self.arguments = Arguments(slots)
        self.schedule: Schedule | None = None

    def _prepare(self, component: int, kind: int) -> None:
        is_inside = kind != AT_THE_FRAME and shares.can_be_written_out(self.recipe[0].penalty, component)
        stride = self.layout.periods[2] if kind == EVENLY_SPACED and is_inside else 0
        compiled = _compiled(*self.recipe, component, is_inside, stride)
        block = self.blocks[component, kind] = Arguments(compiled.slots)
        block.update(self.given)
        self.kernels[component, kind] = compiled.address, block.address
        self.parts = 1 if compiled.calls_back else self.parts
        pitch = max(self.scratch.shape[1], SUMS + len(self.terms) * compiled.words_per_term + APART)
        self.scratch = aligned((self.parts, pitch))

    def __call__(self, schedule: Schedule, values: Mapping[str, Any]) -> Array:
        """Move the arrays that the rule writes, and return its sums."""
        if schedule is not self.schedule:
            self.schedule = schedule
            for key in np.flatnonzero(
                np.bincount(schedule.batches[:, 0] * 3 + schedule.batches[:, 1])
            ).tolist():
                if divmod(key, 3) not in self.blocks:
                    self._prepare(*divmod(key, 3))
        for block in self.blocks.values():
            block.update({**values, "order": schedule.order})
        self.scratch[:, :SUMS] = 0.0
        self.arguments.update({"batches": schedule.batches, "kernels": self.kernels, "scratch": self.scratch})
        self.arguments.update({"pitch": self.scratch.shape[1]})
        self.runner.in_phases(self.arguments.address, schedule.phases * [1, 1, self.parts - 1] + [0, 0, 1])
        Callback.raise_failure()
        return self.scratch[:, :SUMS].sum(axis=0)
