"""Choosing α, β and the colour model for a picture, with its channels first."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from dgexp.energies.fits import Fit
from dgexp.energies.penalties import LocalPenalty
from dgexp.energies.picture_problem import PictureProblem
from dgexp.energies.regularisers import SecondOrder, TotalVariation
from dgexp.errors import InputError
from dgexp.restoration.colour import split
from dgexp.restoration.noise import Noise
from dgexp.runtime.arrays import Array
from dgexp.solver import driver
from dgexp.solver.stopping import Stopping

# The probe must be independent of the noise, which a user may well have drawn from the seed 0.
PROBE_SEED = 0x5EED_0F_57E1
_TILE, _TILES = 80, 4  # The search for α sees this many tiles each way, of this many pixels a side.


Energy = Callable[[Array, float, Array | None], PictureProblem]
"""From the data, α and where the data are known, to the problem."""


def span(values: Array) -> float:
    """The range of the values, without the odd hot pixel. Defaults scale with it, so units do not matter."""
    sample = values.ravel()[:: values.size // 100_003 + 1]
    low, high = np.percentile(sample, [0.5, 99.5])
    return float(high - low or np.ptp(values) or 1.0)


def default_beta(scale: float) -> float:
    return (0.01 * scale) ** 2


def for_exponent(alpha: float, gradient: float, p: float) -> float:
    """The α with which TV^p pulls at a gradient of this size as hard as TV does with `alpha`."""
    return alpha * gradient ** (1 - p) / p


def stiffness(fit: Fit | None, picture: Array, error: float) -> float:
    """φ′(f + e, f)/e: how many times harder the fit resists an error e than least squares does.

    The rules below are made for least squares. With another fit, α is that many times larger.
    """
    if fit is None or error == 0:
        return 1.0
    f = np.array([max(float(picture.mean()), error) if fit.lower_bound is not None else picture.mean()])
    with np.errstate(all="ignore"):
        rise = fit.density(f + 1.1 * error, f) - fit.density(f + 0.9 * error, f)
    factor = float(np.squeeze(rise)) / (0.2 * error**2)
    if not 0 < factor < math.inf:
        raise InputError(f"alpha cannot be chosen for the fit {type(fit).__name__}; give one")
    return factor


def outlier_alpha(fit: Fit, picture: Array, h: float) -> float:
    """For a fit that is to ignore outliers. With L1 it is 0.6·h, which removes spots of a pixel or two."""
    outlier = 0.3 * span(picture)
    return float(f"{0.6 * h * outlier * stiffness(fit, picture, outlier):.3g}")


def _tiles(shape: tuple[int, ...], known: Array | None) -> tuple[slice | Array, ...]:
    """An index that cuts a large picture down to a mosaic of tiles, spread over where it is known."""
    side, count = {1: (_TILE**2, _TILES), 2: (_TILE, _TILES), 3: (24, 2)}[len(shape)]
    places = []
    for axis, n in enumerate(shape):
        places.append(np.arange(n))
        if n > side * count * 1.2:
            others = tuple(k for k in range(len(shape) + 1) if k != axis + 1)
            mass = np.cumsum(np.ones(n) if known is None else known.sum(axis=others, dtype=float))
            centres = np.searchsorted(mass, mass[-1] * (np.arange(count) + 0.5) / count)
            places[-1] = (np.clip(centres - side // 2, 0, n - side)[:, None] + np.arange(side)).ravel()
    return slice(None), *np.ix_(*places)


def usable(known: Array | None) -> Array | None:
    """A sample of the picture may have missed all that is known, and is then taken as it was filled."""
    return known if known is not None and known.reshape(len(known), -1).any(axis=1).all() else None


def _least_risk(
    data: Array, probe: Array, known: Array | None, first: float, energy: Energy
) -> tuple[float, float]:
    """The best α by Stein's unbiased risk estimate, which needs no clean picture; and its error.

    With f the picture, u(f) its restoration and n the noise, the error is ‖u − f‖² + 2⟨n, u′(f) n⟩ up to a
    constant. The probe, a fresh sample of the noise, stands in for n, and a difference for the derivative.
    """
    weights = 1.0 if known is None else known
    nudge = 0.2
    stopping = Stopping(100, 3e-3)

    def risk(rung: int) -> float:
        plain, nudged = (
            driver.run(energy(f, first * 1.5**rung, known), None, None, None, stopping).x
            for f in (data, data + nudge * probe)
        )
        return float(np.sum(weights * ((plain - data) ** 2 + 2 * probe * (nudged - plain) / nudge)))

    if first == 0:
        return 0.0, float(2 * np.sum(weights * probe**2))
    return least_on_ladder(risk, first, 1.5)


def least_on_ladder(risk: Callable[[int], float], first: float, ratio: float) -> tuple[float, float]:
    """Walk downhill over α = first·ratio^rung, and end on a parabola. Returns α and its risk."""
    risk = cache(risk)
    rung = 0
    while abs(rung) < 10 and (best := min(rung, rung - 1, rung + 1, key=risk)) != rung:
        rung = best
    below, here, above = risk(rung - 1), risk(rung), risk(rung + 1)
    bend = below - 2 * here + above
    offset = np.clip((below - above) / (2 * bend), -1, 1) if 0 < bend < math.inf else 0.0
    least = here + offset * ((above - below) / 2 + offset * bend / 2) if offset else here
    return float(f"{first * ratio ** (rung + offset):.3g}"), least  # as printed, so it can be given again


def denoising_weights(
    picture: Array,
    known: Array | None,
    noise: Noise,
    energies: dict[str, list[Energy]],
    p: float,
    h: float,
    fit: Fit | None,
) -> tuple[str, list[float]]:
    """Of the colour models, each with the energy of each of its parts, the best one and its weights.

    h is the smallest spacing, here and below.
    """
    tiles = _tiles(picture.shape[1:], known)
    data = np.ascontiguousarray(picture[tiles])
    known = None if known is None else known[tiles]
    known = usable(known)
    probe = noise.sample(data, np.random.default_rng(PROBE_SEED))
    found: dict[str, list[tuple[float, float]]] = {}
    for colour, parts in energies.items():
        sigmas = noise.sigmas if colour == "opponent" else [noise.sigma]
        found[colour] = []
        for f, n, sigma, energy in zip(split(data, colour), split(probe, colour), sigmas, parts, strict=True):
            first = (
                for_exponent(sigma * h * math.sqrt(len(f)), sigma / h, p) * stiffness(fit, f, sigma)
                if sigma > 1e-7 * span(picture)
                else 0.0
            )
            found[colour].append(_least_risk(f, n, known, first, energy))
    colour = min(found, key=lambda colour: sum(risk for _, risk in found[colour]))
    return colour, [alpha for alpha, _ in found[colour]]


def inpainting_beta(scale: float) -> float:
    """Large, so that gentle shading is continued smoothly, and only strong edges as total variation does."""
    return (0.15 * scale) ** 2


def inpainting_alpha(scale: float, p: float, h: float) -> float:
    """So small that the known pixels move by less than an 8-bit level."""
    return float(f"{for_exponent(5e-4 * scale * h, 0.01 * scale / h, p):.3g}")


def inpainting_penalty(picture: Array, missing: Array, h: float) -> LocalPenalty:
    """A thin plate under tension, which keeps only those bends that are far sharper than the picture's usual.

    The rougher the picture, the higher the tension, and the sooner a slope at a hole's rim is forgotten.
    """
    scale = span(known_sample(picture, missing))
    sharp = max(16 * float(np.median(np.abs(_differences(picture, missing, 1)[1]))), 0.08 * scale)
    slopes, bends = _differences(picture, missing, 4)
    roughness = float(np.mean(bends**2) / (np.mean(slopes**2) or 1.0)) / 2  # 1 for a random walk
    tension = 0.007 * min(roughness, 1.0) ** 3 * scale / sharp
    return SecondOrder((sharp / h**2) ** 2) + tension / h * TotalVariation((0.1 * scale / h) ** 2)


def _triples(picture: Array, missing: Array, step: int) -> Array:
    """Three pixels in a line, this far apart, from all over the picture. NaN where one is missing."""
    rng = np.random.default_rng(PROBE_SEED)
    found = []
    for axis in range(1, picture.ndim):
        places = [rng.integers(0, n, 3000) for n in picture.shape]
        places[axis] = places[axis] + step * np.arange(3)[:, None]
        is_inside = places[axis] < picture.shape[axis]
        places[axis] = places[axis] * is_inside
        is_known = is_inside & ~np.broadcast_to(missing, picture.shape)[*places]
        found.append(np.where(is_known, picture[*places], np.nan))
    return np.hstack(found)


def _differences(picture: Array, missing: Array, step: int) -> tuple[Array, Array]:
    """A sample of the known first and second ones. It is never empty."""
    triples = _triples(picture, missing, step)
    triples = triples[:, ~np.isnan(triples).any(axis=0)]
    return tuple(np.append(np.diff(triples, n, axis=0), 0.0) for n in (1, 2))  # type: ignore[return-value]


def known_sample(picture: Array, missing: Array) -> Array:
    """Some of the known values, from all over the picture."""
    for step in (max(1, round((picture[0].size / 20_000) ** (1 / (picture.ndim - 1)))), 1):
        some = slice(None), *[slice(None, None, step)] * (picture.ndim - 1)
        sample = picture[some][~np.broadcast_to(missing[some], picture[some].shape)]
        if sample.size > 1000:
            break
    return sample
