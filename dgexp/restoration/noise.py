"""Estimating a picture's noise, from its flattest blocks: its spectrum, and how it grows with brightness.

Texture adds most to low frequencies and fades towards high ones, so the highest frequencies show white
noise alone. Demosaicing and JPEG empty just those. Their mark is a spectrum that falls faster at the top
than in the middle; texture over white noise does the opposite. Letters, lines and grass may have any
spectrum, but they give themselves away: the differences of neighbours are far from Gaussian.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dgexp.runtime.arrays import Array
from dgexp.runtime.meter import late_import

_BLOCK = 16
_MOST_BLOCKS = 6000
_FLATTEST = 0.15  # the share of blocks that is measured
_EDGES = np.array([2.5, 4.5, 7, 10, 13, 16.5]) / (2 * _BLOCK)  # of the bands, in cycles per pixel
_CENTRES = np.array([3.5, 5.75, 8.5, 11.5, 14.75, 18.5]) / (2 * _BLOCK)
_EVEN = (0.70, 0.745, 0.775)  # the evenness at which none, some and all of what is measured is noise
_MARGIN = 1.025  # The flattest blocks read a little low, and on a smooth picture too low costs most.
_LEVELS = 10  # of brightness, at which the noise is measured


def cosines(values: Array, axes: tuple[int, ...] = (0,), inverse: bool = False) -> Array:
    """The orthonormal DCT. Across colours it gives the brightness and two colour differences."""
    fft = late_import("scipy.fft")
    return (fft.idctn if inverse else fft.dctn)(values, axes=axes, norm="ortho")


@dataclass(frozen=True)
class Noise:
    bands: Array  # the amplitude in each band, for the brightness and each colour difference
    brightness: tuple[float, ...] = (0.0,)
    variances: tuple[float, ...] = (1.0,)  # at those, as factors with the mean 1

    def _spectrum(self, height: int, width: int) -> Array:
        frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.fftfreq(width))
        return np.stack([np.interp(frequency, _CENTRES, band) for band in self.bands])

    @property
    def sigmas(self) -> Array:
        """The standard deviation at a pixel, of the brightness and each colour difference."""
        return np.sqrt(np.mean(self._spectrum(32, 32) ** 2, axis=(1, 2)))

    @property
    def sigma(self) -> float:
        return float(np.sqrt(np.mean(self.sigmas**2)))

    def sample(self, picture: Array, rng: np.random.Generator) -> Array:
        """Fresh noise of this kind for a picture with its channels first."""
        if picture.ndim == 2:  # A signal is one row.
            return self.sample(picture[:, None], rng)[:, 0]
        amplitudes = np.expand_dims(self._spectrum(*picture.shape[-2:]), tuple(range(1, picture.ndim - 2)))
        planes = np.fft.ifft2(np.fft.fft2(rng.standard_normal(picture.shape)) * amplitudes).real
        factors = np.sqrt(np.interp(picture.mean(axis=0), self.brightness, self.variances))
        is_blank = np.ones(picture.shape[1:], bool)  # Noise would not leave a pixel equal to its neighbours.
        for shift in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            is_blank &= (picture == np.roll(picture, shift, axis=(-2, -1))).all(axis=0)
        return ~is_blank * factors * cosines(planes, inverse=True)


def _blocks(picture: Array, width: int = _BLOCK) -> Array:
    """(channel, block, row, column), from all over the picture or from slices all through the volume."""
    slices = picture.reshape(len(picture), -1, *picture.shape[-2:])
    slices = slices[:, :: max(1, slices.shape[1] // 12)]
    tall = min(slices.shape[2], _BLOCK)
    wide = min(slices.shape[3], width)
    stride = max(3, math.ceil(math.sqrt(slices[0].size / _MOST_BLOCKS)) | 1)  # odd, to miss JPEG's grid
    blocks = sliding_window_view(slices, (tall, wide), axis=(2, 3))[:, :, ::stride, ::stride]
    return blocks.reshape(len(picture), -1, tall, wide)


def _known_blocks(picture: Array, known: Array) -> Array:
    """Blocks of known pixels alone, since what fills a hole has no noise.

    Where whole blocks are scarce, wider ones are taken, and the known pixels of each row are pushed together.
    """
    seen = np.broadcast_to(known > 0, picture.shape)
    for axis in (picture.ndim - 2, picture.ndim - 1):
        has_data = seen.any(axis=tuple(k for k in range(picture.ndim) if k != axis))
        picture = picture.compress(has_data, axis)
        seen = seen.compress(has_data, axis)
    wide = min(picture.shape[-1], _BLOCK)
    for width in (_BLOCK, 24, 32, 48, 64, 128):
        marks = _blocks(seen, width)
        usable = (marks.sum(axis=3) >= wide).all(axis=(0, 2))
        if usable.sum() >= max(1, 0.2 * marks.any(axis=(0, 2, 3)).sum()):
            columns = np.argsort(~marks[:, usable], axis=3, kind="stable")[..., :wide]
            return np.take_along_axis(_blocks(picture, width)[:, usable], columns, axis=3)
    return _blocks(picture)


def estimate_noise(picture: Array, known: Array | None = None) -> Noise:
    """The noise of a signal, a picture or a volume with its channels first, where it is `known`."""
    if picture.ndim == 2:
        return estimate_noise(picture[:, None], None if known is None else known[:, None])
    blocks = _blocks(picture) if known is None else _known_blocks(picture, known)
    none = Noise(np.zeros((len(picture), len(_CENTRES))))
    tall, wide = blocks.shape[2:]
    steps = [np.diff(blocks, axis=k) for k in (2, 3) if blocks.shape[k] > 1]
    if not steps:
        return none
    # A blank part, such as a burnt-out sky or a margin, says nothing about the noise of the rest.
    blank = np.any(
        [(step == 0).all(axis=(0, k)).any(axis=1) for step, k in zip(steps, (3, 2), strict=False)], axis=0
    )
    lively = ~blank if min(tall, wide) > 1 else np.any([step.any(axis=(0, 2, 3)) for step in steps], axis=0)
    if not lively.any():
        return none
    blocks = blocks[:, lively]
    steps = [step[:, lively] for step in steps]
    if (step := _photon(blocks)) is not None:
        mean = float(blocks.mean())
        top = float(blocks.max())
        return Noise(np.full_like(none.bands, math.sqrt(step * mean)), (0.0, top), (0.0, top / mean))
    power = cosines(blocks, (0, 2, 3)) ** 2
    down, across = np.indices((tall, wide))
    band = np.digitize(np.hypot(down / (2 * tall), across / (2 * wide)), _EDGES) - 1
    if (band >= 0).sum() < 2:
        return none
    brightness = blocks.mean(axis=(0, 2, 3))
    # Clipping makes noise less even, and weaker.
    clipped = ((blocks == blocks.min()) | (blocks == blocks.max())).mean(axis=(0, 2, 3))
    evenness = _evenness(steps) + 0.22 * np.minimum(clipped, 0.5)
    levels, variances, telling = _level_function(
        brightness, _roughness(power.sum(axis=0), band > 0), evenness, clipped
    )
    factors = np.interp(brightness, levels, variances)
    power = (power / factors[:, None, None])[:, telling]
    chosen = _flattest(_roughness(power.sum(axis=0), (band >= 0) & (band < 4)))
    shape = float(evenness[telling][chosen].mean())
    half = (down + across) % 2 == 0
    measured = np.stack([_amplitudes(plane, band, half) for plane in power])
    may_be_smeared = shape > _EVEN[-1] and not _is_soft_texture(measured)
    bands = np.stack([_without_texture(amplitudes, may_be_smeared) for amplitudes in measured])
    bands *= np.interp(shape, _EVEN, [0.0, 0.45, _MARGIN]) * math.sqrt(factors.mean())
    return Noise(bands, tuple(levels), tuple(variances / factors.mean()))


def _photon(blocks: Array) -> float | None:
    """The value of one photon, if the picture holds counts. A few photons are far from Gaussian.

    Counts are multiples of that value, and their variance is that value times their mean: at every
    brightness, and whether neighbours or next neighbours are compared.
    """
    blocks = blocks.reshape(-1, *blocks.shape[2:])[:: blocks.shape[0] * blocks.shape[1] // 3000 + 1]
    values = np.unique(blocks)
    if min(blocks.shape[1:]) < _BLOCK or not 4 <= len(values) <= 2000 or values[0] < 0:
        return None
    step = float(np.median(np.diff(values)))
    means = blocks.mean(axis=(1, 2))
    telling = np.flatnonzero((means > 0.1 * step) & ((blocks == values[-1]).mean(axis=(1, 2)) < 0.02))
    if len(telling) < 20:
        return None
    groups = np.array_split(telling[np.argsort(means[telling])], min(5, len(telling) // 20))
    floors = []
    for lag in (1, 2):
        pairs = (blocks[:, lag:], blocks[:, :-lag]), (blocks[:, :, lag:], blocks[:, :, :-lag])
        # Each pair's square over its expected value, capped so that an edge counts for little.
        squares = [np.minimum((a - b) ** 2 / (step * np.maximum(a + b, step)), 9) for a, b in pairs]
        counts = np.sum([np.sum(a + b > 0, axis=(1, 2)) for a, b in pairs], axis=0)
        ratios = np.sum([square.sum(axis=(1, 2)) for square in squares], axis=0) / np.maximum(counts, 1)
        floors.append([np.quantile(ratios[k], 0.1) for k in groups])
    # Texture adds to the variance, so one level must fit and the others may lie higher; none may lie lower.
    return step if np.min(floors) > 0.7 and np.max(floors, axis=0).min() < 1.1 else None


def _evenness(steps: list[Array]) -> Array:
    """For each block, the mean size of its differences over their root mean square: 0.80 for a Gaussian."""
    parts = [step - step.mean(axis=(2, 3), keepdims=True) for step in steps]
    sizes = sum(np.abs(part).mean(axis=(2, 3)).sum(axis=0) for part in parts)
    return np.divide(sizes, sum(np.sqrt((part**2).mean(axis=(2, 3))).sum(axis=0) for part in parts) + 1e-300)


def _roughness(power: Array, judges: Array) -> Array:
    relative = power / (np.median(power, axis=0) + np.finfo(float).eps * power.mean() + 1e-300)
    return relative[:, judges].sum(axis=1)


def _flattest(roughness: Array) -> Array:
    """A share of the blocks, or fewer if the flat parts are as small as the gaps between lines of text."""
    order = np.argsort(roughness)[: max(20, int(_FLATTEST * len(roughness)))]
    return order[roughness[order] <= 2.5 * roughness[order[: max(5, len(order) // 20)]].mean()]


def _level_function(
    brightness: Array, roughness: Array, evenness: Array, clipped: Array
) -> tuple[Array, ...]:
    """Levels of brightness, the noise's variance at them up to a factor, and the blocks to measure.

    The variance of photon noise is a straight line in the brightness. Texture only adds to it, so the line is
    the highest below all levels; and it takes several levels whose flattest blocks look Gaussian to prove it.
    """
    groups = np.array_split(np.argsort(brightness), max(1, min(_LEVELS, len(brightness) // 60)))
    flattest = [group[_flattest(roughness[group])] for group in groups]
    levels, floors, shapes, cut = (
        np.array([values[k].mean() for k in flattest])
        for values in (brightness, roughness, evenness, clipped)
    )
    unclipped = cut < np.clip(1.5 * np.median(cut), 0.04, 0.2)  # Strong noise is clipped at every level.
    whole = unclipped & (shapes > _EVEN[-1])
    proven = whole & (shapes > 0.785)
    is_usual = whole.sum() >= max(2, 0.45 * unclipped.sum()) or proven.sum() >= 3
    telling = np.concatenate([groups[k] for k in np.flatnonzero(whole | (not is_usual))])
    if proven.sum() < 3:
        return levels, np.ones(len(levels)), telling
    lines = [np.full(len(levels), floors[whole].min())]
    for a, b in combinations(np.flatnonzero(whole), 2):
        line = floors[a] + (floors[b] - floors[a]) * (levels - levels[a]) / (levels[b] - levels[a] or np.inf)
        if (line[whole] <= floors[whole] * (1 + 1e-9)).all():
            lines.append(line)
    best = max(lines, key=lambda line: line[proven].mean())
    variances = np.clip(best, min(floors.min(), best[proven].min()), best[proven].max())
    return levels, np.maximum(variances, 1e-3 * variances.max()), telling


def _amplitudes(power: Array, band: Array, half: Array) -> Array:
    """The amplitude of each band in the flattest blocks.

    Half of the coefficients choose the blocks and the other half is measured, and then the reverse.
    Measuring the same ones would pick the blocks whose noise happens to be low.
    """
    sums = np.zeros(len(_CENTRES))
    counts = np.zeros(len(_CENTRES))
    for judges in (half, ~half):
        chosen = power[_flattest(_roughness(power, judges & (band >= 0) & (band < 4)))].mean(axis=0)
        measured = ~judges & (band >= 0)
        sums += np.bincount(band[measured], chosen[measured], len(sums))
        counts += np.bincount(band[measured], minlength=len(sums))
    seen = counts > 0  # A thin picture has no high frequencies in one direction.
    return np.interp(_CENTRES, _CENTRES[seen], np.sqrt(sums[seen] / counts[seen])) if seen.any() else sums


def _is_soft_texture(amplitudes: Array) -> bool:
    """Whether the brightness alone rises towards low frequencies, as tissue under a microscope does.

    Smeared noise levels off there. In colour, noise that is smeared so far shows in the colour differences
    too.
    """
    brightness = amplitudes[0]
    is_steep = len(amplitudes) > 1 and brightness[1] > 3 * brightness[4]
    colours = amplitudes[1:, 2].max(initial=0.0)
    return bool((brightness[0] > 1.52 * brightness[1] or is_steep) and colours < 0.3 * brightness[2])


def _without_texture(amplitudes: Array, may_be_smeared: bool) -> Array:
    if not amplitudes.all():
        return np.full_like(amplitudes, amplitudes.min())
    logs = np.log(amplitudes)
    middle, top = -np.diff(logs[1::2]) / np.diff(np.log(_CENTRES[1::2]))
    emptied = amplitudes[2] > 5 * amplitudes[-1]  # The top band then holds leakage, not noise.
    if not may_be_smeared or (top < max(middle, 0) + 0.15 and not emptied):
        return np.full_like(amplitudes, min(amplitudes[-1], np.sqrt(np.mean(amplitudes[-3:] ** 2))))
    # Towards low frequencies smeared noise levels off as a Gaussian does. What rises faster is texture.
    slope = np.inf
    for k in range(2 if emptied else len(logs) - 2, -1, -1):
        span = _CENTRES[k + 1] ** 2 - _CENTRES[k] ** 2
        slope = min(slope, max((logs[k] - logs[k + 1]) / span, 0.0))
        logs[k] = logs[k + 1] + slope * span
    return np.exp(logs)
