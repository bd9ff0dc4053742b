"""Integers are scaled so that their type's largest value is 1. That rarely suits counts."""

import warnings
from collections.abc import Sequence

import numpy as np

from dgexp.errors import InputError, Note
from dgexp.pictures.page import white_level
from dgexp.runtime.arrays import Array


def check_scale(samples: Array, alphas: Sequence[float]) -> None:
    """Say so if the values use very little of their type's range, and refuse an α that would flatten them."""
    if samples.dtype.kind not in "iu" or samples.itemsize == 1 or not samples.size:
        return
    white = white_level(samples.dtype)
    width = (float(samples.max()) - float(samples.min())) / white
    if not 0 < width < 2**-8:
        return
    cause = (
        f"the picture's {samples.dtype} values, which reach {samples.max()}, are scaled so that {white} "
        "is 1; to take them as counts, convert the picture to float"
    )
    flattens = max(alphas, default=0) > 10 * width
    if flattens and samples.itemsize > 2:
        raise InputError(f"alpha would leave nothing but the mean: {cause}")
    if flattens or samples.itemsize > 2:
        warnings.warn(cause, Note, stacklevel=4)


def within_type(values: Array, kind: np.dtype) -> Array:
    """Scaled values, cut in place to their type's range. Ringing goes in silence, but not a star's light."""
    if kind.kind == "f":
        return values
    if (peak := np.nanmax(values)) > 1.3:
        warnings.warn(
            f"the result reaches {peak:.2g} times the white of {kind}, and was cut there; convert the "
            "picture "
            "to float to keep all of it",
            Note,
            stacklevel=4,
        )
    return np.clip(values, np.iinfo(kind).min / white_level(kind) if kind.kind == "i" else 0, 1, out=values)
