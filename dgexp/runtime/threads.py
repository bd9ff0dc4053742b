"""Running the parts of a kernel on several threads. No result depends on how many there are.

A kernel is a function ``kernel(arguments, part, parts)``. The caller posts it on a board, and then takes
parts as the helpers do, so it never waits for one that sleeps or that a fork has left behind. Waking a Python
thread takes longer than a small picture's whole step. So a helper watches the board for a moment before it
sleeps.
"""

import ctypes
import os
import sys
import threading
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from dgexp.errors import InputError
from dgexp.runtime import machine_code, meter
from dgexp.runtime.arrays import Array, address_of
from dgexp.runtime.assembly import Code, Value

_VALUES_PER_THREAD = 8192  # With fewer, sharing the work costs more than it saves.
_PATIENCE = 1000  # how often a helper offers its core to others before it sleeps
_IS_BUSY, _KERNEL, _ARGUMENTS, _PARTS, _UNTAKEN, _UNFINISHED = range(6)  # the words of the board


def thread_count() -> int:
    """The threads that kernels may use."""
    if text := os.environ.get("DGEXP_NUM_THREADS", "").strip():
        if not (text.isdecimal() and int(text) > 0):
            raise InputError(f"DGEXP_NUM_THREADS must be a whole number ≥ 1, not {text!r}")
        return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> Any:
    meter.late_import("scipy.linalg")  # It brings a BLAS of its own.
    with meter.waiting():
        return meter.late_import("threadpoolctl").ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Between two kernels the idle threads of BLAS spin, which would triple the time of L-BFGS-B."""
    return _libraries().limit(limits=1, user_api="blas")


def parts_for(values: int) -> int:
    """How many parts to cut the work on this many values into."""
    wanted = values // _VALUES_PER_THREAD
    return 1 if wanted < 2 else min(thread_count(), wanted)


def _look_at(code: Code, word: Value) -> Value:
    return code.emit("i64", 0, f"load atomic i64, {word} acquire, align 8")


def _exchange(code: Code, word: Value, expected: Any, new: Any) -> Value:
    """Whether the word was as expected. Only then is it replaced."""
    expected, new = code.alike(expected, new)
    outcome = code.emit("{i64, i1}", 0, f"cmpxchg {word}, {expected}, {new} acq_rel acquire")
    return code.emit("i1", 0, f"extractvalue {outcome}, 1")


def _run(code: Code, kernel: Value, *arguments: Value) -> None:
    code.do(f"call void {kernel.name}({', '.join(map(str, arguments))})")


def _take_parts(code: Code, board: Value) -> None:
    untaken = code.at(board, _UNTAKEN)
    with code.as_long_as(lambda: _look_at(code, untaken) > 0):
        left = code.larger(_look_at(code, untaken), 1)
        with code.when(_exchange(code, untaken, left, left - 1)):
            parts = code.word(board, _PARTS)
            _run(
                code,
                code.word(board, _KERNEL, "ptr"),
                code.word(board, _ARGUMENTS, "ptr"),
                parts - left,
                parts,
            )
            code.emit("i64", 0, f"atomicrmw sub {code.at(board, _UNFINISHED)}, i64 1 acq_rel")


def _watch(code: Code, word: Value, make_way: Value, is_awaited: Any) -> None:
    """Look at a word for a microsecond or so. If that is in vain, let any other thread have the core."""
    looks = code.variable(0)
    with code.as_long_as(lambda: ~is_awaited(_look_at(code, word)) & (looks.get() < 1000)):
        looks.set(looks.get() + 1)
    with code.when(looks.get() == 1000):
        _run(code, make_way)


def _leader() -> Code:
    """If another Python thread is using the board, this one runs all parts itself."""
    code = Code("ptr", "ptr", "ptr", "ptr", "i64")
    board, make_way, kernel, arguments, parts = code.arguments
    is_ours = _exchange(code, code.at(board, _IS_BUSY), 0, 1)
    with code.when(is_ours):
        for word, value in (
            (_KERNEL, kernel),
            (_ARGUMENTS, arguments),
            (_PARTS, parts),
            (_UNFINISHED, parts),
        ):
            code.store(code.at(board, word), value)
        code.do(f"store atomic {parts}, {code.at(board, _UNTAKEN)} release, align 8")
        _take_parts(code, board)
        unfinished = code.at(board, _UNFINISHED)
        with code.as_long_as(lambda: _look_at(code, unfinished) > 0):
            _watch(code, unfinished, make_way, lambda count: count == 0)
        code.do(f"store atomic i64 0, {code.at(board, _IS_BUSY)} release, align 8")
    with code.when(~is_ours):
        for part in code.range(0, parts):
            _run(code, kernel, arguments, part, parts)
    return code


def _helper() -> Code:
    """It returns when no work has come for a while."""
    code = Code("ptr", "ptr")
    board, make_way = code.arguments
    untaken = code.at(board, _UNTAKEN)
    in_vain = code.variable(0)
    with code.as_long_as(lambda: in_vain.get() < _PATIENCE):
        _watch(code, untaken, make_way, lambda count: count > 0)
        in_vain.set(code.select(_look_at(code, untaken) > 0, 0, in_vain.get() + 1))
        _take_parts(code, board)
    return code


def _callable(address: int, count: int) -> Any:
    """Of so many words. Other Python threads run meanwhile."""
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * count)(address)


class _Team:
    def __init__(self) -> None:
        self.board = (ctypes.c_int64 * 16)()
        machine_code.keep_for_good(self.board)
        if sys.platform == "win32":
            make_way = ctypes.windll.kernel32.SwitchToThread
        else:
            make_way = ctypes.CDLL(None).sched_yield
        self.shared = ctypes.addressof(self.board), ctypes.cast(make_way, ctypes.c_void_p).value
        self.leader = machine_code.address_of(str(_leader()))
        self.lead = _callable(self.leader, 5)
        self.help = _callable(machine_code.address_of(str(_helper())), 2)
        self.helpers = 0
        self.sleepers: list[threading.Lock] = []

    def _serve(self) -> None:
        bell = threading.Lock()
        bell.acquire()
        while True:
            self.help(*self.shared)
            self.sleepers.append(bell)
            bell.acquire()

    def wake(self, count: int) -> None:
        try:
            while self.helpers < count:
                self.helpers += 1
                threading.Thread(target=self._serve, name="dgexp helper", daemon=True).start()
            while self.helpers - len(self.sleepers) < count:
                self.sleepers.pop().release()
        except (RuntimeError, IndexError):  # No thread can be started, or another caller has woken the last.
            pass


_team = cache(_Team)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_team.cache_clear)


def _conductor() -> Code:
    """A phase is three words: two that go to the start of the arguments, and the number of parts."""
    code = Code("ptr", "ptr", "ptr", "ptr", "ptr", "ptr", "i64")
    leader, board, make_way, kernel, arguments, phases, count = code.arguments
    for k in code.range(0, count):
        first, last, parts = (code.word(phases, 3 * k + j) for j in range(3))
        code.store(arguments, first)
        code.store(code.at(arguments, 1), last)
        with code.when(parts == 1):
            _run(code, kernel, arguments, code.constant(0), parts)
        with code.when(parts > 1):
            _run(code, leader, board, make_way, kernel, arguments, parts)
    return code


@cache
def _conduct() -> Any:
    return _callable(machine_code.address_of(str(_conductor())), 7)


class Kernel:
    """A compiled function of the address of its arguments, a part, and the number of parts."""

    def __init__(self, code: Code) -> None:
        self.address = machine_code.address_of(str(code))
        self._function = _callable(self.address, 3)

    def __call__(self, arguments: int, parts: int) -> None:
        if parts == 1:
            self._function(arguments, 0, 1)
        else:
            team = _team()
            team.wake(parts - 1)
            team.lead(*team.shared, self.address, arguments, parts)

    def in_phases(self, arguments: int, phases: Array) -> None:
        """One call after another, with no Python in between. See `_conductor` for the rows of `phases`."""
        team = _team()
        team.wake(int(phases[:, 2].max()) - 1)
        _conduct()(team.leader, *team.shared, self.address, arguments, address_of(phases), len(phases))
