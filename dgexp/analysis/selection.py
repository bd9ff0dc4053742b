"""`where`, which picks the runs of a table or a figure."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import yaml

from dgexp.analysis.comparison import column_of
from dgexp.analysis.wording import cell
from dgexp.errors import InputError
from dgexp.studies.document import Value


@dataclass(frozen=True)
class Condition:
    key: str
    place: Value

    def values(self, column: pd.Series) -> list[str]:
        """A list means any of its items, unless the key itself holds lists, as picture.size does."""
        items = self.place.items() or [self.place]
        holds_lists = any(str(value).startswith("[") for value in column)
        if holds_lists and self.place.is_list and not items[0].is_list:
            items = [self.place]
        texts = [f"[{','.join(item.names())}]" if item.is_list else item.text() for item in items]
        is_whole = self.place.is_list or texts[0] in set(column) or texts[0].startswith("[")
        return texts + ([] if is_whole else [*self.place.names()])


Where = tuple[tuple[Condition, ...], ...]
"""Alternatives. A run is picked if it meets every condition of one of them, or if there are none."""


def read_where(value: Value) -> Where:
    return tuple(tuple(Condition(*entry) for entry in item.entries().items()) for item in value.items())


def where_from(words: Iterable[str]) -> Where:
    """From the command line's KEY=VALUE,VALUE."""
    conditions = []
    for word in (part for text in words for part in re.split(r"[\s,]+(?=[\w.]+=)", text)):
        key, sign, text = word.partition("=")
        if not sign:
            raise InputError(f"--where takes KEY=VALUE or KEY=VALUE,VALUE, not {word!r}")
        tag = "tag:yaml.org,2002:" + ("null" if text in ("", "null") else "str")
        conditions.append(Condition(key.strip(), Value(yaml.ScalarNode(tag, text), "--where")))
    return (tuple(conditions),) if conditions else ()


def picked(runs: pd.DataFrame, where: Where, is_strict: bool = False) -> pd.DataFrame:
    """With `is_strict`, a value that no run has is an error."""
    if not where:
        return runs
    return runs[np.any([runs.index.isin(_meeting(runs, one, is_strict).index) for one in where], axis=0)]


def _meeting(runs: pd.DataFrame, where: tuple[Condition, ...], is_strict: bool) -> pd.DataFrame:
    chosen = runs
    for condition in where:
        with condition.place.blamed():
            column = "status" if condition.key == "status" else column_of(condition.key, runs)
        if column == "status" and (runs["status"] == "planned").all():
            continue  # It is not known before the runs.
        values = condition.values(runs[column])
        matches = {
            text: np.array([_is_equal(value, text) for value in chosen[column]], bool) for text in values
        }
        single = values[1:] if not condition.place.is_list and len(values) > 1 else values
        for text in single if is_strict else ():
            if not matches[text].any():
                found = ", ".join(dict.fromkeys(cell(value) or "null" for value in chosen[column]))
                raise condition.place.error(f"no run has {condition.key} = {text}; there are {found}")
        chosen = chosen[np.any(list(matches.values()), axis=0)]
    return chosen


def _is_equal(value: Any, text: str) -> bool:
    if isinstance(value, bool | np.bool_):
        return text.lower() in (("true", "yes") if value else ("false", "no"))
    if not cell(value):
        return text == ""
    if isinstance(value, str) and value.startswith("[") and text.startswith("["):
        parts = value.strip("[]").replace("'", "").split(","), text.strip("[]").split(",")
        return len(parts[0]) == len(parts[1]) and all(map(_is_equal, *parts))
    try:
        return math.isclose(float(value), float(text), rel_tol=1e-5)  # Tables print six digits.
    except ValueError:
        return str(value) == text or (value == "None" and text in ("", "null"))
