"""The kernel that moves one batch of pixels, which do not interact, a vector at a time.

Besides an array's pixel, a recipe may write to two things. What goes to ``pixel(MAPPED)`` is added to A u,
times the pixel's column. What goes to a `running` total is added to it, and the later pixels see that.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from dgexp.compiler.arguments import Reader, all_parts
from dgexp.compiler.columns import Columns
from dgexp.compiler.emitter import Emitter
from dgexp.compiler.expressions import Expression, Offset, Operand, depending_on, invariants, node
from dgexp.compiler.passes import Recipe
from dgexp.compiler.shares import MAPPED, MOVE
from dgexp.runtime.assembly import Code, Value
from dgexp.runtime.machine_code import LANES

SUMS = 16  # words at the start of a thread's scratch space. The rest keeps values for the terms.
_WIDEST_STRIDE = 4  # up to which whole vectors are loaded, and the pixels picked from them


def running(array: str, has_channels: bool) -> Expression:
    """A total, or the channel's own, as it stands before this vector of pixels."""
    return node("running", name=(array, has_channels))


def earlier(value: Operand) -> Expression:
    """The sum of a value over the earlier pixels of this vector."""
    return node("earlier", value)


class SweepKernel:
    """``kernel(arguments, scratch, first, count)`` takes a range of the order. With a `stride` it is even."""

    def __init__(self, recipe: Recipe, component: int, stride: int) -> None:
        self.component = component
        self.stride = stride
        parts = all_parts([*recipe.roots, *recipe.writes])
        self.calls_back = any(part.operation == "call" for part in parts)
        # Several vectors at a time keep the processor busy while one waits for a root or a quotient.
        vectors = 1 if len(parts) > 1500 else 4 if 0 < stride <= 3 and len(parts) < 600 else 2
        self.lanes = 32 if self.calls_back else vectors * LANES
        in_terms = [value for part in parts if part.operation == "terms" for value in part.name.following]
        fixed = invariants(in_terms, [MOVE])
        local = depending_on(fixed, (p for p in parts if p.operation in ("pixel", "weight", "coordinate")))
        self.kept = [part for part in fixed if part in local]

        code = self.code = Code("ptr", "ptr", "i64", "i64", may_fuse=True)
        self.reader = Reader(code, code.arguments[0])
        self.reader.read_for(parts)
        for name in (
            "order",
            "terms",
            *Columns._fields,
            *(p.name[0] for p in parts if p.operation == "running"),
        ):
            self.reader.read(name, "ptr")
        for name in ("channels", "slabs", "lines", "columns", "size", "term count"):
            self.reader.read(name)
        self.given = self.reader.values
        self._write(recipe)

    def _write(self, recipe: Recipe) -> None:
        code = self.code
        _, self.scratch, first, count = code.arguments
        order = code.at(self.given["order"], first)
        self.channel = code.word(order, 0) // self.given["size"] % self.given["channels"]
        steps = code.constant(range(self.lanes))
        for done in code.range(0, count, self.lanes):
            self.count = code.smaller(count - done, self.lanes)
            self.valid = steps < self.count
            places = code.smaller(steps, self.count - 1) + done  # The lanes beyond repeat the last pixel.
            self.first = code.word(order, done)
            self.indices = [
                code.word(order, code.smaller(k, self.count - 1) + done) for k in range(self.lanes)
            ]
            self.pixels = (
                places * self.stride + code.word(order, 0) if self.stride else code.vector(self.indices)
            )
            if self.kept:
                self._keep_terms()
            emitter = Emitter(code, self.valid, self._inside)
            values = emitter.numbers(recipe.roots)
            for target, value in zip(recipe.writes, values, strict=False):
                self._store(emitter, target, value)
            for k, value in enumerate(values[len(recipe.writes) :]):
                self._add_up(code.at(self.scratch, k), value)

    def _add_up(self, address: Value, value: Value) -> None:
        self.code.store(
            address, self.code.load(address) + self.code.total(self.code.select(self.valid, value, 0.0))
        )

    def _store(self, emitter: Emitter, target: Expression, value: Value) -> None:
        code = self.code

        def store(index: Value, number: Value) -> list[Value]:
            code.store(code.at(self._plane(target), index), number)
            return []

        def add_column(index: Value, move: Value) -> list[Value]:
            for place, entries in self._column(index):
                address = code.at(self.given[MAPPED], place)
                code.store_where(
                    address, entries != 0.0, code.load_where(address, entries != 0.0) + entries * move
                )
            return []

        if target.operation == "running":
            self._add_up(self._running(target), value)
        elif target.name.array != MAPPED and 0 < self.stride <= _WIDEST_STRIDE:
            span = range(self.stride * self.lanes)
            is_ours = self._is_spanned() & code.constant([k % self.stride == 0 for k in span], "i1")
            spread = code.shuffle(value, value, (k // self.stride for k in span))
            code.store_where(code.at(self._plane(target), self.first), is_ours, spread)
        else:
            emitter.lane_by_lane(
                add_column if target.name.array == MAPPED else store, [self.pixels, value], self.count
            )

    def _running(self, total: Expression) -> Value:
        array, has_channels = total.name
        return self.code.at(self.given[array], self.channel if has_channels else 0)

    def _plane(self, leaf: Expression) -> Value:
        """The address from which our pixel's index leads to the same place in this array's component."""
        planes = self.given["channels"] * (leaf.name.component - self.component)
        return self.code.at(self.given[leaf.name.array], planes * self.given["size"])

    def _flat(self, offset: Any) -> Value:
        return (self.given["lines"] * offset[0] + offset[1]) * self.given["columns"] + offset[2]

    def _coordinates(self) -> list[Value]:
        """The pixels' slabs, lines and columns. As floats they are quicker to divide."""
        rest = self.pixels.to("sitofp", "double")
        found = []
        for name in ("columns", "lines", "slabs"):
            side = self.given[name].to("sitofp", "double")
            quotient = self.code.lanewise("floor", rest / side)
            found.append(rest - quotient * side)
            rest = quotient
        return found[::-1]

    def _anywhere(self, emitter: Emitter, part: Expression, arguments: list[Value]) -> Value:
        match part.operation:
            case "number":
                return self.code.spread(self.given[part.name], emitter.lanes)
            case "look_up":
                return emitter.look_up(self.given[part.name], arguments[0])
            case "call":
                return emitter.call_back(self.given[part.name], arguments[0])
        return self.code.spread(self.channel.to("sitofp", "double"), emitter.lanes)  # its `coordinate`

    # Away from the frame

    def _inside(self, emitter: Emitter, part: Expression, arguments: list[Value]) -> Any:
        code = self.code
        match part.operation:
            case "pixel":
                return self._pixels(code.at(self._plane(part), self._flat(part.name.offset)))
            case "coordinate" if part.name < 3:
                return self._coordinates()[part.name]
            case "running":
                return code.spread(code.load(self._running(part)), self.lanes)
            case "earlier":
                sums = self._moved_on(emitter, arguments[0], 1)
                for k in range((self.lanes - 1).bit_length()):
                    sums = sums + self._moved_on(emitter, sums, 2**k)
                return sums
            case "terms":
                return self._over_terms(part.name.following, arguments[0])
            case "column":
                return emitter.lane_by_lane(
                    partial(self._along_column, part.name.following), [self.pixels, *arguments], self.count
                )
        return self._anywhere(emitter, part, arguments)

    def _moved_on(self, emitter: Emitter, vector: Value, lanes: int) -> Value:
        return self.code.shuffle(emitter.filled(0), vector, range(self.lanes - lanes, 2 * self.lanes - lanes))

    def _pixels(self, address: Value) -> Value:
        code = self.code
        if not 0 < self.stride <= _WIDEST_STRIDE:  # Single loads are faster than a processor's own gather.
            return code.vector([code.word(address, index, "double") for index in self.indices])
        values = code.load_where(code.at(address, self.first), self._is_spanned())
        return code.shuffle(values, values, range(0, values.lanes, self.stride))

    def _is_spanned(self) -> Value:
        """For each place from the first pixel of this vector on, whether it is not beyond the last."""
        span = self.code.constant(range(self.stride * self.lanes), "i32")
        return span <= ((self.count - 1) * self.stride).to("trunc", "i32")

    # Term by term

    def _keep_terms(self) -> None:
        """For each term that one of the pixels stands in, work out all that does not depend on the move."""
        code = self.code
        own = self._coordinates()
        sides = [self.given[name].to("sitofp", "double") for name in ("slabs", "lines", "columns")]
        self.active = code.variable(0)
        weights = [part for part in all_parts(self.kept) if part.operation == "weight"]
        for term in code.range(0, self.given["term count"]):
            places = [
                own[axis] + code.word(self.given["terms"], term * 3 + axis, "double") for axis in range(3)
            ]
            exists = self.valid
            for place, side in zip(places, sides, strict=True):
                exists &= (place >= 0.0) & (place < side)

            def from_pixel(offset: Offset, places: list[Value] = places) -> Value:
                """How far the term's pixel at this offset lies from ours, in the flat array."""
                slab, line, column = (
                    code.clamped(places[k] + float(offset[k]), sides[k]) - own[k] for k in range(3)
                )
                return (slab * sides[1] + line) * sides[2] + column

            is_ours = {weight: exists & (from_pixel(weight.name) == 0.0) for weight in weights}
            emitter = Emitter(code, exists, partial(self._in_term, places, from_pixel)).within(
                is_ours.items()
            )
            with code.when(code.any(sum(emitter.numbers(weights), emitter.filled(0)) > 0.0)):
                for k, value in enumerate(emitter.numbers(self.kept)):
                    code.store(self._kept_at(self.active.get(), k), value)
                self.active.set(self.active.get() + 1)

    def _in_term(
        self,
        places: list[Value],
        from_pixel: Callable[[Offset], Value],
        emitter: Emitter,
        part: Expression,
        arguments: list[Value],
    ) -> Value:
        if part.operation == "pixel":
            return self.code.gather(
                self._plane(part), self.pixels + from_pixel(part.name.offset).to("fptosi", "i64")
            )
        if part.operation == "coordinate" and part.name < 3:
            return places[part.name]
        return self._anywhere(emitter, part, arguments)

    def _kept_at(self, term: Value, k: int) -> Value:
        return self.code.at(self.scratch, (term * len(self.kept) + k) * self.lanes + SUMS)

    def _over_terms(self, values: tuple[Expression, ...], move: Value) -> list[Value]:
        code = self.code
        sums = [code.variable(code.constant([0.0] * self.lanes, "double")) for _ in values]
        for term in code.range(0, self.active.get() if self.kept else 0):
            known = [
                (part, code.load(self._kept_at(term, k), "double", self.lanes))
                for k, part in enumerate(self.kept)
            ]
            found = Emitter(code, self.valid, self._anywhere).within([*known, (MOVE, move)]).numbers(values)
            for total, value in zip(sums, found, strict=True):
                total.set(total.get() + value)
        return [total.get() for total in sums]

    # Along a column

    def _column(self, index: Value) -> Any:
        """For a `for` statement: where each vector of a pixel's column lies in A u, and its entries."""
        code = self.code
        pattern = code.word(self.given["pattern_of"], index)
        for k in code.range(*(code.word(self.given["pattern_starts"], pattern + end) for end in (0, 1))):
            entries = code.load(code.at(self.given["vector_entries"], k * LANES), "double", LANES)
            yield index + code.word(self.given["vector_offsets"], k), entries

    def _along_column(self, values: tuple[Expression, ...], index: Value, move: Value) -> list[Value]:
        code = self.code
        sums = [code.variable(code.constant([0.0] * LANES, "double")) for _ in values]
        for place, entries in self._column(index):

            def own(
                emitter: Emitter, part: Expression, arguments: list[Value], place: Value = place
            ) -> Value:
                if part.operation == "pixel":
                    return code.load_where(code.at(self.given[part.name.array], place), emitter.valid)
                return self._anywhere(emitter, part, arguments)

            emitter = Emitter(code, entries != 0.0, own)
            found = emitter.within([(node("weight"), entries), (MOVE, code.spread(move, LANES))]).numbers(
                values
            )
            for total, value in zip(sums, found, strict=True):
                total.set(total.get() + code.select(emitter.valid, value, 0.0))
        return [code.total(total.get()) for total in sums]
