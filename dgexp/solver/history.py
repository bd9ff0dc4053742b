"""The record of a run."""

import math
from collections.abc import Callable

from dgexp.energies.base import Model
from dgexp.methods.stepper import CLOSE, Iterate, Stepper
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array
from dgexp.solver.measures import Measuring
from dgexp.solver.result import Result, Row, Status
from dgexp.solver.stopping import Ending, StoppingTest

Observer = Callable[[Row, Array, float], object]
"""Sees every row, the start's too, with a view of its iterate that the next step may overwrite, and V's
change.
"""


class History:
    """Takes in iterates for as long as the stopping test lets the run go on."""

    def __init__(
        self,
        model: Model,
        stopping_test: StoppingTest,
        observer: Observer | None,
        measuring: Measuring,
        began: meter.Reading,
    ) -> None:
        self.model = model
        self.stopping_test = stopping_test
        self.observer = observer
        self.measuring = measuring
        self.is_watched = observer is not None or bool(measuring.measures)
        self.began = began
        self.meter = meter.current()
        self.rows = stopping_test.rows

    def accept(self, state: Iterate) -> bool:
        """Record an iterate, if it deserves to be. Returns whether to go on."""
        reading = self.meter.stop()
        try:
            return self._record(state, reading)
        finally:
            self.meter.resume(reading)

    def _record(self, state: Iterate, now: meter.Reading) -> bool:
        test, rows, began = self.stopping_test, self.rows, self.began
        time = 0.0
        is_routine = False
        if rows:
            last = rows[-1]
            if not (is_routine := test.is_routine(state, last)):
                if not test.admits(state, last):
                    return False
                self._settle_tie(state, last.energy)
            time = last.time + state.tau if is_routine else test.stopping.time_after(last.time, state.tau)
        self.current = state
        figures = state.tau, state.energy, state.gradient_norm, state.defect, state.inner_iterations
        row = Row._make((len(rows), *figures, now[0] - began[0], now[1] - began[1], now[2] - began[2], time))
        rows.append(row)
        if self.is_watched and not self._show(row, state):
            return test.interrupt(row.step)
        return is_routine or (test.continues(state, row.step) and test.has_time(state, row))

    def _show(self, row: Row, state: Iterate) -> bool:
        """Returns whether the observer lets the run go on."""
        x = self.model.outward(state.x)
        self.measuring.take(row, x, state.change)
        try:
            if self.observer is not None:
                self.observer(row, x, state.change)
        except StopIteration:
            return False
        return True

    def _settle_tie(self, state: Iterate, before: float) -> None:
        """Where two energies differ by rounding alone, their exact difference says which is the lower."""
        rounding = max(CLOSE * abs(before), self.model.change_noise(before))
        if state.change < 0 < state.energy - before <= rounding:
            state.energy = before

    def result(self, ending: Ending, method: str, stepper: Stepper) -> Result:
        ending = self.stopping_test.last_word(ending, self.rows[-1])
        x = self.current.x
        if not self.current.gap < math.inf:
            stepper.certify(self.current, has_converged=ending[0] == Status.CONVERGED)
        gap = math.inf if math.isnan(self.current.gap) else self.current.gap
        if self.model.owns(x):
            x = x.copy()
        fields = self.model.problem.split(self.model.outward(x))
        first = next(iter(fields.values()))
        return Result(
            first, *ending, self.rows, self.current.residual, self.measuring.columns, fields, method, gap
        )
