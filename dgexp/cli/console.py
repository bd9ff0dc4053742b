"""Messages and progress bars. A user's text is never read as markup."""

import sys
from collections import Counter
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from dgexp.errors import printable

if TYPE_CHECKING:
    from dgexp.harness.execution.runner import Outcome


def say(message: str) -> None:
    print(printable(message), flush=True)


def complain(kind: str, message: str) -> None:
    print(f"dgexp: {kind}: {printable(message)}", file=sys.stderr, flush=True)


def progress_bars() -> Progress:
    """Bars on a terminal; elsewhere the lines that are printed are all there is."""
    console = Console(stderr=True)
    return Progress(
        BarColumn(20),
        TextColumn("{task.fields[count]:>12}", markup=False),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    )


def tell_outcome(outcome: "Outcome") -> None:
    if not outcome.reused:
        energy = "" if outcome.failed else f"V = {outcome.energy:.8g}"
        say(f"{outcome.status:<9}  {energy:<18}  {outcome.job.title}")


def tell_summary(outcomes: "list[Outcome]", errors: "list[Outcome]", store: str) -> int:
    """Close a set of jobs, listing every error. Returns the exit status."""
    reused = sum(outcome.reused for outcome in outcomes)
    statuses = ", ".join(f"{n} {status}" for status, n in Counter(o.status for o in outcomes).items())
    say(f"{len(outcomes) - reused} computed, {reused} already finished ({statuses}), in {store}")
    for outcome in (outcome for outcome in outcomes if outcome.note and not outcome.reused):
        complain("warning", f"{outcome.job.title}: {outcome.note}")
    for outcome in errors:
        complain("failed", f"{outcome.job.title}: {outcome.message}")
    return 1 if errors else 0
