"""Blur kernels: by name, from a picture, or from a table of numbers."""

import math
import re
import warnings
from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np
import webencodings

from dgexp.errors import InputError, Note
from dgexp.pictures.page import Array
from dgexp.pictures.psf_ground import without_ground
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
    """The kernel `box:SIZE`, `gaussian:SIGMA` or that in a file, for a plane or a volume. See `prepared`."""
    return read_kernels(spec, axes, channels=1)[0]


def read_kernels(spec: str, axes: int, channels: int) -> Array:
    """One for all channels or, from a colour picture, one for each. The channels come first."""
    with blaming(spec):
        if is_named(spec):
            return _normalised(_named(spec, axes))[None]
        colours = _from_file(Path(spec), axes)
        is_each_own = len(colours) == channels and not _is_ink(colours)
        kernels = colours if is_each_own and np.ptp(colours, axis=0).any() else [colours.mean(axis=0)]
        return np.stack([prepared(kernel) for kernel in kernels])


def _is_ink(colours: Array) -> bool:
    """Coloured ink leaves a channel nearly empty, and means one kernel."""
    flat = colours.reshape(len(colours), -1)
    marks = np.abs(flat - np.median(flat, axis=1, keepdims=True))
    is_low, is_light = (size <= 0.1 * size.max() for size in (marks.max(axis=1), marks.sum(axis=1)))
    return bool((is_low & is_light).any())


def prepared(kernel: Array) -> Array:
    """The kernel scaled to sum 1, and without the even ground that a measured or drawn one may lie on."""
    if _is_centred_on_its_corner(kernel):
        message = (
            "the blur kernel is centred on its corner, as an FFT wants it, and was shifted to its centre"
        )
        warnings.warn(message, Note, stacklevel=3)
        kernel = np.fft.fftshift(kernel)
    return _normalised(without_ground(kernel))


def _is_centred_on_its_corner(kernel: Array) -> bool:
    """Whether it peaks at its first entry, wraps around from there, and is far more compact once shifted."""
    if not np.isfinite(kernel).all() or np.ptp(kernel) == 0:
        return False
    mass = kernel - kernel.min()
    offsets: Sequence[Array] = np.indices(kernel.shape, sparse=True)
    distance = sum((offset - offset.size // 2) ** 2 for offset in offsets)
    is_compact = np.sum(distance * np.fft.fftshift(mass)) < 0.4 * np.sum(distance * mass)
    sides = [(mass.take(1, k).sum(), mass.take(-1, k).sum()) for k, n in enumerate(kernel.shape) if n > 2]
    wraps = any(last > 0.3 * second > 0 for second, last in sides)
    return bool(mass.flat[0] >= 0.5 * mass.max() and wraps and is_compact)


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
