"""`dgexp run`: Hydra's command line over our planner and store."""

import argparse
from typing import Any, NoReturn
from unittest import mock

from hydra._internal.utils import get_args_parser

from dgexp.cli.console import complain, say, tell_summary, watching
from dgexp.errors import InputError
from dgexp.harness.config.overrides import as_hydra
from dgexp.harness.execution.launching import Batch, run_jobs
from dgexp.harness.job import Job
from dgexp.harness.planning import Planner, explaining, planner
from dgexp.harness.suitability import check_inputs


def hydra_parser() -> argparse.ArgumentParser:
    """Hydra's own parser. One of its help texts is not a string, which Python 3.14 refuses."""
    add_argument = argparse.ArgumentParser.add_argument

    def with_plain_help(parser: argparse.ArgumentParser, *names: str, **options: Any) -> argparse.Action:
        if not isinstance(options.get("help", ""), str):
            options["help"] = argparse.SUPPRESS
        return add_argument(parser, *names, **options)

    def refuse(message: str) -> NoReturn:
        raise InputError(message)

    with mock.patch.object(argparse.ArgumentParser, "add_argument", with_plain_help):
        parser = get_args_parser()
    parser.error = refuse  # type: ignore[method-assign]
    return parser


def run(arguments: list[str]) -> int:
    parser = hydra_parser()
    parser.add_argument("--dry-run", action="store_true", help="List the jobs, and run none")
    flags = parser.parse_intermixed_args(arguments)
    if flags.experimental_rerun or flags.shell_completion:
        raise InputError("--experimental-rerun and --shell-completion are not supported")
    with planner(flags.config_dir or flags.config_path, flags.config_name or "config") as plan:
        if flags.help or flags.hydra_help or flags.cfg or flags.info:
            _show(plan, parser, flags)
            return 0
        jobs = plan.jobs(flags.overrides, flags.multirun)
        plan.require_effects()
        for message in plan.warnings:
            complain("warning", message)
        if flags.dry_run:
            check_inputs(jobs)
            return _list(jobs)
        with watching() as watch:
            outcomes = run_jobs([Batch.of(jobs, plan.launcher(jobs[0]))], watch)
    if all(outcome.reused for outcome in outcomes):
        say("Nothing to do. Add force=true to compute finished runs again.")
    stores = ", ".join(sorted({job.settings.out for job in jobs}))
    return tell_summary(outcomes, [outcome for outcome in outcomes if outcome.failed], stores)


def _list(jobs: list[Job]) -> int:
    finished = [not job.settings.force and job.store.finished(job.run_id()) for job in jobs]
    for job, record in zip(jobs, finished, strict=True):
        say(f"{'finished' if record else 'to run':<8}  {job.title}")
    say(f"{len(jobs)} jobs, of which {sum(map(bool, finished))} are finished; none was run")
    return 0


def _show(plan: Planner, parser: argparse.ArgumentParser, flags: argparse.Namespace) -> None:
    flags.overrides = [as_hydra(override) for override in flags.overrides]
    with explaining():
        if flags.help:
            plan.hydra.app_help(plan.config_name, parser, flags)
        elif flags.hydra_help:
            plan.hydra.hydra_help(plan.config_name, parser, flags)
        elif flags.cfg:
            plan.hydra.show_cfg(plan.config_name, flags.overrides, flags.cfg, flags.package, flags.resolve)
        else:
            plan.hydra.show_info(flags.info, plan.config_name, flags.overrides)
