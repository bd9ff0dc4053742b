"""The report: one HTML file that needs nothing else."""

import re
from dataclasses import replace

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from dgexp.analysis.ranking import Choice
from dgexp.analysis.wording import heading, label, listed, method_labels, problem_title
from dgexp.errors import encodable
from dgexp.plotting.style import Plate
from dgexp.report import curves, embedding
from dgexp.report.comparisons import Section, sections
from dgexp.report.findings import Findings
from dgexp.report.runs import run_list
from dgexp.results.results import Results
from dgexp.store.outputs import Outputs
from dgexp.tables.latex import as_latex
from dgexp.tables.sheet import NUMBER, Sheet


def write_page(
    results: Results,
    scored: pd.DataFrame,
    findings: Findings,
    plots: list[Plate],
    answered: set[str],
    choice: Choice,
) -> list[str]:
    """Write report.html, and return the sentences that it opens with.

    It shows the `scored` runs. `answered` are the runs for which the findings speak.
    """
    environment = Environment(
        loader=PackageLoader("dgexp.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {
        "picture": embedding.figure_picture,
        "pdf": embedding.figure_pdf,
        "address": embedding.address,
        "latex": as_latex,
        "heading": heading,
        "method_first": _method_first,
        "pinned": _pinned,
        "unbroken": _unbroken,
    }
    # The list of runs is in the store's order, and the page's scripts know a run by its place there.
    places = {run.id: k for k, run in enumerate(results.runs)}
    scored = scored.sort_values("run_id", key=lambda ids: ids.map(places))
    shown = [results.by_id[name] for name in scored["run_id"]]
    compared = sections(scored, choice, [table.name for table in findings.tables])
    opening = _opening(findings, compared, answered)
    machines = {
        f"dgexp {made['versions']['dgexp']} (commit {made['commit'] or 'unknown'}) on {made['processor']}"
        for made in (run.record["provenance"] for run in shown)
        if "versions" in made
    }
    runs = run_list(shown, scored.reset_index(drop=True), results.only(scored["run_id"]).summary)
    if "runs" in (table.name for table in findings.tables):
        runs = replace(runs, table=replace(runs.table, name="summary"))
    page = environment.get_template("page.html").render(
        title=findings.title or _title(scored),
        findings=findings,
        notices=[*findings.notices, *(f"Left out: {message}" for message in results.skipped)],
        opening=opening,
        claims=findings.claims_table(),
        targets={plate.path.stem: ("figure", plate.title) for plate in findings.figures}
        | {
            table.name: ("table", table.title)
            for table in findings.tables
            if table.name not in _names(findings)
        },
        comparisons=compared,
        plots=plots,
        runs=runs,
        curves=curves.curves_of(scored, results.curves(), choice),
        library=curves.library(),
        machines=sorted(machines),
    )
    Outputs(results.folder).write_text("report.html", encodable(page))
    return [sentence for paragraph in opening for sentence in paragraph]


def _names(findings: Findings) -> list[str]:
    return [plate.path.stem for plate in findings.figures]


def _opening(findings: Findings, compared: list[Section], answered: set[str]) -> list[list[str]]:
    """Paragraphs of sentences: a study's own, and one for each sweep that it does not speak for."""
    own = [*findings.answer[:1], *findings.tally(), *findings.answer[1:]]
    sweeps = [
        [f"{one.experiment}: {one.answer[0]}", *one.answer[1:]] if len(compared) > 1 else one.answer
        for one in compared
        if not one.run_ids <= answered
    ]
    return [paragraph for paragraph in ([own, *sweeps] if findings.title else [*sweeps, own]) if paragraph]


def _title(summary: pd.DataFrame) -> str:
    """Of a store without a study: what is minimised, and by which methods."""
    experiments = summary["experiment"].unique()
    subject = problem_title(summary).partition(", ")[0] if len(experiments) == 1 else listed(experiments)
    methods = sorted(method_labels(summary["method"].unique()).values())
    return f"{subject}: {listed(methods) if len(methods) < 5 else f'{len(methods)} methods'}"


def _method_first(columns: list[str]) -> list[str]:
    """The first column stays in view on a narrow screen."""
    return sorted(columns, key=lambda name: name != "method")


def _pinned(row: dict[str, str], sheet: Sheet, first: str) -> str:
    """The other labels of a row, which a narrow screen shows under its first cell."""
    names = [name for name in sheet.labels if name != first and row.get(name)]
    is_number = NUMBER.fullmatch
    return ", ".join(
        f"{label(name) if sheet.has_keys else name}\u00a0{row[name]}"
        if is_number(row[name].removeprefix("from "))
        else row[name]
        for name in names
    )


def _unbroken(text: str) -> Markup:
    """A browser would break 1e-06 after its dash."""
    parts = re.split(r"(\d[\d.]*e-\d+|(?<=\d) ± [\d.e+-]+)", text)
    return Markup().join(Markup("<nobr>%s</nobr>") % part if k % 2 else part for k, part in enumerate(parts))
