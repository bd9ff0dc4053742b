"""Writing the code that finds expressions' values, for a vector of pixels at a time."""

import ctypes
import math
import struct
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from dgexp.compiler.elementary import SPELT_OUT
from dgexp.compiler.expressions import Expression, Round, in_order
from dgexp.runtime.arrays import Array
from dgexp.runtime.assembly import Code, Value

_OPERATORS = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "truediv"}
_OPERATORS |= {"less": "lt", "less_equal": "le", "equal": "eq", "not_equal": "ne"}
_LLVMS = {"absolute": "fabs", **{name: name for name in ("sqrt", "floor", "rint", "fma", "fmuladd")}}
_ROOT_HALF = struct.unpack("q", struct.pack("d", math.sqrt(0.5)))[0]  # its bits
_SHIFTER = 1.5 * 2**52  # Added to it, a whole number stands in the lowest bits.


def _needed(part: Expression) -> tuple[Expression, ...]:
    """The arguments that are always worked out, and at this very pixel."""
    match part.operation:
        case "seldom":
            return part.arguments[::2]
        case "as_if" | "with_derivative":
            return part.arguments[:1]
        case "shifted":
            return ()
    return part.arguments


class Emitter:
    """Knows the values that the code has found so far. Only the `valid` lanes hold pixels.

    `own(emitter, part, arguments)` writes what only the kernel knows, such as where its pixels lie.
    """

    def __init__(
        self, code: Code, valid: Value, own: Callable[["Emitter", Expression, list[Value]], Value]
    ) -> None:
        self.code = code
        self.valid = valid
        self.lanes = valid.lanes
        self.own = own
        self.known: dict[Expression, Any] = {}

    def within(self, known: Iterable[tuple[Expression, Value]] = ()) -> "Emitter":
        """For a branch or a loop, whose values are not known after it."""
        inner = Emitter(self.code, self.valid, self.own)
        inner.known = self.known | dict(known)
        return inner

    def filled(self, number: float) -> Value:
        return self.code.constant([number] * self.lanes, "double")

    def numbers(self, roots: Sequence[Expression]) -> list[Value]:
        """The roots' values. A truth is 0 or 1."""
        order = list(in_order(roots, self.known, _needed))
        rare: dict[Expression, Value] = {}
        for part in order:
            if part.operation == "seldom" and part not in rare and part not in self.known:
                alike = [p for p in order if p.operation == "seldom" and p.arguments[0] is part.arguments[0]]
                rare |= self._if_needed([p for p in alike if p not in self.known])
            if part not in self.known:
                arguments = [self.known[argument] for argument in _needed(part)]
                if part.operation == "seldom":
                    arguments.insert(1, rare[part])
                self.known[part] = self._value(part, arguments)
        return [self._as_number(self.known[root]) for root in roots]

    def _as_number(self, value: Value) -> Value:
        return value.to("uitofp", "double") if value.element == "i1" else value

    def _as_truth(self, value: Value) -> Value:
        return value if value.element == "i1" else value != 0.0

    def _if_needed(self, parts: list[Expression]) -> dict[Expression, Value]:
        """The first choices of some `seldom` nodes with one condition, behind one branch."""
        code = self.code
        found = [code.variable(self.filled(0)) for _ in parts]
        with code.when(code.any(self._as_truth(self.known[parts[0].arguments[0]]) & self.valid)):
            values = self.within().numbers([part.arguments[1] for part in parts])
            for variable, value in zip(found, values, strict=True):
                variable.set(value)
        return {part: variable.get() for part, variable in zip(parts, found, strict=True)}

    def _value(self, part: Expression, given: list[Value]) -> Any:
        code = self.code
        match part.operation:
            case "constant":
                return self.filled(part.name)
            case "as_if" | "with_derivative":
                return given[0]
            case "result":
                return given[0][part.name]
            case "and":
                return self._as_truth(given[0]) & self._as_truth(given[1])
            case "or":
                return self._as_truth(given[0]) | self._as_truth(given[1])
            case "not":
                return ~self._as_truth(given[0])
            case "any":
                return code.spread(code.any(self._as_truth(given[0]) & self.valid), self.lanes)
            case "where" | "seldom":
                return code.select(self._as_truth(given[0]), *map(self._as_number, given[1:]))
            case "repeat":
                return self._repeat(part.name, given)
            case name if name in SPELT_OUT:
                return self.numbers([SPELT_OUT[name](*part.arguments)])[0]
        return self._arithmetic(part, [self._as_number(value) for value in given])

    def _arithmetic(self, part: Expression, values: list[Value]) -> Value:
        code = self.code
        match part.operation:
            case name if name in _OPERATORS:
                return getattr(values[0], f"__{_OPERATORS[name]}__")(values[1])
            case name if name in _LLVMS:
                return code.lanewise(_LLVMS[name], *values)
            case "square":
                return values[0] * values[0]
            case "strong_product":
                return code.select((values[0] != 0.0) & (values[1] != 0.0), values[0] * values[1], 0.0)
            case "exponent":  # the whole k for which x/2ᵏ lies between √½ and √2
                k = (values[0].to("bitcast", "i64") - _ROOT_HALF) >> 52
                return (k + self.filled(_SHIFTER).to("bitcast", "i64")).to("bitcast", "double") - _SHIFTER
            case "mantissa":  # x/2ᵏ
                fraction = (values[0].to("bitcast", "i64") - _ROOT_HALF) & (2**52 - 1)
                return (fraction + _ROOT_HALF).to("bitcast", "double")
            case "two_to":
                return ((values[0] + (_SHIFTER + 1023)).to("bitcast", "i64") << 52).to("bitcast", "double")
            case "C":
                return self.lane_by_lane(lambda *lane: [code.call(part.name, "double", 0, *lane)], values)[0]
        return self.own(self, part, values)

    def lane_by_lane(
        self, function: Callable[..., list[Value]], vectors: list[Value], count: Any = None
    ) -> list[Value]:
        """Vectors from a function of single numbers, which gets the first `count` lanes in turn."""
        code = self.code
        given = [code.variable(vector) for vector in vectors]
        found: list[Value] = []
        for k in code.range(0, self.lanes if count is None else count):
            for value in function(*(code.word(x.place, k, x.like.element) for x in given)):
                found.append(code.room(f"<{self.lanes} x double>"))
                code.store(code.at(found[-1], k), value)
        vectors = [code.load(place, "double", self.lanes) for place in found]
        return [
            code.emit("double", self.lanes, f"freeze {vector}") for vector in vectors
        ]  # Some lanes are unset.

    def _repeat(self, body: Round, given: list[Value]) -> list[Value]:
        """A finished lane keeps its state, so no pixel's result depends on the others in its vector."""
        code = self.code
        state = [code.variable(self._as_number(value)) for value in given[: len(body.state)]]
        rounds = code.variable(0)
        with code.as_long_as(
            lambda: code.any((state[0].get() != 0.0) & self.valid) & (rounds.get() < body.most)
        ):
            before = [variable.get() for variable in state]
            is_open = before[0] != 0.0
            after = self.within(zip(body.state, before, strict=True)).numbers(body.following)
            for variable, old, new in zip(state, before, after, strict=True):
                variable.set(code.select(is_open, new, old))
            rounds.set(rounds.get() + 1)
        return [variable.get() for variable in state]

    def call_back(self, address: Value, argument: Value) -> Value:
        """The value of a `Callback`."""
        lanes = self.code.variable(argument)
        self.code.do(f"call void {address.name}({lanes.place}, i64 {self.lanes})")
        return lanes.get()

    def look_up(self, address: Value, index: Value) -> Value:
        """An array's values. The index must lie within it, or be NaN."""
        return self.code.gather(address, self.code.select(index > 0.0, index, 0.0).to("fptosi", "i64"))


class Callback:
    """A function that only NumPy can run, for a kernel to call. Its errors wait for `raise_failure`."""

    _failures = threading.local()

    def __init__(self, function: Callable[[Array], Array]) -> None:
        def in_place(address: int, count: int) -> None:
            values = np.ctypeslib.as_array((ctypes.c_double * count).from_address(address))
            try:
                values[:] = np.nan if vars(self._failures) else function(values)
            except BaseException as error:
                self._failures.error = error

        self._function = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(in_place)
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value

    @classmethod
    def raise_failure(cls) -> None:
        if (error := vars(cls._failures).pop("error", None)) is not None:
            raise error
