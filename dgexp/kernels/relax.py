"""One red–black relaxation sweep on the quadratic that lies above the energy, in a single pass.

The rows go through a pipeline: weights in row i, red moves in row i − 1, black moves in row i − 2.
Nothing is updated in place, so a band recomputes its neighbours' edge rows and never waits for them.
"""

from dgexp.kernels.rows import Array, Penalty, differences, fill, fit_gradient, mass_row, unpack, weights
from dgexp.kernels.threads import banded, share

# Scratch rows, in rings of four. A ring's red moves sit one place to the right, between two zeros.
_WEIGHT, _GRADIENT, _INVERSE, _RED, _ZERO, _DOWN, _ACROSS, _ROW = 0, 4, 8, 12, 16, 17, 19, 21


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
    """z = the sweep from u; out = z + momentum·(z − swept); swept = z; sums = (J, fit, ‖∇V‖²) at u."""
    channels, height, n = u.shape
    sy, sx, _, _ = unpack(penalty)
    cy, cx = sy * sy, sx * sx
    first, last = share(part, parts, height)
    rows = scratch[part]
    zero = rows[_ZERO]
    fill(zero, 0.0, n + 2)
    for c in range(channels):
        for i in range(max(first - 1, 0), last + 2):
            if i < height:
                down, across, w = rows[_DOWN + (i & 1)], rows[_ACROSS + (i & 1)], rows[_WEIGHT + (i & 3)]
                differences(u[c], i, penalty, down, across)
                total = weights(down, across, penalty, gains[c], w, n)
                across[n] = w[n] = 0.0
                if first <= i < last:
                    sums[0, c, i] = total

            k = i - 1
            if max(first - 1, 0) <= k < height:
                w, g = rows[_WEIGHT + (k & 3)], rows[_GRADIENT + (k & 3)]
                inverse, red = rows[_INVERSE + (k & 3)], rows[_RED + (k & 3)]
                down, across, below = rows[_DOWN + (k & 1)], rows[_ACROSS + (k & 1)], rows[_DOWN + (i & 1)]
                w_below = rows[_WEIGHT + (i & 3)] if i < height else zero
                below = below if i < height else zero
                own, known = cx + (cy if k > 0 else 0.0), mass_row(mass, c, k)
                misfit = fit_gradient(fit, u[c, k], data[c, k], known, g)
                square = 0.0
                for j in range(n):
                    slope = g[j] + sy * (w[j] * down[j] - w_below[j] * below[j])
                    slope += sx * (w[j] * across[j] - w[j + 1] * across[j + 1])
                    diagonal = known[j] + own * w[j] + cy * w_below[j] + cx * w[j + 1]
                    step = -omega / (diagonal + 1e-300)
                    g[j], inverse[j] = slope, step
                    red[j + 1] = step * slope if (j + k) & 1 == 0 else 0.0
                    square += slope * slope
                red[0] = red[n + 1] = 0.0
                if first <= k < last:
                    sums[1, c, k], sums[2, c, k] = misfit, square

            k = i - 2
            if k >= first:
                w, g = rows[_WEIGHT + (k & 3)], rows[_GRADIENT + (k & 3)]
                inverse, red = rows[_INVERSE + (k & 3)], rows[_RED + (k & 3)]
                w_below = rows[_WEIGHT + ((k + 1) & 3)] if k + 1 < height else zero
                red_below = rows[_RED + ((k + 1) & 3)] if k + 1 < height else zero
                red_above = rows[_RED + ((k - 1) & 3)] if k > 0 else zero
                row, previous, target, z = u[c, k], swept[c, k], out[c, k], rows[_ROW]
                # A red pixel has no red neighbour, so one formula serves both colours.
                for j in range(n):
                    pull = cy * (w[j] * red_above[j + 1] + w_below[j] * red_below[j + 1])
                    pull += cx * (w[j] * red[j] + w[j + 1] * red[j + 2])
                    z[j] = row[j] + inverse[j] * (g[j] - pull)
                for j in range(n):
                    target[j] = z[j] + momentum * (z[j] - previous[j])
                    previous[j] = z[j]
