"""Convolution with a reflecting boundary, and its adjoint, as one kernel driven by tables."""

from dgexp.kernels.compiler import helper
from dgexp.kernels.lanes import LANES, load, spread, store, total
from dgexp.kernels.rows import Array, fill, ring_row
from dgexp.kernels.threads import banded, share
from dgexp.kernels.tiles import Wanted, address, fetch

GROUP = 4
"""Taps are applied four at a time, so the tables are padded with zeros to a multiple of this."""


@helper
def _add_four(out: Array, fresh: bool, k: Array, rows: tuple[Array, ...], n: int, wanted: Wanted) -> None:
    (a, b, c, d), k0, k1, k2, k3, whole = rows, k[0], k[1], k[2], k[3], n - n % LANES
    for j in range(0, whole, LANES):
        fetch(wanted, j)
        value = k0 * load(a, j) + k1 * load(b, j) + k2 * load(c, j) + k3 * load(d, j)
        store(out, j, value if fresh else load(out, j) + value)
    for j in range(whole, n):
        out[j] = (0.0 if fresh else out[j]) + k0 * a[j] + k1 * b[j] + k2 * c[j] + k3 * d[j]


@helper
def _subtract(row: Array, data: Array) -> float:
    """row −= data. Returns ‖row‖²."""
    whole, squares, square = len(row) - len(row) % LANES, spread(0.0), 0.0
    for j in range(0, whole, LANES):
        value = load(row, j) - load(data, j)
        store(row, j, value)
        squares += value * value
    for j in range(whole, len(row)):
        row[j] -= data[j]
        square += row[j] * row[j]
    return total(squares) + square


@banded
def convolve(
    part: int,
    parts: int,
    scratch: Array,
    sums: Array,
    top: int,
    bottom: int,
    u: Array,
    sources: Array,
    shares: Array,
    taps: Array,
    lead: int,
    folds: Array,
    fold_taps: Array,
    subtract: Array,
    out: Array,
) -> None:
    """In these rows, out = (a sum of separable filters of u) − subtract, and sums[0] = ‖out‖².

    `subtract` may be empty, and u and `out` may be rings of rows.

    For term t, row i mixes the rows sources[t, i] in the proportions shares[t, i]. The mix, after `lead`
    zeros, is correlated with taps[t]. What reflection adds at the sides is listed apart: column
    folds[0, m] gains fold_taps[t, m] times column folds[1, m].
    """
    channels, _, n = u.shape
    first, last = share(part, parts, bottom - top)
    padded, idle = scratch[part, 0][-lead % 8 :], address(scratch, part, 0, 0)
    fill(padded, 0.0, len(padded))
    mix = padded[lead:]  # on a cache line
    for c in range(channels):
        for i in range(top + first, top + last):
            row = ring_row(out, c, i)
            for t in range(len(taps)):
                s, proportions = sources[t, i], shares[t, i]
                newest = 0
                for source in s:
                    newest = max(newest, source + 1)
                for m in range(0, len(s), GROUP):
                    if m == 0 or proportions[m] != 0.0:
                        four = (
                            ring_row(u, c, s[m]),
                            ring_row(u, c, s[m + 1]),
                            ring_row(u, c, s[m + 2]),
                            ring_row(u, c, s[m + 3]),
                        )
                        wanted = (
                            address(u, c, newest % u.shape[1], 0)
                            if m == 0
                            else address(out, c, i % out.shape[1], 0)
                        )
                        _add_four(mix, m == 0, proportions[m:], four, n, (wanted,))
                for m in range(0, taps.shape[1], GROUP):
                    at, wanted = padded[m:], address(subtract, c, i, 0) if subtract.size else idle
                    _add_four(row, t + m == 0, taps[t, m:], (at, at[1:], at[2:], at[3:]), n, (wanted,))
                for m in range(folds.shape[1]):
                    row[folds[0, m]] += fold_taps[t, m] * mix[folds[1, m]]
            if subtract.size:
                sums[0, c, i] = _subtract(row, subtract[c, i])
