"""Running a study, and writing its tables, figures and record."""

import warnings
from contextlib import chdir, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from dgexp.analysis.wording import Vocabulary, listed
from dgexp.errors import InputError, Note
from dgexp.files import without_home
from dgexp.harness.config.overrides import key_of, quoted
from dgexp.harness.execution.launching import Batch, run_jobs, unheard
from dgexp.harness.execution.runner import Outcome
from dgexp.harness.execution.worker import Watcher
from dgexp.harness.job import Job
from dgexp.harness.planning import Launcher
from dgexp.report.findings import Findings
from dgexp.results.results import Results, read_results
from dgexp.store.outputs import Outputs
from dgexp.studies import checking
from dgexp.studies.outputs import Maker
from dgexp.studies.record import StudyRecord, read_record, write_record
from dgexp.studies.study import Study
from dgexp.studies.sweeps import Sweep, plan
from dgexp.studies.tuning import Tuner, tuning_notes
from dgexp.tables.formats import as_csv
from dgexp.tables.latex import as_latex


@dataclass(frozen=True)
class Request:
    study: Study
    store: Path
    mode: str = "default"  # or "quick", or "full"
    force: bool = False
    packaged: str = ""
    is_partial: bool = False  # whether --only has left some outputs out of the study
    overrides: tuple[str, ...] = ()  # keys for every line

    def out_of_harms_way(self) -> "Request":
        """A smoke run, or a run with other keys, gets a folder of its own if the store has real results."""
        request = self
        for folder, applies in (("variant", bool(self.overrides)), ("quick", self.mode == "quick")):
            store = request.store
            record = None
            with suppress(InputError):
                record = read_record(store)
            is_alike = record is not None and (
                record.is_quick or (folder == "variant" and bool(record.overrides))
            )
            if (
                applies
                and not is_alike
                and any((store / name).exists() for name in ("tables", "figures", "report.html"))
            ):
                request = replace(request, store=store / folder)
        return request


@dataclass(frozen=True)
class Ran:
    study: Study  # as the overrides have left it
    outcomes: list[Outcome]
    jobs: list[Job]  # all of the study's, whether they were needed or not
    words: Vocabulary
    tuned: list[dict[str, Any]]


def _planned(request: Request) -> tuple[Study, list[Sweep]]:
    """The whole study is checked, whatever part of it is to run."""
    study = request.study
    is_quick = request.mode == "quick"
    lines = study.lines + (study.full_lines if request.mode == "full" else [])
    more = [f"out={quoted(str(request.store))}", *(["force=true"] if request.force else [])]
    whole = plan(study.lines + study.full_lines, more=more)
    sweeps = whole[: len(lines)]
    jobs = [job for sweep in whole for job in sweep.jobs]
    if not request.overrides:
        checking.check(study, jobs)
        return study, plan(lines, is_quick, more) if is_quick else sweeps
    if request.is_partial:
        wanted = {job.config_id for job in checking.needed(study, jobs)}
        lines = [sweep.line for sweep in sweeps if any(job.config_id in wanted for job in sweep.jobs)]
    sweeps = plan(lines, is_quick, more, request.overrides)
    changed = [job for sweep in sweeps for job in sweep.jobs]
    study = checking.overridden(study, {key_of(word) for word in request.overrides}, jobs, changed)
    checking.check(study, changed)
    return study, sweeps


def run_study(request: Request, watch: Watcher = unheard, workers: int = 0) -> Ran:
    """Run the jobs that the store lacks: on so many `workers`, unless a line names a launcher."""
    request = replace(request, store=request.store.absolute())
    with chdir(request.study.folder):
        study, sweeps = _planned(request)
        for message in (message for sweep in sweeps for message in sweep.warnings):
            warnings.warn(message, Note, stacklevel=2)
        unneeded: list[Job] = []
        if request.is_partial:
            jobs = [job for sweep in sweeps for job in sweep.jobs]
            wanted = {job.config_id for job in checking.needed(study, jobs)}
            unneeded = [job for job in jobs if job.config_id not in wanted]
            sweeps = [
                replace(one, jobs=[job for job in one.jobs if job.config_id in wanted]) for one in sweeps
            ]
        tuners = {k: Tuner(sweep, study.tuning) for k, sweep in enumerate(sweeps) if sweep.ranges}
        if tuners and any(table.name == "tuning" for table in study.tables):
            raise study.tuning.place.error("dgexp writes the table tuning itself; give yours another name")
        batches = _batches(sweeps, workers)
        for tuner in tuners.values():
            tuner.check()
        if tuners:
            sweeps = [tuners[k].tuned(watch) if k in tuners else sweep for k, sweep in enumerate(sweeps)]
            batches = _batches(sweeps, workers)
        jobs = [job for sweep in sweeps for job in sweep.jobs]
        places = {name: k for k, name in enumerate(dict.fromkeys(job.config_id for job in jobs))}
        outcomes = sorted(run_jobs(batches, watch), key=lambda outcome: places[outcome.job.config_id])
    # A trial that fails only steers the search.
    trials = [outcome for tuner in tuners.values() for outcome in tuner.outcomes if not outcome.failed]
    words = replace(study.words, order=checking.order_of([sweep.jobs for sweep in sweeps]))
    return Ran(
        study, trials + outcomes, jobs + unneeded, words, [row for t in tuners.values() for row in t.rows]
    )


def _batches(sweeps: list[Sweep], workers: int) -> list[Batch]:
    """A job that two lines share runs once."""
    seen = set()
    batches = []
    for sweep in sweeps:
        launcher = Launcher(workers) if sweep.launcher == Launcher() else sweep.launcher
        with sweep.line.place.blamed():
            batches.append(Batch.of([job for job in sweep.jobs if job.config_id not in seen], launcher))
        seen |= {job.config_id for job in sweep.jobs}
    return batches


def conclude(request: Request, ran: Ran) -> tuple[Results, StudyRecord, list[str]]:
    """Write the study's tables, figures and record. Returns its runs, that record, and what broke."""
    study = ran.study
    store = request.store.absolute()
    is_quick = request.mode == "quick"
    earlier = None
    with suppress(InputError):
        earlier = read_record(store)
    stored = read_results(store)
    overrides = tuple(map(without_home, request.overrides))
    with chdir(study.folder), stored.speaking(ran.words):
        ours = set()
        for job in ran.jobs:
            with suppress(InputError):  # A job that was not needed may lack its files.
                ours.add(job.run_id())
        results = stored.only(ours)
        results.overrides = overrides
        if not results.runs:
            raise InputError(f"no run of the study could be stored in {request.store}")
        notes = tuning_notes(ran.tuned, study.tuning)
        for message in notes[1:]:
            warnings.warn(message, Note, stacklevel=2)
        notes += [f"The study was run with {' '.join(overrides)}."] if overrides else []
        maker = Maker(study, stored if study.whole_store else results, is_quick, notes)
        findings = maker.findings()
        findings.notices += notes
    if ran.tuned:
        chosen = pd.DataFrame(ran.tuned)
        Outputs(store).write_text(
            "tables/tuning.csv", as_csv(chosen.assign(smoke_run=True) if is_quick else chosen)
        )
    elif not request.is_partial:
        Outputs(store).remove(
            [store / "tables/tuning.csv"] if "tuning" not in [t.name for t in study.tables] else []
        )
    packaged = "" if overrides else request.packaged
    record = StudyRecord(
        packaged,
        findings,
        set(results.by_id),
        study.file,
        ran.words,
        study.score,
        study.whole_store,
        is_quick,
        overrides,
    )
    if earlier is not None:
        record = _after(earlier, record, request)
    write_claims(store, findings)
    write_record(store, record)
    return results, record, maker.failures


def _after(earlier: StudyRecord, record: StudyRecord, request: Request) -> StudyRecord:
    """The record that takes the place of an earlier one. Only a study's own outputs are ever deleted."""
    store = request.store.absolute()
    old, new = earlier.findings, record.findings
    if old.title != new.title or earlier.file not in ("", record.file):
        files = {path for path in earlier.files(store) if path.exists()}
        fates = {"stay": files - record.files(store), "are replaced": files & record.files(store)}
        told = [
            f"{listed(sorted({path.stem for path in some}))} {fate}" for fate, some in fates.items() if some
        ]
        if told:
            message = f"{request.store} held the study “{old.title}”, of whose outputs {' and '.join(told)}"
            warnings.warn(message, Note, stacklevel=2)
        return record
    is_alike = (earlier.is_quick, earlier.overrides) == (record.is_quick, record.overrides)
    if request.is_partial and is_alike:
        tables = {table.name: table for table in old.tables + new.tables}
        figures = {plate.path.stem: plate for plate in old.figures + new.figures}
        found = replace(old, tables=[*tables.values()], figures=[*figures.values()])
        return replace(record, findings=found, runs=record.runs | earlier.runs, words=earlier.words)
    Outputs(store).remove(sorted(earlier.files(store) - record.files(store)))
    return (
        replace(record, runs=record.runs | earlier.runs)
        if record.whole_store and earlier.whole_store
        else record
    )


def write_claims(store: Path, findings: Findings) -> None:
    if findings.claims:
        table = findings.claims_table()
        Outputs(store).write_text("tables/claims.csv", table.csv)
        Outputs(store).write_text("tables/claims.tex", as_latex(table.sheet))
