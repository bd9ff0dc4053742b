"""Ending a run that is stuck inside one evaluation when its `max_seconds` are over.

A watching thread interrupts Python code, and the run then keeps the steps that it has finished. Compiled code
hears no signal, so a watchdog ends the whole process if the run goes on for much longer.
"""

import faulthandler
import os
import signal
import sys
import threading
import time
from types import FrameType, TracebackType

from dgexp.errors import Overdue
from dgexp.runtime import meter
from dgexp.solver.stopping import GRACE

_TICK = 0.1  # seconds
_DEAF = 10.0  # seconds beyond the limit without an answer
_OFF_THE_CLOCK = ("numba", "importlib", "dgexp.compiler.tracing", "dgexp.solver.history")


class Deadline:
    """A context for the main thread of a process that may be lost, and that has no other use for Ctrl-C."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.meter = meter.current()
        self.thread = threading.get_ident()
        self.is_over = threading.Event()

    def note(self, spent: float) -> None:
        """A step has ended, with this much on the run's clock."""
        self.left = self.seconds - spent + GRACE + 2 * _TICK
        self.alarms = 0  # A user's code may swallow one, so they are repeated.

    def _watch(self) -> None:
        before = time.monotonic()
        while not self.is_over.wait(_TICK):
            now = time.monotonic()
            if not (self.meter.waits or _is_off_the_clock(sys._current_frames()[self.thread])):  # noqa: SLF001
                self.left -= now - before
            before = now
            faulthandler.dump_traceback_later(max(self.left + _DEAF, 1e-3), file=self.nowhere, exit=True)
            if self.left < -self.alarms * GRACE:
                self.alarms += 1
                if sys.platform == "win32":
                    signal.raise_signal(signal.SIGINT)
                else:
                    signal.pthread_kill(self.thread, signal.SIGINT)

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        if self.left < 0 and not self.is_over.is_set():
            raise Overdue

    def __enter__(self) -> "Deadline":
        self.nowhere = os.open(os.devnull, os.O_WRONLY)
        self.note(0.0)
        faulthandler.dump_traceback_later(self.left + _DEAF, file=self.nowhere, exit=True)
        signal.signal(signal.SIGINT, self._interrupt)
        self.watcher = threading.Thread(target=self._watch, daemon=True)
        self.watcher.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.is_over.set()
        self.watcher.join()
        faulthandler.cancel_dump_traceback_later()
        os.close(self.nowhere)


def _is_off_the_clock(frame: FrameType | None) -> bool:
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith(_OFF_THE_CLOCK):
            return True
        frame = frame.f_back
    return False
