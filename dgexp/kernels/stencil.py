"""One step on one row of a tile, in place: a gradient step, or a red–black relaxation.

Each pixel has two links, upwards and to the left, weighted by its diffusivity. The loop that finishes a row
also weighs the row below, one round ahead of need, so the slow root and division overlap with the rest. It
leaves in `state` what that row's turn will need. Before a tile's first row the state is zero.
"""

from dgexp.kernels.compiler import helper
from dgexp.kernels.lanes import (
    LANES,
    Lanes,
    alternate,
    load,
    root,
    shifted,
    spread,
    store,
    total,
    where,
)
from dgexp.kernels.power import power
from dgexp.kernels.rows import Array, tile_row
from dgexp.kernels.tiles import Wanted, fetch

STATE_ROWS = 5

Numbers = tuple[float, float, float, float]
"""1/Δy², or 0 if the row below has no link to this one; β; p; the penalty's gain."""

Outline = tuple[int, Array, Array]
"""The tile's width, and the two rows of `tiles.outline`."""

Fit = tuple[bool, Array, Array]
"""Whether the fit is GIVEN, and its rows of data and mass."""

Sums = tuple[float, float, float]
"""The J of the row below, and this row's ‖misfit‖² and ‖∇V‖²."""


@helper
def _weigh(here: Array, below: Array, links: Array, j: int, numbers: Numbers) -> tuple[Lanes, Lanes]:
    """The terms of J in the row below, and their diffusivity."""
    cy, beta, p, gain = numbers
    under = load(below, j)
    down, across = under - load(here, j), under - load(below, j - 1)
    s = cy * down * down + (load(links, j) * across * across + beta)
    if p == 1.0:
        return root(s), gain / root(s)
    weight = power(s, 0.5 * p - 1.0)
    return s * weight, (gain * p) * weight


@helper
def descend_row(
    here: Array,
    below: Array,
    fit: Fit,
    state: Array,
    numbers: Numbers,
    outline: Outline,
    wanted: Wanted,
    keep: float,
    scale: float,
) -> Sums:
    """here = keep·here + scale·∇V. The state is the flux through each link."""
    (n, links, own), (given, data, mass), cy = outline, fit, numbers[0]
    vertical, horizontal = tile_row(state, 0, 0), tile_row(state, 1, 0)
    terms = misfits = squares = spread(0.0)
    ahead = _weigh(here, below, links, 0, numbers)
    for j in range(0, n, LANES):
        fetch(wanted, j)
        (term, weight), ahead = ahead, _weigh(here, below, links, j + LANES, numbers)
        u, under, counted = load(here, j), load(below, j), load(own, j)
        outflow = cy * weight * (under - u)
        misfit = load(data, j) if given else load(mass, j) * (u - load(data, j))
        slope = misfit + (load(vertical, j) - outflow) + (load(horizontal, j) - load(horizontal, j + 1))
        store(vertical, j, outflow)
        store(horizontal, j, load(links, j) * weight * (under - load(below, j - 1)))
        store(here, j, keep * u + scale * slope)
        terms += counted * term
        misfits += counted * misfit * misfit
        squares += counted * slope * slope
    return total(terms), total(misfits), total(squares)


@helper
def relax_row(
    above: Array,
    here: Array,
    below: Array,
    swept: Array,
    fit: Fit,
    state: Array,
    numbers: Numbers,
    outline: Outline,
    wanted: Wanted,
    sweep: tuple[int, float, float],
) -> Sums:
    """Move this row's red pixels, and so finish the sweep's result z in the row above.

    There, above = z + momentum·(z − swept) and swept = z. Every pixel first falls as it would if its
    neighbours stood still. A black one is then corrected for the four red falls around it. `sweep` is this
    row's number, ω and the momentum.
    """
    (n, links, own), (given, data, mass), cy = outline, fit, numbers[0]
    vertical, horizontal = tile_row(state, 0, 0), tile_row(state, 1, 0)  # the weights of the links
    unfinished = tile_row(state, 2, 0)  # z, but for the red falls to the right and below
    passed = tile_row(state, 3, 0)  # a red pixel's fall, a black one's step
    pulls = tile_row(state, 4, 0)  # of a red pixel on its left neighbour
    terms = misfits = squares = fallen = spread(0.0)
    k, omega, momentum = sweep
    red, ahead = alternate(k), _weigh(here, below, links, 0, numbers)
    for j in range(0, n, LANES):
        fetch(wanted, j)
        (term, weight), ahead = ahead, _weigh(here, below, links, j + LANES, numbers)
        u, known, counted = load(here, j), load(mass, j), load(own, j)
        up, down = load(vertical, j), cy * weight
        left, right = load(horizontal, j), load(horizontal, j + 1)
        misfit = load(data, j) if given else known * (u - load(data, j))
        slope = misfit + up * (u - load(above, j)) + down * (u - load(below, j))
        slope += left * (u - load(here, j - 1)) + right * (u - load(here, j + 1))
        step = omega / (known + up + down + left + right + 1e-300)
        fall, upper = step * slope, load(passed, j)
        z = load(unfinished, j) - where(red, upper * (load(pulls, j + 1) + up * fall), 0.0)
        store(above, j, z + momentum * (z - load(swept, j)))
        store(swept, j, z)
        store(unfinished, j, u - fall - where(red, 0.0, step * (up * upper + left * shifted(fallen, fall))))
        store(passed, j, where(red, fall, step))
        store(pulls, j, left * fall)
        store(vertical, j, down)
        store(horizontal, j, load(links, j) * weight)
        fallen = fall
        terms += counted * term
        misfits += counted * misfit * misfit
        squares += counted * slope * slope
    return total(terms), total(misfits), total(squares)
