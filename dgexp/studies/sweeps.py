"""A study's lines, from their words to checked jobs."""

import math
import re
import shlex
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import groupby

from dgexp.errors import InputError
from dgexp.harness.config.overrides import key_of, require_few
from dgexp.harness.job import Job
from dgexp.harness.planning import Launcher, Planner, planner
from dgexp.studies.document import Value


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
    launcher: Launcher
    words: list[str]  # all that made the jobs

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Of the keys that are yet to be tuned. In the jobs they have the middle of their range."""
        return ranges_in(self.words)


def ranges_in(words: Sequence[str]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for key, word in {key_of(word): word for word in words}.items():
        if match := re.fullmatch(r"[^=]*=\s*tune\s*\((.*)\)", word):
            try:
                low, high = map(float, match[1].split(","))
            except ValueError:
                low = high = math.nan
            if not 0 < low < high < math.inf:
                raise InputError(f"{word} must be tune(low,high), with 0 < low < high")
            ranges[key] = low, high
    return ranges


def with_values(words: Sequence[str], values: dict[str, float]) -> list[str]:
    return [
        *(word for word in words if key_of(word) not in values),
        *(f"{key}={values[key]!r}" for key in values),
    ]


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


@contextmanager
def planner_for(line: Line) -> Iterator[Planner]:
    with ExitStack() as stack:
        with line.place.blamed():
            hydra = stack.enter_context(planner(line.config_dir))
        yield hydra


def plan(
    lines: Sequence[Line], is_quick: bool = False, more: Sequence[str] = (), overrides: Sequence[str] = ()
) -> list[Sweep]:
    """`more` and `overrides` are for every line. A key that they or --quick leave unused is no fault."""
    sweeps: list[Sweep] = []
    used: set[str] = set()
    dropped: dict[str, InputError] = {}
    meant: Collection[str] | None = None
    if overrides or is_quick:
        meant = {part for word in overrides for part in (key_of(word), key_of(word).partition(".")[0])}
    for _, some in groupby(lines, lambda line: line.config_dir):
        group = list(some)
        with planner_for(group[0]) as hydra:
            for line in group:
                hydra.warnings.clear()
                words = [*line.words, *(line.quick if is_quick else ()), *overrides, *more]
                with line.place.blamed():
                    jobs = _jobs(hydra, words, meant)
                    require_few(len(jobs) + sum(len(sweep.jobs) for sweep in sweeps))
                    notes = [str(line.place.error(text)) for text in hydra.warnings]
                    sweeps.append(Sweep(line, jobs, notes, hydra.launcher(jobs[0]), words))
                dropped = {key: line.place.error(error) for key, error in hydra.dropped.items()} | dropped
            used |= hydra.used
    for key in dropped.keys() - used:
        raise dropped[key]
    return sweeps


def _jobs(hydra: Planner, words: list[str], meant: Collection[str] | None) -> list[Job]:
    """Both ends of a range are tried too, so that a value which a key cannot take is refused at once."""
    ranges = ranges_in(words)
    for end in (0, 1) if ranges else ():
        hydra.jobs(with_values(words, {key: ends[end] for key, ends in ranges.items()}), meant=meant)
    middles = {key: math.sqrt(low * high) for key, (low, high) in ranges.items()}
    return hydra.jobs(with_values(words, middles), meant=meant)
