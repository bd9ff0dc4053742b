"""A whole iteration of conjugate gradients in one pass over memory, for the matrix of `curvature.product`.

Memory is slower than arithmetic, so neither the last product nor the preconditioner is stored: both are
worked out again from the picture. The pass leaves the sums from which the next residual's size follows.
"""

import numpy as np

from dgexp.kernels.compiler import helper, pasted
from dgexp.kernels.lanes import LANES, Lanes, load, magnitude, root, spread, store, total
from dgexp.kernels.power import power
from dgexp.kernels.rows import Array, Penalty, mass_row, unpack
from dgexp.kernels.threads import banded, share
from dgexp.kernels.tiles import Wanted, address, clear, copy, fetch, outline, take, tile_row

# Scratch rows: pairs, which hold one row of the picture and the next in turn, and then single ones.
_PICTURE, _OLD, _NEW, _RESIDUAL, _SCALING, _DIAGONAL, _SLOPES, _YY, _XY, _XX = range(0, 20, 2)
_OLD_FLUX, _NEW_FLUX, _LINKS, _SPARE, SCRATCH_ROWS = 20, 22, 24, 25, 26

SUMS = 14
"""⟨p, q⟩ and ⟨p, s⟩; then rr, rq, qq, rs, qs and ss as plain products; then the same with the scaling."""

Tensor = tuple[Lanes, Lanes, Lanes]


@helper
def _tensor(rows: Array, k: int, j: int, numbers: tuple[float, float, float, float, float]) -> Tensor:
    """T in row k + 1, with the spacing's factors, and zero where a link is missing."""
    cy, beta, p, gain, bend = numbers
    below, cx = tile_row(rows, _PICTURE, k + 1), load(tile_row(rows, _LINKS), j)
    down, across = load(below, j) - load(tile_row(rows, _PICTURE, k), j), load(below, j) - load(below, j - 1)
    a, b = cy * down, cx * across
    s = a * down + (b * across + beta)
    if p == 1.0:
        inverse = 1.0 / root(s)
        w, inverse = gain * inverse, inverse * inverse
    else:
        w, inverse = (gain * p) * power(s, 0.5 * p - 1.0), 1.0 / s
    lost = (bend * (p - 2.0)) * inverse
    return w * (cy + lost * a * a), w * (lost * a * b), w * (cx + lost * b * b)


@helper
def _penalty_product(rows: Array, kind: int, flux: int, k: int, j: int, tensor: Tensor) -> Lanes:
    """DᵀTDv in row k, from the flux that its last turn left and T in the row below."""
    (yy, xy, xx), below = tensor, tile_row(rows, kind, k + 1)
    down, across = load(below, j) - load(tile_row(rows, kind, k), j), load(below, j) - load(below, j - 1)
    vertical, horizontal, outflow = tile_row(rows, flux, 0), tile_row(rows, flux, 1), yy * down + xy * across
    result = (load(vertical, j) - outflow) + (load(horizontal, j) - load(horizontal, j + 1))
    store(vertical, j, outflow)
    store(horizontal, j, xy * down + xx * across)
    return result


@helper
def _update_row(
    rows: Array,
    k: int,
    n: int,
    numbers: tuple[float, float, float, float, float],
    factors: tuple[float, float, float, float, float],
    wanted: Wanted,
) -> None:
    """The residual, the scaling and the new direction in row k, whose mass comes in its diagonal."""
    shift, scale, length, ratio, coupling = factors
    yy, xy, xx = tile_row(rows, _YY, k), tile_row(rows, _XY, k), tile_row(rows, _XX, k)
    ahead = _tensor(rows, k, 0, numbers)
    for j in range(0, n, LANES):
        fetch(wanted, j)
        tensor, ahead = ahead, _tensor(rows, k, j + LANES, numbers)
        old, fit = load(tile_row(rows, _OLD, k), j), scale * load(tile_row(rows, _DIAGONAL, k), j)
        product = (shift + fit) * old + _penalty_product(rows, _OLD, _OLD_FLUX, k, j, tensor)
        r = load(tile_row(rows, _RESIDUAL, k), j) - length * (
            product + coupling * load(tile_row(rows, _SLOPES, k), j)
        )
        own = magnitude(load(yy, j) + 2.0 * load(xy, j) + load(xx, j))
        scaling = 1.0 / (
            (abs(shift) + 1e-100) + fit + own + magnitude(load(xx, j + 1)) + magnitude(tensor[0])
        )
        store(tile_row(rows, _RESIDUAL, k), j, r)
        store(tile_row(rows, _SCALING, k), j, scaling)
        store(tile_row(rows, _DIAGONAL, k), j, shift + fit)
        store(tile_row(rows, _NEW, k), j, scaling * r + ratio * old)
        store(tile_row(rows, _YY, k + 1), j, tensor[0])
        store(tile_row(rows, _XY, k + 1), j, tensor[1])
        store(tile_row(rows, _XX, k + 1), j, tensor[2])


@helper
def _sum_row(rows: Array, k: int, n: int, wanted: Wanted, sums: Array) -> None:
    """The new direction's product q in row k, which is needed for the SUMS alone."""
    pq = ps = rr = rq = qq = rs = qs = ss = rmr = rmq = qmq = rms = qms = sms = spread(0.0)
    yy, xy, xx = tile_row(rows, _YY, k + 1), tile_row(rows, _XY, k + 1), tile_row(rows, _XX, k + 1)
    for j in range(0, n, LANES):
        fetch(wanted, j)
        p, r = load(tile_row(rows, _NEW, k), j), load(tile_row(rows, _RESIDUAL, k), j)
        s, m = load(tile_row(rows, _SLOPES, k), j), load(tile_row(rows, _SCALING, k), j)
        q = _penalty_product(rows, _NEW, _NEW_FLUX, k, j, (load(yy, j), load(xy, j), load(xx, j)))
        q += load(tile_row(rows, _DIAGONAL, k), j) * p
        mr, mq = m * r, m * q
        pq, ps, rr, rq, qq = pq + p * q, ps + p * s, rr + r * r, rq + r * q, qq + q * q
        rs, qs, ss, rmr, rmq = rs + r * s, qs + q * s, ss + s * s, rmr + mr * r, rmq + mr * q
        qmq, rms, qms, sms = qmq + mq * q, rms + mr * s, qms + mq * s, sms + m * s * s
    found = pq, ps, rr, rq, qq, rs, qs, ss, rmr, rmq, qmq, rms, qms, sms
    for place in range(SUMS):
        sums[place] = total(found[place])


def edge_rows(parts: int, height: int) -> Array:
    """For each band, the two rows above and the two below. Its neighbours overwrite them as it works."""
    cuts = height * np.arange(parts + 1) // parts
    return np.stack((cuts[:-1] - 2, cuts[:-1] - 1, cuts[1:], cuts[1:] + 1), axis=1).clip(0, height - 1)


@pasted
def _source(picture: Array, edges: Array, i: int, first: int, last: int) -> Array:
    return picture[i] if first <= i < last else edges[i - first + 2 if i < first else i - last + 2]


@banded
def iterate(
    part: int,
    parts: int,
    scratch: Array,
    sums: Array,
    picture: Array,
    penalty: Penalty,
    gains: Array,
    bend: float,
    shift: float,
    scale: float,
    mass: Array,
    slopes: Array,
    couplings: Array,
    length: float,
    ratio: float,
    keep: bool,
    old: Array,
    rhs: Array,
    edges: Array,
    x: Array,
    residual: Array,
    direction: Array,
) -> None:
    """residual = rhs − length·A old; x = keep·x + length·old; direction = scaling·residual + ratio·old.

    In channel c, A old includes couplings[c]·slopes[c]; the q of the SUMS leaves that part out. Empty
    `old` and `slopes` count as zero, and empty `x` and `residual` are not written. The work may be in place,
    since `edges` holds the `edge_rows` of `old` and of `rhs`.
    """
    channels, height, n = picture.shape
    sy, sx, beta, p = unpack(penalty)
    first, last = share(part, parts, height)
    rows, idle = scratch[part], address(scratch, part, 0, 0)
    outline((n, 0, n), sx * sx, tile_row(rows, _LINKS), tile_row(rows, _SPARE))
    for i in range(2):
        clear(tile_row(rows, _OLD, i), 0, n)
        clear(tile_row(rows, _SLOPES, i), 0, n)
    for c in range(channels):
        factors = shift, scale, length, ratio, couplings[c]
        for k in range(first - 3, last + 1):  # The first rounds only fill the rows and fluxes.
            i = min(max(k, 0), height - 1)
            take(picture[c, min(max(k + 1, 0), height - 1)], 0, n, tile_row(rows, _PICTURE, k + 1))
            if old.size:
                take(
                    _source(old[c], edges[0, c, part], k + 1, first, last), 0, n, tile_row(rows, _OLD, k + 1)
                )
            if k < first - 2:
                continue
            take(_source(rhs[c], edges[1, c, part], k, first, last), 0, n, tile_row(rows, _RESIDUAL, k))
            take(mass_row(mass, c, i), 0, n, tile_row(rows, _DIAGONAL, k))
            if slopes.size:
                take(slopes[c, i], 0, n, tile_row(rows, _SLOPES, k))
            numbers = sy * sy if 0 <= k < height - 1 else 0.0, beta, p, gains[c], bend
            wanted = (
                address(picture, c, k + 2, 0),
                address(old, c, k + 2, 0) if old.size else address(direction, c, k, 0),
                address(rhs, c, k + 1, 0),
            )
            _update_row(rows, k, n, numbers, factors, wanted)
            if k >= first:
                later = (
                    address(x, c, k, 0) if x.size else idle,
                    address(slopes, c, k + 1, 0) if slopes.size else idle,
                )
                _sum_row(rows, k - 1, n, later, sums[c, k - 1] if k > first else rows[_SPARE])
            if first <= k < last:
                copy(tile_row(rows, _NEW, k), 0, direction[c, k], 0, n)
                if residual.size:
                    copy(tile_row(rows, _RESIDUAL, k), 0, residual[c, k], 0, n)
                if x.size:
                    target, step = x[c, k], tile_row(rows, _OLD, k)
                    for j in range(n):
                        target[j] = (target[j] if keep else 0.0) + length * step[j]
