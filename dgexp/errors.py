"""The errors and warnings that users meet."""

import difflib
import logging
import os
import re
import traceback
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """An argument, file or setting cannot be used. The message is one line that names the cause."""


class UndefinedStart(InputError):
    """The energy or its gradient is not finite where a run should start."""


class Unsolved(RuntimeError):
    """A step's equation could not be solved."""

    is_final = False  # A smaller step would fare no better.


class Overdue(BaseException):
    """A step is still running when the run's seconds are over. A user's `except Exception` lets it pass."""


class ConvergenceWarning(UserWarning):
    """A solver stopped before it had converged."""


class Note(UserWarning):
    """An input was not taken quite as it came."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not one of `choices`."""
    valid = sorted(choices)
    near = difflib.get_close_matches(str(name), valid, n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    return InputError(f"unknown {kind} {name!r}{hint}; choose from {', '.join(valid)}")


def one_line(error: BaseException) -> str:
    """An exception's message on one line, led by its type unless it is our own."""
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}".rstrip(": ")


_LIBRARIES = (os.path.dirname(__file__) + os.sep, os.path.dirname(os.__file__), "<frozen")


def is_users(file: str) -> bool:
    """Whether a source file is the user's own, and not ours, Python's or an installed library's."""
    return not file.startswith(_LIBRARIES) and "-packages" not in file


def users_frame(frames: traceback.StackSummary) -> traceback.FrameSummary | None:
    """The last of these places that is in the user's own code."""
    return next((frame for frame in reversed(frames) if is_users(frame.filename)), None)


def located(error: BaseException) -> str:
    """`one_line`, led by the last place in the user's own code that the exception passed."""
    frames = traceback.extract_tb(error.__traceback__)
    frame = users_frame(
        traceback.StackSummary.from_list([f for f in frames if not f.filename.startswith("<")])
    )
    return one_line(error) if frame is None else f"{frame.filename}, line {frame.lineno}: {one_line(error)}"


def encodable(text: str) -> str:
    r"""Text in which the bytes of a file name that is not UTF-8 stand as ``\xe9``."""
    return re.sub("[\ud800-\udfff]", lambda mark: f"\\x{ord(mark[0]) & 0xFF:02x}", text)


def printable(text: object) -> str:
    """One line, without anything that a terminal would obey."""
    marks = encodable(str(text))
    return "".join(" " if unicodedata.category(mark) in ("Cc", "Zl", "Zp") else mark for mark in marks)


@contextmanager
def muted(library: str) -> Iterator[list[logging.LogRecord]]:
    """Collect what a library logs meanwhile, instead of letting it print."""
    records: list[logging.LogRecord] = []
    collect: Any = records.append  # It returns None, which drops the record.
    logging.getLogger(library).addFilter(collect)
    try:
        yield records
    finally:
        logging.getLogger(library).removeFilter(collect)
