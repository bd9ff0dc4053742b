"""How kernels are compiled and cached, and a clock that leaves compilation out."""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning: divergence must show.
_FAST_MATH = {"reassoc", "contract", "nsz"}


def _cache_folder() -> str | None:
    """The first folder that can hold compiled code, named after the kernels' source.

    Numba notices a change to a kernel's own file only, not to the helpers that it calls.
    """
    here = Path(__file__).parent
    source = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(here.glob("*.py"))))
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in (os.environ.get("NUMBA_CACHE_DIR"), here / "__pycache__", Path(user, "dgexp")):
        if not base or str(base).startswith("~"):
            continue
        folder = Path(base, f"dgexp-{source.hexdigest()[:12]}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


_CACHE = _cache_folder()


class _Shelf(FunctionCache):
    """Numba's cache, which here loads machine code without first importing all that compiling needs.

    Those imports take in SciPy's linear algebra, and a third of a short process's time.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    dispatcher: Any = numba.njit(fastmath=_FAST_MATH, error_model="numpy", nogil=True, **options)(function)
    if _CACHE is not None:
        settings: Any = numba.config
        previous, settings.CACHE_DIR = settings.CACHE_DIR, _CACHE
        try:
            dispatcher._cache = _Shelf(function)
        finally:
            settings.CACHE_DIR = previous
    return dispatcher


def helper(function: Function) -> Function:
    """A part of a kernel. It has no reference counts, so slicing is free and allocating impossible."""
    jit: Any = numba.njit
    return jit(
        fastmath=_FAST_MATH,
        error_model="numpy",
        _nrt=False,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        forceinline=True,
    )(function)


class _Stopwatch(event.Listener):
    """Adds up the time spent compiling or loading compiled code."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._since = 0.0

    def on_start(self, event: Any) -> None:
        if self._depth == 0:
            self._since = time.perf_counter()
        self._depth += 1

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._since


class _Notice(event.Listener):
    """Explains the wait, once, when a kernel is not in the cache."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.said = True
            kept = "later runs reuse them" if _CACHE else "set NUMBA_CACHE_DIR to keep them"
            print(f"dgexp: compiling kernels for this processor; {kept}", file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        return None


_STOPWATCH = _Stopwatch()
event.register("numba:compiler_lock", _STOPWATCH)
event.register("numba:compile", _Notice())


def clock() -> float:
    """Seconds on a clock that stands still during compilation."""
    return time.perf_counter() - _STOPWATCH.seconds
