"""The energy and its gradient in one pass, and the relaxation sweep that the same pass can make.

The loop that finishes a row also finds the next row's weights, so the slow square root and division
overlap with the rest. It reads copies of the rows with their edges repeated, and needs no boundary case.
"""

import numpy as np

from dgexp.kernels.compiler import helper, pasted
from dgexp.kernels.power import power
from dgexp.kernels.prefetch import fetch_below
from dgexp.kernels.rows import GIVEN, Array, Penalty, fill, mass_row, unpack
from dgexp.kernels.threads import banded, share

# Scratch rows, in rings. Copies and red moves sit _LEAD places to the right, on a cache line.
_COPY, _WEIGHT, _RED, _SLOPE, _INVERSE, _SPARE = 0, 3, 6, 9, 11, 13
_LEAD = 8
_CACHED, _STRETCH = 2**19, 64  # values

Rows = tuple[Array, Array, Array, Array, Array, Array, Array]
Numbers = tuple[float, float, float, float, float, float]


@helper
def _copy_row(u: Array, i: int, rows: Array) -> None:
    """Row i, or the nearest that there is, into its ring."""
    row, copy = u[min(max(i, 0), len(u) - 1)], rows[_COPY + (i + 3) % 3, _LEAD - 1 :]
    for j in range(len(row)):
        copy[j + 1] = row[j]
    copy[0], copy[len(row) + 1] = row[0], row[len(row) - 1]


@pasted
def _around(rows: Array, k: int, data: Array, mass: Array, c: int) -> Rows:
    """What the stencil reads in row k, and where it writes the weights of row k + 1."""
    copies, inside = rows[_COPY:], max(k, 0)
    return (
        copies[(k + 2) % 3, _LEAD - 1 :],
        copies[(k + 3) % 3, _LEAD - 1 :],
        copies[(k + 4) % 3, _LEAD - 1 :],
        rows[_WEIGHT + (k + 3) % 3],
        rows[_WEIGHT + (k + 4) % 3],
        data[c, inside],
        mass_row(mass, c, inside),
    )


@pasted
def _stencil(
    at: Rows, numbers: Numbers, keep: float, scale: float, out: Array, n: int, root: bool
) -> tuple[float, float, float]:
    above, row, below, w, w_next, data, mass = at
    cy, cx, beta, p, gain, own_fit = numbers
    terms = misfits = squares = 0.0
    for j in range(n):
        here, given, known = row[j + 1], data[j], mass[j]
        down, across = below[j + 1] - here, below[j + 1] - below[j]
        s = cy * down * down + cx * across * across + beta
        if root:
            term = np.sqrt(s)
            weight = gain / term
        else:
            weight = power(s, 0.5 * p - 1.0)
            term, weight = s * weight, gain * p * weight
        w_next[j] = weight
        misfit = known * (here - given) if own_fit else given
        slope = misfit + cy * (w[j] * (here - above[j + 1]) - weight * down)
        slope += cx * (w[j] * (here - row[j]) - w[j + 1] * (row[j + 2] - here))
        out[j] = keep * here + scale * slope
        terms, misfits, squares = terms + term, misfits + misfit * misfit, squares + slope * slope
    return terms, misfits, squares


@helper
def _gradient_row(
    at: Rows, numbers: Numbers, keep: float, scale: float, out: Array, streams: tuple[Array, ...], size: int
) -> tuple[float, float, float]:
    """out = keep·u + scale·∇V in a row. Returns the next row's J, and this one's ‖misfit‖² and ‖∇V‖².

    If the picture's `size` is beyond the cache, it works in stretches and fetches the rows below `streams`.
    """
    n = len(at[5])
    stretch = _STRETCH if size > _CACHED else n
    terms = misfits = squares = 0.0
    for j in range(0, n, stretch):
        end = min(n, j + stretch)
        if size > _CACHED:
            for stream in streams:
                fetch_below(stream, j, end)
        part = at[0][j:], at[1][j:], at[2][j:], at[3][j:], at[4][j:], at[5][j:], at[6][j:]
        if numbers[3] == 1.0:
            found = _stencil(part, numbers, keep, scale, out[j:], end - j, True)
        else:
            found = _stencil(part, numbers, keep, scale, out[j:], end - j, False)
        terms, misfits, squares = terms + found[0], misfits + found[1], squares + found[2]
    at[4][n] = 0.0
    return terms, misfits, squares


@helper
def _record(
    sums: Array, c: int, k: int, first: int, last: int, fit: int, found: tuple[float, float, float]
) -> None:
    if first <= k + 1 < last:
        sums[0, c, k + 1] = found[0]
    if first <= k < last:
        sums[1, c, k], sums[2, c, k] = 0.0 if fit == GIVEN else 0.5 * found[1], found[2]


@banded
def gradient(
    part: int,
    parts: int,
    scratch: Array,
    sums: Array,
    u: Array,
    penalty: Penalty,
    gains: Array,
    fit: int,
    data: Array,
    mass: Array,
    keep: float,
    scale: float,
    out: Array,
) -> None:
    """out = keep·u + scale·∇V, and sums = (J, fit, ‖∇V‖²). An empty `out` asks for the sums alone.

    Channel c's penalty has the weight gains[c].
    """
    channels, height, _ = u.shape
    sy, sx, beta, p = unpack(penalty)
    first, last = share(part, parts, height)
    rows = scratch[part]
    for c in range(channels):
        numbers = sy * sy, sx * sx, beta, p, gains[c], 0.0 if fit == GIVEN else 1.0
        _copy_row(u[c], first - 1, rows)
        for k in range(first - 1, last):  # The first round is for its weights alone.
            _copy_row(u[c], k + 1, rows)
            at = _around(rows, k, data, mass, c)
            target = out[c, k] if out.size and k >= first else rows[_SPARE]
            streams = u[c, min(k + 1, height - 1)], at[5], target
            found = _gradient_row(at, numbers, keep, scale, target, streams, u.size)
            _record(sums, c, k, first, last, fit, found)


@helper
def _red_row(rows: Array, k: int, own: float, under: float, cx: float, mass: Array, omega: float) -> None:
    """From ∇V, each pixel's move if its neighbours stood still. The red pixels keep theirs."""
    slope, inverse, red = rows[_SLOPE + (k & 1)], rows[_INVERSE + (k & 1)], rows[_RED + k % 3, _LEAD:]
    w, w_below = rows[_WEIGHT + k % 3], rows[_WEIGHT + (k + 1) % 3]
    for j in range(len(mass)):
        step = -omega / max(mass[j] + own * w[j] + under * w_below[j] + cx * w[j + 1], 1e-300)
        inverse[j] = step
        red[j] = step * slope[j] if (j + k) & 1 == 0 else 0.0


@helper
def _black_row(
    rows: Array, k: int, cy: float, cx: float, momentum: float, u: Array, swept: Array, out: Array
) -> None:
    """Correct row k for the red moves around it. A red pixel has none, so one formula serves all."""
    slope, inverse = rows[_SLOPE + (k & 1)], rows[_INVERSE + (k & 1)]
    w, w_below = rows[_WEIGHT + k % 3], rows[_WEIGHT + (k + 1) % 3]
    above, below = rows[_RED + (k + 2) % 3, _LEAD:], rows[_RED + (k + 1) % 3, _LEAD:]
    beside = rows[_RED + k % 3, _LEAD - 1 :]
    beside[0] = beside[len(out) + 1] = 0.0
    for j in range(len(out)):
        pull = cy * (w[j] * above[j] + w_below[j] * below[j])
        pull += cx * (w[j] * beside[j] + w[j + 1] * beside[j + 2])
        z = u[j] + inverse[j] * (slope[j] - pull)
        out[j] = z + momentum * (z - swept[j])
        swept[j] = z


@banded
def relax(
    part: int,
    parts: int,
    scratch: Array,
    sums: Array,
    u: Array,
    penalty: Penalty,
    gains: Array,
    fit: int,
    data: Array,
    mass: Array,
    omega: float,
    momentum: float,
    swept: Array,
    out: Array,
) -> None:
    """One red–black SOR sweep from u to z on the quadratic that lies above V, and `gradient`'s sums at u.

    out = z + momentum·(z − swept), and then swept = z. A band recomputes its neighbours' edge rows, so
    it never waits for them.
    """
    channels, height, n = u.shape
    sy, sx, beta, p = unpack(penalty)
    first, last = share(part, parts, height)
    rows = scratch[part]
    cy, cx = sy * sy, sx * sx
    for c in range(channels):
        numbers = cy, cx, beta, p, gains[c], 0.0 if fit == GIVEN else 1.0
        top = max(first - 2, -1)
        _copy_row(u[c], top, rows)
        for k in range(top, last + 1):
            if k < height:
                _copy_row(u[c], k + 1, rows)
                at = _around(rows, k, data, mass, c)
                done = max(k - 1, 0)
                streams = u[c, min(k + 1, height - 1)], at[5], swept[c, done], out[c, done]
                found = _gradient_row(at, numbers, 0.0, 1.0, rows[_SLOPE + (k & 1)], streams, u.size)
                _record(sums, c, k, first, last, fit, found)
            if top < k < height:
                own, under = cx + (cy if k > 0 else 0.0), cy if k + 1 < height else 0.0
                _red_row(rows, k, own, under, cx, mass_row(mass, c, k)[:n], omega)
            else:
                fill(rows[_RED + (k + 3) % 3, _LEAD:], 0.0, n)
            if k > first:
                _black_row(rows, k - 1, cy, cx, momentum, u[c, k - 1], swept[c, k - 1], out[c, k - 1])
