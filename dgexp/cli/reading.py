"""`dgexp table`, `figures` and `report`, which only read the runs."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from dgexp.analysis import comparison, formats
from dgexp.analysis.results import Results, read_results
from dgexp.cli.console import complain, say
from dgexp.errors import InputError, unknown
from dgexp.files import require_writable

if TYPE_CHECKING:
    from dgexp.report.findings import Findings


def _read(folder: Path) -> Results:
    results = read_results(folder)
    for message in results.skipped:
        complain("warning", message)
    if results.summary.empty:
        raise InputError(f"{folder} holds no run that can be read")
    return results


def table(folder: Path, kind: str, gap: float, columns: str | None) -> int:
    frame = comparison.compare(_read(folder), gap)
    if columns is not None:
        wanted = [name.strip() for name in columns.split(",")]
        for name in set(wanted) - set(frame):
            raise unknown("column", name, (name for name in frame if not name.endswith("_std")))
        wanted += ["stale"] if frame["stale"].any() else []  # A stale result is never shown unmarked.
        wanted += ["problem_id"] if frame["problem_id"].nunique() > 1 else []  # nor two problems as one
        frame = frame[list(dict.fromkeys(c for name in wanted for c in (name, f"{name}_std") if c in frame))]
    sys.stdout.write(formats.WRITERS[kind](frame if kind == "csv" else comparison.readable(frame)))
    return 0


def _findings(folder: Path, with_sweeps: bool = True) -> "Findings":
    from dgexp.report.findings import write_findings

    results = _read(folder)
    if not results.runs:
        raise InputError(f"{folder} has tables but no runs to draw from; make them with dgexp reproduce")
    require_writable(folder)
    findings = write_findings(results, with_sweeps)
    say(f"Wrote the tables to {folder / 'tables'} and {len(findings.plates)} figures to {folder / 'figures'}")
    return findings


def figures(folder: Path) -> int:
    _findings(folder)
    return 0


def report(folder: Path, with_sweeps: bool = True) -> int:
    from dgexp.report.page import write_page

    findings = _findings(folder, with_sweeps)
    for line in findings.headlines():
        say(line)
    say(f"Report: {write_page(findings)}")
    return 0
