"""The block of words through which a kernel gets its arrays and numbers, each under a name."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from dgexp.compiler.emitter import Callback
from dgexp.compiler.expressions import Expression, Round, in_order
from dgexp.runtime.arrays import address_of
from dgexp.runtime.assembly import Code, Value

Slots = dict[Hashable, tuple[int, str]]
"""For each name, its place in the block and its type."""


def all_parts(roots: Iterable[Expression]) -> list[Expression]:
    """With those in the bodies of loops."""

    def below(part: Expression) -> tuple[Expression, ...]:
        return part.arguments + (part.name.following if isinstance(part.name, Round) else ())

    return list(in_order(roots, below=below))


class Reader:
    """Reads the block at the kernel's start, where no store can be suspected of changing it."""

    def __init__(self, code: Code, block: Value) -> None:
        self.code = code
        self.block = block
        self.slots: Slots = {}
        self.values: dict[Hashable, Value] = {}

    def read(self, name: Hashable, element: str = "i64") -> Value:
        if name not in self.values:
            self.slots[name] = len(self.slots), element
            self.values[name] = self.code.word(self.block, self.slots[name][0], element)
        return self.values[name]

    def read_for(self, parts: Iterable[Expression]) -> None:
        """All that these nodes name."""
        for part in parts:
            match part.operation:
                case "number":
                    self.read(part.name, "double")
                case "pixel":
                    self.read(part.name.array, "ptr")
                case "per_channel" | "look_up" | "call":
                    self.read(part.name, "ptr")


class Arguments:
    """A block. Its arrays are contiguous, with entries of eight bytes. Nothing checks their sizes."""

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        words = np.zeros(len(slots), np.int64)
        self.address = address_of(words)
        self._integers = words.data
        self._numbers: Any = words.view(float).data
        self._kept: dict[Hashable, Any] = dict.fromkeys(slots)

    def update(self, given: Mapping[Any, Any]) -> None:
        """What the kernel does not use is passed over."""
        kept = self._kept
        for name, value in given.items():
            if name in kept and value is not kept[name]:
                place, element = self.slots[name]
                kept[name] = value
                if element == "double":
                    self._numbers[place] = float(value)
                elif element == "i64":
                    self._integers[place] = int(value)
                elif callable(value):
                    callback = self._kept[name, "callback"] = Callback(value)
                    self._integers[place] = callback.address or 0
                else:
                    self._integers[place] = address_of(value)
