"""What a thread's work has cost: seconds, and evaluations of the energy and of its gradient."""

import gc
import importlib
import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

from dgexp.errors import Overdue


class Reading(NamedTuple):
    seconds: float
    energies: int
    gradients: int


class Meter:
    idle = 0.0  # seconds that are not charged
    waited = 0.0  # those of them that went into compiling, importing and collecting garbage
    energies = 0
    gradients = 0
    pauses = 0  # that have begun and not ended
    waits = 0  # among those
    limit = math.inf  # the seconds from which the next evaluation is `Overdue`


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.meter = Meter()


_THREAD = _PerThread()


def current() -> Meter:
    return _THREAD.meter


def read() -> Reading:
    """The totals so far. Only their differences have a meaning."""
    meter = _THREAD.meter
    return Reading(time.perf_counter() - meter.idle, meter.energies, meter.gradients)


def count(energies: int = 0, gradients: int = 0) -> None:
    meter = _THREAD.meter
    meter.energies += energies
    meter.gradients += gradients
    if meter.limit < math.inf and not meter.pauses and time.perf_counter() - meter.idle > meter.limit:
        raise Overdue


class paused:
    """For work that is not the method's, such as checking and keeping the record. It gives the reading."""

    def __enter__(self) -> Reading:
        _THREAD.meter.pauses += 1
        self.reading = read()
        return self.reading

    def __exit__(self, *error: object) -> None:
        meter = _THREAD.meter
        meter.idle = time.perf_counter() - self.reading.seconds
        _, meter.energies, meter.gradients = self.reading
        meter.pauses -= 1


@contextmanager
def waiting() -> Iterator[None]:
    """For work that is on no clock, not even that of a run around this one."""
    meter = _THREAD.meter
    since = time.perf_counter() - meter.waited
    meter.waits += 1
    try:
        with paused():
            yield
    finally:
        meter.waits -= 1
        meter.waited = time.perf_counter() - since


@contextmanager
def opaque(hides_evaluations: bool = True) -> Iterator[None]:
    """For a user's function, or a whole run. Whatever happens inside, all its time counts outside."""
    meter = _THREAD.meter
    idle = meter.idle - meter.waited
    evaluations = meter.energies, meter.gradients
    state = meter.limit, meter.pauses
    meter.limit, meter.pauses = math.inf, 0
    try:
        yield
    finally:
        meter.idle = idle + meter.waited
        meter.limit, meter.pauses = state
        if hides_evaluations:
            meter.energies, meter.gradients = evaluations


def late_import(name: str) -> Any:
    """A module that is slow to load and that many runs never need."""
    with nullcontext() if name in sys.modules else waiting():
        return importlib.import_module(name)


class _Interruptions:
    """Stops the meter of the thread that made it, from each start to its end."""

    def __init__(self) -> None:
        self.thread = threading.get_ident()
        self.begun: list[AbstractContextManager[None]] = []

    def notify(self, event: Any) -> None:
        """As Numba calls it."""
        self("start" if event.is_start else "stop", {})

    def __call__(self, phase: str, details: dict[str, int]) -> None:
        """As the garbage collector calls it."""
        if threading.get_ident() != self.thread:
            return
        if phase == "start":
            self.begun.append(waiting())
            self.begun[-1].__enter__()
        elif self.begun:
            self.begun.pop().__exit__(None, None, None)


@contextmanager
def without_interruptions() -> Iterator[None]:
    """Meanwhile the clock leaves out the garbage collector, and the compiling of a user's own Numba code.

    A full collection takes a tenth of a second or more, for objects that are none of the run's.
    """
    listener = _Interruptions()
    events = sys.modules.get("numba.core.event")
    if events is not None:
        events.Listener.register(_Interruptions)
    gc.callbacks.append(listener)
    try:
        with events.install_listener("numba:compiler_lock", listener) if events else nullcontext():
            yield
    finally:
        gc.callbacks.remove(listener)
