"""The one rule that tells a lead in time from noise."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple


class Time(NamedTuple):
    mean: float
    spread: float = math.nan  # the standard deviation over repeats and runs, if there were several

    @classmethod
    def of(cls, row: Mapping[Any, Any]) -> "Time":
        return cls(row["seconds_to_gap"], row["seconds_to_gap_std"])

    @property
    def doubt(self) -> float:
        """A single time is trusted to a tenth, and none to less than a twentieth."""
        return 0.1 * self.mean if math.isnan(self.spread) else max(self.spread, 0.05 * self.mean)

    def leads(self, other: "Time") -> bool:
        """Whether it is shorter by more than both doubts. Any time leads one that is infinite."""
        if other.mean == math.inf:
            return self.mean < math.inf
        return other.mean - self.mean > self.doubt + other.doubt
