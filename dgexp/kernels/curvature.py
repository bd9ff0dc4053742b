"""Products with the Hessian, and its diagonal.

The penalty's Hessian is DᵀTD, with a 2×2 tensor T = w·I − bend·B at each pixel. At bend = 1 it is exact;
at bend = 0 it is the lagged-diffusivity matrix. T comes from a picture, or from stored (w, B).
"""

from dgexp.kernels.compiler import helper
from dgexp.kernels.rows import (
    GIVEN,
    Array,
    Penalty,
    add_divergence,
    differences,
    fill,
    mass_row,
    unpack,
    weights,
)
from dgexp.kernels.threads import banded, share


@helper
def _tensor(source: Array, c: int, i: int, penalty: Penalty, gain: float, bend: float, rows: Array) -> None:
    """rows[0:3] = (Tyy, Txy, Txx) in row i, with the terms that D leaves out set to zero."""
    n = source.shape[3]
    _, _, beta, p = unpack(penalty)
    yy, xy, xx, w = rows[0], rows[1], rows[2], rows[3]
    if source.shape[0] == 1:
        differences(source[0, c], i, penalty, yy, xx)
        weights(yy, xx, penalty, gain, w, n)
        for j in range(n):
            a, b = yy[j], xx[j]
            k = bend * (2.0 - p) * w[j] / (a * a + b * b + beta)
            yy[j], xy[j], xx[j] = w[j] - k * a * a, -k * a * b, w[j] - k * b * b
    else:
        w, byy, bxy, bxx = source[0, c, i], source[1, c, i], source[2, c, i], source[3, c, i]
        for j in range(n):
            yy[j] = gain * (w[j] - bend * byy[j])
            xy[j] = -gain * bend * bxy[j]
            xx[j] = gain * (w[j] - bend * bxx[j])
    xy[0] = xx[0] = 0.0
    if i == 0:
        fill(yy, 0.0, n)
        fill(xy, 0.0, n)


@banded
def product(
    part: int,
    parts: int,
    scratch: Array,
    sums: Array,
    source: Array,
    penalty: Penalty,
    gains: Array,
    bend: float,
    shift: float,
    scale: float,
    fit: int,
    mass: Array,
    v: Array,
    out: Array,
) -> None:
    """out = shift·v + scale·(fit″ v) + gains·DᵀTDv, and sums[0] = ⟨v, out⟩.

    `source` stacks either one picture or (w, Byy, Bxy, Bxx). A GIVEN fit″ v comes in `out`.
    """
    channels, height, n = v.shape
    sy, sx, _, _ = unpack(penalty)
    first, last = share(part, parts, height)
    rows = scratch[part]
    yy, xy, xx = rows[0], rows[1], rows[2]
    for c in range(channels):
        for i in range(first, last + 1):
            down, across = rows[4 + (i & 1)], rows[6 + (i & 1)]
            if i < height:
                _tensor(source, c, i, penalty, gains[c], bend, rows)
                differences(v[c], i, penalty, down, across)
                for j in range(n):
                    a, b = down[j], across[j]
                    down[j], across[j] = sy * (yy[j] * a + xy[j] * b), sx * (xy[j] * a + xx[j] * b)
            else:
                fill(down, 0.0, n)
            if i == first:
                continue
            k = i - 1
            row, target, known = v[c, k], out[c, k], mass_row(mass, c, k)
            if fit == GIVEN:
                for j in range(n):
                    target[j] = shift * row[j] + scale * target[j]
            else:
                for j in range(n):
                    target[j] = (shift + scale * known[j]) * row[j]
            add_divergence(rows[4 + (k & 1)], down, rows[6 + (k & 1)], target, n)
            total = 0.0
            for j in range(n):
                total += row[j] * target[j]
            sums[0, c, k] = total


@banded
def inverse_diagonal(
    part: int,
    parts: int,
    scratch: Array,
    source: Array,
    penalty: Penalty,
    gains: Array,
    bend: float,
    shift: float,
    scale: float,
    mass: Array,
    out: Array,
) -> None:
    """A preconditioner for `product`: the reciprocal of its diagonal, kept positive."""
    channels, height, n = out.shape
    sy, sx, _, _ = unpack(penalty)
    first, last = share(part, parts, height)
    rows = scratch[part]
    yy, xy, xx, own = rows[0], rows[1], rows[2], rows[4]
    for c in range(channels):
        for i in range(first, last + 1):
            if i < height:
                _tensor(source, c, i, penalty, gains[c], bend, rows)
            else:
                fill(yy, 0.0, n)
            if i > first:
                target, known = out[c, i - 1], mass_row(mass, c, i - 1)
                for j in range(n):
                    total = abs(shift) + scale * known[j] + own[j] + sy * sy * abs(yy[j])
                    target[j] = 1.0 / total if total > 0 else 1.0
            xx[n] = 0.0
            for j in range(n):
                own[j] = abs(sy * sy * yy[j] + 2 * sy * sx * xy[j] + sx * sx * xx[j])
                own[j] += sx * sx * abs(xx[j + 1])
