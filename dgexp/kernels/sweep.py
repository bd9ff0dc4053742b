"""The Itoh–Abe sweep: each pixel in turn solves its own scalar equation, in place."""

from dgexp.kernels.arguments import GIVEN, Parameters, unpack
from dgexp.kernels.roots import LANES, MOVE, QUOTIENT, A, B, D, R, S, solve_moves
from dgexp.runtime.arrays import Array
from dgexp.runtime.bands import Band, share
from dgexp.runtime.compiler import compiled, helper
from dgexp.runtime.rows import nearest_row
from dgexp.runtime.threads import banded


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
    """out[i, j] = ‖K e_ij‖², which reflection changes near the boundary."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for add in (1.0, 0.0, -1.0):
                out[i, j] += _footprint(zeros, known, taps, rows[i], columns[j], add)


@helper
def _load_terms(w: Array, k: int, u: Array, i: int, j: int, penalty: Parameters) -> None:
    """The three terms of J that hold pixel (i, j): its own, the one below and the one to its right."""
    sy, sx, beta, _ = unpack(penalty)
    height, width = u.shape
    up, left, down, right = max(i - 1, 0), max(j - 1, 0), min(i + 1, height - 1), min(j + 1, width - 1)
    value = u[i, j]
    y, x = (value - u[up, j]) * sy, (value - u[i, left]) * sx
    w[S + k], w[B + k] = y * y + x * x + beta, 2 * (y * sy + x * sx)
    w[A + k] = sy * sy * (i - up) + sx * sx * (j - left)
    k += LANES
    y, x = (u[down, j] - value) * sy, (u[down, j] - u[down, left]) * sx
    w[S + k], w[B + k], w[A + k] = y * y + x * x + beta, -2 * y * sy, sy * sy * (down - i)
    k += LANES
    y, x = (u[i, right] - u[up, right]) * sy, (u[i, right] - value) * sx
    w[S + k], w[B + k], w[A + k] = y * y + x * x + beta, -2 * x * sx, sx * sx * (right - j)


@banded
def sweep(
    part: int,
    band: Band,
    work: Array,
    counts: Array,
    u: Array,
    penalty: Parameters,
    alpha: float,
    totals: Array,
    fit: int,
    data: Array,
    mass: Array,
    known: Array,
    taps: Array,
    rows: Array,
    columns: Array,
    norms: Array,
    pixels: Array,
    groups: Array,
    tau: float,
) -> None:
    """Move the (channel, row, column) `pixels`. Those between two `groups` bounds must not interact.

    With several channels each group is one pixel, and `totals` follows the channels' J. For a GIVEN fit,
    `data` is the residual Ku − f and is kept up to date. counts[part] += (evaluations, unsolved equations).
    """
    _, _, beta, p = unpack(penalty)
    w = work[part]
    evaluations = unsolved = 0.0
    for group in range(len(groups) - 1):
        start, end = groups[group], groups[group + 1]
        first, last = share(band, (end - start + LANES - 1) // LANES)
        for batch in range(first, last):
            at = start + batch * LANES
            n = min(LANES, end - at)
            c = pixels[at, 0]
            v, seen = u[c], known[min(c, len(known) - 1)]
            for k in range(n):
                i, j = pixels[at + k, 1], pixels[at + k, 2]
                _load_terms(w, k, v, i, j, penalty)
                if fit == GIVEN:
                    w[R + k], w[D + k] = (
                        _footprint(data[c], seen, taps, rows[i], columns[j], 0.0),
                        norms[min(c, len(norms) - 1), i, j],
                    )
                else:
                    w[D + k] = nearest_row(mass, c, i)[j]
                    w[R + k] = w[D + k] * (v[i, j] - data[c, i, j])
            others = 0.0
            for other in range(len(totals)):
                others += totals[other] ** 2 if other != c else 0.0
            done, left = solve_moves(w, n, beta, p, alpha, totals[c], others, tau)
            evaluations += done
            unsolved += left
            for k in range(n):
                i, j = pixels[at + k, 1], pixels[at + k, 2]
                v[i, j] += w[MOVE + k]
                if fit == GIVEN:
                    _footprint(data[c], seen, taps, rows[i], columns[j], w[MOVE + k])
            if others > 0:
                totals[c] += w[MOVE] * w[QUOTIENT]
    counts[part, 0] += evaluations
    counts[part, 1] += unsolved
