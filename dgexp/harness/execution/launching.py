"""From jobs to outcomes. Every command and function runs its jobs through `run_jobs`."""

import math
import os
from contextlib import chdir
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from dgexp.files import require_writable
from dgexp.harness.execution.runner import Outcome, execute, stored_outcome
from dgexp.harness.execution.timing import time_in_turn
from dgexp.harness.execution.worker import Watcher, on_workers
from dgexp.harness.job import Job
from dgexp.harness.planning import Launcher
from dgexp.harness.suitability import check_inputs
from dgexp.runtime.threads import thread_count

_ALONE = 2**22  # pixels from which a run has the machine to itself, for the sake of memory


def unheard(job: Job, news: int | Outcome) -> None:
    """For a caller that looks at the outcomes in the end."""


@dataclass(frozen=True)
class Batch:
    """Jobs whose files are checked, and where they are to run."""

    stored: list[Outcome]
    pending: list[Job]
    pixels: list[int]  # of each that is pending
    launcher: Launcher

    @classmethod
    def of(cls, jobs: list[Job], launcher: Launcher) -> "Batch":
        stored = [stored_outcome(job) for job in jobs]
        pending = [job for job, outcome in zip(jobs, stored, strict=True) if outcome is None]
        for out in {job.settings.out for job in pending}:
            require_writable(Path(out))
        return cls([*filter(None, stored)], pending, check_inputs(pending), launcher)


def run_jobs(batches: list[Batch], watch: Watcher = unheard) -> list[Outcome]:
    """Run the jobs that their stores lack. None of them can stop another."""
    outcomes = [outcome for batch in batches for outcome in batch.stored]
    pools: dict[int, list[tuple[Job, int]]] = {}
    for batch in (batch for batch in batches if batch.pending):
        launcher = batch.launcher
        if launcher.through_hydra is not None:
            outcomes += launcher.through_hydra(batch.pending, Task(os.getcwd()))
            for outcome in outcomes[-len(batch.pending) :]:
                watch(outcome.job, outcome)
        elif launcher.submitit is not None:
            from dgexp.harness.execution.cluster import on_cluster

            outcomes += on_cluster(batch.pending, launcher, Task(os.getcwd()), watch)
        elif launcher.workers:
            pools.setdefault(launcher.workers, []).extend(zip(batch.pending, batch.pixels, strict=True))
        else:
            outcomes += _here(batch.pending, watch)
    for workers, sized in pools.items():
        outcomes += _side_by_side(sized, workers, watch)
    time_in_turn([outcome.job for outcome in outcomes])
    return outcomes


def _here(jobs: list[Job], watch: Watcher) -> list[Outcome]:
    """A job with a time limit gets a worker, since a step that is stuck may cost its process."""
    limited = [job for job in jobs if (job.settings.max_seconds or math.inf) < math.inf]
    outcomes = []
    for job in (job for job in jobs if (job.settings.max_seconds or math.inf) == math.inf):
        outcomes.append(execute(job, partial(watch, job)))
        watch(job, outcomes[-1])
    return outcomes + on_workers(limited, 1, thread_count(), watch)


def _side_by_side(sized: list[tuple[Job, int]], workers: int, watch: Watcher) -> list[Outcome]:
    """A negative count leaves cores free, as in joblib: −1 takes all."""
    import joblib  # It knows the limits of containers too.

    cores = joblib.cpu_count()
    workers = workers if workers > 0 else max(1, cores + 1 + workers)
    sized = sorted(sized, key=lambda pair: _effort(*pair), reverse=True)
    outcomes = on_workers([job for job, pixels in sized if pixels >= _ALONE], 1, cores, watch)
    threads = max(1, cores // workers)  # the same however many runs are new, so that their times compare
    return outcomes + on_workers([job for job, pixels in sized if pixels < _ALONE], workers, threads, watch)


def _effort(job: Job, pixels: int) -> float:
    """A rough cost, so that the long runs start first. An implicit step costs some tens of explicit ones."""
    settings = job.settings
    steps: float = settings.stopping().step_limit
    if settings.tol > 0:
        steps = min(steps, 20 / (settings.tau or 1.0))
    return pixels * steps * (1 if settings.method["name"] in ("euler", "momentum_sor") else 100)


@dataclass(frozen=True)
class Task:
    """What a launcher calls with a job, perhaps on another machine. So the job is timed there, alone."""

    folder: str

    def __call__(self, job: Job) -> Outcome:
        with chdir(self.folder):
            (outcome,) = _here([job], unheard)
            time_in_turn([job])
        return outcome

    def checkpoint(self, job: Job) -> Any:
        """Submitit asks this of a job that is pre-empted."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self, job)
