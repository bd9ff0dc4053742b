"""One step of Chambolle and Pock's method on a grey plane, in one pass."""

import numpy as np

from dgexp.kernels.arguments import GIVEN, PLAIN, Parameters, unpack
from dgexp.runtime.arrays import Array
from dgexp.runtime.bands import Band, share
from dgexp.runtime.compiler import helper
from dgexp.runtime.lanes import LANES, larger, load, root, spread, store, total
from dgexp.runtime.rows import nearest_row, ring_row
from dgexp.runtime.threads import banded

Steps = tuple[float, float, float, float]
"""α, and the step's θ, σ and τ."""


@helper
def _ascend(x: Array, old: Array, i: int, dual: Array, at: int, penalty: Parameters, steps: Steps) -> float:
    """Row i of the dual, which is dual[:, at], climbs along D(x + θ(x − old)). Returns the row's J(x)."""
    (sy, sx, beta, _), (alpha, theta, sigma, _), n = unpack(penalty), steps, x.shape[2]
    here, above = ring_row(x, 0, i), nearest_row(x, 0, i - 1)
    was, was_above = ring_row(old, 0, i), nearest_row(old, 0, i - 1)
    p, q, r = nearest_row(dual, 0, at), nearest_row(dual, 1, at), nearest_row(dual, 2, at)
    now, then, lift = sigma * (1 + theta), sigma * theta, sigma * np.sqrt(beta)
    whole, terms, term = 1 + (n - 1) // LANES * LANES, spread(0.0), 0.0
    for j in range(1, whole, LANES):
        down, across = sy * (load(here, j) - load(above, j)), sx * (load(here, j) - load(here, j - 1))
        a = load(p, j) + now * down - (then * sy) * (load(was, j) - load(was_above, j))
        b = load(q, j) + now * across - (then * sx) * (load(was, j) - load(was, j - 1))
        c = load(r, j) + lift if beta > 0 else spread(0.0)
        shrink = alpha / root(larger(a * a + b * b + c * c, spread(alpha * alpha + 1e-300)))
        terms += root(down * down + across * across + beta)
        store(p, j, shrink * a)
        store(q, j, shrink * b)
        if beta > 0:
            store(r, j, shrink * c)
    for k in range(whole, n + 1):  # The first column, which has no link to the left, comes last.
        j, left = (k, k - 1) if k < n else (0, 0)
        y, z = sy * (here[j] - above[j]), sx * (here[j] - here[left])
        u = p[j] + now * y - (then * sy) * (was[j] - was_above[j])
        v = q[j] + now * z - (then * sx) * (was[j] - was[left])
        w = r[j] + lift if beta > 0 else 0.0
        factor = alpha / np.sqrt(max(u * u + v * v + w * w, alpha * alpha + 1e-300))
        term, p[j], q[j] = term + np.sqrt(y * y + z * z + beta), factor * u, factor * v
        if beta > 0:
            r[j] = factor * w
    return total(terms) + term


@banded
def step(
    part: int,
    band: Band,
    sums: Array,
    x: Array,
    old: Array,
    dual: Array,
    edges: Array,
    penalty: Parameters,
    steps: Steps,
    fit: int,
    data: Array,
    mass: Array,
    out: Array,
) -> None:
    """Move the dual in place, and write the next x. sums = (J(x), ‖misfit‖², the dual's value, ‖out − x‖²).

    The dual has a zero beyond each row. edges[:, part] is a copy of its row below the band, or zero.
    """
    (_, height, n), (sy, sx, beta, _), tau = x.shape, unpack(penalty), steps[3]
    first, last = share(band, height)
    for i in range(first - 1, last if first < last else 0):
        inside = i + 1 < last
        if i + 1 < height:
            term = _ascend(
                x, old, i + 1, dual if inside else edges, i + 1 if inside else part, penalty, steps
            )
            if inside:
                sums[0, i + 1] = term
        if i < first:
            continue
        here, target = ring_row(x, 0, i), ring_row(out, 0, i)
        given, known = ring_row(data, 0, i), nearest_row(mass, 0, i)
        p, q = ring_row(dual, 0, i), ring_row(dual, 1, i)
        below = ring_row(dual, 0, i + 1) if inside else ring_row(edges, 0, part)
        misfits = value = moved = 0.0
        if fit == PLAIN:
            for j in range(n):
                force, misfit = sy * (p[j] - below[j]) + sx * (q[j] - q[j + 1]), here[j] - given[j]
                target[j] = here[j] - (misfit + force) * (tau / (1 + tau))
                misfits, value = misfits + misfit * misfit, value + force * (given[j] - 0.5 * force)
        else:
            for j in range(n):
                force = sy * (p[j] - below[j]) + sx * (q[j] - q[j + 1])
                misfit = given[j] if fit == GIVEN else known[j] * (here[j] - given[j])
                move = (misfit + force) * (tau if fit == GIVEN else tau / (1 + tau * known[j]))
                target[j], misfits, moved = here[j] - move, misfits + misfit * misfit, moved + move * move
        for j in range(n if beta > 0 else 0):
            value += np.sqrt(beta) * ring_row(dual, 2, i)[j]
        sums[1, i], sums[2, i], sums[3, i] = misfits, value, moved
