"""Blur kernels: by name, from a picture, or from a table of numbers."""

import math
import re
from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np
import webencodings

from dgexp.errors import InputError
from dgexp.pictures.page import Array, Picture
from dgexp.pictures.psf_table import NUMBER, table_of, value_of
from dgexp.pictures.reading import blaming, format_of, read_picture

_LARGEST = 4001  # pixels a side, for a named kernel


def is_named(spec: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z]{2,}:[^/\\]*", spec)) and not Path(spec).exists()


def spelt_plainly(spec: str) -> str:
    """One spelling for each named kernel."""
    name, _, text = spec.partition(":")
    return f"{name.lower()}:{value_of(text):.12g}" if NUMBER.fullmatch(text) else spec


def read_psf(spec: str, axes: int = 2) -> Array:
    """The kernel `box:SIZE`, `gaussian:SIGMA` or that in a file, for a plane or a volume. See `checked`."""
    return read_kernels(spec, axes, channels=1)[0]


def read_kernels(spec: str, axes: int, channels: int) -> Array:
    """One for all channels or, from a colour picture, one for each. The channels come first."""
    with blaming(spec):
        if is_named(spec):
            return _normalised(_named(spec, axes))[None]
        colours = _from_file(Path(spec), axes)
        is_each_own = len(colours) == channels and not _is_ink(colours)
        kernels = colours if is_each_own and np.ptp(colours, axis=0).any() else [colours.mean(axis=0)]
        return np.stack([checked(kernel) for kernel in kernels])


def _is_ink(colours: Array) -> bool:
    """Coloured ink leaves a channel nearly empty, and means one kernel."""
    flat = colours.reshape(len(colours), -1)
    marks = np.abs(flat - np.median(flat, axis=1, keepdims=True))
    is_low, is_light = (size <= 0.1 * size.max() for size in (marks.max(axis=1), marks.sum(axis=1)))
    return bool((is_low & is_light).any())


def checked(kernel: Array) -> Array:
    """The kernel as it is given, scaled to sum 1. One that can only be a slip is refused."""
    normalised = _normalised(kernel)
    if _is_centred_on_its_corner(kernel):
        raise InputError(
            "the blur kernel is centred on its corner, as an FFT wants it; apply np.fft.fftshift to it"
        )
    if kernel.ndim >= 2 and min(kernel.shape[-2:]) >= 7:
        sides = np.concatenate(
            [kernel[..., 0, :], kernel[..., -1, :], kernel[..., 0], kernel[..., -1]], axis=-1
        )
        if _is_dark_on_white(kernel, sides):
            raise InputError(
                "the blur kernel is dark on a light background; invert it, so that the blur is light"
            )
        if _lies_on_noise(kernel, sides):
            raise InputError(
                f"the blur kernel lies on a noisy background of about {sides.mean():.4g}, which would be "
                "taken for a wide blur; subtract that offset, and cut the kernel to where it stands above "
                "the noise"
            )
    return normalised


def _is_dark_on_white(kernel: Array, sides: Array) -> bool:
    """Whether all its rim is as light as it gets, and so is most of the rest."""
    depth = np.median(sides) - kernel.min()
    is_level = np.quantile(sides, 0.1) > kernel.max() - 0.2 * depth
    return bool(
        depth > 0.2 * kernel.max() > 0 and is_level and np.median(kernel) > kernel.max() - 0.3 * depth
    )


def _lies_on_noise(kernel: Array, sides: Array) -> bool:
    """Whether its rim is white noise about a level that holds much of its light, as a camera's does."""
    bends = np.diff(sides, 2)
    noise = float(np.sqrt(np.mean(bends**2) / 6))
    is_white = (
        np.mean(bends[..., 1:] * bends[..., :-1]) < -2 * noise**2 and np.median(np.abs(bends)) > 0.6 * noise
    )
    is_lopsided = np.abs(kernel - np.flip(kernel)).max() > noise  # Rings of diffraction are not.
    level = float(sides.mean())
    stands_out = level > 4 * noise or kernel.max() > level + 8 * noise
    is_all_round = min(side.mean() for side in np.array_split(sides, 8, axis=-1)) > 0.2 * level
    is_heavy = level * kernel.size > 0.1 * kernel.sum() > 0
    return bool(is_white and is_lopsided and stands_out and is_all_round and is_heavy)


def require_same_pixels(spec: str, picture: Picture) -> None:
    """Refuse a kernel's file whose pixels have another size than the image's, if both files state one."""
    if is_named(spec) or not any(picture.micrometres):
        return
    with blaming(spec):
        own = read_picture(Path(spec)).micrometres if format_of(Path(spec)) == "tiff" else ()
        pairs = [(a, b) for a, b in zip(own, picture.micrometres, strict=False) if a and b]
        if any(abs(a / b - 1) > 0.02 for a, b in pairs):
            its, theirs = ("×".join(f"{side:.4g}" for side in sides) for sides in zip(*pairs, strict=True))
            raise InputError(
                f"its pixels measure {its} µm, but the image's {theirs} µm; resample it to those"
            )


def _is_centred_on_its_corner(kernel: Array) -> bool:
    """Whether it peaks at its first entry, wraps around from there, and is one compact piece once shifted."""
    if not np.isfinite(kernel).all() or np.ptp(kernel) == 0:
        return False
    mass = kernel - kernel.min()
    offsets: Sequence[Array] = np.indices(kernel.shape, sparse=True)
    distance = sum((offset - offset.size // 2) ** 2 for offset in offsets)
    is_compact = np.sum(distance * np.fft.fftshift(mass)) < 0.4 * np.sum(distance * mass)
    sides = [(mass.take(1, k).sum(), mass.take(-1, k).sum()) for k, n in enumerate(kernel.shape) if n > 2]
    wraps = any(last > 0.3 * second > 0 for second, last in sides)
    if not (mass.flat[0] >= 0.5 * mass.max() and wraps and is_compact):
        return False
    from scipy.ndimage import label

    is_lit = mass > 0.05 * mass.max()
    pieces, shifted = (label(lit, np.ones((3,) * lit.ndim))[1] for lit in (is_lit, np.fft.fftshift(is_lit)))
    return bool(pieces > shifted == 1)


def _normalised(kernel: Array) -> Array:
    if not np.isfinite(kernel).all():
        raise InputError("the blur kernel has NaN or infinity")
    if abs(kernel.sum()) <= 1e-6 * np.abs(kernel).sum():
        raise InputError("the blur kernel sums to zero, so it cannot be scaled to sum 1")
    return kernel / kernel.sum()


def _named(spec: str, axes: int) -> Array:
    name, _, text = spec.partition(":")
    size = value_of(text) if NUMBER.fullmatch(text) else math.nan
    largest = _LARGEST if axes <= 2 else _LARGEST // 16
    if name.lower() == "box" and 1 <= size <= largest and size.is_integer():
        return np.ones((int(size),) * axes)
    if name.lower() == "gaussian" and 0 < size <= largest // 8:
        reach = int(4 * size + 0.5)
        return reduce(np.multiply.outer, [np.exp(-0.5 * (np.arange(-reach, reach + 1) / size) ** 2)] * axes)
    raise InputError(
        f"not a kernel; use a file, box:SIZE (1 to {largest}) or gaussian:SIGMA (up to {largest // 8})"
    )


def _from_file(path: Path, axes: int) -> Array:
    """With its colours first."""
    if format_of(path) is None:
        planes = [table_of(webencodings.decode(path.read_bytes(), "utf-8")[0])[None]]
    else:
        planes = []
        for page in read_picture(path, is_stack=axes == 3).pages:
            kernel = np.moveaxis(np.atleast_3d(page.values()), 2, 0) * page.white
            if page.alpha is not None and not page.premultiplied and np.ptp(page.alpha / 1) > 0:
                is_black = not kernel[:, page.alpha > 0].any()  # Black ink is ink too.
                kernel = page.alpha * (kernel + is_black)
            planes.append(kernel)
    if axes == 2 and len(planes) > 1:
        raise InputError(f"a blur kernel is one picture, but this has {len(planes)} pages")
    if axes == 1:
        return np.squeeze(np.mean(planes, axis=1))[None]
    return planes[0] if axes == 2 else np.stack(planes, axis=1)
