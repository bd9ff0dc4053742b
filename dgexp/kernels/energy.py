"""The penalty, and the change of the energy along a line."""

import numpy as np

from dgexp.kernels.power import power, power_secant
from dgexp.kernels.rows import (
    GIVEN,
    Array,
    Penalty,
    differences,
    fit_gradient,
    mass_row,
    unpack,
    weights,
)
from dgexp.kernels.threads import banded, share


@banded
def variation(part: int, parts: int, scratch: Array, sums: Array, u: Array, penalty: Penalty) -> None:
    """sums[0] = J, row by row."""
    channels, height, n = u.shape
    first, last = share(part, parts, height)
    rows = scratch[part]
    for c in range(channels):
        for i in range(first, last):
            differences(u[c], i, penalty, rows[0], rows[1])
            sums[0, c, i] = weights(rows[0], rows[1], penalty, 1.0, rows[2], n)


@banded
def change(
    part: int,
    parts: int,
    scratch: Array,
    sums: Array,
    u: Array,
    penalty: Penalty,
    fit: int,
    data: Array,
    mass: Array,
    direction: Array,
    t: float,
) -> None:
    """sums = (J(u), change of the fit, change of J) from u to u + t·direction, free of cancellation."""
    channels, height, n = u.shape
    _, _, beta, p = unpack(penalty)
    first, last = share(part, parts, height)
    rows = scratch[part]
    a, b, da, db = rows[0], rows[1], rows[2], rows[3]
    for c in range(channels):
        for i in range(first, last):
            differences(u[c], i, penalty, a, b)
            differences(direction[c], i, penalty, da, db)
            before, after, rise = rows[4], rows[5], rows[6]
            for j in range(n):
                y, x = a[j] + t * da[j], b[j] + t * db[j]
                before[j] = a[j] * a[j] + b[j] * b[j] + beta
                after[j] = y * y + x * x + beta
                rise[j] = t * (da[j] * (a[j] + y) + db[j] * (b[j] + x))
            total = gain = misfit = 0.0
            if p == 1.0:
                for j in range(n):
                    root = np.sqrt(before[j])
                    total += root
                    gain += rise[j] / (root + np.sqrt(after[j]))
            else:
                for j in range(n):
                    root = power(before[j], 0.5 * p)
                    total += root
                    gain += rise[j] * power_secant(before[j], root, after[j], rise[j], 0.5 * p)
            if fit != GIVEN:
                known, d = mass_row(mass, c, i), direction[c, i]
                fit_gradient(fit, u[c, i], data[c, i], known, a)
                for j in range(n):
                    misfit += t * d[j] * (a[j] + 0.5 * t * d[j] * known[j])
            sums[0, c, i], sums[1, c, i], sums[2, c, i] = total, misfit, gain
