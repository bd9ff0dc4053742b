"""The Itoh–Abe sweep: each pixel in turn solves its own scalar equation, in place."""

from typing import Any

import numpy as np

from dgexp.kernels.arguments import GIVEN, Parameters, fill, unpack
from dgexp.kernels.roots import GAIN, LANES, MOVE, QUOTIENT, A, B, D, R, S, solve_moves
from dgexp.runtime.arrays import Array
from dgexp.runtime.bands import Band, share
from dgexp.runtime.compiler import compiled, helper
from dgexp.runtime.lanes import LANES as VECTOR
from dgexp.runtime.lanes import fma, load, spread, store, total, unknown
from dgexp.runtime.rows import nearest_row, ring_row
from dgexp.runtime.threads import banded

Run = tuple[int, int, int, int, int, int]
"""Channel, row and column of the first pixel; the step down and across to the next; and the count."""

Footprints = tuple[Array, Array, Array, Array, Array, Array]
"""The mask; the taps; those flipped and padded to whole vectors; padded rows and columns; and ‖K e_ij‖²."""


@helper
def _footprint(residual: Array, known: Array, taps: Array, rows: Array, columns: Array, add: float) -> float:
    """Add `add` times one pixel's blurred image to the residual; or, if that is 0, their inner product.

    `rows` and `columns` are the pixel's places in the padded picture, ended by −1. `known` may be empty.
    """
    height, width = residual.shape
    total = 0.0
    for y in rows:
        for x in columns:
            if y < 0 or x < 0:
                break
            left, right = max(0, x - width + 1), min(taps.shape[1], x + 1)
            for a in range(max(0, y - height + 1), min(taps.shape[0], y + 1)):
                line, tap = residual[y - a], taps[a]
                if add == 0.0:
                    for b in range(left, right):
                        total += tap[b] * line[x - b]
                elif known.size:
                    for b in range(left, right):
                        line[x - b] += add * tap[b] * known[y - a, x - b]
                else:
                    for b in range(left, right):
                        line[x - b] += add * tap[b]
    return total


@compiled
def footprint_norms(known: Array, taps: Array, rows: Array, columns: Array, zeros: Array, out: Array) -> None:
    """Correct out[i, j] = ‖K e_ij‖² where the mask or the reflection at the edges changes it."""
    (height, width), (tall, wide) = out.shape, taps.shape
    for i in range(height):
        for j in range(width):
            if known.size or not (tall <= i < height - tall and wide <= j < width - wide):
                out[i, j] = 0.0
                for add in (1.0, 0.0, -1.0):
                    out[i, j] += _footprint(zeros, known, taps, rows[i], columns[j], add)


@helper
def _neighbours(w: Array, k: int, flat: Array, at: int, up: int, left: Any, under: int, right: Any) -> None:
    places = MOVE, S, B, S + LANES, B + LANES, S + 2 * LANES, B + 2 * LANES
    offsets = 0, -up, -left, under, under - left, right, right - up
    for m in range(7):
        w[np.uint64(places[m] + k)] = flat[np.uint64(at + offsets[m])]


@helper
def _load_terms(w: Array, u: Array, run: Run, penalty: Parameters) -> None:
    """The three terms of J that hold each pixel: its own, the one below and the one to its right.

    The pixels are left in MOVE. One loop gathers, with unsigned indices; the other, which computes,
    vectorises.
    """
    (c, row, column, down, across, n), (sy, sx, beta, _), (_, height, width) = run, unpack(penalty), u.shape
    flat = ring_row(u, c, 0)
    start, up, under = row * width + column, width * (row > 0), width * (row < height - 1)
    for k in range(1, n - 1 if down == 0 else 0):  # Within a row, only a run's ends may lie at the sides.
        _neighbours(w, k, flat, start + k * across, up, np.int64(1), under, np.int64(1))
    for k in range(0, n, max(n - 1, 1) if down == 0 else 1):
        i, j = row + k * down, column + k * across
        up, under = width * (i > 0), width * (i < height - 1)
        _neighbours(w, k, flat, i * width + j, up, int(j > 0), under, int(j < width - 1))
    for k in range(n):
        value, m, q = w[MOVE + k], np.int32(row + k * down), np.int32(column + k * across)
        y, x = (value - w[S + k]) * sy, (value - w[B + k]) * sx
        w[S + k], w[B + k] = y * y + x * x + beta, 2 * (y * sy + x * sx)
        w[A + k] = (sy * sy if m > 0 else 0.0) + (sx * sx if q > 0 else 0.0)
        y, x = (w[S + LANES + k] - value) * sy, (w[S + LANES + k] - w[B + LANES + k]) * sx
        w[S + LANES + k], w[B + LANES + k] = y * y + x * x + beta, -2 * y * sy
        w[A + LANES + k] = sy * sy if m < height - 1 else 0.0
        y, x = (w[S + 2 * LANES + k] - w[B + 2 * LANES + k]) * sy, (w[S + 2 * LANES + k] - value) * sx
        w[S + 2 * LANES + k], w[B + 2 * LANES + k] = y * y + x * x + beta, -2 * x * sx
        w[A + 2 * LANES + k] = sx * sx if q < width - 1 else 0.0


@helper
def _gather(picture: Array, run: Run, out: Array) -> None:
    """A run's values, from a picture that channels or rows may share."""
    c, row, column, down, across, n = run
    stride = down * picture.shape[2] * (picture.shape[1] > 1) + across
    flat, start = nearest_row(picture, c, 0), min(row, picture.shape[1] - 1) * picture.shape[2] + column
    for k in range(n):
        out[k] = flat[np.uint64(start + k * stride)]


@helper
def _blur_run(residual: Array, run: Run, blur: Footprints, values: Array, adds: bool) -> None:
    """`_footprint` for each pixel of a run: its value is added, or else gets the inner product.

    Away from the edges a footprint is a rectangle, and goes a vector at a time.
    """
    (c, row, column, down, across, n), (known, taps, flipped, rows, columns, _) = run, blur
    (_, height, width), (_, tall, wide) = residual.shape, flipped.shape
    flat, weights = ring_row(residual, c, 0), ring_row(flipped, 0, 0)
    for turn in range(n):  # Neighbours' vectors overlap, and a load just after such a store is slow.
        k = 2 * turn if 2 * turn < n else 2 * (turn - (n + 1) // 2) + 1
        i, j = row + k * down, column + k * across
        top, left, add = i - tall // 2, j - taps.shape[1] // 2, values[k] if adds else 0.0
        if not (0 < top < height - tall and 0 < left < width - wide) or (adds and known.size):
            found = _footprint(residual[c], known[min(c, len(known) - 1)], taps, rows[i], columns[j], add)
            values[k] = add if adds else found
            continue
        products, b = spread(0.0), 0
        while b < wide:
            at, tap = top * width + left + b, b
            while tap < tall * wide:
                if adds:
                    store(flat, at, fma(add, load(weights, tap), load(flat, at)))
                else:
                    products = fma(load(weights, tap), load(flat, at), products)
                at, tap = at + width, unknown(tap + wide)
            b = unknown(b + VECTOR)
        values[k] = add if adds else total(products)


@banded
def sweep(
    part: int,
    band: Band,
    work: Array,
    singles: Array,
    counts: Array,
    u: Array,
    penalty: Parameters,
    alpha: float,
    totals: Array,
    fit: int,
    data: Array,
    mass: Array,
    blur: Footprints,
    runs: Array,
    together: int,
    befores: Array,
    rises: Array,
    is_trial: bool,
    tau: float,
) -> None:
    """Move the pixels of the `runs`, each a `Run`.

    A run's pixels must not interact, nor those of different threads, which take `together` runs at a time.
    For a GIVEN fit, `data` is the residual Ku − f and is kept up to date.

    In colour a move's gain depends on the channels' J. Either each run is one pixel, and `totals` follows
    them. Or befores[run] and rises[run] are guesses at the J before the run and at each move's change of it;
    they are replaced by the run's whole change and by better guesses, and a trial leaves the pixels alone.

    counts[part] += (evaluations, unsolved equations).
    """
    _, _, beta, p = unpack(penalty)
    w, single = work[part], singles[part]
    evaluations = unsolved = 0.0
    first, last = share(band, len(runs) // together)
    for run in range(first * together, last * together):
        c, row, column = runs[run, 0], runs[run, 1], runs[run, 2]
        down, across, n = runs[run, 3], runs[run, 4], runs[run, 5]
        own, others = totals[c], 0.0
        for other in range(len(totals)):
            others += totals[other] ** 2 if other != c else 0.0
        pixels = c, row, column, down, across, n
        _load_terms(w, u, pixels, penalty)
        _gather(blur[5] if fit == GIVEN else data, pixels, w[D if fit == GIVEN else R :])
        if fit == GIVEN:
            _blur_run(data, pixels, blur, w[R:], False)
        else:
            _gather(mass, pixels, w[D:])
            for k in range(n):
                w[R + k] = w[D + k] * (w[MOVE + k] - w[R + k])
        if rises.size:
            own = befores[run]
            for k in range(n):
                w[MOVE + k], own = own, own + rises[run, k]
            for k in range(n):
                before, after = w[MOVE + k], w[MOVE + k] + rises[run, k]
                norms = np.sqrt(before * before + others) + np.sqrt(after * after + others)
                w[GAIN + k] = alpha * (before + after) / norms
            others = 0.0
        else:
            fill(w[GAIN:], alpha * own / np.sqrt(own * own + others), n)
        done, left = solve_moves(w, single, n, beta, p, (alpha, own, others), tau)
        evaluations, unsolved = evaluations + done, unsolved + left
        if rises.size:
            own = 0.0
            for k in range(n):
                rises[run, k] = w[MOVE + k] * w[QUOTIENT + k]
                own += rises[run, k]
            befores[run] = own
        elif others > 0:
            totals[c] += w[MOVE] * w[QUOTIENT]
        if not is_trial:
            flat, start, stride = ring_row(u, c, 0), row * u.shape[2] + column, down * u.shape[2] + across
            for k in range(n):
                flat[np.uint64(start + k * stride)] += w[MOVE + k]
            if fit == GIVEN:
                _blur_run(data, pixels, blur, w[MOVE:], True)
    counts[part, 0] += evaluations
    counts[part, 1] += unsolved
