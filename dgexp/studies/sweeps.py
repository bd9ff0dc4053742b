"""A study's lines, from their words to checked jobs, and running the jobs that are new."""

import re
import shlex
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import groupby

from dgexp.harness.config.overrides import key_of, require_few
from dgexp.harness.execution import launching
from dgexp.harness.execution.runner import Outcome
from dgexp.harness.execution.timing import time_in_turn
from dgexp.harness.job import Job
from dgexp.harness.planning import planner
from dgexp.studies.document import Value

Pool = Callable[[list[Job]], list[Outcome]]
"""Runs jobs on this machine, in the place of Hydra's plain launcher."""


@dataclass(frozen=True)
class Line:
    """A sweep, as after `dgexp run -m`."""

    words: tuple[str, ...]
    quick: tuple[str, ...]  # what --quick adds
    config_dir: str | None
    place: Value


@dataclass(frozen=True)
class Sweep:
    line: Line
    jobs: list[Job]
    warnings: list[str]


def read_words(value: Value) -> tuple[str, ...]:
    """As a shell would cut them, except that a space inside brackets or after a comma cuts nothing."""
    text = " ".join(item.text() for item in value.items())
    text = re.sub(r"\s\\(\s|$)", " ", text)
    text = re.sub(r"\\(?=\\*[\w.*])", "\0", text)  # These are those of a Windows path, and escape nothing.
    try:
        pieces = [piece.replace("\0", "\\") for piece in shlex.split(text)]
    except ValueError:
        raise value.error("a quote in this line is never closed") from None
    words: list[str] = []
    for piece in pieces:
        is_open = bool(words) and sum(map(words[-1].count, "[(")) > sum(map(words[-1].count, "])"))
        if words and "=" not in piece and (is_open or words[-1].endswith(",")):
            words[-1] += piece
        else:
            words.append(piece)
    for word in words:
        if key_of(word) == "out":
            raise value.error("a study keeps all its runs in one store; choose that with --out")
    return tuple(words)


def read_line(value: Value, common: tuple[str, ...], quick: tuple[str, ...]) -> Line:
    place = value
    if value.is_mapping:
        keys = value.entries()
        if "run" not in keys:
            raise value.error("write a line as KEY=VALUE KEY=VALUE, with = and not with a colon")
        keys = value.entries(("run", "quick"))
        place = keys["run"]
        quick = read_words(keys["quick"]) if "quick" in keys else quick
    keys_set = [key_of(word) for word in read_words(place) if "=" in word]
    for key in (key for key in keys_set if keys_set.count(key) > 1):
        raise place.error(f"{key} is set twice in this line, and the first would be lost; is a dash missing?")
    words = [
        word for word in (*common, *read_words(place)) if word not in ("dgexp", "run", "-m", "--multirun")
    ]
    words = [part for word in words for part in (word.split("=", 1) if word.startswith("--") else [word])]
    config_dir = None
    if "--config-dir" in words[:-1]:
        k = words.index("--config-dir")
        config_dir = words[k + 1]
        del words[k : k + 2]
    if not words:
        raise place.error("this line is empty")
    return Line(tuple(words), quick, config_dir, place)


def plan(lines: Sequence[Line], is_quick: bool = False, more: Sequence[str] = ()) -> list[Sweep]:
    sweeps: list[Sweep] = []
    for config_dir, some in groupby(lines, lambda line: line.config_dir):
        group = list(some)
        with ExitStack() as stack:
            with group[0].place.blamed():
                hydra = stack.enter_context(planner(config_dir))
            for line in group:
                hydra.warnings.clear()
                with line.place.blamed():
                    jobs = hydra.jobs([*line.words, *(line.quick if is_quick else ()), *more])
                    require_few(len(jobs) + sum(len(sweep.jobs) for sweep in sweeps))
                sweeps.append(Sweep(line, jobs, [str(line.place.error(text)) for text in hydra.warnings]))
    return sweeps


def run(sweeps: list[Sweep], report: launching.Report, pool: Pool | None) -> list[Outcome]:
    """Check the files of all jobs, and then run the new ones. A job that two lines share runs once.

    The outcomes are in the order of the lines.
    """
    commands = dict.fromkeys(job.command for sweep in sweeps for job in sweep.jobs)
    places = {command: k for k, command in enumerate(commands)}
    seen = set()
    outcomes = []
    waiting = []
    for sweep in sweeps:
        with sweep.line.place.blamed():
            jobs = {job.run_id(): job for job in sweep.jobs}
            stored, pending = launching.sort_out([job for name, job in jobs.items() if name not in seen])
        seen |= set(jobs)
        outcomes += stored
        waiting.append((sweep.line, pending))

    for_pool = []
    for line, pending in waiting:
        if pool is not None and not any(key_of(word).startswith("hydra") for word in line.words):
            for_pool += pending
        elif pending:
            with planner(line.config_dir) as hydra:
                outcomes += launching.launch(hydra, pending, report)
    outcomes += pool(for_pool) if pool is not None and for_pool else []
    time_in_turn([outcome.job for outcome in outcomes])
    return sorted(outcomes, key=lambda outcome: places[outcome.job.command])
