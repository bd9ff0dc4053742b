"""What a thread's work has cost: seconds, and evaluations of the energy and of its gradient."""

import importlib
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class Reading(NamedTuple):
    seconds: float
    energies: int
    gradients: int


class _Meter(threading.local):
    idle = 0.0  # seconds that are not charged
    energies = 0
    gradients = 0


_METER = _Meter()


def read() -> Reading:
    """The totals so far. Only their differences have a meaning."""
    return Reading(time.perf_counter() - _METER.idle, _METER.energies, _METER.gradients)


def count(energies: int = 0, gradients: int = 0) -> None:
    _METER.energies += energies
    _METER.gradients += gradients


def reset(reading: Reading) -> None:
    """Forget all that was spent since a reading."""
    _METER.idle = time.perf_counter() - reading.seconds
    _, _METER.energies, _METER.gradients = reading


@contextmanager
def paused() -> Iterator[None]:
    """For work that is not the method's: compiling, importing, checking, keeping the record."""
    reading = read()
    try:
        yield
    finally:
        reset(reading)


def late_import(name: str) -> Any:
    """A module that is slow to load and that many runs never need."""
    with paused():
        return importlib.import_module(name)
