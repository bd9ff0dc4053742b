"""Choosing α and β for a picture, with its channels first."""

import math
from functools import cache

import numpy as np

from dgexp.problems.image import Denoising
from dgexp.restoration.noise import Noise
from dgexp.runtime.arrays import Array
from dgexp.solver import driver

# The probe must be independent of the noise, which a user may well have drawn from the seed 0.
_PROBE_SEED = 0x5EED_0F_57E1
_TILE, _TILES = 80, 4  # The search for α sees this many tiles each way, of this many pixels a side.


def span(values: Array) -> float:
    """The range of the values, without the odd hot pixel. Defaults scale with it, so units do not matter."""
    sample = values.ravel()[:: values.size // 100_003 + 1]
    low, high = np.percentile(sample, [0.5, 99.5])
    return float(high - low or np.ptp(values) or 1.0)


def default_beta(scale: float) -> float:
    return (0.01 * scale) ** 2


def _for_exponent(alpha: float, gradient: float, p: float) -> float:
    """The α with which TV^p pulls at a gradient of this size as hard as TV does with `alpha`."""
    return alpha * gradient ** (1 - p) / p


def _mosaic(picture: Array) -> Array:
    for axis in (1, 2):
        if (n := picture.shape[axis]) > _TILE * _TILES * 1.2:
            starts = np.linspace(0, n - _TILE, 2 * _TILES + 1)[1::2].astype(int)
            picture = picture.take((starts[:, None] + np.arange(_TILE)).ravel(), axis)
    return picture


def denoising_alpha(picture: Array, noise: Noise, beta: float, p: float) -> float:
    """The α with the least error by Stein's unbiased risk estimate, which needs no clean picture.

    With f the picture, u(f) its restoration and n the noise, the error is ‖u − f‖² + 2⟨n, u′(f) n⟩ up to a
    constant. A fresh sample of the noise stands in for n, and a difference for the derivative.
    """
    sigma = noise.sigma
    if sigma <= 1e-7 * span(picture):
        return 0.0
    data = _mosaic(picture)
    probe, nudge = noise.sample(data.shape[1], data.shape[2], np.random.default_rng(_PROBE_SEED)), 0.2
    first, stopping = _for_exponent(sigma * math.sqrt(len(picture)), sigma, p), driver.Stopping(100, 3e-3)

    @cache
    def risk(rung: int) -> float:
        plain, nudged = (
            driver.run(Denoising(f, first * 1.5**rung, beta, p, channel_axis=0), None, None, None, stopping).x
            for f in (data, data + nudge * probe)
        )
        return float(np.sum((plain - data) ** 2) + 2 * np.sum(probe * (nudged - plain)) / nudge)

    rung = 0
    while abs(rung) < 8 and (best := min(rung, rung - 1, rung + 1, key=risk)) != rung:
        rung = best
    below, here, above = risk(rung - 1), risk(rung), risk(rung + 1)
    bend = below - 2 * here + above
    offset = np.clip((below - above) / (2 * bend), -1, 1) if bend > 0 else 0.0
    return float(f"{first * 1.5 ** (rung + offset):.3g}")  # as printed, so that it can be given again


def _error_in_the_nulls(picture: Array, psf: Array) -> float:
    """The amplitude at the lowest frequencies that the blur wipes out.

    All that is there is error: noise, compression, or a kernel that is not quite the true one.
    """
    middle = picture[:, *(slice(max(0, n // 2 - 512), n // 2 + 512) for n in picture.shape[1:])]
    shape = middle.shape[1:]
    if min(shape) < 32 or any(np.greater(psf.shape, shape)):
        return 0.0
    nulls = np.abs(np.fft.rfft2(psf, shape)) < 0.01
    if nulls.sum() < 100:
        return 0.0
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    nulls &= frequency <= np.quantile(frequency[nulls], 0.1)
    window = np.outer(*map(np.hanning, shape))
    spectrum = np.fft.rfft2((middle - middle.mean(axis=(1, 2), keepdims=True)) * window)[:, nulls]
    return math.sqrt(np.mean(np.abs(spectrum) ** 2) / np.sum(window**2))


def deblurring_alpha(picture: Array, psf: Array, noise: Noise, p: float) -> float:
    """A rule fitted to blurred photographs. The floor keeps a noise-free picture from taking for ever."""
    scale = span(picture)
    # A blur empties the high frequencies of everything but noise, and they are what deblurring amplifies.
    error = max(math.sqrt(np.mean(noise.bands[:, -3:] ** 2)), _error_in_the_nulls(picture, psf))
    alpha = 0.7 * scale * max(error / scale, 1e-3) ** 1.35 * math.sqrt(len(picture))
    return float(f"{_for_exponent(alpha, 0.05 * scale, p):.3g}")


def inpainting_alpha(scale: float, p: float) -> float:
    """So small that the known pixels move by less than an 8-bit level."""
    return float(f"{_for_exponent(5e-4 * scale, 0.01 * scale, p):.3g}")
