"""A pass works out some expressions at every pixel, and writes them to arrays or adds them up."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from dgexp.compiler import interpreter
from dgexp.compiler.arguments import Arguments, Slots, all_parts
from dgexp.compiler.expressions import Expression, in_space
from dgexp.compiler.pass_kernel import MARGIN, PassKernel
from dgexp.runtime import meter
from dgexp.runtime.arrays import APART, Array, aligned
from dgexp.runtime.threads import Kernel, parts_for

_BLOCK = 2048  # Where no pixel reads another, the pixels are cut into rows of this length.


@dataclass(frozen=True)
class Recipe:
    """What to do at each pixel. All reads see the arrays as they were before the pass."""

    writes: Mapping[Expression, Expression] = field(default_factory=dict)  # to a `pixel` of offset 0
    sums: Sequence[Expression] = ()

    @property
    def roots(self) -> list[Expression]:
        return [*self.writes.values(), *self.sums]


@dataclass(frozen=True)
class _Compiled:
    recipe: Recipe
    kernel: Kernel | None = None  # None if only NumPy can run it
    slots: Slots = field(default_factory=dict)
    ring_slabs: int = 0
    is_pointwise: bool = False
    halo: int = 0
    in_place: Mapping[str, int] = field(default_factory=dict)


@lru_cache(maxsize=512)
def _compiled(build: Callable[..., Recipe], options: tuple[Hashable, ...]) -> _Compiled:
    with meter.waiting():
        recipe = build(*options)
        if not recipe.roots or any(part.operation == "call" for part in all_parts(recipe.roots)):
            return _Compiled(recipe)
        made = PassKernel(recipe.writes, recipe.sums)
        return _Compiled(
            recipe,
            Kernel(made.code),
            made.reader.slots,
            made.ring_slabs,
            made.is_pointwise,
            made.halo,
            made.in_place,
        )


class Pass:
    """The recipe `build(*options)` on pictures of one shape, whose channels come first.

    An array with several components holds one such picture after the other. Call the pass with the arrays and
    numbers that the recipe names, but for those that are `given` once for all. It returns each channel's
    sums.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        given: Mapping[Any, Any],
        build: Callable[..., Recipe],
        *options: Hashable,
    ) -> None:
        compiled = self._compiled = _compiled(build, options)
        self.shape = (shape[0], *in_space(shape[1:], 1))
        self.given = given
        channels, slabs, lines, columns = self.shape
        size = slabs * lines * columns
        if compiled.is_pointwise:
            slabs, lines, columns = -(-size // _BLOCK), 1, _BLOCK
        self.parts = min(parts_for(math.prod(shape)), slabs)
        self.sums = np.zeros((len(compiled.recipe.sums), channels))

        cache_lines = (columns + 3 * MARGIN) // 8 | 1  # An odd number, lest rows compete for one.
        pitch = 8 * cache_lines
        rings = aligned((self.parts, (1 + compiled.ring_slabs * lines) * pitch + APART), is_zero=True)
        sizes = {"channels": channels, "slabs": slabs, "lines": lines, "columns": columns, "size": size}
        self.arguments = Arguments(compiled.slots)
        self.arguments.update({**given, **sizes, "pitch": pitch, "rings": rings, "finished": np.zeros(1)})
        self.arguments.update({"sums": np.zeros((*self.sums.shape, slabs)), "channel sums": self.sums})
        ends = [slabs * part // self.parts for part in range(self.parts + 1)]
        self._beyond = np.array(
            [[*range(a - compiled.halo, a), *range(b, b + compiled.halo)] for a, b in pairwise(ends)]
        )
        self._halos = {
            array: aligned((count * channels, *self._beyond.shape, lines * columns), is_zero=True)
            for array, count in compiled.in_place.items()
            if compiled.halo
        }
        self.arguments.update({(array, "halo"): halo for array, halo in self._halos.items()})

    def __call__(self, **values: Any) -> Array:
        if self._compiled.kernel is None:
            return self._with_numpy({**self.given, **values})
        self.arguments.update(values)
        for array, halo in self._halos.items() if self.parts > 1 else ():
            values[array].reshape(len(halo), -1, halo.shape[-1]).take(self._beyond, 1, halo, "clip")
        self._compiled.kernel(self.arguments.address, self.parts)
        return self.sums.copy()

    def _with_numpy(self, values: dict[Any, Any]) -> Array:
        recipe = self._compiled.recipe
        found = interpreter.evaluate(recipe.roots, interpreter.on_grid(values, self.shape))
        found = [np.array(np.broadcast_to(value, self.shape)) for value in found]
        for target, value in zip(recipe.writes, found, strict=False):
            values[target.name.array].reshape(-1, *self.shape)[target.name.component] = value
        with np.errstate(all="ignore"):
            return np.reshape(
                [value.sum(axis=(1, 2, 3)) for value in found[len(recipe.writes) :]], self.sums.shape
            )


class Passes:
    """The passes of one run on one shape, each made when it is first needed."""

    def __init__(self, shape: tuple[int, ...], given: Mapping[Any, Any]) -> None:
        self.shape = shape
        self.given = given
        self._made: dict[Hashable, Pass] = {}

    def __call__(self, build: Callable[..., Recipe], *options: Hashable) -> Pass:
        if (made := self._made.get((build, options))) is None:
            made = self._made[build, options] = Pass(self.shape, self.given, build, *options)
        return made
