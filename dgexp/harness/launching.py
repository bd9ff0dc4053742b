"""Handing the jobs that are not finished yet to one of Hydra's launchers."""

import os
import secrets
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, nullcontext
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig

from dgexp.errors import InputError, one_line
from dgexp.files import require_writable
from dgexp.harness import inputs
from dgexp.harness.job import Job, digest
from dgexp.harness.overrides import key_of
from dgexp.harness.planning import Planner, explaining
from dgexp.harness.runner import Outcome, execute, stored_outcome
from dgexp.harness.sources import load
from dgexp.harness.store import Damaged, Store, read_record

Report = Callable[[Outcome], None]
_INPUT_KEYS = ("picture", "image", "clean", "degrade", "grey", "psf", "mask", "invert_mask")
_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def core_count() -> int:
    import joblib

    return int(joblib.cpu_count())


@contextmanager
def threads_in_children(count: int) -> Iterator[None]:
    """Limit the threads of the processes started meanwhile, unless the user has set a limit."""
    added = [name for name in _THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(added, str(count)))
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def exit_with(parent: int) -> None:
    """In a worker: do not outlive a sweep that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.getppid() == parent and all(thread.name != "exit_with" for thread in threading.enumerate()):
        threading.Thread(target=watch, name="exit_with", daemon=True).start()


def sort_out(jobs: list[Job]) -> tuple[list[Outcome], list[Job]]:
    """The outcomes that are stored, and the jobs that must run, with their inputs checked."""
    stored = [stored_outcome(job) for job in jobs]
    pending = [job for job, outcome in zip(jobs, stored, strict=True) if outcome is None]
    for out in {job.settings.out for job in pending}:
        require_writable(Path(out))
    distinct = {
        digest([job.config()[key] for key in (*_INPUT_KEYS, "energy")]): job.settings for job in pending
    }
    for settings in distinct.values():
        if settings.energy is not None:
            load(settings.energy)
        elif settings.image or settings.clean or settings.psf or settings.mask:
            inputs.build(settings)
    for job in pending:
        if job.settings.energy is None and job.settings.method["name"] == "itoh_abe_search":
            raise InputError("method=itoh_abe_search is for an energy of your own; on pictures use itoh_abe")
    return [outcome for outcome in stored if outcome is not None], pending


@dataclass(frozen=True)
class _Task:
    """What the launcher calls, in this process or another. It runs the job as it was planned."""

    jobs: dict[int, Job]
    folder: str
    parent: int
    report: Report | None

    def __call__(self, config: DictConfig) -> Outcome:
        exit_with(self.parent)
        with chdir(self.folder):
            outcome = execute(self.jobs[HydraConfig.get().job.num])
        if self.report is not None:
            self.report(outcome)
        return outcome


def launch(planner: Planner, jobs: list[Job], report: Report) -> list[Outcome]:
    """Run jobs with the launcher that their overrides choose. `report` must be picklable."""
    first = [
        o for o in jobs[0].overrides if key_of(o).startswith("hydra") or key_of(o) in ("experiment", "out")
    ]
    config = planner.compose(first)
    if "basic_sweeper" not in config.hydra.sweeper._target_:
        raise InputError(
            "dgexp run sweeps over grids, with Hydra's basic sweeper; other sweepers are not supported"
        )
    kind = str(config.hydra.launcher._target_)
    logs = Path(jobs[0].settings.out, ".work", f"submitit-{secrets.token_hex(4)}")
    if "submitit" in kind and not any("submitit_folder" in override for override in first):
        config.hydra.launcher.submitit_folder = f"{logs}/%j".replace("${", r"\${")
    # The launcher adds each job's own overrides to these.
    config.hydra.overrides.task = []
    batch = core_count() if "LocalLauncher" in kind else len(jobs)  # It would start all its jobs at once.
    workers = config.hydra.launcher.get("n_jobs", batch)
    workers = min(len(jobs), workers if workers > 0 else max(1, core_count() + 1 + workers))
    if "joblib" in kind:
        config.hydra.launcher.n_jobs = workers
        config.hydra.launcher.batch_size = "1"
    threads = max(1, core_count() // workers)
    if "SlurmLauncher" in kind:
        threads = config.hydra.launcher.cpus_per_task or 1
    callbacks = Callbacks(config)
    context = HydraContext(config_loader=planner.hydra.config_loader, callbacks=callbacks)
    remote = "submitit" in kind  # Its jobs print into log files, so their outcomes are reported from here.

    def attempt(start: int, end: int) -> list[Outcome]:
        task = _Task(
            dict(enumerate(jobs[start:end], start)), os.getcwd(), os.getpid(), None if remote else report
        )
        with explaining():
            launcher = Plugins.instance().instantiate_launcher(
                hydra_context=context, task_function=task, config=deepcopy(config)
            )
        before = [_stamp(job) for job in jobs[start:end]]
        try:
            done = [
                ret.return_value for ret in launcher.launch([job.overrides for job in jobs[start:end]], start)
            ]
        except Exception as error:
            if "srun" in str(error) or "sbatch" in str(error):
                raise InputError(f"Slurm did not take the jobs: {one_line(error)}") from error
            return [recover(k, stamp, error, end - start) for k, stamp in enumerate(before, start)]
        for outcome in done if remote else ():
            report(outcome)
        return done

    def recover(k: int, stamp: Any, error: Exception, company: int) -> Outcome:
        """A worker died and took the launcher with it. Run what is left singly, to find out whose fault it is."""
        if _stamp(jobs[k]) != stamp:
            return Outcome.of(jobs[k], read_record(_folder(jobs[k])), reused=False)
        if company > 1:
            return attempt(k, k + 1)[0]
        report(outcome := execute(jobs[k], crash=f"its process died ({one_line(error):.200})"))
        return outcome

    callbacks.on_multirun_start(config=config, config_name=planner.config_name)
    with threads_in_children(threads) if "BasicLauncher" not in kind else nullcontext():
        outcomes = [
            o for start in range(0, len(jobs), batch) for o in attempt(start, min(start + batch, len(jobs)))
        ]
    callbacks.on_multirun_end(config=config, config_name=planner.config_name)
    if not any(outcome.failed for outcome in outcomes):
        shutil.rmtree(logs, ignore_errors=True)
    return outcomes


def _folder(job: Job) -> Path:
    return Store(Path(job.settings.out)).folder(job.run_id())


def _stamp(job: Job) -> str | None:
    """When the job's run was written, if it was."""
    try:
        return str(read_record(_folder(job))["provenance"].get("created"))
    except Damaged:
        return None
