"""Spreading a kernel's bands over threads."""

import os
import threading
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numba
from numba import prange, types
from numba.core import cgutils
from numba.extending import intrinsic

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


def _typed_call(typing_context: Any, address: Any, part: Any, parts: Any, arguments: Any) -> Any:
    """Call the compiled function at an address with (part, parts, *arguments)."""
    kinds = types.int64, types.int64, *arguments.types

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(types.none, kinds).as_pointer())
        given = values[1], values[2], *cgutils.unpack_tuple(builder, values[3])
        convention.call_function(builder, function, types.none, kinds, given)
        return context.get_dummy_value()

    return types.none(types.intp, types.int64, types.int64, arguments), generate


_call: Any = intrinsic(_typed_call)


def _every_band(address: int, parts: int, arguments: tuple[Any, ...]) -> None:
    for part in prange(parts):
        _call(address, part, parts, arguments)


def _threaded(one: Any, arguments: tuple[Any, ...]) -> Callable[..., None]:
    """`one` on all threads, for arguments of these types only.

    The threads call it by its address. Linked in, it would be compiled again, which takes long and may
    round differently.
    """
    kinds = tuple(numba.typeof(argument) for argument in arguments)
    one.compile((types.int64, types.int64, *kinds))
    code = one.overloads[(types.int64, types.int64, *kinds)]
    loop = FunctionType(_every_band.__code__, globals())  # a copy, to be cached under a name of its own
    loop.__qualname__ = f"every_band_of_{one.__name__}"
    every: Any = compiled(loop, parallel=True, no_cfunc_wrapper=True)
    every.compile((types.intp, types.int64, types.Tuple(kinds)))
    every.disable_compile()
    return partial(every, code.library.get_pointer_to_function(code.fndesc.llvm_func_name))


def banded(function: Callable[..., None]) -> Callable[..., None]:
    """Turn `function(part, parts, *arguments)` into `kernel(parts, *arguments)`, which runs all parts.

    The arguments must have the same types in every call.
    """
    one = compiled(function, _nrt=False, no_cfunc_wrapper=True)
    every: Callable[..., None] | None = None

    def kernel(parts: int, *arguments: Any) -> None:
        nonlocal every
        if parts > 1 and _POOL.acquire(blocking=False):
            try:
                every = every or _threaded(one, arguments)
                every(parts, arguments)
            finally:
                _POOL.release()
        else:
            for part in range(parts):
                one(part, parts, *arguments)

    kernel.__doc__ = function.__doc__
    return kernel
