"""`dgexp reproduce` and `dgexp new`."""

from pathlib import Path

from dgexp.analysis.ranking import Choice
from dgexp.catalogue import is_error, new_study, request_for
from dgexp.cli import reading
from dgexp.cli.console import complain, say, tell_summary, watching
from dgexp.harness.config.overrides import shell_line
from dgexp.studies import running

_SMOKE = "SMOKE RUN (--quick): the runs are cut short, so this is not the reproduction."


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
    with watching() as watch:
        ran = running.run_study(request, watch, workers=jobs or -1)
    outcomes = ran.outcomes
    errors = [outcome for outcome in outcomes if is_error(outcome, request)]
    status = tell_summary(outcomes, errors, str(request.store))
    if not (request.store / "runs").is_dir():
        return status
    _, record, failures = running.conclude(request, ran)
    if request.is_partial:
        made = {output.name for output in ran.study.tables + ran.study.figures}
        for path in sorted(record.files(request.store)):
            if path.stem in made and path.exists():
                say(f"Wrote {path}")
    else:
        reading.write_report(reading.read(request.store), record, Choice())
    for failure in failures:
        complain("failed", failure)
    if quick:
        say(_SMOKE)
    return 1 if failures else status


def new(folder: Path) -> int:
    file = str(new_study(folder))
    say(f"Wrote a study to edit. Run it with: {shell_line(['dgexp', 'reproduce', file])}")
    return 0
