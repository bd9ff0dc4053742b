"""Checks at the boundary, so that nothing behind it need distrust its input."""

import math
import numbers
from typing import Any

import numpy as np

from dgexp.errors import InputError
from dgexp.runtime.arrays import Array


def number(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    """A positive, finite number; `zero` and `infinite` allow those too."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and (value > 0 or (zero and value == 0)) and (infinite or math.isfinite(value))):
        kind = "a number" if infinite else "a finite number"
        raise InputError(f"{name} must be {kind} {'≥' if zero else '>'} 0, not {value!r}")
    return float(value)


def count(name: str, value: Any, least: int = 0) -> int:
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if not whole or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number ≥ {least}, not {value!r}")
    return int(value)


def exponent(p: Any) -> float:
    if not (isinstance(p, numbers.Real) and 0 < float(p) <= 1):
        raise InputError(f"p must lie in (0, 1], not {p!r}")
    return float(p)


def pixel_spacing(spacing: Any, axes: int) -> tuple[float, ...]:
    given = (spacing,) * axes if np.ndim(spacing) == 0 else tuple(spacing)
    if len(given) != axes:
        raise InputError(f"spacing must be one number, or one for each of the {axes} axes, not {spacing!r}")
    return tuple(number("spacing", h) for h in given)


def real_array(name: str, values: Any) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}")
    return array


def require_finite(name: str, array: Array, ignore: Array | None = None) -> None:
    """Refuse NaN and infinity, except where `ignore` is set."""
    if array.dtype.kind != "f":
        return
    good = np.isfinite(array)
    if ignore is not None:
        good |= ignore
    if not good.all():
        first = tuple(int(k) for k in np.unravel_index(np.argmin(good), good.shape))
        where = "" if ignore is None else " outside the mask"
        bad = good.size - np.count_nonzero(good)
        raise InputError(f"{name} has NaN or infinity{where} in {bad} value(s), the first at {first}")


def picture_axis(shape: tuple[int, ...], channel_axis: Any, spacing: Any = 1.0) -> int | None:
    """The channel axis of a picture or a volume of this shape, counted from the front."""
    if channel_axis is None:
        if len(shape) == 3 and min(shape[0], shape[2]) <= 4 and np.shape(spacing) != (3,):
            raise InputError(
                f"the picture has shape {shape} but no channel_axis; pass channel_axis=-1 if the colours "
                "come last, or restore a stack page by page, or give a volume its three spacings"
            )
        if len(shape) not in (1, 2, 3):
            raise InputError(
                f"a signal has 1 axis, a picture 2 and a volume 3, and one more with channel_axis, "
                f"but this has shape {shape}"
            )
        return None
    is_signal = len(shape) == 2 and np.shape(spacing) == (1,)  # One spacing says so.
    if len(shape) not in (3, 4) and not is_signal:
        raise InputError(
            f"channel_axis needs a picture with 3 axes, or a volume with 4, but this has shape {shape}"
        )
    if not isinstance(channel_axis, numbers.Integral) or not -len(shape) <= int(channel_axis) < len(shape):
        raise InputError(f"channel_axis must be from {-len(shape)} to {len(shape) - 1}, not {channel_axis!r}")
    return int(channel_axis) % len(shape)


def blur_kernels(psf: Any, shape: tuple[int, ...], axis: int | None) -> Array:
    """For a picture of this shape, with the channels first: one kernel for all, or one for each."""
    kernel = real_array("the blur kernel", psf).astype(np.float64)
    axes = len(shape) - (axis is not None)
    if axis is not None and kernel.ndim == len(shape) and kernel.shape[axis] in (1, shape[axis]):
        kernels = np.moveaxis(kernel, axis, 0)
    elif kernel.ndim == axes:
        kernels = kernel[None]
    else:
        colours = "" if axis is None else f", or one more for the picture's {shape[axis]} channels"
        raise InputError(f"the blur kernel must have {axes} axes{colours}, but its shape is {kernel.shape}")
    require_finite("the blur kernel", kernel)
    if not all(own.any() for own in kernels):
        raise InputError("the blur kernel is all zero, so it sums to zero")
    return np.ascontiguousarray(kernels)


def shaped(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    values = np.asarray(values)
    if values.dtype.kind == "c" and values.imag.any():
        raise InputError(
            f"the {name} is complex, but the unknowns are real; make the real and the imaginary parts "
            "unknowns of their own or, if x is meant to be real, return the real part"
        )
    array = np.array(values.real, dtype=np.float64)
    if array.shape != shape and not array.size == math.prod(shape) == 1:
        raise InputError(f"the {name} has shape {array.shape}, but x has shape {shape}")
    return array.reshape(shape)


def weights(values: Any) -> Array:
    array = real_array("weights", values).astype(float)
    require_finite("weights", array)
    if array.min() < 0 or not array.any():
        raise InputError("weights must not be negative, and not all zero")
    return array
