"""The commands that work on a store: `table`, `figures`, `report` and `prune`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from dgexp.analysis.selection import picked, where_from
from dgexp.cli.console import complain, say
from dgexp.errors import InputError
from dgexp.files import require_writable
from dgexp.results.results import Results, read_results
from dgexp.store.store import Store
from dgexp.tables import formats
from dgexp.tables.comparison import ChosenTable, TableOptions
from dgexp.tables.latex import as_latex

if TYPE_CHECKING:
    from dgexp.studies.record import StudyRecord

Words = tuple[str, ...]


def read(folder: Path, *others: Path) -> Results:
    results = read_results(folder, *others)
    for message in results.skipped:
        complain("warning", message)
    if results.summary.empty:
        raise InputError(f"{folder} holds no run that can be read")
    return results


def _picked(results: Results, gap: float, where: Words) -> pd.DataFrame:
    """They are scored among all runs, so that a gap does not depend on which are picked."""
    return picked(results.scored(gap), where_from(where), is_strict=True)


def table(
    folders: tuple[Path, ...],
    kind: str,
    gap: float,
    by: Words,
    best: Words,
    over: Words,
    where: Words,
    columns: str | None,
) -> int:
    wanted = None if columns is None else tuple(columns.split(","))
    chosen = ChosenTable(_picked(read(*folders), gap, where), TableOptions(by, best, wanted, gap, over))
    if kind == "csv":
        sys.stdout.write(formats.as_csv(chosen.numbers()))
    elif kind == "latex":
        sys.stdout.write(as_latex(replace(chosen.sheet(in_words=True), label="tab:comparison")))
    else:
        made = chosen.sheet()
        write = formats.as_text if kind == "text" else formats.as_markdown
        sys.stdout.write(write(made.cells, made.caption))
    return 0


def prune(folder: Path, dry_run: bool) -> int:
    results = read(folder)
    stale = [run for run in results.runs if run.stale]
    for run in stale:
        say(f"{run.stale}: {run.command}")
        if not dry_run:
            Store(folder).remove(run.folder.name)
    say(f"{len(stale)} stale run(s) {'would be' if dry_run else 'were'} removed, of {len(results.runs)}")
    return 0


def plot(
    folder: Path, x: str, y: str, gap: float, where: Words, best: Words, over: Words, colour: str | None
) -> int:
    from dgexp.plotting import panels, style
    from dgexp.plotting.axes import draw_axes
    from dgexp.plotting.options import PlotOptions

    results = read(folder)
    require_writable(folder)
    name = panels.file_name(f"{y} against {x}".replace(".", " "))
    best, over = (tuple(key for text in keys for key in text.split(",")) for keys in (best, over))
    with style.look():
        drawn = draw_axes(
            _picked(results, gap, where), results.curves(), PlotOptions(x, y, best, over, colour)
        )
        path = style.save(drawn.figure, folder / "figures" / name, dpi=220)
    say(f"Wrote {path}, and its PDF")
    return 0


def report(folder: Path, gap: float, where: Words, with_page: bool = True) -> int:
    from dgexp.catalogue import findings_in, redraw_paper

    results = read(folder)
    require_writable(folder)
    if results.runs:
        shown = set(_picked(results, gap, where)["run_id"]) if where else None
        write_report(results, findings_in(results), gap, with_page, shown)
    elif not with_page and (plates := redraw_paper(results)):
        say(f"Drew the paper's {len(plates)} figures of curves again, in {folder / 'figures'}")
        say("Its figures of pictures need their runs, as in: dgexp reproduce --only fig02")
    else:
        raise InputError(f"{folder} has tables but no runs to draw from; make them with dgexp reproduce")
    return 0


def write_report(
    results: Results, record: "StudyRecord", gap: float, with_page: bool = True, shown: set[str] | None = None
) -> None:
    from dgexp.report.page import page_of
    from dgexp.studies.running import write_outputs

    folder = results.folder
    plates, answer = write_outputs(results, record, gap, with_page, shown)
    say(f"Wrote the tables to {folder / 'tables'} and {len(plates)} figures to {folder / 'figures'}")
    for sentence in answer:
        say(sentence)
    if with_page:
        say(f"Report: {page_of(folder)}")
