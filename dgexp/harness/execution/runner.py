"""Running one job into the store."""

import math
import os
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from dgexp.errors import InputError, Overdue, located, one_line
from dgexp.files import portable
from dgexp.harness.config.settings import Settings
from dgexp.harness.execution import reference
from dgexp.harness.execution.computing import Recorder, starts_slowly
from dgexp.harness.execution.deadline import Deadline
from dgexp.harness.execution.provenance import provenance, scrubbed
from dgexp.harness.inputs import building
from dgexp.harness.job import Job, input_digests, solver_digest
from dgexp.harness.usercode import reads, sources
from dgexp.solver import driver
from dgexp.solver.result import Result, Row, Status
from dgexp.store.digests import file_digest
from dgexp.store.run import Run
from dgexp.store.store import Record

OnStep = Callable[[int], None] | None


@dataclass(frozen=True)
class Outcome:
    job: Job
    status: str
    message: str
    reused: bool = False
    energy: float = math.nan

    @classmethod
    def of(cls, job: Job, record: Record, reused: bool) -> "Outcome":
        energy = record["final"].get("final_energy")
        return cls(job, record["status"], record["message"], reused, math.nan if energy is None else energy)

    @property
    def failed(self) -> bool:
        return self.status == Status.FAILED


def stored_outcome(job: Job) -> Outcome | None:
    """The outcome of a job that need not run."""
    record = None if job.settings.force else job.store.finished(job.run_id())
    return None if record is None else Outcome.of(job, record, reused=True)


def execute(
    job: Job, on_step: OnStep = None, crash: BaseException | None = None, has_deadline: bool = False
) -> Outcome:
    """Run a job unless it is finished. A failure is an outcome, never an exception.

    `crash` records, without running it, a job whose process died. Only a worker `has_deadline`.
    """
    try:
        with job.store.claim(job.config_id) as folder:
            if (outcome := stored_outcome(job)) is not None:
                return outcome
            files: set[str] = set()
            try:
                if crash is not None:
                    raise crash
                run = _watched(job, files, on_step, has_deadline)
                run.write(folder)
                record = run.record
            except Overdue:
                message = f"stuck at the limit of {job.settings.max_seconds:g} seconds; its steps are lost"
                record = {"status": Status.MAX_SECONDS, "message": message, "final": {}}
            except (Exception, SystemExit) as error:
                if _is_requeueing(error):
                    raise
                for path in folder.iterdir():
                    path.unlink()
                record = {"status": Status.FAILED, "message": scrubbed(located(error)), "final": {}}
                if job.store.finished(job.run_id(files)):  # A forced rerun must not cost the result.
                    return Outcome.of(job, record, reused=False)
            job.store.note_reads(job.config_id, sorted(files))
            job.store.publish(job.run_id(files), folder, _origin(job, files) | record)
        return Outcome.of(job, record, reused=False)
    except Exception as error:
        return Outcome(job, Status.FAILED, f"nothing could be stored: {one_line(error)}")


def _watched(job: Job, files: set[str], on_step: OnStep, has_deadline: bool) -> Run:
    """The run. `files` gets those that the user's code reads."""
    code = job.settings.code()
    earlier = job.store.reads(job.config_id)
    before = job.run_id(earlier)
    try:
        with sources.running(code), reads.watching() as read:
            run = _computed(job, on_step, has_deadline)
    finally:
        files |= read | sources.read_on_import(code)
        if read - sources.read_on_import(code):  # It might keep what it has read, and not open it again.
            sources.forget()
    if job.run_id(earlier) != before and files >= set(earlier):
        raise InputError("one of its files was changed while it ran; run it again")
    return run


def _origin(job: Job, files: set[str]) -> Record:
    """What a run was made from. Its `sources` are named from the store, so that a reader can check them."""
    settings = job.settings
    paths = [Path(os.path.expanduser(name)) for name in (*settings.files(), *files)]
    paths += [path for spec in settings.code() for path in sources.own_files(spec)]
    root = job.store.root.resolve()
    return {
        "config": job.config,
        "inputs": input_digests(settings, sorted(files)),
        "sources": {
            portable(p.parent.resolve() / p.name, root): file_digest(p) for p in paths if p.is_file()
        },
        "solver": solver_digest(),
        "provenance": provenance(job.command, job.seed),
    }


def _is_requeueing(error: BaseException) -> bool:
    """Submitit ends a pre-empted job by an exit from its signal handler, wherever the job is."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return isinstance(error, SystemExit) and frames[-1].f_globals.get("__name__", "").startswith("submitit")


def solved(settings: Settings, given: building.Inputs, observer: driver.Observer | None = None) -> Result:
    """Only a run that has an observer gets its measures."""
    measures = settings.build_measures() if observer else {}
    what = settings.build_method(), settings.build_tau(), given.start(settings), settings.stopping()
    return driver.run(given.problem, *what, observer, settings.seed, settings.metric, measures)


def _computed(job: Job, on_step: OnStep, has_deadline: bool) -> Run:
    settings = job.settings
    given = building.build(settings)
    deadline = Deadline(settings.max_seconds) if has_deadline and settings.max_seconds else None

    def tell(row: Row) -> None:
        if on_step is not None:
            on_step(row.step)
        if deadline is not None:
            deadline.note(row.seconds)

    def once(name: str, make: Callable[[], Record]) -> Record:
        name = f"{given.problem_id}-{name}{solver_digest()[:8]}"
        return job.store.once(name, make, since=job.planned if settings.force else 0.0)

    recorder = Recorder(given, settings.scale, settings.peak, tuple(settings.snapshots), tell)
    with deadline or nullcontext():
        result = solved(settings, given, recorder)
    if not (settings.repeats or deadline) and starts_slowly(result.columns()["seconds"]):
        # That time was a compiler's, and not the method's. It is not spent a second time.
        recorder = replace(recorder)
        result = solved(settings, given, recorder)
    what = given.start(settings), result, settings.stopping(), settings.metric
    figures = reference.figures(settings.reference, given, *what, once, is_own=settings.energy is not None)
    return recorder.run(result, figures)
