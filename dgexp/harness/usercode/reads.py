"""The files of data that the user's code reads, as Python's audit hook for `open` tells them."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from dgexp.errors import is_users
from dgexp.files import is_below, portable
from dgexp.harness.usercode.imports import is_own

_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr", "/lib")
_CODE = (".py", ".pyc", ".nbi", ".nbc")  # Sources have digests of their own, and the rest is made from them.
_WATCHERS: list[dict[str, bool]] = []  # Each has the files that were opened, and whether any open wrote.


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _WATCHERS and not isinstance(arguments[0], int):
        caller = sys._getframe().f_back  # noqa: SLF001
        if _is_for_the_user(caller):
            path = os.path.abspath(os.fsdecode(arguments[0]))
            writes = bool(arguments[2] & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC))
            for opened in _WATCHERS:
                opened[path] = opened.get(path, False) or writes


def _is_for_the_user(frame: FrameType | None) -> bool:
    """Whether the user's code asked for it. What a library reads as it is imported is its own affair."""
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module.startswith(("importlib._bootstrap", "_frozen_importlib", "dgexp.harness", "dgexp.runtime")):
            return False
        if is_users(frame.f_code.co_filename) and not frame.f_code.co_filename.startswith("<"):
            return True
        frame = frame.f_back
    return False


@cache
def _listen() -> None:
    sys.addaudithook(_hear)  # It cannot be removed, and does nothing while no one watches.


def _is_data(path: str) -> bool:
    if path.endswith(_CODE) or not os.path.isfile(path):
        return False
    is_of_system = any(is_below(path, folder) for folder in _SYSTEM) and not is_below(path, os.getcwd())
    return is_own(Path(path)) and not is_of_system


@contextmanager
def watching() -> Iterator[set[str]]:
    """A set that, afterwards, has the files that were read and not written."""
    _listen()
    found: set[str] = set()
    opened: dict[str, bool] = {}
    _WATCHERS.append(opened)
    try:
        yield found
    finally:
        _WATCHERS[:] = [other for other in _WATCHERS if other is not opened]
        found |= {portable(path) for path, is_written in opened.items() if not is_written and _is_data(path)}
