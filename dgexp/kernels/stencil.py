"""One step on one row of a tile, in place: a gradient step, or a red–black relaxation.

Each pixel has two links, upwards and to the left, weighted by its diffusivity. The loop that finishes a row
also weighs the row below, so the slow root and division overlap with the rest. It leaves in `state` what that
row's turn will need. Before a tile's first row the state is zero.
"""

import numpy as np

from dgexp.kernels.compiler import helper
from dgexp.kernels.lanes import (
    LANES,
    Lanes,
    alternate,
    fused,
    load,
    root,
    shifted,
    spread,
    store,
    total,
)
from dgexp.kernels.power import power
from dgexp.kernels.rows import Array, tile_row
from dgexp.kernels.tiles import MARGIN, STRIP, Columns, Wanted, fetch_span, span_end, tile_space

STATE_ROWS, STATE_WIDTH = 5, STRIP + 2 * MARGIN

# A relaxation's rows of state are of one width whatever the picture's, so that one register addresses all.
_PITCH = tile_space(1, STATE_WIDTH, 1).shape[2]
_VERTICAL, _HORIZONTAL = 0, _PITCH  # the weights of the links
_UNFINISHED = 2 * _PITCH  # z, but for the red falls to the right and below
_PASSED = 3 * _PITCH  # a red pixel's fall, a black one's step
_PULLS = 4 * _PITCH  # of a red pixel on its left neighbour

Numbers = tuple[float, float, float, float]
"""1/Δy², or 0 if the row below has no link to this one; β; p; the penalty's gain."""

Outline = tuple[Columns, Array, Array]
"""The tile's columns, and the two rows of `tiles.outline`."""

Fit = tuple[bool | np.bool_, Array, Array]
"""Whether the fit is GIVEN, and its rows of data and mass."""

Sums = tuple[float, float, float]
"""The J of the row below, and this row's ‖misfit‖² and ‖∇V‖²."""


@helper
def _following(j: int) -> int:
    """j + LANES, in a form that keeps the compiler from giving every row a counter of its own."""
    return (j | (LANES - 1)) + 1


@helper
def _term(s: Lanes, p: float) -> tuple[Lanes, Lanes]:
    """The terms of J for s = |Du|² + β, and what `_diffusivity` needs."""
    if p == 1.0:
        return root(s), root(s)
    weight = power(s, 0.5 * p - 1.0)
    return s * weight, weight


@helper
def _diffusivity(begun: Lanes, p: float, gain: float) -> Lanes:
    return gain / begun if p == 1.0 else (gain * p) * begun


@helper
def _differences(here: Array, below: Array, links: Array, j: int, numbers: Numbers) -> tuple[Lanes, ...]:
    """For the row below: |Du|² + β, and the differences along both links over their lengths squared."""
    cy, beta, _, _ = numbers
    under = load(below, j)
    down, across = under - load(here, j), under - load(below, j - 1)
    steep, wide = cy * down, load(links, j) * across
    return fused(steep, down, fused(wide, across, beta)), steep, wide


@helper
def _descend(
    here: Array,
    below: Array,
    fit: Fit,
    state: Array,
    numbers: Numbers,
    outline: Outline,
    wanted: Wanted,
    step: tuple[float, float],
) -> Sums:
    (columns, links, own), (given, data, mass), (_, _, p, gain), (keep, scale) = outline, fit, numbers, step
    vertical, horizontal = tile_row(state, 0, 0), tile_row(state, 1, 0)
    terms = misfits = squares = spread(0.0)
    end, sums = 0, (0.0, 0.0, 0.0)
    while end < columns[0]:
        j, end = end, span_end(columns, wanted, end)
        fetch_span(wanted, j, end)
        while j < end:
            u, (s, steep, wide) = load(here, j), _differences(here, below, links, j, numbers)
            term, begun = _term(s, p)
            weight = _diffusivity(begun, p, gain)
            misfit = load(data, j) if given else load(mass, j) * (u - load(data, j))
            outflow, sideways = weight * steep, load(horizontal, j) - load(horizontal, j + 1)
            slope = misfit + (load(vertical, j) - outflow) + sideways
            store(vertical, j, outflow)
            store(horizontal, j, weight * wide)
            store(here, j, fused(scale, slope, keep * u))
            terms = fused(load(own, j), term, terms)
            misfits, squares = fused(misfit, misfit, misfits), fused(slope, slope, squares)
            j = _following(j)
        if end == columns[1]:
            terms = misfits = squares = spread(0.0)
        if end == columns[2]:
            sums = total(terms), total(misfits), total(squares)
    return sums


@helper
def _relax(
    rows: tuple[Array, Array, Array, Array],
    fit: Fit,
    state: Array,
    numbers: Numbers,
    outline: Outline,
    wanted: Wanted,
    sweep: tuple[int, float, float],
) -> Sums:
    (columns, links, own), (given, data, mass), (cy, _, p, gain) = outline, fit, numbers
    (above, here, below, swept), (k, omega, momentum) = rows, sweep
    kept = tile_row(state, 0, 0)
    terms = misfits = squares = fallen = spread(0.0)
    red, (term, begun) = alternate(k), _term(_differences(here, below, links, 0, numbers)[0], p)
    end, sums = 0, (0.0, 0.0, 0.0)
    while end < columns[0]:
        j, end = end, span_end(columns, wanted, end)
        fetch_span(wanted, j, end)
        while j < end:
            weight, terms = _diffusivity(begun, p, gain), fused(load(own, j), term, terms)
            term, begun = _term(_differences(here, below, links, j + LANES, numbers)[0], p)
            u, known = load(here, j), load(mass, j)
            up, down = load(kept, _VERTICAL + j), cy * weight
            left, right = load(kept, _HORIZONTAL + j), load(kept, _HORIZONTAL + j + 1)
            store(kept, _VERTICAL + j, down)
            store(kept, _HORIZONTAL + j, load(links, j) * weight)
            misfit = load(data, j) if given else known * (u - load(data, j))
            slope = fused(left, u - load(here, j - 1), fused(right, u - load(here, j + 1), misfit))
            slope = fused(down, u - load(below, j), fused(up, u - load(above, j), slope))
            misfits, squares = fused(misfit, misfit, misfits), fused(slope, slope, squares)
            step = omega / (known + up + down + left + right + 1e-300)
            fall, upper = step * slope, load(kept, _PASSED + j)
            red_fall, black_step, lift = red * fall, step - red * step, up * upper
            z = load(kept, _UNFINISHED + j) - fused(lift, red_fall, upper * load(kept, _PULLS + j + 1))
            store(above, j, fused(momentum, z - load(swept, j), z))
            store(swept, j, z)
            store(
                kept, _UNFINISHED + j, u - fused(black_step, fused(left, shifted(fallen, fall), lift), fall)
            )
            store(kept, _PASSED + j, red_fall + black_step)
            store(kept, _PULLS + j, left * red_fall)
            j, fallen = _following(j), fall
        if end == columns[1]:
            terms = misfits = squares = spread(0.0)
        if end == columns[2]:
            sums = total(terms), total(misfits), total(squares)
    return sums


# With p = 1 each kind of fit gets a loop of its own, since the cases of a general one use up the registers.
# NumPy's True and False are of one type, so Numba compiles the loop once; Python's would be two literals.


@helper
def descend_row(
    here: Array,
    below: Array,
    fit: Fit,
    state: Array,
    numbers: Numbers,
    outline: Outline,
    wanted: Wanted,
    step: tuple[float, float],
) -> Sums:
    """here = keep·here + scale·∇V, where `step` is (keep, scale). The state is the flux through each link."""
    (given, data, mass), (cy, beta, p, gain) = fit, numbers
    if p != 1.0:
        return _descend(here, below, fit, state, numbers, outline, wanted, step)
    if given:
        return _descend(
            here, below, (np.True_, data, mass), state, (cy, beta, 1.0, gain), outline, wanted, step
        )
    return _descend(here, below, (np.False_, data, mass), state, (cy, beta, 1.0, gain), outline, wanted, step)


@helper
def relax_row(
    rows: tuple[Array, Array, Array, Array],
    fit: Fit,
    state: Array,
    numbers: Numbers,
    outline: Outline,
    wanted: Wanted,
    sweep: tuple[int, float, float],
) -> Sums:
    """Move this row's red pixels, and so finish the sweep's result z in the row above.

    The rows are (above, here, below, swept), and above = z + momentum·(z − swept), swept = z. Every pixel
    first falls as it would if its neighbours stood still. A black one is then corrected for the four red
    falls around it. `sweep` is this row's number, ω and the momentum.
    """
    (given, data, mass), (cy, beta, p, gain) = fit, numbers
    if p != 1.0:
        return _relax(rows, fit, state, numbers, outline, wanted, sweep)
    if given:
        return _relax(rows, (np.True_, data, mass), state, (cy, beta, 1.0, gain), outline, wanted, sweep)
    return _relax(rows, (np.False_, data, mass), state, (cy, beta, 1.0, gain), outline, wanted, sweep)
