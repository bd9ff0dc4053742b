"""Handing the jobs that are not finished yet to one of Hydra's launchers."""

import os
import secrets
import shutil
from collections.abc import Callable
from contextlib import chdir, nullcontext
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig

from dgexp.errors import InputError, one_line
from dgexp.files import require_writable
from dgexp.harness.config.overrides import key_of
from dgexp.harness.execution.guard import execute_in_time
from dgexp.harness.execution.runner import Outcome, execute, stored_outcome
from dgexp.harness.execution.timing import time_in_turn
from dgexp.harness.execution.workers import core_count, exit_with, threads_in_children
from dgexp.harness.job import Job
from dgexp.harness.planning import Planner, explaining
from dgexp.harness.suitability import check_inputs
from dgexp.store.store import Damaged, Store, read_record

Report = Callable[[Outcome], None]


def sort_out(jobs: list[Job]) -> tuple[list[Outcome], list[Job]]:
    """The outcomes that are stored, and the jobs that must run, with their inputs checked."""
    stored = [stored_outcome(job) for job in jobs]
    pending = [job for job, outcome in zip(jobs, stored, strict=True) if outcome is None]
    for out in {job.settings.out for job in pending}:
        require_writable(Path(out))
    check_inputs(pending)
    return [outcome for outcome in stored if outcome is not None], pending


@dataclass(frozen=True)
class _Task:
    """What the launcher calls, in this process or another. It runs the job as it was planned."""

    jobs: dict[int, Job]
    folder: str
    parent: int
    report: Report | None  # if it runs in this process

    def __call__(self, config: DictConfig) -> Outcome:
        exit_with(self.parent)
        with chdir(self.folder):
            outcome = execute_in_time(self.jobs[HydraConfig.get().job.num])
            if self.report is None:  # It may be on another machine than its rivals, so it is timed alone.
                time_in_turn([outcome.job])
        if self.report is not None:
            self.report(outcome)
        return outcome


class _Launch:
    """One sweep on the launcher that its overrides choose."""

    def __init__(self, planner: Planner, jobs: list[Job], report: Report) -> None:
        self.jobs = jobs
        self.report = report
        shared = [o for o in jobs[0].overrides if key_of(o).startswith(("hydra", "experiment", "out"))]
        self.config = planner.compose(shared)
        self.config.hydra.overrides.task = []  # The launcher adds each job's own overrides to these.
        if "basic_sweeper" not in self.config.hydra.sweeper._target_:
            raise InputError("dgexp run sweeps over grids with Hydra's basic sweeper, and takes no other")
        self.callbacks = Callbacks(self.config)
        self.context = HydraContext(config_loader=planner.hydra.config_loader, callbacks=self.callbacks)

        options = self.config.hydra.launcher
        cores = core_count()
        self.kind = str(options._target_).rpartition(".")[2]
        self.is_submitit = "submitit_folder" in options
        self.logs = Path(jobs[0].settings.out, ".work", f"submitit-{secrets.token_hex(4)}")
        if self.is_submitit and not any("submitit_folder" in override for override in shared):
            options.submitit_folder = f"{self.logs}/%j".replace("${", r"\${")
        self.batch = cores if self.kind == "LocalLauncher" else len(jobs)  # It starts all that it is given.
        workers = options.get("n_jobs", self.batch)
        workers = min(len(jobs), workers if workers > 0 else max(1, cores + 1 + workers))
        if self.kind == "JoblibLauncher":
            options.n_jobs = workers
            options.batch_size = "1"
        self.runs_here = self.kind == "BasicLauncher" or (self.kind == "JoblibLauncher" and workers == 1)
        self.threads = (
            (options.cpus_per_task or 1) if self.kind == "SlurmLauncher" else max(1, cores // workers)
        )

    def attempt(self, start: int, end: int) -> list[Outcome]:
        jobs = self.jobs[start:end]
        # Submitit's jobs print into log files, so their outcomes are reported from here.
        report = None if self.is_submitit else self.report
        task = _Task(dict(enumerate(jobs, start)), os.getcwd(), os.getpid(), report)
        with explaining():
            launcher = Plugins.instance().instantiate_launcher(
                hydra_context=self.context, task_function=task, config=deepcopy(self.config)
            )
        before = [_stamp(job) for job in jobs]
        try:
            outcomes = [done.return_value for done in launcher.launch([job.overrides for job in jobs], start)]
        except Exception as error:
            if self.kind == "SlurmLauncher" and not any(self.logs.glob("*/*_log.out")):
                raise InputError(f"Slurm did not run the jobs: {one_line(error)}") from error
            return [self._recover(k, stamp, error, len(jobs)) for k, stamp in enumerate(before, start)]
        for outcome in outcomes if report is None else ():
            self.report(outcome)
        return outcomes

    def _recover(self, k: int, stamp: str | None, error: Exception, company: int) -> Outcome:
        """A worker died and took the launcher with it. The rest run singly, to find whose fault it is."""
        job = self.jobs[k]
        if _stamp(job) != stamp:
            return Outcome.of(job, read_record(_folder(job)), reused=False)
        if company > 1:
            return self.attempt(k, k + 1)[0]
        self.report(outcome := execute(job, crash=f"its process died ({one_line(error):.200})"))
        return outcome


def launch(planner: Planner, jobs: list[Job], report: Report) -> list[Outcome]:
    """Run jobs, none of which can stop another. `report` hears each outcome, and must be picklable."""
    sweep = _Launch(planner, jobs, report)
    outcomes = []
    sweep.callbacks.on_multirun_start(config=sweep.config, config_name=planner.config_name)
    with nullcontext() if sweep.runs_here else threads_in_children(sweep.threads):
        for start in range(0, len(jobs), sweep.batch):
            outcomes += sweep.attempt(start, start + sweep.batch)
    sweep.callbacks.on_multirun_end(config=sweep.config, config_name=planner.config_name)
    if not any(outcome.failed for outcome in outcomes):
        shutil.rmtree(sweep.logs, ignore_errors=True)
    return outcomes


def _folder(job: Job) -> Path:
    return Store(Path(job.settings.out)).folder(job.run_id())


def _stamp(job: Job) -> str | None:
    """When the job's run was written, if it was."""
    try:
        return str(read_record(_folder(job))["provenance"].get("created"))
    except Damaged:
        return None
