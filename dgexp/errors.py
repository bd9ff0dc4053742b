"""The errors and warnings that users meet."""

import difflib
import unicodedata
from collections.abc import Iterable


class InputError(ValueError):
    """An argument, file or setting cannot be used. The message is one line that names the cause."""


class UndefinedStart(InputError):
    """The energy or its gradient is not finite where a run should start."""


class Unsolved(RuntimeError):
    """A step's equation could not be solved."""

    is_final = False  # A smaller step would fare no better.


class ConvergenceWarning(UserWarning):
    """A solver stopped before it had converged."""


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


def printable(text: object) -> str:
    """One line, without anything that a terminal would obey."""
    return "".join(" " if unicodedata.category(mark) in ("Cc", "Zl", "Zp") else mark for mark in str(text))
