"""Estimating the spectrum of a picture's noise from its flattest blocks.

Texture adds most to low frequencies and fades towards high ones, so the highest frequencies show white
noise alone. Demosaicing and JPEG empty just those. Their mark is a spectrum that falls faster at the top
than in the middle; texture over white noise does the opposite.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dgexp.runtime.arrays import Array

_BLOCK = 16
_MOST_BLOCKS = 6000
_FLATTEST = 0.15  # the share of blocks that is measured
_EDGES = np.array([2.5, 4.5, 7, 10, 13, 16.5]) / (2 * _BLOCK)  # of the bands, in cycles per pixel
_CENTRES = np.array([3.5, 5.75, 8.5, 11.5, 14.75, 18.5]) / (2 * _BLOCK)


def _cosines(n: int) -> Array:
    """The orthonormal DCT matrix. Across colours it gives the brightness and two colour differences."""
    matrix = np.cos(np.pi * np.arange(n)[:, None] * (np.arange(n) + 0.5) / n)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


@dataclass(frozen=True)
class Noise:
    """The amplitude of the noise in each band, for the brightness and each colour difference."""

    bands: Array

    def _amplitudes(self, height: int, width: int) -> Array:
        frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.fftfreq(width))
        return np.stack([np.interp(frequency, _CENTRES, band) for band in self.bands])

    @property
    def sigma(self) -> float:
        """The standard deviation at a pixel."""
        return float(np.sqrt(np.mean(self._amplitudes(32, 32) ** 2)))

    def sample(self, height: int, width: int, rng: np.random.Generator) -> Array:
        """Fresh noise of this kind, channels first."""
        white = np.fft.fft2(rng.standard_normal((len(self.bands), height, width)))
        planes = np.fft.ifft2(white * self._amplitudes(height, width)).real
        return np.einsum("kc,kij->cij", _cosines(len(planes)), planes)


def estimate_noise(picture: Array) -> Noise:
    """The noise of a picture with its channels first."""
    channels, height, width = picture.shape
    tall, wide = min(height, _BLOCK), min(width, _BLOCK)
    stride = max(3, int(np.ceil(np.sqrt(height * width / _MOST_BLOCKS))) | 1)  # odd, to miss JPEG's grid
    blocks = sliding_window_view(picture, (tall, wide), axis=(1, 2))[:, ::stride, ::stride]
    blocks = blocks.reshape(channels, -1, tall, wide)
    blocks = _telling(blocks)
    repeats = max(np.median((np.diff(blocks, axis=k) == 0).sum(axis=(0, 2, 3))) for k in (2, 3))
    if repeats > 0.7 * channels * tall * wide:  # Noise would not leave neighbours equal: this is a drawing.
        return Noise(np.zeros((channels, len(_CENTRES))))
    planes = np.einsum("kc,cnij->knij", _cosines(channels), blocks)
    power = (_cosines(tall) @ planes @ _cosines(wide).T) ** 2
    down, across = np.indices((tall, wide))
    band = np.digitize(np.hypot(down / (2 * tall), across / (2 * wide)), _EDGES) - 1
    half = (down + across) % 2 == 0
    return Noise(np.stack([_without_texture(_flattest(plane, band, half)) for plane in power]))


def _telling(blocks: Array) -> Array:
    """The blocks in which noise can be seen: neither clipped nor partly blank, as far as there are any."""
    extreme = (blocks == blocks.min()) | (blocks == blocks.max())
    blank = np.any([(np.diff(blocks, axis=k) == 0).all(axis=(0, 5 - k)).any(axis=1) for k in (2, 3)], axis=0)
    clipped = extreme.mean(axis=(0, 2, 3)) + blank
    among = clipped if blank.mean() > 0.95 else clipped[~blank]
    return blocks[:, clipped <= max(0.02, np.quantile(among, 0.3))]


def _flattest(power: Array, band: Array, half: Array) -> Array:
    """The amplitude of each band in the flattest blocks.

    Half of the coefficients choose the blocks and the other half is measured, and then the reverse.
    Measuring the same ones would pick the blocks whose noise happens to be low.
    """
    sums, counts = np.zeros(len(_CENTRES)), np.zeros(len(_CENTRES))
    relative = power / (np.median(power, axis=0) + np.finfo(float).eps * power.mean() + 1e-300)
    for judges in (half, ~half):
        roughness = relative[:, judges & (band >= 0) & (band < 4)].sum(axis=1)
        chosen = power[np.argsort(roughness)[: max(20, int(_FLATTEST * len(power)))]].mean(axis=0)
        measured = ~judges & (band >= 0)
        sums += np.bincount(band[measured], chosen[measured], len(sums))
        counts += np.bincount(band[measured], minlength=len(sums))
    seen = counts > 0  # A thin picture has no high frequencies in one direction.
    return np.interp(_CENTRES, _CENTRES[seen], np.sqrt(sums[seen] / counts[seen])) if seen.any() else sums


def _without_texture(amplitudes: Array) -> Array:
    if not amplitudes.all():
        return np.full_like(amplitudes, amplitudes.min())
    logs = np.log(amplitudes)
    middle, top = -np.diff(logs[1::2]) / np.diff(np.log(_CENTRES[1::2]))
    emptied = amplitudes[2] > 5 * amplitudes[-1]  # The top band then holds leakage, not noise.
    if top < max(middle, 0) + 0.15 and not emptied:
        return np.full_like(amplitudes, min(amplitudes[-1], np.sqrt(np.mean(amplitudes[-3:] ** 2))))
    # Towards low frequencies smeared noise levels off as a Gaussian does. What rises faster is texture.
    slope = np.inf
    for k in range(2 if emptied else len(logs) - 2, -1, -1):
        span = _CENTRES[k + 1] ** 2 - _CENTRES[k] ** 2
        slope = min(slope, max((logs[k] - logs[k + 1]) / span, 0.0))
        logs[k] = logs[k + 1] + slope * span
    return np.exp(logs)
