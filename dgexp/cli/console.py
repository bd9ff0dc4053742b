"""Messages and progress bars. A user's text is never read as markup."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from dgexp.errors import printable

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

    from dgexp.harness.execution.runner import Outcome
    from dgexp.harness.execution.worker import Watcher
    from dgexp.harness.job import Job


def say(message: str) -> None:
    print(printable(message), flush=True)


def complain(kind: str, message: str) -> None:
    print(f"dgexp: {kind}: {printable(message)}", file=sys.stderr, flush=True)


def progress_bars() -> "Progress":
    """Bars on a terminal; elsewhere the lines that are printed are all there is."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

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


@contextmanager
def watching() -> Iterator["Watcher"]:
    """A line for each job that ends and, on a terminal, a bar for each that runs."""
    with ExitStack() as stack:
        bars = stack.enter_context(progress_bars()) if sys.stderr.isatty() else None
        tasks: dict[str, TaskID] = {}

        def watch(job: "Job", news: "int | Outcome") -> None:
            if not isinstance(news, int):
                if bars is not None and job.config_id in tasks:
                    bars.remove_task(tasks.pop(job.config_id))
                if not news.reused:
                    energy = "" if news.failed else f"V = {news.energy:.8g}"
                    say(f"{news.status:<9}  {energy:<18}  {job.title}")
            elif bars is not None:
                if job.config_id not in tasks:
                    title = printable(job.title.removeprefix("experiment="))[:60]
                    tasks[job.config_id] = bars.add_task(title, total=job.settings.max_steps, count="")
                bars.update(tasks[job.config_id], completed=news, count=f"step {news}")

        yield watch


def tell_summary(outcomes: "list[Outcome]", errors: "list[Outcome]", store: str) -> int:
    """Close a set of jobs, listing every error. Returns the exit status."""
    reused = sum(outcome.reused for outcome in outcomes)
    statuses = ", ".join(f"{n} {status}" for status, n in Counter(o.status for o in outcomes).items())
    say(f"{len(outcomes) - reused} computed, {reused} already finished ({statuses}), in {store}")
    for outcome in errors:
        complain("failed", f"{outcome.job.title}: {outcome.message}")
    return 1 if errors else 0
