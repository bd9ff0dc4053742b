"""The paper's runs: which jobs they are, and which runs of a store stand for them."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dgexp.analysis.summary import defaults, flattened
from dgexp.harness.config.keys import Role, has_role
from dgexp.harness.config.settings import Settings
from dgexp.harness.job import Job
from dgexp.results.results import Results
from dgexp.store.digests import digest
from dgexp.store.run import Run
from dgexp.studies.study import Study, read_study
from dgexp.studies.sweeps import Line, plan


@functools.cache
def paper_study() -> Study:
    return read_study(Path(__file__).with_name("study.yaml"), "the paper's study.yaml")


def experiment_of(line: Line) -> str:
    return line.words[0].removeprefix("experiment=")


@functools.cache
def paper_jobs(mode: str, experiments: frozenset[str] | None = None) -> list[Job]:
    """Those of the mode "quick" or "full"."""
    study = paper_study()
    lines = study.lines + (study.full_lines if mode == "full" else [])
    lines = [line for line in lines if experiments is None or experiment_of(line) in experiments]
    return [job for sweep in plan(lines, mode == "quick") for job in sweep.jobs]


def _role(config: dict[str, Any]) -> str:
    """What a run is in the paper, whatever its length and its picture's size."""
    keys = defaults() | flattened(config)
    free = ("max_steps", "tol", "picture.size")
    return digest(
        {
            key: keys[key]
            for key in keys
            if key not in free and keys[key] is not None and not has_role(key, Role.OUTPUT)
        }
    )


def _is_whole(run: Run, wanted: Settings) -> bool:
    long = run.config["max_steps"] >= wanted.stopping().step_limit and float(run.config["tol"]) <= wanted.tol
    return long and math.prod(run.config["picture"]["size"] or [0]) >= math.prod(wanted.picture.size or [0])


def _merit(run: Run, wanted: Settings) -> tuple[Any, ...]:
    has_snapshots = set(wanted.snapshots) <= set(run.config["snapshots"])
    return not run.stale, _is_whole(run, wanted), has_snapshots, run.final["unknowns"], run.final["steps"]


@dataclass(frozen=True)
class PaperRuns:
    """For each of the paper's jobs, the run that comes nearest to it, if there is one."""

    runs: list[Run]
    partial: set[str]  # the ids of those that were cut short or made smaller, as by --quick
    is_variant: bool = False  # whether they were made with other keys, so that all count and none compares

    @classmethod
    def of(cls, results: Results) -> "PaperRuns":
        if results.overrides:
            return cls([run for run in results.runs if run.history is not None], set(), is_variant=True)
        return cls.among(results.runs)

    @classmethod
    def among(cls, stored: list[Run]) -> "PaperRuns":
        candidates: dict[str, list[Run]] = {}
        for run in stored:
            if run.history is not None:
                candidates.setdefault(_role(run.config), []).append(run)
        present = frozenset(run.config["experiment"] for run in stored)
        quick = paper_jobs("quick", present)
        full = paper_jobs("full", present)
        stand_ins = {_role(job.config): job.settings.picture.size for job in quick}
        runs = []
        partial = set()
        for job in full:
            role = _role(job.config)
            sizes = [job.settings.picture.size]
            sizes += [stand_ins.pop(role)] if role in stand_ins else []  # for a role's first size only
            if fitting := [run for run in candidates.get(role, []) if run.config["picture"]["size"] in sizes]:
                runs.append(best := max(fitting, key=functools.partial(_merit, wanted=job.settings)))
                partial |= set() if _is_whole(best, job.settings) else {best.id}
        return cls(runs, partial)

    def find(self, experiment: str, method: str | None = None, **config: Any) -> list[Run]:
        return [
            run
            for run in self.runs
            if run.config["experiment"] == experiment
            and method in (None, run.method)
            and all(run.config[key] == value for key, value in config.items())
        ]

    def are_whole(self, runs: list[Run]) -> bool:
        return all(run.id not in self.partial for run in runs)
