"""Running jobs as Slurm's array tasks, through submitit. Each task carries its own job alone."""

import os
import re
import secrets
import shutil
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest import mock

import joblib
import submitit

from dgexp.errors import InputError, one_line
from dgexp.files import write_text
from dgexp.harness.execution.runner import Outcome, execute, stored_outcome
from dgexp.harness.execution.worker import Watcher, thread_limits
from dgexp.harness.job import Job
from dgexp.harness.planning import Launcher

_FOR_ANY_CLUSTER = (
    *("timeout_min", "cpus_per_task", "gpus_per_node", "tasks_per_node"),
    *("mem_gb", "nodes", "name", "stderr_to_stdout"),
)


def on_cluster(
    jobs: list[Job], launcher: Launcher, task: Callable[[Job], Outcome], watch: Watcher
) -> list[Outcome]:
    """A job whose task ends without a result gets a second one, since the node may have been at fault."""
    queue = _Queue(launcher, jobs[0], task, len(jobs))
    outcomes = []
    for is_last_try in (False, True):
        lost = []
        for first in range(0, len(jobs), queue.most):
            some = jobs[first : first + queue.most]
            for job, submitted in zip(some, queue.submit(some), strict=True):
                outcome = _awaited(job, submitted)
                if isinstance(outcome, Exception) and not is_last_try:
                    lost.append(job)
                    continue
                if isinstance(outcome, Exception):
                    cause = f"its process died ({one_line(outcome):.200})"
                    outcome = execute(job, crash=ChildProcessError(cause))
                outcomes.append(outcome)
                watch(job, outcome)
        jobs = lost
    if not any(outcome.failed for outcome in outcomes):
        shutil.rmtree(queue.logs, ignore_errors=True)
    return outcomes


def _awaited(job: Job, submitted: Any) -> Outcome | Exception:
    try:
        outcome: Outcome | Exception = submitted.results()[0]
    except Exception as error:
        outcome = stored_outcome(job) or error
    _ticket(job).unlink(missing_ok=True)
    return outcome


def _ticket(job: Job) -> Path:
    """It names the job's task, for a sweep that is started again while that is alive."""
    return job.store.root / ".work" / f"{job.run_id(())}.task"


class _Queue:
    def __init__(self, launcher: Launcher, job: Job, task: Callable[[Job], Outcome], count: int) -> None:
        options = dict(launcher.submitit or {})
        self.task = task
        self.cluster = cluster = options.pop("cluster")
        self.logs = job.store.root.absolute() / ".work" / f"submitit-{secrets.token_hex(4)}"
        if "submitit_folder" not in options and "%" in str(self.logs):
            raise InputError(
                "Slurm reads the % in the store's path as a pattern; choose another out, or set "
                "hydra.launcher.submitit_folder"
            )
        folder = options.pop("submitit_folder", self.logs / "%j")
        retries = {f"{cluster}_max_num_timeout": options.pop("max_num_timeout")} if cluster == "slurm" else {}
        self.executor = submitit.AutoExecutor(folder, cluster, **retries)
        self.executor.update_parameters(
            **{
                key if key in _FOR_ANY_CLUSTER else f"{cluster}_{key}": value
                for key, value in options.items()
            }
        )
        if cluster == "slurm":
            self.most = _largest_array()
            self.threads = options["cpus_per_task"] or 1
        else:  # It starts all that it is given.
            self.most = joblib.cpu_count()
            self.threads = max(1, self.most // count)

    def submit(self, jobs: list[Job]) -> list[Any]:
        tasks = {k: task for k, job in enumerate(jobs) if (task := self._living(job)) is not None}
        new = [k for k in range(len(jobs)) if k not in tasks]
        try:
            with mock.patch.dict(os.environ, thread_limits(self.threads)):
                submitted = self.executor.map_array(self.task, [jobs[k] for k in new]) if new else []
        except (RuntimeError, OSError) as error:
            raise InputError(f"Slurm did not run the jobs: {one_line(error)}") from error
        for k, task in zip(new, submitted, strict=True):
            tasks[k] = task
            if self.cluster == "slurm":
                write_text(_ticket(jobs[k]), task.job_id)
        return [tasks[k] for k in range(len(jobs))]

    def _living(self, job: Job) -> Any:
        with suppress(OSError, ValueError, RuntimeError):
            name = _ticket(job).read_text()
            folder = next(job.store.root.absolute().glob(f".work/submitit-*/{name}"), None)
            task: Any = None if folder is None else submitit.SlurmJob(folder.with_name("%j"), name)
            if task is not None and task.get_info("force").get("State") in ("PENDING", "RUNNING", "REQUEUED"):
                return task
        return None


def _largest_array() -> int:
    with suppress(OSError):
        config = subprocess.run(["scontrol", "show", "config"], capture_output=True, text=True).stdout
        if limit := re.search(r"MaxArraySize\s*=\s*(\d+)", config):
            return max(1, int(limit[1]))
    return 1001  # Slurm's default
