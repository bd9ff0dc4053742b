"""What a run returns."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dgexp.energies.base import Problem
from dgexp.runtime.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


class Status(StrEnum):
    """How a run ended. `Result.message` says more."""

    CONVERGED = "converged"
    MAX_STEPS = "max_steps"
    DIVERGED = "diverged"
    FAILED = "failed"
    FINAL_TIME = "final_time"
    MAX_SECONDS = "max_seconds"
    FTOL = "ftol"


class Row(NamedTuple):
    """One line of a history."""

    step: int
    tau: float
    energy: float
    gradient_norm: float
    dissipation_defect: float
    inner_iterations: float
    seconds: float
    energy_evaluations: int
    gradient_evaluations: int
    time: float = 0.0


@dataclass(frozen=True)
class Progress:
    """An iterate, as a callback, a measure or a step rule is told of it.

    Attributes
    ----------
    step
        Its number. The start is step 0.
    x
        The iterate, in an array that is the receiver's own to keep or change. Of several unknowns, a callback
        and a measure get the first, as in `Result.x`. A step rule gets the one array that a `Method` sees.
    fields
        All unknowns, by name.
    gradient
        ∇V(x), in the shape of x. It is found when it is first read, which a step rule pays for.
    tau
        The step size that led to it.
    energy, gradient_norm
        V(x) and ‖∇V(x)‖.
    time
        The sum of the τ so far.
    change
        The step's change of V, found without the cancellation of a difference of two energies.
    """

    step: int
    x: Array
    tau: float
    energy: float
    gradient_norm: float
    time: float = math.nan
    change: float = math.nan

    if TYPE_CHECKING:
        _problem: Problem = field(init=False)
        _joined: Array = field(init=False)

    @property
    def fields(self) -> dict[str, Array]:
        return self._problem.split(self._joined)

    @cached_property
    def gradient(self) -> Array:
        whole = self._problem.gradient(self._joined)
        return whole if whole.shape == self.x.shape else first_unknown(self._problem, whole)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def first_unknown(problem: Problem, joined: Array) -> Array:
    return next(iter(problem.split(joined).values()))


def progress_of(problem: Problem, row: Row, joined: Array, change: float) -> Progress:
    """For a callback or a measure."""
    own = joined.copy()
    now = Progress(
        row.step, first_unknown(problem, own), row.tau, row.energy, row.gradient_norm, row.time, change
    )
    vars(now).update(_problem=problem, _joined=own)
    return now


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The end of a run.

    Attributes
    ----------
    x
        The last iterate that was recorded. Of several unknowns it is the first.
    fields
        All unknowns, by name. The components of each lie along a last axis, which a single one does not get.
    status, message
        How the run ended, and what to try if that is not as wished.
    method
        The config name of the method, or the name of its class if it is the user's.
    gap
        A proven upper bound on V(x) − V*, or inf where there is none.
    history
        A row per step, step 0 being the start: `step`, `tau`, `energy`, `gradient_norm`,
        `dissipation_defect` (V(x′) − V(x) + ‖x′ − x‖²/τ), `inner_iterations`, and the method's cost so far:
        `seconds`, `energy_evaluations` and `gradient_evaluations`. Then come `time`, the sum of the τ,
        and a column for each measure. What a method does not have is NaN.
    """

    x: Array = field(repr=False)
    status: Status
    message: str
    _rows: list[Row] = field(repr=False)
    _residual: float = field(default=math.nan, repr=False)  # as in an `Iterate`
    _measured: dict[str, list[float]] = field(default_factory=dict, repr=False)
    fields: dict[str, Array] = field(default_factory=dict, repr=False)
    method: str = ""
    gap: float = math.inf

    @property
    def energy(self) -> float:
        """V(x)."""
        return self._rows[-1].energy

    @property
    def gradient_norm(self) -> float:
        """‖∇V(x)‖, or NaN without a gradient."""
        return self._rows[-1].gradient_norm

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return self._rows[-1].step

    @property
    def seconds(self) -> float:
        """The method's own time."""
        return self._rows[-1].seconds

    def columns(self) -> dict[str, Array]:
        """The history as arrays, without pandas."""
        columns = dict(zip(Row._fields, zip(*self._rows, strict=True), strict=True)) | self._measured
        return {name: np.array(values) for name, values in columns.items()}

    def __repr__(self) -> str:
        return (
            f"<Result of {self.method}: {self.status} after {self.steps} steps in {self.seconds:.3g} s, "
            f"V = {self.energy:.8g}, x of shape {self.x.shape}>"
        )

    @cached_property
    def history(self) -> "pd.DataFrame":
        import pandas as pd  # Loaded late: restoring a picture does not need it.

        return pd.DataFrame(self.columns())
