"""The kernel of a sum of separable filters, for any taps and any boundary, which tables describe.

For term t, row i mixes the first counts[t, i] of the rows that begin at starts[t, i], in the proportions
shares[t, i]. The mix goes to homes[t] in the thread's line of scratch space, between zeros. Column j of the
result is then the sum of taps·line[places + j]. What the boundary adds at the sides is listed apart: column
fold_targets[m] gains fold_taps[m]·line[fold_sources[m]].
"""

from functools import cache

from dgexp.compiler.arguments import Reader, Slots
from dgexp.runtime.assembly import Code, Value
from dgexp.runtime.machine_code import LANES
from dgexp.runtime.threads import Kernel

_VECTORS = 8  # whose sums stay in registers


def _mix(
    code: Code, source: Value, starts: Value, weights: Value, count: Value, out: Value, n: Value
) -> None:
    """out[j] = Σ weights[m]·source[starts[m] + j], for j < n."""

    def add_up(first: Value, masks: list[Value]) -> None:
        sums = [code.variable(code.constant([0.0] * LANES, "double")) for _ in masks]
        for m in code.range(0, count):
            weight = code.spread(code.word(weights, m, "double"), LANES)
            row = code.at(source, code.word(starts, m) + first)
            for k, (total, mask) in enumerate(zip(sums, masks, strict=True)):
                total.set(
                    code.lanewise(
                        "fmuladd", weight, code.load_where(code.at(row, k * LANES), mask), total.get()
                    )
                )
        for k, (total, mask) in enumerate(zip(sums, masks, strict=True)):
            code.store_where(code.at(out, first + k * LANES), mask, total.get())

    block = _VECTORS * LANES
    for j in code.range(0, code.select(n < block, 0, n), block):  # The last block overlaps the one before.
        add_up(code.smaller(j, n - block), [code.constant([1] * LANES, "i1")] * _VECTORS)
    for j in code.range(0, code.select(n < block, n, 0), LANES):
        add_up(j, [code.constant(range(LANES)) + j < n])


@cache
def blur_kernel() -> tuple[Kernel, Slots]:
    code = Code("ptr", "i64", "i64")
    block, part, parts = code.arguments
    reader = Reader(code, block)
    u, out, lines, counts, starts, shares, homes = (
        reader.read(name, "ptr") for name in ("u", "out", "lines", "counts", "starts", "shares", "homes")
    )
    places, taps, fold_targets, fold_sources, fold_taps = (
        reader.read(name, "ptr") for name in ("places", "taps", "fold_targets", "fold_sources", "fold_taps")
    )
    channels, height, width, terms, most, pitch, tap_count, fold_count = map(
        reader.read, ("channels", "height", "width", "terms", "most", "pitch", "tap_count", "fold_count")
    )
    line = code.at(lines, part * pitch)
    for c in code.range(0, channels):
        plane = code.at(u, c * height * width)
        for i in code.range(height * part // parts, height * (part + 1) // parts):
            for t in code.range(0, terms):
                own = t * height + i
                rows = code.at(starts, own * most), code.at(shares, own * most), code.word(counts, own)
                _mix(code, plane, *rows, code.at(line, code.word(homes, t)), width)
            row = code.at(out, (c * height + i) * width)
            _mix(code, line, places, taps, tap_count, row, width)
            for m in code.range(0, fold_count):
                target = code.at(row, code.word(fold_targets, m))
                gain = code.word(fold_taps, m, "double") * code.word(
                    line, code.word(fold_sources, m), "double"
                )
                code.store(target, code.load(target) + gain)
    return Kernel(code), reader.slots
