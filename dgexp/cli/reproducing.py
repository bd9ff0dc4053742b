"""`dgexp reproduce` and `dgexp new`."""

import math
from functools import partial
from pathlib import Path

from rich.progress import TaskID

from dgexp.analysis.scoring import DEFAULT_GAP
from dgexp.catalogue import is_error, new_study, request_for
from dgexp.cli import reading
from dgexp.cli.console import complain, progress_bars, say, tell_outcome, tell_summary
from dgexp.errors import printable
from dgexp.harness.config.overrides import shell_line
from dgexp.harness.execution import launching
from dgexp.harness.execution.pool import run_jobs
from dgexp.harness.execution.runner import Outcome
from dgexp.harness.job import Job
from dgexp.studies import running

_SMOKE = "SMOKE RUN (--quick): the runs are cut short, so this is not the reproduction."
_ALONE = 2**22  # pixels from which a run has the machine to itself, for the sake of memory


def reproduce(
    names: list[str],
    quick: bool,
    full: bool,
    jobs: int | None,
    out: str | None,
    force: bool,
    only: tuple[str, ...],
) -> int:
    request = request_for(names, out, quick, full, force, [name for text in only for name in text.split(",")])
    pool = partial(run_with_bars, workers=jobs or launching.core_count())
    ran = running.run_study(request, tell_outcome, pool)
    outcomes = ran.outcomes
    errors = [outcome for outcome in outcomes if is_error(outcome, request)]
    status = tell_summary(outcomes, errors, str(request.store))
    if not (request.store / "runs").is_dir():
        return status
    _, record, failures = running.conclude(request, ran)
    if request.is_partial:
        made = {output.name for output in request.study.tables + request.study.figures}
        for path in sorted(record.files(request.store)):
            if path.stem in made and path.exists():
                say(f"Wrote {path}")
    else:
        reading.write_report(reading.read(request.store), record, DEFAULT_GAP)
    for failure in failures:
        complain("failed", failure)
    if quick:
        say(_SMOKE)
    return 1 if failures else status


def new(folder: Path) -> int:
    file = str(new_study(folder))
    say(f"Wrote a study to edit. Run it with: {shell_line(['dgexp', 'reproduce', file])}")
    return 0


def _pixels(job: Job) -> int:
    return math.prod(job.settings.picture.size or [1])


def _effort(job: Job) -> float:
    """A rough cost, so that the long runs start first. An implicit step costs some tens of explicit ones."""
    settings = job.settings
    steps = min(settings.max_steps, 20 / (settings.tau or 1.0)) if settings.tol > 0 else settings.max_steps
    return _pixels(job) * steps * (1 if settings.method["name"] in ("euler", "momentum_sor") else 100)


def run_with_bars(jobs: list[Job], workers: int) -> list[Outcome]:
    jobs = sorted(jobs, key=_effort, reverse=True)
    cores = launching.core_count()
    threads = max(1, cores // workers)  # the same however many runs are new, so that their times compare
    large = [j for j in jobs if _pixels(j) >= _ALONE]
    small = [j for j in jobs if _pixels(j) < _ALONE]
    with progress_bars() as bars:
        overall = bars.add_task("runs", total=len(jobs), count=f"0/{len(jobs)}")
        tasks: dict[str, TaskID] = {}

        def watch(job: Job, news: int | Outcome) -> None:
            if isinstance(news, Outcome):
                bars.remove_task(tasks.pop(job.command))
                bars.update(overall, advance=1, count=f"{bars.tasks[0].completed + 1:.0f}/{len(jobs)}")
                tell_outcome(news)
                return
            if job.command not in tasks:
                title = printable(job.title.removeprefix("experiment="))[:60]
                tasks[job.command] = bars.add_task(title, total=job.settings.max_steps, count="")
            bars.update(tasks[job.command], completed=news, count=f"step {news}")

        return run_jobs(large, 1, cores, watch) + run_jobs(small, workers, threads, watch)
