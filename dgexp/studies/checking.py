"""Trying a study's tables, figures and functions on its planned jobs, so that no mistake waits for a run."""

import inspect
from dataclasses import replace
from pathlib import Path

import pandas as pd

from dgexp.analysis.selection import Condition, picked
from dgexp.analysis.summary import flattened, spelt_out
from dgexp.analysis.wording import cell
from dgexp.errors import InputError
from dgexp.harness.job import Job
from dgexp.harness.usercode.sources import load
from dgexp.plotting.grid import Grid, GridOptions
from dgexp.plotting.options import PlotOptions
from dgexp.plotting.plot import Plot
from dgexp.results.results import Results
from dgexp.store.run import Run
from dgexp.studies.study import Code, Output, Study
from dgexp.tables.comparison import ComparisonTable, TableOptions


def as_if_run(job: Job) -> Run:
    """A run with the job's keys, and with the names of its figures but none of their values."""
    measures = dict.fromkeys(spec.rpartition(":")[2] for spec in job.settings.measures)
    record = {
        "config": job.config,
        "status": "planned",
        "message": "",
        "problem_id": "",
        "final": {"psnr": 0.0, "measures": measures}
        | ({"flow_error": 1.0} if job.settings.reference == "flow" else {}),
        "provenance": {"command": job.command},
    }
    return Run(f"{job.config_id}-planned", record, None)


def _planned(jobs: list[Job]) -> Results:
    return Results(Path(), [as_if_run(job) for job in jobs])


def check(study: Study, jobs: list[Job]) -> None:
    for code in study.code:
        with code.place.blamed():
            _require_function(code)
    outputs = [
        output
        for output in study.tables + study.figures
        if not isinstance(output.recipe, Code) or (output.choice.where and not study.whole_store)
    ]
    if not outputs and study.score is None:
        return
    scored = _planned(jobs).scored()
    if study.score is not None:
        with study.tuning.place.blamed():
            _require_recorded(study.score.among(scored).column, scored)
    for output in outputs:
        runs = picked(scored, output.choice.where, is_strict=True)
        with output.place.blamed():
            match output.recipe:
                case TableOptions() as options:
                    ComparisonTable(runs, output.choice, options)
                    _require_recorded(options.order, runs)
                case PlotOptions() as options:
                    Plot(runs, output.choice, options)
                    _require_recorded(options.y, runs)
                case GridOptions() as options:
                    Grid(runs, output.choice, options)
            _require_recorded(output.choice.score and output.choice.score.column, runs)


def _require_recorded(name: str | None, runs: pd.DataFrame) -> None:
    if name == "flow_error" and runs[name].isna().all():
        raise InputError("only runs with reference=flow have a flow_error")


def needed(study: Study, jobs: list[Job]) -> list[Job]:
    """Those that some table or figure of the study is made from."""
    runs = _planned(jobs).rows
    places = {k for output in study.tables + study.figures for k in picked(runs, output.choice.where).index}
    return [jobs[k] for k in sorted(places)]


def overridden(study: Study, keys: set[str], before: list[Job], after: list[Job]) -> Study:
    """The study for lines whose `keys` were overridden. It decides no claim, and sees its own runs alone.

    A `where` gives up a value of those keys that no run has any more, and lets the new methods in.
    """
    runs = _planned(after).rows
    new = sorted(set(runs["method"]) - {job.config["method"]["name"] for job in before})
    keys = keys | ({"picture"} if keys & {"image", "data"} else set())

    def relaxed(condition: Condition) -> Condition | None:
        key = spelt_out(condition.key, runs)
        if key in keys and picked(runs, ((condition,),)).empty:
            return None
        more = (
            {"method": new, "tau": [""] if runs["tau"].isna().any() else []}.get(key)
            if "method" in keys
            else None
        )
        return replace(condition, wanted=[*condition.values([]), *more]) if more else condition

    def adapted(output: Output) -> Output:
        where = tuple(tuple(filter(None, map(relaxed, one))) for one in output.choice.where)
        return replace(output, choice=replace(output.choice, where=where))

    tables, figures = ([adapted(output) for output in some] for some in (study.tables, study.figures))
    if study.whole_store:  # Such a study's outputs may be without runs.
        figures = [output for output in figures if len(picked(runs, output.choice.where))]
        tables = [output for output in tables if len(picked(runs, output.choice.where))]
    return replace(study, tables=tables, figures=figures, claims=[], answer=None, whole_store=False)


def order_of(sweeps: list[list[Job]]) -> dict[str, list[str]]:
    """The values of each key, as the lines list them. A new one goes before the next that is known."""
    order: dict[str, list[str]] = {}
    for jobs in filter(None, sweeps):
        rows = [flattened(job.config) for job in jobs]
        for key in rows[0] | rows[-1]:
            known = order.setdefault(key, [])
            listed = list(dict.fromkeys(cell(row.get(key)) for row in rows))
            new = set(listed) - set(known)
            place = len(known)
            for text in reversed(listed):
                if text in new:
                    known.insert(place, text)
                else:
                    place = known.index(text)
    return {key: [*filter(None, texts)] for key, texts in order.items() if len(texts) > 1}


def _require_function(code: Code) -> None:
    try:
        inspect.signature(load(code.spec)).bind("results")
    except TypeError:
        raise InputError(f"{code.spec} must be a function of one argument, the results") from None
