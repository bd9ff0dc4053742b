"""Arrays as the kernels like them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def aligned(shape: tuple[int, ...], allocate: Callable[..., Array] = np.empty) -> Array:
    """An array that starts on a cache line."""
    size = math.prod(shape)
    memory = allocate(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)


def aligned_copy(values: Array) -> Array:
    copy = aligned(values.shape)
    copy[...] = values
    return copy
