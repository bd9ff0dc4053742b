"""Taking off the even ground that a measured or drawn blur kernel may lie on."""

import warnings

import numpy as np

from dgexp.errors import Note
from dgexp.pictures.page import Array


def without_ground(kernel: Array) -> Array:
    if kernel.ndim < 2 or min(kernel.shape[-2:]) < 5 or not np.isfinite(kernel).all():
        return kernel
    rows, columns = (np.minimum(np.arange(n), np.arange(n)[::-1]) for n in kernel.shape[-2:])
    rim, inner = (kernel[..., np.minimum.outer(rows, columns) == depth] for depth in (0, 1))
    ground = float(np.median(rim))
    is_dark = ground - kernel.min() > 5 * (kernel.max() - ground) and ground > 0
    shape = ground - kernel if is_dark else kernel - ground
    spread = 1.5 * float(np.median(np.abs(rim - ground)))
    is_level = is_dark or abs(np.median(inner) - ground) <= spread + 0.05 * abs(ground)
    if not is_level or shape.max() <= 0:
        return kernel
    noise = _noise_of_rim(kernel)
    if noise > 0.5 * rim.std() > 1e-9 * shape.max():
        found = _above_noise(np.mean(rim) - kernel if is_dark else kernel - np.mean(rim), noise)
        ground = float(np.mean(rim))
        if found is None and ground > 3 * noise:
            message = "the blur kernel seems to be mostly a noisy ground, which is taken for a wide blur"
            warnings.warn(message, Note, stacklevel=4)
    else:
        is_even = np.quantile(np.abs(rim - ground), 0.85) < 0.1 * shape.max() > 2 * spread
        found = (
            np.where(shape > 3 * spread, shape, 0.0) if is_even and shape.max() > -5 * shape.min() else None
        )
        noise = 0.0
    if found is None or abs(ground) * kernel.size + noise * kernel.size**0.5 <= 0.02 * found.sum():
        return kernel
    told = f"lies on a ground of {ground:.4g}, which was taken off"
    told = "is dark on a light ground, and was inverted" if is_dark else told
    if noise > 0.02 * found.max():
        told += f"; its noise, {noise / found.max():.0%} of its peak, still costs detail, so average several"
    warnings.warn(f"the blur kernel {told}", Note, stacklevel=4)
    return found


def _noise_of_rim(kernel: Array) -> float:
    """Its standard deviation, from second differences along the four sides.

    Noise is all around. A trace that touches the rim in some places is none.
    """
    sides = kernel[..., 0, :], kernel[..., -1, :], kernel[..., 0], kernel[..., -1]
    bends = np.concatenate([np.diff(side, 2).ravel() for side in sides])
    size = float(np.sqrt(np.mean(bends**2)))
    return size / 6**0.5 if np.median(np.abs(bends)) > 0.25 * size else 0.0


def _above_noise(shape: Array, noise: float) -> Array | None:
    """The parts that stand out once the noise is averaged, with their tails. None if nothing clearly does."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(shape, 1.0, mode="constant") / (noise * (4 * np.pi) ** (-shape.ndim / 4))
    if smooth.max() < 8 or shape.min() < -5 * noise:
        return None
    parts, _ = ndimage.label((smooth > 2) | (shape > 4 * noise))
    is_sure = np.isin(parts, parts[(smooth > 5) | (shape > 6 * noise)])
    support = ndimage.binary_dilation(is_sure)
    # Wiener's filter drops the frequencies at which there is little but noise.
    spectrum = np.fft.fftn(shape * support)
    power = ndimage.uniform_filter(np.abs(spectrum) ** 2, 3, mode="wrap")
    gain = np.maximum(1 - 2 * noise**2 * support.sum() / np.maximum(power, 1e-300), 0)
    return np.maximum(np.fft.ifftn(gain * spectrum).real, 0) * support
