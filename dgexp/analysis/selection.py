"""`where`, which picks the runs of a table or a figure."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from dgexp.analysis.summary import key_named, key_of
from dgexp.analysis.wording import cell
from dgexp.errors import InputError

Text = str | list["Text"]


@dataclass(frozen=True)
class Condition:
    key: str
    wanted: Text  # as it was typed. Null is empty.
    error: Callable[[object], InputError] = InputError  # which says where that was

    def values(self, present: list[Any]) -> list[str]:
        """A list or a comma means any of several, unless the key's own values have those."""
        if isinstance(self.wanted, str):
            is_whole = self.wanted in present or self.wanted.startswith("[")
            return [self.wanted] if is_whole else [part.strip() for part in self.wanted.split(",")]
        holds_lists = any(str(value).startswith("[") for value in present)
        items = [self.wanted] if holds_lists and all(isinstance(i, str) for i in self.wanted) else self.wanted
        return [item if isinstance(item, str) else f"[{','.join(map(str, item))}]" for item in items or [""]]


Where = tuple[tuple[Condition, ...], ...]
"""Alternatives. A run is picked if it meets every condition of one of them, or if there are none."""


def where_from(given: Iterable[str] | Mapping[str, Any]) -> Where:
    """From the command line's KEY=VALUE,VALUE, or from a dictionary or several."""

    def text(value: Any) -> Text:
        if isinstance(value, list | tuple | np.ndarray):
            return [text(item) for item in value]
        return "" if value is None else str(value)

    given = [given] if isinstance(given, Mapping | str) else list(given)  # type: ignore[list-item]
    if all(isinstance(one, Mapping) for one in given):
        return tuple(tuple(Condition(key, text(one[key])) for key in one) for one in given)  # type: ignore[index]
    conditions = []
    for word in (part for words in given for part in re.split(r"[\s,]+(?=[\w.]+=)", words)):
        key, sign, wanted = word.partition("=")
        if not sign:
            raise InputError(f"--where takes KEY=VALUE or KEY=VALUE,VALUE, not {word!r}")
        conditions.append(Condition(key.strip(), "" if wanted == "null" else wanted))
    return (tuple(conditions),)


def picked(runs: pd.DataFrame, where: Where, is_strict: bool = False) -> pd.DataFrame:
    """With `is_strict`, a value that no run has is an error."""
    if not where:
        return runs
    return runs[np.any([runs.index.isin(_meeting(runs, one, is_strict).index) for one in where], axis=0)]


def _meeting(runs: pd.DataFrame, where: tuple[Condition, ...], is_strict: bool) -> pd.DataFrame:
    chosen = runs
    for condition in where:
        try:
            key = "status" if condition.key == "status" else key_named(condition.key, runs)
        except InputError as error:
            raise condition.error(error) from error
        if key == "status" and (runs["status"] == "planned").all():
            continue  # It is not known before the runs.
        present = list(chosen[key].unique())
        wanted = []
        for text in condition.values(list(runs[key].unique())):
            wanted += (found := _matches(key, present, text))
            if is_strict and not found:
                there = ", ".join(dict.fromkeys(cell(value) or "null" for value in present))
                raise condition.error(f"no run has {condition.key} = {text}; there are {there}")
        chosen = chosen[chosen[key].isin(wanted)]
    return chosen


def _matches(key: str, present: list[Any], text: str) -> list[Any]:
    """The equal values; or else those that a table prints so, or that a folder or a pattern names."""
    if equal := [value for value in present if _is_equal(value, text)]:
        return equal
    if key_of(key).is_file is None and not key_of(key).is_code:
        return [
            value
            for value in present
            if isinstance(value, float) and _is_equal(float(cell(value) or "nan"), text)
        ]
    wanted = os.path.normpath(text.replace("\\", "/")).replace(os.sep, "/").split("/")

    def is_named(path: str) -> bool:
        parts = path.split("/")
        if "**" in wanted:
            return fnmatchcase(path, "/".join(wanted).replace("**/", "*"))
        return (
            len(parts) - len(wanted) in (0, 1)
            and all(map(fnmatchcase, parts, wanted))
            and (len(parts) == len(wanted) or parts[:-1] == wanted)
        )

    return [value for value in present if isinstance(value, str) and is_named(value)]


def _is_equal(value: Any, text: str) -> bool:
    if isinstance(value, bool | np.bool_):
        return text.lower() in (("true", "yes") if value else ("false", "no"))
    if not cell(value):
        return text == ""
    if isinstance(value, str) and value.startswith("[") and text.startswith("["):
        parts = value.strip("[]").replace("'", "").split(","), text.strip("[]").split(",")
        return len(parts[0]) == len(parts[1]) and all(map(_is_equal, *parts))
    if isinstance(value, int | np.integer) and text.isdecimal():
        return int(value) == int(text)
    try:
        return float(value) == float(text)
    except ValueError:
        return str(value) == text or (value == "None" and text in ("", "null"))
