"""Trying a study's tables, figures and functions on its planned jobs, so that no mistake waits for a run."""

import inspect
from pathlib import Path

from dgexp.analysis.runs import OUTCOME, Run
from dgexp.analysis.selection import picked
from dgexp.analysis.wording import cell
from dgexp.errors import InputError
from dgexp.harness.job import Job, digest
from dgexp.harness.usercode.sources import load
from dgexp.plotting.axes import check_axes
from dgexp.plotting.grid import GridOptions, check_grid, zoom_window
from dgexp.plotting.options import PlotOptions
from dgexp.results.results import Results
from dgexp.studies.study import Code, Study
from dgexp.tables.comparison import ChosenTable, TableOptions


def check(study: Study, jobs: list[Job]) -> None:
    for code in study.code:
        with code.place.blamed():
            _require_function(code)
    outputs = [
        output
        for output in study.tables + study.figures
        if not isinstance(output.recipe, Code) or (output.where and not study.whole_store)
    ]
    if not outputs:
        return
    planned = {run.folder.name: run for run in map(as_if_run, jobs)}
    scored = Results(Path(), list(planned.values()), []).scored()
    for output in outputs:
        runs = picked(scored, output.where, is_strict=True)
        with output.place.blamed():
            match output.recipe:
                case TableOptions() as options:
                    ChosenTable(runs, options)
                case PlotOptions() as options:
                    check_axes(runs, options)
                case GridOptions() as options:
                    check_grid(runs, options)
                    sizes = (planned[name].config["picture"]["size"] for name in runs["run_id"])
                    for size in filter(None, sizes) if options.zoom else ():
                        zoom_window(size, options.zoom or 1.0)


def needed(study: Study, jobs: list[Job]) -> list[Job]:
    """Those that some table or figure of the study is made from."""
    runs = Results(Path(), [as_if_run(job) for job in jobs], []).summary
    places = {k for output in study.tables + study.figures for k in picked(runs, output.where).index}
    return [jobs[k] for k in sorted(places)]


def order_of(sweeps: list[list[Job]]) -> dict[str, list[str]]:
    """The values of each key, as the lines list them. A new one goes before the next that is known."""
    order: dict[str, list[str]] = {}
    for jobs in sweeps:
        rows = [as_if_run(job).row() for job in jobs]
        for key in (key for key in rows[0] | rows[-1] if key not in ("run_id", *OUTCOME)):
            known = order.setdefault(key, [])
            place = len(known)
            for text in reversed(dict.fromkeys(cell(row.get(key)) for row in rows)):
                if text not in known:
                    known.insert(place, text)
                place = known.index(text)
    return {key: [*filter(None, texts)] for key, texts in order.items() if len(texts) > 1}


def _require_function(code: Code) -> None:
    try:
        inspect.signature(load(code.spec)).bind("results")
    except TypeError:
        raise InputError(f"{code.spec} must be a function of one argument, the results") from None


def as_if_run(job: Job) -> Run:
    """A run with the job's keys, and with the names of its figures but none of their values."""
    config = job.config()
    measures = dict.fromkeys(spec.rpartition(":")[2] for spec in job.settings.measures)
    record = {
        "config": config,
        "status": "planned",
        "message": "",
        "problem_id": "",
        "final": {"psnr": 0.0, "measures": measures},
        "provenance": {"command": job.command},
    }
    return Run(Path(f"{digest(config)[:12]}-planned"), record, None, "")
