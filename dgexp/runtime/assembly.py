"""Writing a function in LLVM's assembly language, with Python's operators, `for` and `with`.

The Python runs once, and each operation on a `Value` adds a line to the text. A type is named as LLVM names
it: ``i1`` for a truth, ``i64``, ``double``, ``ptr``, and ``<8 x double>`` for a vector of eight lanes.
"""

import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_OPERATORS = {
    "add": ("add", "fadd"),
    "sub": ("sub", "fsub"),
    "mul": ("mul", "fmul"),
    "truediv": ("", "fdiv"),
    "floordiv": ("udiv", ""),  # Neither this nor the next is for negative numbers.
    "mod": ("urem", ""),
    "and": ("and", ""),
    "or": ("or", ""),
    "xor": ("xor", ""),
    "lshift": ("shl", ""),
    "rshift": ("ashr", ""),
}
_COMPARISONS = {
    "lt": ("icmp slt", "fcmp olt"),
    "le": ("icmp sle", "fcmp ole"),
    "gt": ("icmp sgt", "fcmp ogt"),
    "ge": ("icmp sge", "fcmp oge"),
    "eq": ("icmp eq", "fcmp oeq"),
    "ne": ("icmp ne", "fcmp une"),
}

Value = Any  # a `_Value`, whose operators are made below


def type_of(element: str, lanes: int) -> str:
    """With 0 lanes it is no vector."""
    return f"<{lanes} x {element}>" if lanes else element


class _Value:
    def __init__(self, code: "Code", element: str, lanes: int, name: str) -> None:
        self.code = code
        self.element = element
        self.lanes = lanes
        self.name = name
        self.type = type_of(element, lanes)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def __invert__(self) -> Value:
        return self ^ 1  # type: ignore[operator]

    def to(self, conversion: str, element: str) -> Value:
        return self.code.emit(element, self.lanes, f"{conversion} {self} to {type_of(element, self.lanes)}")


def _operator(instructions: tuple[str, str], result: str = "", is_reflected: bool = False) -> Any:
    def operate(self: _Value, other: Any) -> Value:
        a, b = self.code.alike(*((other, self) if is_reflected else (self, other)))
        instruction = instructions[a.element == "double"]
        flag = " contract" if self.code.may_fuse and instruction in ("fadd", "fsub", "fmul") else ""
        return self.code.emit(result or a.element, a.lanes, f"{instruction}{flag} {a}, {b.name}")

    return operate


for _name, _instructions in _OPERATORS.items():
    setattr(_Value, f"__{_name}__", _operator(_instructions))
    setattr(_Value, f"__r{_name}__", _operator(_instructions, is_reflected=True))
for _name, _instructions in _COMPARISONS.items():
    setattr(_Value, f"__{_name}__", _operator(_instructions, "i1"))


class Variable:
    """A value that loops and branches may change."""

    def __init__(self, code: "Code", first: Value) -> None:
        self.code = code
        self.like = first
        self.place = code.room(first.type)
        self.set(first)

    def get(self) -> Value:
        return self.code.load(self.place, self.like.element, self.like.lanes)

    def set(self, value: Any) -> None:
        self.code.store(self.place, self.code.alike(self.like, value)[1])


class Code:
    """The function `kernel`, which returns nothing. Its `arguments` have these types."""

    def __init__(self, *elements: str, may_fuse: bool = False) -> None:
        self.may_fuse = may_fuse  # a product that is used once with its sum, rounding only the result
        self.arguments: list[Value] = [
            _Value(self, element, 0, f"%argument{k}") for k, element in enumerate(elements)
        ]
        self._declarations: dict[str, None] = {}
        self._rooms: list[str] = []
        self._lines: list[str] = []

    def __str__(self) -> str:
        head = f"define void @kernel({', '.join(map(str, self.arguments))}) nounwind {{"
        return "\n".join([*self._declarations, head, *self._rooms, *self._lines, "ret void", "}"])

    # Values

    def emit(self, element: str, lanes: int, instruction: str) -> Value:
        value = _Value(self, element, lanes, f"%v{len(self._lines)}")
        self._lines.append(f"{value.name} = {instruction}")
        return value

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def constant(self, numbers: float | Sequence[float], element: str = "i64") -> Value:
        def spelt(number: float) -> str:
            return f"0x{struct.pack('>d', number).hex()}" if element == "double" else str(int(number))

        if isinstance(numbers, Sequence):
            return _Value(
                self, element, len(numbers), f"<{', '.join(f'{element} {spelt(n)}' for n in numbers)}>"
            )
        return _Value(self, element, 0, spelt(numbers))

    def alike(self, *operands: Any) -> list[Value]:
        """Python's numbers and single values, in as many lanes as the widest operand has."""
        widest = max((x for x in operands if isinstance(x, _Value)), key=lambda x: x.lanes, default=None)
        element, lanes = ("i64", 0) if widest is None else (widest.element, widest.lanes)
        return [
            self.spread(x, lanes)
            if isinstance(x, _Value)
            else self.constant([x] * lanes if lanes else x, element)
            for x in operands
        ]

    def spread(self, value: Value, lanes: int) -> Value:
        if value.lanes == lanes:
            return value
        one = self.emit(value.element, 1, f"insertelement <1 x {value.element}> poison, {value}, i64 0")
        return self.shuffle(one, one, [0] * lanes)

    def vector(self, values: Sequence[Value]) -> Value:
        made = _Value(self, values[0].element, len(values), "poison")
        for k, value in enumerate(values):
            made = self.emit(made.element, made.lanes, f"insertelement {made}, {value}, i64 {k}")
        return made

    def shuffle(self, a: Value, b: Value, lanes: Iterable[int]) -> Value:
        """These lanes of a and b, which are numbered on from a's."""
        picks = self.constant(list(lanes), "i32")
        return self.emit(a.element, picks.lanes, f"shufflevector {a}, {b}, {picks}")

    def lane(self, vector: Value, k: Any) -> Value:
        return self.emit(vector.element, 0, f"extractelement {vector}, {self.alike(k)[0]}")

    def select(self, condition: Value, a: Any, b: Any) -> Value:
        a, b = (self.spread(x, max(x.lanes, condition.lanes)) for x in self.alike(a, b))
        return self.emit(a.element, a.lanes, f"select {condition}, {a}, {b}")

    def smaller(self, a: Any, b: Any) -> Value:
        return self.select(b < a, b, a)

    def larger(self, a: Any, b: Any) -> Value:
        return self.select(a < b, b, a)

    def clamped(self, index: Value, count: Value) -> Value:
        return self.larger(self.smaller(index, count - 1), 0)

    def any(self, truths: Value) -> Value:
        return self.call(f"llvm.vector.reduce.or.v{truths.lanes}i1", "i1", 0, truths)

    def total(self, vector: Value) -> Value:
        """The sum of the lanes, always in the same order."""
        while (half := vector.lanes // 2) > 0:
            vector = self.shuffle(vector, vector, range(half)) + self.shuffle(
                vector, vector, range(half, 2 * half)
            )
        return self.lane(vector, 0)

    def call(self, name: str, element: str, lanes: int, *arguments: Value) -> Value:
        """A function of LLVM's or of C's, whose result has this type."""
        head = f"{type_of(element, lanes)} @{name}"
        self._declarations[f"declare {head}({', '.join(x.type for x in arguments)})"] = None
        instruction = f"call {head}({', '.join(map(str, arguments))})"
        return self.do(instruction) if element == "void" else self.emit(element, lanes, instruction)

    def lanewise(self, name: str, *vectors: Value) -> Value:
        """One of LLVM's own functions of numbers, such as sqrt."""
        lanes = vectors[0].lanes
        return self.call(f"llvm.{name}.{f'v{lanes}' if lanes else ''}f64", "double", lanes, *vectors)

    # Memory. It holds words of eight bytes: numbers, integers and addresses.

    def room(self, kind: str) -> Value:
        """The address of room on the stack."""
        place = _Value(self, "ptr", 0, f"%room{len(self._rooms)}")
        self._rooms.append(f"{place.name} = alloca {kind}")
        return place

    def at(self, address: Value, words: Any) -> Value:
        (words,) = self.alike(words)
        return self.emit("ptr", words.lanes, f"getelementptr i64, {address}, {words}")

    def load(self, address: Value, element: str = "double", lanes: int = 0) -> Value:
        return self.emit(element, lanes, f"load {type_of(element, lanes)}, {address}, align 8")

    def word(self, address: Value, k: Any, element: str = "i64") -> Value:
        return self.load(self.at(address, k), element)

    def store(self, address: Value, value: Value) -> None:
        self.do(f"store {value}, {address}, align 8")

    def load_where(self, address: Value, mask: Value, otherwise: Any = 0.0) -> Value:
        """The memory of the other lanes is not touched, and need not exist."""
        rest = self.alike(self.constant([0.0] * mask.lanes, "double"), otherwise)[1]
        name = f"llvm.masked.load.v{mask.lanes}f64.p0"
        return self.call(name, "double", mask.lanes, address, self.constant(8, "i32"), mask, rest)

    def store_where(self, address: Value, mask: Value, value: Value) -> None:
        name = f"llvm.masked.store.v{mask.lanes}f64.p0"
        self.call(name, "void", 0, value, address, self.constant(8, "i32"), mask)

    def gather(self, address: Value, indices: Value, element: str = "double") -> Value:
        lanes = indices.lanes
        name = f"llvm.masked.gather.v{lanes}{'f64' if element == 'double' else element}.v{lanes}p0"
        every_lane = self.constant([1] * lanes, "i1")
        unused = self.constant([0] * lanes, element)
        return self.call(
            name, element, lanes, self.at(address, indices), self.constant(8, "i32"), every_lane, unused
        )

    # Control

    def variable(self, first: Any) -> Variable:
        return Variable(self, self.alike(first)[0])

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        label = f"when{len(self._lines)}"
        self.do(f"br {condition}, label %{label}, label %end{label}\n{label}:")
        yield
        self.do(f"br label %end{label}\nend{label}:")

    @contextmanager
    def as_long_as(self, condition: Callable[[], Value]) -> Iterator[None]:
        label = f"loop{len(self._lines)}"
        self.do(f"br label %{label}\n{label}:")
        self.do(f"br {condition()}, label %in{label}, label %end{label}\nin{label}:")
        yield
        self.do(f"br label %{label}\nend{label}:")

    def range(self, start: Any, stop: Any, step: Any = 1) -> Iterator[Value]:
        """For a `for` statement, whose body becomes that of the loop."""
        counter = self.variable(start)
        with self.as_long_as(lambda: counter.get() < stop):
            index = counter.get()
            yield index
            counter.set(index + step)
