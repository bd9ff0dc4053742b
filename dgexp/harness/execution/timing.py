"""Timing stored runs again, for the key `repeats`. The run that was stored is the one that is thrown away."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from dgexp.harness.execution.provenance import provenance
from dgexp.harness.execution.runner import solved
from dgexp.harness.inputs import building
from dgexp.harness.job import Job, solver_digest
from dgexp.harness.usercode import sources
from dgexp.runtime.arrays import Array
from dgexp.store.run import read_run
from dgexp.store.store import Record

_MOST_IN_TURN = 2**25  # unknowns of the problems that are kept in memory together


class _Runner:
    """A job with its problem, which is built once, so that whatever a user's code compiles stays compiled."""

    def __init__(self, job: Job, record: Record) -> None:
        self.job = job
        self.record = record
        self.steps = record["final"]["steps"]
        with sources.running(job.settings.code()):
            self.given = building.build(job.settings)
        self.laps: list[Array] = []
        self.lap(min(self.steps, 2))

    def lap(self, steps: int) -> Array:
        """The seconds at each step. A limit of seconds would end each lap at another."""
        settings = replace(self.job.settings, max_steps=steps, max_seconds=None)
        with sources.running(settings.code()):
            return solved(settings, self.given).columns()["seconds"]

    def publish(self) -> None:
        laps = [lap for lap in self.laps if len(lap) == self.steps + 1]  # A user's energy may be random.
        if not laps:
            return
        store = self.job.store
        run = read_run(store.folder(self.record["id"]), solver_digest())
        seconds = np.median(laps, axis=0)
        spread = np.std(laps, axis=0, ddof=1) if len(laps) > 1 else np.full(len(seconds), np.nan)
        run = replace(run, history=(run.history or {}) | {"seconds": seconds, "seconds_std": spread})
        final = self.record["final"] | {"seconds": float(seconds[-1]), "timings": len(laps)}
        made = provenance(self.job.command, self.job.seed)
        with store.claim(self.job.config_id) as folder:
            run.write(folder)
            store.publish(run.id, folder, self.record | {"final": final, "provenance": made})


def time_in_turn(jobs: list[Job]) -> None:
    """Those that have not been timed yet. The runs of one problem take turns, as a machine's speed drifts."""
    rivals = defaultdict(list)
    for job in (job for job in jobs if job.settings.repeats):
        record = job.store.finished(job.run_id())
        if record is not None and "timings" not in record["final"]:
            rivals[record["problem_id"]].append((job, record))
    for group in rivals.values():
        count = max(1, _MOST_IN_TURN // group[0][1]["final"]["unknowns"])
        for first in range(0, len(group), count):
            runners = [_Runner(*entry) for entry in group[first : first + count]]
            for turn in range(max(runner.job.settings.repeats for runner in runners)):
                for runner in (runner for runner in runners if turn < runner.job.settings.repeats):
                    runner.laps.append(runner.lap(runner.steps))
            for runner in runners:
                runner.publish()
