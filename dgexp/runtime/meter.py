"""What a thread's work has cost: seconds, and evaluations of the energy and of its gradient."""

import gc
import importlib
import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from dgexp.errors import Overdue

Reading = tuple[float, int, int]
"""Seconds, and evaluations of the energy and of its gradient. Only differences have a meaning."""


class Meter:
    idle = 0.0  # seconds that are not charged
    waited = 0.0  # those of them that went into compiling, importing and collecting garbage
    energies = 0
    gradients = 0
    pauses = 0  # that have begun and not ended
    waits = 0  # among those
    limit = math.inf  # the seconds from which the next evaluation is `Overdue`

    def stop(self) -> Reading:
        self.pauses += 1
        return time.perf_counter() - self.idle, self.energies, self.gradients

    def resume(self, reading: Reading) -> None:
        """As if nothing had happened since `stop` gave this reading."""
        seconds, self.energies, self.gradients = reading
        self.idle = time.perf_counter() - seconds
        self.pauses -= 1


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.meter = Meter()


_THREAD = _PerThread()


def current() -> Meter:
    return _THREAD.meter


def read() -> Reading:
    meter = _THREAD.meter
    return time.perf_counter() - meter.idle, meter.energies, meter.gradients


def count(energies: int = 0, gradients: int = 0) -> None:
    meter = _THREAD.meter
    meter.energies += energies
    meter.gradients += gradients
    if meter.limit < math.inf and not meter.pauses and time.perf_counter() - meter.idle > meter.limit:
        raise Overdue


class paused:
    """For work that is not the method's, such as checking and keeping the record. It gives the reading."""

    def __enter__(self) -> Reading:
        self.reading = _THREAD.meter.stop()
        return self.reading

    def __exit__(self, *error: object) -> None:
        _THREAD.meter.resume(self.reading)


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


class opaque:
    """For a user's function, or a whole run. Whatever happens inside, all its time counts outside."""

    def __init__(self, hides_evaluations: bool = True) -> None:
        self.hides_evaluations = hides_evaluations

    def __enter__(self) -> None:
        meter = self.meter = _THREAD.meter
        self.before = meter.idle - meter.waited, meter.limit, meter.pauses, meter.energies, meter.gradients
        meter.limit, meter.pauses = math.inf, 0

    def __exit__(self, *error: object) -> None:
        meter = self.meter
        idle, meter.limit, meter.pauses, energies, gradients = self.before
        meter.idle = idle + meter.waited
        if self.hides_evaluations:
            meter.energies, meter.gradients = energies, gradients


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
