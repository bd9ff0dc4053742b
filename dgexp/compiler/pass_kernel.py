"""The kernel of a pass: one loop over the channels, slabs, lines and columns.

Each expression that is `shifted` is a *stage*, and so is each result. A stage that reads another at the next
slab must wait for that slab, so it runs behind by its *lag*. All stages share the loop, and hand their values
on in *rings* that hold the last few slabs and stay in the cache.

A thread takes a band of slabs, and repeats the early stages beyond it as far as it needs them. Sums are kept
for each slab. So every number is found by the same operations, however the bands are cut.

An array that is both read and written changes in place. The writes then run behind all reads of it, and
beyond its band a thread reads a copy of the old slabs, the *halo*.

The loop's body is written twice: for the interior, and with the care that the frame and a band's ends need.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from dgexp.compiler.arguments import Reader, all_parts
from dgexp.compiler.emitter import Emitter
from dgexp.compiler.expressions import Expression, Round, in_order
from dgexp.runtime.arrays import APART
from dgexp.runtime.assembly import Code, Value
from dgexp.runtime.machine_code import LANES

MARGIN = 8  # zeros on either side of a ring's row
_LONG = 800  # In a body of more operations the frame's care costs little, and it is written only once.


@dataclass(eq=False)
class _Stage:
    value: Expression
    parts: list[Expression]  # that it works out itself
    lag: int = 0
    lead: int = -(10**9)  # how many slabs before its band it is needed
    ring_size: int = 0  # in slabs
    ring_start: int = 0
    rows: dict[Any, Value] = field(default_factory=dict)  # the addresses that the present line needs

    def reads(self, operation: str) -> list[Expression]:
        return [part for part in self.parts if part.operation == operation]


def _own_parts(root: Expression) -> list[Expression]:
    def below(part: Expression) -> tuple[Expression, ...]:
        inside = part.name.following if isinstance(part.name, Round) else ()
        return () if part.operation == "shifted" else part.arguments + inside

    return list(in_order([root], below=below))


class PassKernel:
    def __init__(self, writes: Mapping[Expression, Expression], sums: Sequence[Expression]) -> None:
        parts = all_parts([*writes.values(), *sums])
        self.stages: dict[Expression, _Stage] = {}
        for part in parts:
            if part.operation == "shifted" and part.arguments[0] not in self.stages:
                self.stages[part.arguments[0]] = self._stage(part.arguments[0])
        self.writes = {target: self._stage(value) for target, value in writes.items()}
        self.sums = [self._stage(value) for value in sums]
        self.results = [*self.writes.values(), *self.sums]
        self._plan_writes()
        self.most_lag = max(stage.lag for stage in [*self.stages.values(), *self.results])
        self._plan_rings()

        steps = [part.name for part in parts if part.operation == "outside"]
        self.frame = [max((abs(step) for k, step in steps if k == axis), default=0) for axis in range(3)]
        offsets = [part.name.offset for part in parts if part.operation == "pixel"]
        self.frame[2] = max([self.frame[2], *(abs(offset[2]) for offset in offsets)])
        is_placed = steps or self.stages or any(part.operation == "coordinate" for part in parts)
        self.is_pointwise = not (is_placed or any(map(any, offsets)))
        self.is_long = len(parts) > _LONG

        self.code = Code("ptr", "i64", "i64")
        self.reader = Reader(self.code, self.code.arguments[0])
        self.reader.read_for([*parts, *writes])
        self._write()

    # The plan

    def _stage(self, value: Expression) -> _Stage:
        """A slab is complete one round after its stage has reached it. The pixel itself is at hand."""
        stage = _Stage(value, _own_parts(value))
        for read in stage.reads("shifted"):
            ahead, *across = read.name
            stage.lag = max(stage.lag, self.stages[read.arguments[0]].lag + ahead + any(across))
        return stage

    def _plan_writes(self) -> None:
        """Those of one array have one lag, since its components share most of their work."""
        lags: dict[str, int] = {}
        for target, stage in self.writes.items():
            lags[target.name.array] = max(lags.get(target.name.array, 0), stage.lag)
        self.in_place: dict[str, int] = {}  # with the number of its components
        for _ in lags:  # A write that must wait may make another wait, whose array it reads.
            for target, stage in self.writes.items():
                stage.lag = lags[target.name.array]
            for stage in [*self.stages.values(), *self.results]:
                for array, (ahead, *across), _component in (read.name for read in stage.reads("pixel")):
                    if array in lags:
                        lags[array] = max(lags[array], stage.lag - ahead + (min(across) < 0))
                        self.in_place[array] = 1 + max(
                            t.name.component for t in self.writes if t.name.array == array
                        )
        for target, stage in self.writes.items():
            stage.lag = lags[target.name.array]

    def _age(self, stage: _Stage, read: Expression) -> int:
        """How many rounds ago a value was found."""
        return stage.lag - read.name[0] - self.stages[read.arguments[0]].lag

    def _plan_rings(self) -> None:
        for stage in self.results:
            stage.lead = 0
        for stage in [*self.results, *reversed(self.stages.values())]:
            for read in stage.reads("shifted"):
                source = self.stages[read.arguments[0]]
                source.lead = max(source.lead, stage.lead - read.name[0])
                if age := self._age(stage, read):
                    source.ring_size = max(source.ring_size, age + 1)
        distances = [
            abs(read.name.offset[0]) + max(stage.lead, self.most_lag - stage.lag)
            for stage in [*self.stages.values(), *self.results]
            for read in stage.reads("pixel")
            if read.name.array in self.in_place
        ]
        self.halo = max(distances, default=0)  # slabs on either side of a band
        self.ring_slabs = 0
        for stage in self.stages.values():
            stage.ring_start = self.ring_slabs
            self.ring_slabs += stage.ring_size

    # The loops

    def _write(self) -> None:
        code = self.code
        read = self.reader.read
        _, part, parts = code.arguments
        self.channels, self.size, self.pitch = map(read, ("channels", "size", "pitch"))
        self.sides = slabs, lines, _ = [read(name) for name in ("slabs", "lines", "columns")]
        self.zeros = code.at(
            read("rings", "ptr"), part * ((lines * self.ring_slabs + 1) * self.pitch + APART) + MARGIN
        )
        self.band = first, last = slabs * part // parts, slabs * (part + 1) // parts
        sums = read("sums", "ptr")
        self.halo_slabs = code.constant(2 * self.halo)
        for array in self.in_place:
            read((array, "halo"), "ptr")
        every = [*self.stages.values(), *self.results]
        head_start = max(stage.lead - stage.lag for stage in every)

        for channel in code.range(0, self.channels):
            self.channel = channel
            self.per_channel = {
                leaf: code.word(self.reader.values[leaf.name], self.channel, "double")
                for stage in every
                for leaf in stage.reads("per_channel")
            }
            for slab in code.range(first - head_start, last + self.most_lag):
                self.slab = slab
                self.running = [code.variable(code.constant([0.0] * LANES, "double")) for _ in self.sums]
                for line in code.range(0, lines):
                    self.line = line
                    self._find_rows(every)
                    self._along_the_line()
                for k, (stage, running) in enumerate(zip(self.sums, self.running, strict=True)):
                    with code.when(self._is_in_band(stage)):
                        place = (self.channels * k + self.channel) * slabs + self.slab - stage.lag
                        code.store(code.at(sums, place), code.total(running.get()))
        self._add_up(sums)

    def _add_up(self, sums: Value) -> None:
        """The thread that finishes last adds the slabs' sums, for each channel."""
        code = self.code
        slabs = self.sides[0]
        totals, finished = (self.reader.read(name, "ptr") for name in ("channel sums", "finished"))
        with code.when(
            code.emit("i64", 0, f"atomicrmw add {finished}, i64 1 acq_rel") + 1 == code.arguments[2]
        ):
            code.store(finished, code.constant(0))
            for row in code.range(0, self.channels * len(self.sums)):
                running = code.variable(code.constant([0.0] * LANES, "double"))
                for slab in code.range(0, slabs, LANES):
                    is_there = code.constant(range(LANES)) + slab < slabs
                    running.set(running.get() + code.load_where(code.at(sums, row * slabs + slab), is_there))
                code.store(code.at(totals, row), code.total(running.get()))

    def _is_in_band(self, stage: _Stage) -> Value:
        slab = self.slab - stage.lag
        return (slab >= self.band[0]) & (slab < self.band[1])

    def _is_beyond(self, place: Value, axis: int) -> Value:
        return (place < 0) | (place >= self.sides[axis])

    def _find_rows(self, stages: list[_Stage]) -> None:
        for stage in stages:
            stage.rows = {leaf: self._array_row(stage, leaf) for leaf in stage.reads("pixel")}
            for leaf in stage.reads("shifted"):
                if self._age(stage, leaf):
                    source = self.stages[leaf.arguments[0]]
                    stage.rows[leaf] = self._ring_row(source, leaf.name[0] - stage.lag, leaf.name[1])
            if stage.ring_size:
                stage.rows["ring"] = self._ring_row(stage, -stage.lag, 0)
        for target, stage in self.writes.items():
            stage.rows[target] = self._array_row(stage, target)

    def _array_row(self, stage: _Stage, leaf: Expression) -> Value:
        code = self.code
        slabs, lines, columns = self.sides
        array, (ahead, along, _), component = leaf.name
        slab = code.clamped(self.slab + (ahead - stage.lag), slabs)
        line = code.clamped(self.line + along, lines)
        plane = self.channels * component + self.channel
        own = code.at(self.reader.values[array], plane * self.size + (slab * lines + line) * columns)
        if not (self.halo and array in self.in_place):
            return own
        _, part, parts = code.arguments
        first, last = self.band
        place = code.clamped(
            code.select(slab < first, slab - first, slab - last) + self.halo, self.halo_slabs
        )
        copied = ((plane * parts + part) * self.halo_slabs + place) * lines + line
        halo = code.at(self.reader.values[array, "halo"], copied * columns)
        return code.select((slab < first) | (slab >= last), halo, own)

    def _ring_row(self, stage: _Stage, ahead: int, along: int) -> Value:
        slot = (self.slab + (ahead + 1024 * stage.ring_size)) % stage.ring_size + stage.ring_start
        line = self.line + along
        row = slot * self.sides[1] + line + 1
        return self.code.at(self.zeros, self.code.select(self._is_beyond(line, 1), 0, row) * self.pitch)

    def _along_the_line(self) -> None:
        code = self.code
        slabs, lines, self.width = self.sides
        if self.is_pointwise:  # The last row may be shorter.
            self.width = code.smaller(self.width, self.size - self.slab * self.width)
        first, last = self.band
        deep, wide, long = self.frame
        is_interior = (self.slab - self.most_lag >= code.larger(first, deep)) & (
            self.slab < code.smaller(last, slabs - deep)
        )
        is_interior &= (self.line >= wide) & (self.line < lines - wide)
        end = code.select(is_interior, self.width - (long + LANES - 1), 0)

        column = code.variable(0)
        with code.as_long_as(lambda: column.get() < self.width):
            self._body(column.get(), is_careful=True)
            column.set(column.get() + LANES)
            if not self.is_long:
                with code.when(column.get() >= long), code.as_long_as(lambda: column.get() < end):
                    self._body(column.get(), is_careful=False)
                    column.set(column.get() + LANES)

    def _body(self, column: Value, is_careful: bool) -> None:
        code = self.code
        self.column = column
        self.columns = code.constant(range(LANES)) + column
        self.is_careful = is_careful
        valid = self.columns < self.width if is_careful else code.constant([1] * LANES, "i1")
        self.fresh: dict[_Stage, Value] = {}
        emitters: dict[int, Emitter] = {}  # Stages of one lag are at one pixel, and share their values.

        def value_of(stage: _Stage, is_wanted: Value) -> tuple[Value, Value]:
            emitter = emitters.setdefault(stage.lag, Emitter(code, valid, self._leaf))
            emitter.own = partial(self._leaf, stage=stage)
            return emitter.numbers([stage.value])[0], valid & is_wanted if is_careful else valid

        for stage in self.stages.values():
            value, mask = value_of(stage, ~self._is_beyond(self.slab - stage.lag, 0))
            self.fresh[stage] = code.select(mask, value, 0.0)
            if stage.ring_size:
                code.store(code.at(stage.rows["ring"], column), self.fresh[stage])
        for stage, running in zip(self.sums, self.running, strict=True):
            running.set(running.get() + code.select(valid, value_of(stage, valid)[0], 0.0))
        found = [value_of(stage, self._is_in_band(stage)) for stage in self.writes.values()]
        for (target, stage), (value, mask) in zip(self.writes.items(), found, strict=True):
            code.store_where(code.at(stage.rows[target], column), mask, value)

    def _leaf(self, emitter: Emitter, part: Expression, arguments: list[Value], stage: Any = None) -> Value:
        code = self.code
        match part.operation:
            case "number":
                return code.spread(self.reader.values[part.name], LANES)
            case "per_channel":
                return code.spread(self.per_channel[part], LANES)
            case "look_up":
                return emitter.look_up(self.reader.values[part.name], arguments[0])
            case "pixel":
                return self._pixels(stage.rows[part], part.name.offset[2])
            case "shifted" if part in stage.rows:
                return code.load(code.at(stage.rows[part], self.column + part.name[2]), "double", LANES)
            case "shifted":
                return self.fresh[self.stages[part.arguments[0]]]
        places = self.slab - stage.lag, self.line, self.columns, self.channel
        if part.operation == "coordinate":
            return code.spread(places[part.name].to("trunc", "i32").to("sitofp", "double"), LANES)
        axis, step = part.name  # of `outside`
        is_outside = self._is_beyond(places[axis] + step, axis) if self.is_careful else code.constant(0, "i1")
        return code.spread(is_outside, LANES)

    def _pixels(self, row: Value, step: int) -> Value:
        code = self.code
        address = code.at(row, self.column + step)
        if not self.is_careful:
            return code.load(address, "double", LANES)
        places = self.columns + step
        edges = (
            code.select(places < 0, code.load(row), code.word(row, self.width - 1, "double")) if step else 0.0
        )
        return code.load_where(address, (places >= 0) & (places < self.width), edges)
