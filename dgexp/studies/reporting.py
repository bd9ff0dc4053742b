"""The tables, plots and page that every store gets."""

from dataclasses import replace

from dgexp.analysis.ranking import Choice
from dgexp.plotting.style import Plate
from dgexp.report.comparisons import draw_plots
from dgexp.report.page import write_page
from dgexp.results.results import Results
from dgexp.studies.record import StudyRecord


def as_it_stands(record: StudyRecord, stored: Results) -> StudyRecord:
    """A record that was read from a store, with a notice if the store has changed under it."""
    current = {run.id for run in stored.runs if not run.stale}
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
    stored: Results, record: StudyRecord, choice: Choice, with_page: bool = True
) -> tuple[list[Plate], list[str]]:
    """Returns all figures, and the page's headline.

    A study's page has its own runs alone, unless `where` picks others.
    """
    found = record.findings
    choice = replace(choice, score=choice.score or record.score)
    results = (
        stored if record.whole_store or not record.runs & stored.by_id.keys() else stored.only(record.runs)
    )
    results.write_tables(record.is_quick)
    if choice.where:
        results = stored
    elif others := sum(not run.config.get("trial") for run in stored.runs if run.id not in results.by_id):
        notice = (
            f"The store also holds {others} run(s) that are not this study's. Only --where shows them here."
        )
        found = replace(found, notices=[*found.notices, notice])
    runs = results.chosen(choice)
    choice = choice.among(runs)
    told = set() if choice.where else record.runs  # Of these the study speaks for itself.
    with stored.speaking(record.words):
        plots = draw_plots(results, runs[~runs["run_id"].isin(told if found.figures else ())], choice)
        if not with_page:
            return found.figures + plots, []
        return found.figures + plots, write_page(
            results, runs, found, plots, told if found.answer else set(), choice
        )
