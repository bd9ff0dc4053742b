"""The values of the key `operator`: subsampled Fourier data, a few projections, or the user's own."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dgexp.errors import InputError, one_line
from dgexp.harness.usercode.sources import load
from dgexp.runtime.arrays import Array


@dataclass(frozen=True)
class Instrument:
    operator: Any
    # The textbook's reconstruction, if it is no multiple of Aᴴf.
    plain: Callable[[Array], Array] | None = None


def fourier(shape: tuple[int, ...], share: float) -> Instrument:
    """That share of the unitary Fourier transform, drawn from a fixed seed, densest at low frequencies."""
    from scipy import fft
    from scipy.sparse.linalg import LinearOperator

    if not 0 < share <= 1:
        raise InputError(f"fourier:SHARE needs a share of the samples in (0, 1], not {share:g}")
    radius = np.sqrt(sum(k * k for k in np.ix_(*map(np.fft.fftfreq, shape)))).ravel()
    waits = np.random.default_rng(0).exponential(size=radius.size) * radius**2
    kept = np.sort(np.argsort(waits, kind="stable")[: math.ceil(share * radius.size)])

    def measure(u: Array) -> Array:
        return fft.fftn(u.reshape(shape), norm="ortho").ravel()[kept]

    def zero_filled(samples: Array) -> Array:
        spectrum = np.zeros(radius.size, complex)
        spectrum[kept] = samples.ravel()
        return fft.ifftn(spectrum.reshape(shape), norm="ortho").ravel()

    return Instrument(LinearOperator((kept.size, radius.size), measure, zero_filled, dtype=complex))


def radon(shape: tuple[int, ...], angles: float) -> Instrument:
    """Parallel projections at equal angles over half a turn, scaled so that ‖A‖ is about 1.

    Each pixel is split in four, and each quarter is shared between the two nearest bins.
    """
    from scipy import sparse

    if len(shape) != 2 or angles < 1 or not angles.is_integer():
        raise InputError("radon:ANGLES needs a picture of two axes, and a whole number of angles")
    count = int(angles)
    bins = math.ceil(math.hypot(*shape)) + 2
    y, x = ((np.arange(2 * n) + 0.5 - n) / 2 for n in shape)
    pixels = (np.arange(y.size)[:, None] // 2 * shape[1] + np.arange(x.size) // 2).ravel()
    scale = 1 / math.sqrt(count * max(shape))
    views = []
    for angle in np.pi / count * np.arange(count):
        place = (x * np.cos(angle) - y[:, None] * np.sin(angle) + (bins - 1) / 2).ravel()
        near = place.astype(int)
        rest = place % 1
        entries = np.append(1 - rest, rest) * scale / 4, (np.append(near, near + 1), np.tile(pixels, 2))
        views.append(sparse.csr_array(entries, shape=(bins, math.prod(shape))))
    matrix = sparse.vstack(views, format="csr")

    def filtered_back_projection(f: Array) -> Array:
        lags = np.abs(np.subtract.outer(np.arange(bins), np.arange(bins)))
        ramp = np.where(lags == 0, 0.25, -(lags % 2) / (np.pi * np.maximum(lags, 1)) ** 2)
        return (
            np.pi / (count * scale**2) * (matrix.T @ (f.reshape(count, bins) @ ramp).ravel()).reshape(shape)
        )

    return Instrument(matrix, filtered_back_projection)


_NAMED = {"fourier": fourier, "radon": radon}


def is_named(spec: str) -> bool:
    return spec.partition(":")[0] in _NAMED


def is_matrix(spec: str) -> bool:
    return spec.endswith((".npy", ".npz"))


def _number(spec: str) -> float:
    try:
        return float(spec.partition(":")[2])
    except ValueError:
        raise InputError(f"the operator {spec!r} needs a number, as in fourier:0.25 or radon:20") from None


def instrument(spec: str, shape: tuple[int, ...], has_channels: bool) -> Instrument:
    if is_named(spec):
        number = _number(spec)
        if has_channels:
            raise InputError(f"operator={spec} needs a grey picture; set grey=true")
        return _NAMED[spec.partition(":")[0]](shape, number)
    if not is_matrix(spec):
        return Instrument(load(spec)(shape))
    from scipy.sparse import load_npz

    try:
        return Instrument(np.load(spec) if spec.endswith(".npy") else load_npz(spec))
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"{spec} is no matrix as NumPy or SciPy saves one: {one_line(error)}") from error
