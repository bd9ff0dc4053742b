"""The commands that work on a store: `table`, `figures`, `report` and `prune`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dgexp.analysis.ranking import Choice
from dgexp.analysis.summary import names_in
from dgexp.cli.console import complain, say
from dgexp.errors import InputError
from dgexp.files import require_writable
from dgexp.results.results import Results, choice_from, read_results, with_aliases
from dgexp.store.outputs import Outputs
from dgexp.store.store import Store
from dgexp.tables import formats
from dgexp.tables.comparison import ComparisonTable, TableOptions
from dgexp.tables.latex import as_latex

if TYPE_CHECKING:
    from dgexp.studies.record import StudyRecord


def read(folder: Path, *others: Path) -> Results:
    results = read_results(folder, *others)
    for message in results.skipped:
        complain("warning", message)
    if not results.runs:
        raise InputError(f"{folder} holds no run that can be read")
    return results


def table(
    folders: tuple[Path, ...],
    kind: str,
    by: tuple[str, ...],
    columns: str | None,
    order: str | None,
    across: str | None,
    mean: bool,
    environment: str | None,
    **choosing: Any,
) -> int:
    if environment and kind != "latex":
        raise InputError("--float is for --format latex")
    choice = choice_from(**choosing)
    options = TableOptions(names_in(by), names_in(columns) or None, {}, order, across, mean)
    made = ComparisonTable(read(*folders).chosen(choice), choice, options)
    if kind == "csv":
        sys.stdout.write(formats.as_csv(with_aliases(made.numbers())))
        for sentence in made.compared.ends:
            complain("note", sentence)
    elif kind == "latex":
        sys.stdout.write(as_latex(replace(made.sheet(), label="tab:comparison", float=environment or "")))
    else:
        sheet = made.sheet(in_words=False)
        write = formats.as_text if kind == "text" else formats.as_markdown
        sys.stdout.write(write(sheet.cells.rename(columns=sheet.headings(in_words=False)), sheet.caption))
    return 0


def prune(folder: Path, dry_run: bool) -> int:
    results = read(folder)
    stale = [run for run in results.runs if run.stale and Store(folder).folder(run.id).is_dir()]
    for run in stale:
        say(f"{run.stale}: {run.command}")
        if not dry_run:
            Store(folder).remove(run.id)
    say(f"{len(stale)} stale run(s) {'would be' if dry_run else 'were'} removed, of {len(results.runs)}")
    return 0


def plot(
    folder: Path,
    x: str,
    y: str,
    colour: str | None,
    along: str | None,
    slopes: tuple[float, ...] | None,
    **choosing: Any,
) -> int:
    from dgexp.plotting import panels, style
    from dgexp.plotting.options import PlotOptions
    from dgexp.plotting.plot import Plot

    choice = choice_from(**choosing)
    options = PlotOptions(x, y, along, colour, slopes=slopes or ())
    results = read(folder)
    require_writable(folder)
    name = panels.file_name(f"{y} against {x}".replace(".", " "))
    with results.speaking(), style.look():
        drawn = Plot(results.chosen(choice), choice, options).drawn(results.curves())
        path = style.save(drawn.figure, folder / "figures" / name, dpi=220, write=Outputs(folder).writing)
    say(f"Wrote {path}, and its PDF")
    say(drawn.caption)
    return 0


def report(folder: Path, with_page: bool = True, **choosing: Any) -> int:
    from dgexp.catalogue import findings_in, redraw_paper

    choice = choice_from(**choosing)
    results = read(folder)
    require_writable(folder)
    if (folder / "runs").is_dir():
        choice.among(results.chosen(choice))
        write_report(results, findings_in(results), choice, with_page)
    elif not with_page and (plates := redraw_paper(results)):
        say(f"Drew the paper's {len(plates)} figures of curves again, in {folder / 'figures'}")
        say("Its figures of images need their runs, as in: dgexp reproduce --only fig02")
    else:
        raise InputError(f"{folder} has tables but no runs to draw from; make them with dgexp reproduce")
    return 0


def write_report(results: Results, record: "StudyRecord", choice: Choice, with_page: bool = True) -> None:
    from dgexp.studies.reporting import write_outputs

    folder = results.folder
    _, answer = write_outputs(results, record, choice, with_page)
    say(f"Wrote the tables to {folder / 'tables'} and the figures to {folder / 'figures'}")
    for sentence in answer:
        say(sentence)
    if with_page:
        say(f"Report: {folder / 'report.html'}")
