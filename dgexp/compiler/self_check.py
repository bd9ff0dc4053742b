"""Checking a recorded density against the same code on plain NumPy numbers.

A stand-in cannot do all that an array does, and some of NumPy's idioms would be misread in silence. This
needs no list of them.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Any

import numpy as np

from dgexp.compiler.expressions import Expression
from dgexp.compiler.tracing import Traced, Untraceable
from dgexp.errors import is_users

Line = tuple[str, int, dict[str, Any]]
"""A line of the user's, and the local variables after it."""


def agree(recorded: Any, plain: Any, size: Any = 0.0) -> Any:
    """`size` is that of the terms whose rounding shows in the value."""
    with np.errstate(all="ignore"):
        return ~(np.isfinite(recorded) | np.isfinite(plain)) | np.isclose(recorded, plain, 1e-6, 1e-9 * size)


def _lines_of(function: Callable[[], Any]) -> list[Line]:
    lines: list[Line] = []
    last: dict[FrameType, int] = {}

    def watch(frame: FrameType, event: str, argument: Any) -> Any:
        if not is_users(frame.f_code.co_filename):
            return None
        if frame in last:
            values = frame.f_locals | ({"return": argument} if event == "return" else {})
            kept = {name: np.array(value) for name, value in values.items() if isinstance(value, np.ndarray)}
            lines.append((frame.f_code.co_filename, last[frame], values | kept))
        if event == "line":
            last[frame] = frame.f_lineno
        return watch

    before = sys.gettrace()
    sys.settrace(watch)
    try:
        with suppress(Exception), np.errstate(all="ignore"):
            function()
    finally:
        sys.settrace(before)
    return lines


def mismatch(
    title: str,
    values: tuple[float, float],
    runs: tuple[Callable[[], Any], Callable[[], Any]],
    value_of: Callable[[Expression], float],
    pick: Callable[[Any], Any],
) -> Untraceable:
    """The error for a traced and a plain run that gave these values. It names the line at which they part.

    `value_of` gives a traced value at the pixel in question, and `pick` a plain one.
    """

    def number(entry: Any) -> float:
        return value_of(entry.expression) if isinstance(entry, Traced) else float(entry)

    def differ(traced: Any, plain: Any) -> bool:
        if not isinstance(traced, Traced | np.ndarray):
            return False
        entries = [traced] if isinstance(traced, Traced) else traced.ravel()
        with suppress(TypeError, ValueError):
            return not agree([number(entry) for entry in entries], np.ravel(pick(plain)).astype(float)).all()
        return True

    place = ""
    for (file, line, traced), (_, _, plain) in zip(*map(_lines_of, runs), strict=False):
        place = f" at {file}, line {line}"
        if any(differ(value, plain.get(name)) for name, value in traced.items()):
            break
    return Untraceable(
        f"{title} cannot be compiled{place}: for one pixel it gives {values[1]:.9g} on NumPy's numbers, but "
        f"{values[0]:.9g} as it was recorded. Write it with arithmetic and elementary functions of single "
        "values, and work anything that needs a whole map out beforehand"
    )
