"""Integers are scaled so that their type's largest value is 1. That rarely suits counts."""

import numpy as np

from dgexp.errors import InputError
from dgexp.pictures.page import white_level
from dgexp.restoration.options import Options
from dgexp.runtime.arrays import Array

_RINGING = 1.3  # the most that it reaches beside a white edge


def require_suited(samples: Array, white: int, options: Options, is_returned_scaled: bool = False) -> None:
    """Refuse options that can only be meant for the integers as they are stored."""
    if samples.dtype.kind not in "iu" or not samples.size:
        return
    top = float(samples.max())
    width = (top - float(samples.min())) / white
    cause = ""
    if np.min(getattr(options.fit, "background", 0)) >= 1 < white:
        cause = "the background would lie above white"
    elif 0 < width < 2**-8 and samples.itemsize > 1:
        if max(options.alphas, default=0) > 10 * width and options.other_fit is None:
            cause = "alpha would leave nothing but the mean"
        elif samples.itemsize > 2 and is_returned_scaled:
            cause = "the result would be next to nothing"
    if cause:
        raise InputError(
            f"{cause}: the image's {samples.dtype} values, which reach {top:g}, are scaled so that {white} "
            "is 1; to take them as counts, convert the image to float"
        )


def is_above_white(values: Array, kind: np.dtype) -> bool:
    """Whether scaled values go further beyond their integer type's range than ringing does."""
    return kind.kind in "iu" and bool(np.nanmax(values) > _RINGING)


def without_ringing(values: Array, kind: np.dtype) -> Array:
    """Scaled values, cut in place to their type's range, unless that would take a star's light."""
    if kind.kind == "f" or is_above_white(values, kind):
        return values
    return np.clip(values, np.iinfo(kind).min / white_level(kind) if kind.kind == "i" else 0, 1, out=values)
