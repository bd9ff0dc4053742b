"""Spreading a kernel's bands over threads."""

import os
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
from numba import prange

from dgexp.kernels.compiler import compiled, helper

# With fewer values than this each, waking threads costs more than they save.
_VALUES_PER_THREAD = 16_384

# Numba's fallback thread pool aborts when two Python threads enter it at once, and GNU OpenMP aborts
# in a forked child. Whoever cannot take this lock runs the bands in turn; a forked child never can.
_POOL = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _POOL.acquire(blocking=False))


def thread_count() -> int:
    """The threads that kernels may use; `NUMBA_NUM_THREADS` and `numba.set_num_threads` set it."""
    return int(numba.get_num_threads())


def parts_for(values: int) -> int:
    """How many bands to cut an array of this many values into."""
    wanted = values // _VALUES_PER_THREAD
    return 1 if wanted < 2 else min(thread_count(), wanted)


@helper
def share(part: int, parts: int, count: int) -> tuple[int, int]:
    """The range of `count` items that falls to one band."""
    return count * part // parts, count * (part + 1) // parts


band: Any = None  # Each copy of _every_band sees its own kernel under this name.


def _every_band(parts: int, arguments: tuple[Any, ...]) -> None:
    for part in prange(parts):
        band(numba.int64(part), parts, *arguments)


def banded(function: Callable[..., None]) -> Callable[..., None]:
    """Turn `function(part, parts, *arguments)` into `kernel(parts, *arguments)`, which runs all parts."""
    one = compiled(function, _nrt=False, no_cfunc_wrapper=True)
    # A closure over `one` would defeat Numba's cache, so the loop is copied with its own globals.
    loop = FunctionType(_every_band.__code__, {**globals(), "band": one})
    loop.__qualname__ = f"every_band_of_{function.__name__}"
    every = compiled(loop, parallel=True, no_cfunc_wrapper=True)

    def kernel(parts: int, *arguments: Any) -> None:
        if parts > 1 and _POOL.acquire(blocking=False):
            try:
                every(parts, arguments)
            finally:
                _POOL.release()
        else:
            for part in range(parts):
                one(part, parts, *arguments)

    kernel.__doc__ = function.__doc__
    return kernel
