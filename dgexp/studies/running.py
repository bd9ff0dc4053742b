"""Running a study, and writing all that is made from a store."""

import warnings
from contextlib import chdir, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from dgexp.analysis.wording import Vocabulary, listed, speaking
from dgexp.errors import InputError, Note
from dgexp.files import write_text
from dgexp.harness.config.overrides import quoted
from dgexp.harness.execution.launching import Report
from dgexp.harness.execution.runner import Outcome
from dgexp.harness.job import Job
from dgexp.plotting.style import Plate
from dgexp.report.comparisons import draw_plots
from dgexp.report.findings import Findings
from dgexp.report.page import write_page
from dgexp.results.results import Results, read_results
from dgexp.studies import sweeps
from dgexp.studies.checking import check, needed, order_of
from dgexp.studies.outputs import Maker
from dgexp.studies.record import StudyRecord, read_record, write_record
from dgexp.studies.study import Study
from dgexp.tables.latex import as_latex


@dataclass(frozen=True)
class Request:
    study: Study
    store: Path
    mode: str = "default"  # or "quick", or "full"
    force: bool = False
    packaged: str = ""
    is_partial: bool = False  # whether --only has left some outputs out of the study


@dataclass(frozen=True)
class Ran:
    outcomes: list[Outcome]
    jobs: list[Job]  # all of the study's, whether they were needed or not
    words: Vocabulary


def run_study(request: Request, report: Report, pool: sweeps.Pool | None = None) -> Ran:
    """Check the whole study, and then run the jobs that its store lacks."""
    study = request.study
    lines = study.lines + (study.full_lines if request.mode == "full" else [])
    more = [f"out={quoted(str(request.store.absolute()))}", *(["force=true"] if request.force else [])]
    with chdir(study.folder):
        planned = sweeps.plan(lines, request.mode == "quick", more)
        whole = planned if request.mode == "full" else sweeps.plan(study.full_lines, more=more)
        if request.mode != "full":
            whole += sweeps.plan(lines, more=more) if request.mode == "quick" else planned
        check(study, [job for sweep in whole for job in sweep.jobs])
        for message in (message for sweep in planned for message in sweep.warnings):
            warnings.warn(message, Note, stacklevel=2)
        jobs = [job for sweep in planned for job in sweep.jobs]
        words = replace(study.words, order=order_of([sweep.jobs for sweep in planned]))
        if request.is_partial:
            wanted = {job.command for job in needed(study, jobs)}
            planned = [replace(one, jobs=[j for j in one.jobs if j.command in wanted]) for one in planned]
        return Ran(sweeps.run(planned, report, pool), jobs, words)


def conclude(request: Request, ran: Ran) -> tuple[Results, StudyRecord, list[str]]:
    """Write the study's tables, figures and record. Returns its runs, that record, and what broke."""
    study = request.study
    store = request.store.absolute()
    earlier = None
    with suppress(InputError):
        earlier = read_record(store)
    stored = read_results(store)
    with chdir(study.folder), speaking(ran.words):
        ours = set()
        for job in ran.jobs:
            with suppress(InputError):  # A job that was not needed may lack its files.
                ours.add(job.run_id())
        results = Results(store, [run for run in stored.runs if run.folder.name in ours], stored.skipped)
        if not results.runs:
            raise InputError(f"no run of the study could be stored in {request.store}")
        # A study that reads the whole store must judge for itself which runs are long enough.
        maker = Maker(study, stored) if study.whole_store else Maker(study, results, request.mode == "quick")
        findings = maker.findings()
    if request.is_partial:
        ours = {run.folder.name for run in results.runs}
    record = StudyRecord(request.packaged, findings, ours, set(), study.file, ran.words)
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
    known = earlier.runs | earlier.retired
    if request.is_partial:
        tables = {table.name: table for table in old.tables + new.tables}
        figures = {plate.path.stem: plate for plate in old.figures + new.figures}
        found = replace(old, tables=[*tables.values()], figures=[*figures.values()])
        return replace(
            record, findings=found, runs=record.runs | earlier.runs, retired=earlier.retired - record.runs
        )
    for path in earlier.files(store) - record.files(store):
        path.unlink(missing_ok=True)
    runs = record.runs | known if request.study.whole_store else record.runs
    return replace(record, runs=runs, retired=known - runs)


def write_claims(store: Path, findings: Findings) -> None:
    if findings.claims:
        table = findings.claims_table()
        write_text(store / "tables/claims.csv", table.csv)
        write_text(store / "tables/claims.tex", as_latex(table.sheet))


def as_it_stands(record: StudyRecord, stored: Results) -> StudyRecord:
    """A record that was read from a store, with a notice if the store has changed under it."""
    current = {run.folder.name for run in stored.runs if not run.stale}
    found = record.findings
    notices = list(found.notices)
    if lost := record.runs - current:
        notices.append(
            f"{len(lost)} of the {len(record.runs)} runs behind this study's tables, figures and claims are "
            "stale or gone; dgexp reproduce makes them again."
        )
    figures = [plate for plate in found.figures if plate.path.is_file() and not plate.path.is_symlink()]
    notices += [f"Left out: {plate.path.name} is gone." for plate in found.figures if plate not in figures]
    return replace(record, findings=replace(found, notices=notices, figures=figures))


def write_outputs(
    stored: Results, record: StudyRecord, gap: float, with_page: bool = True, shown: set[str] | None = None
) -> tuple[list[Plate], list[str]]:
    """The tables, plots and page that every store gets. Returns all figures, and the page's answer.

    The plots and the page have only the runs that are `shown`, if those are given.
    """
    found = record.findings
    runs = [run for run in stored.runs if run.folder.name not in record.retired] or stored.runs
    results = Results(stored.folder, runs, stored.skipped)
    results.write_tables()
    if shown is not None:
        results = Results(
            stored.folder, [run for run in stored.runs if run.folder.name in shown], stored.skipped
        )
    answered = record.runs if found.answer and shown is None else set()
    with speaking(record.words):
        plots = draw_plots(results, record.runs if found.figures and shown is None else set(), gap)
        return found.figures + plots, write_page(results, found, plots, answered, gap) if with_page else []
