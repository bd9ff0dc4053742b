"""Measures: numbers of the user's choice for each iterate, found off the clock."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dgexp.energies.base import Problem
from dgexp.errors import InputError
from dgexp.runtime.arrays import Array
from dgexp.solver.result import Progress, Row, progress_of

Measure = Callable[[Progress, Problem], Any]


class Measuring:
    """Collects a column for each measure."""

    def __init__(self, measures: Mapping[str, Measure] | None, problem: Problem) -> None:
        if not isinstance(measures, Mapping | None):
            raise InputError(f"measures must be a dict of names and functions, not {measures!r:.40}")
        self.measures = dict(measures or {})
        self.problem = problem
        self.columns: dict[str, list[float]] = {name: [] for name in self.measures}
        for name, measure in self.measures.items():
            if not isinstance(name, str) or name in Row._fields:
                raise InputError(
                    f"{name!r} cannot name a measure: it must be a text, and no column of the history"
                )
            if not callable(measure):
                raise InputError(f"the measure {name} must be a function (now, problem), not {measure!r:.40}")

    def take(self, row: Row, x: Array, change: float) -> None:
        for name, measure in self.measures.items():
            now = progress_of(self.problem, row, x, change)
            given = measure(now, self.problem)
            value = np.asarray(math.nan if given is None else given)
            if value.size != 1 or value.dtype.kind not in "biuf":
                raise InputError(f"the measure {name} must return one real number, not {given!r:.40}")
            self.columns[name].append(float(value.item()))
