"""Arrays as the kernels like them."""

import ctypes
import itertools
import math
import weakref
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_PAGE = 512  # in numbers, as all sizes here
APART = 1024
"""Between two threads' scratch spaces. If they lie nearer, each fetches the other's ahead of time."""
_RECYCLED = range(2**13, 2**21)  # Touching fresh memory of such a size takes longer than a short run.
_MOST_IDLE = 2**24
_IDLE: deque[Array] = deque()
_SERIAL = itertools.count()


def address_of(array: Array) -> int:
    """The first way is three times as fast, but takes no array that is empty or cannot be written."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return int(array.ctypes.data)


def aligned(shape: tuple[int, ...], is_zero: bool = False) -> Array:
    """An array that starts on a cache line. Each starts on another line of its page, lest they compete."""
    size = int(math.prod(shape))
    memory = _recycled(size + _PAGE) if size in _RECYCLED else np.empty(size + _PAGE)
    skip = (72 * next(_SERIAL) - address_of(memory) // 8) % _PAGE
    array = memory[skip : skip + size].reshape(shape)
    if is_zero:
        array.fill(0.0)
    return array


def aligned_copy(values: Array) -> Array:
    copy = aligned(values.shape)
    copy[...] = values
    return copy


def _recycled(size: int) -> Array:
    """Memory that becomes idle again once the last view of it is gone."""
    memory = _take(size)
    lent = np.frombuffer(memory.data)
    weakref.finalize(lent, _IDLE.append, memory).atexit = False
    return lent


def _take(size: int) -> Array:
    with suppress(IndexError):  # Another thread may take the last.
        for _ in range(len(_IDLE)):
            memory = _IDLE.pop()
            if memory.size == size:
                return memory
            _IDLE.appendleft(memory)
        while sum(memory.size for memory in _IDLE.copy()) > _MOST_IDLE:
            _IDLE.popleft()
    return np.empty(size)
