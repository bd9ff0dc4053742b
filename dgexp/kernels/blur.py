"""Convolution with a reflecting boundary, and its adjoint, as one kernel driven by tables."""

from dgexp.kernels.compiler import helper
from dgexp.kernels.rows import Array, fill
from dgexp.kernels.threads import banded, share

GROUP = 4
"""Taps are applied four at a time, so the tables are padded with zeros to a multiple of this."""


@helper
def _add_four(out: Array, fresh: bool, k: Array, a: Array, b: Array, c: Array, d: Array, n: int) -> None:
    k0, k1, k2, k3 = k[0], k[1], k[2], k[3]
    if fresh:
        for j in range(n):
            out[j] = k0 * a[j] + k1 * b[j] + k2 * c[j] + k3 * d[j]
    else:
        for j in range(n):
            out[j] += k0 * a[j] + k1 * b[j] + k2 * c[j] + k3 * d[j]


@banded
def convolve(
    part: int,
    parts: int,
    scratch: Array,
    sums: Array,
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
    """out = (a sum of separable filters of u) − subtract, and sums[0] = ‖out‖². `subtract` may be empty.

    For term t, row i mixes the rows sources[t, i] in the proportions shares[t, i]. The mix, after `lead`
    zeros, is correlated with taps[t]. What reflection adds at the sides is listed apart: column
    folds[0, m] gains fold_taps[t, m] times column folds[1, m].
    """
    channels, height, n = u.shape
    first, last = share(part, parts, height)
    padded = scratch[part, 0]
    fill(padded, 0.0, len(padded))
    mix = padded[lead:]
    for c in range(channels):
        v = u[c]
        for i in range(first, last):
            row = out[c, i]
            for t in range(len(taps)):
                s, proportions = sources[t, i], shares[t, i]
                for m in range(0, len(s), GROUP):
                    if m == 0 or proportions[m] != 0.0:
                        k = proportions[m:]
                        _add_four(mix, m == 0, k, v[s[m]], v[s[m + 1]], v[s[m + 2]], v[s[m + 3]], n)
                for m in range(0, taps.shape[1], GROUP):
                    at = padded[m:]
                    _add_four(row, t + m == 0, taps[t, m:], at, at[1:], at[2:], at[3:], n)
                for m in range(folds.shape[1]):
                    row[folds[0, m]] += fold_taps[t, m] * mix[folds[1, m]]
            if subtract.size:
                data, total = subtract[c, i], 0.0
                for j in range(n):
                    row[j] -= data[j]
                    total += row[j] * row[j]
                sums[0, c, i] = total
