"""`tune(low,high)`: choosing weights on training images, by a search whose trials are stored runs."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dgexp.analysis import summary
from dgexp.analysis.averages import averages
from dgexp.analysis.columns import GAPS, WORK
from dgexp.analysis.wording import label, listed, value_labels
from dgexp.errors import InputError
from dgexp.harness.config.keys import Role
from dgexp.harness.config.overrides import key_of
from dgexp.harness.execution.launching import Batch, run_jobs
from dgexp.harness.execution.runner import Outcome
from dgexp.harness.execution.worker import Watcher
from dgexp.harness.job import Job, solver_digest
from dgexp.harness.planning import Planner
from dgexp.results.results import Results
from dgexp.store.run import read_run
from dgexp.studies.checking import as_if_run
from dgexp.studies.study import Tuning
from dgexp.studies.sweeps import Sweep, planner_for, with_values

_TRIALS_FOR_ONE = 10  # and perhaps one more, at the end of the range
_TRIALS_FOR_EACH = 15  # of several weights
_FIRST_SEED = 1_000_000

Point = tuple[float, ...]


def search(cost: Callable[[Point], float], ranges: list[tuple[float, float]]) -> dict[Point, float]:
    """The cost of each point that is tried, on log scales. Points have three digits, so a search resumes."""
    from scipy import optimize

    tried: dict[Point, float] = {}
    low, high = np.transpose(ranges)

    def at(z: Any) -> float:
        rounded = [float(f"{value:.3g}") for value in low * (high / low) ** np.atleast_1d(z)]
        point = tuple(np.where(z <= 0, low, np.where(z >= 1, high, np.clip(rounded, low, high))).tolist())
        if point not in tried:
            tried[point] = cost(point)
        return min(tried[point], 1e100)

    width = np.log(high / low)
    if len(ranges) == 1:
        optimize.minimize_scalar(
            at, bounds=(0, 1), options={"maxiter": _TRIALS_FOR_ONE, "xatol": 0.06 / width[0]}
        )
        # Brent's method never tries an end.
        best = min(tried, key=tried.__getitem__)
        for z, outermost in enumerate((min(tried), max(tried))):
            if best == outermost:
                at(float(z))
    else:
        simplex = 0.4 + 0.3 * np.eye(len(ranges) + 1, len(ranges), -1)
        options = {"maxfev": _TRIALS_FOR_EACH * len(ranges), "xatol": 0.05 / width.max(), "fatol": math.inf}
        optimize.minimize(
            at,
            simplex[0],
            method="Nelder-Mead",
            bounds=[(0, 1)] * len(ranges),
            options=options | {"initial_simplex": simplex},
        )
    return tried


def _is_of_sample(word: str) -> bool:
    key = summary.key_of(key_of(word))
    return key.names_image or key.role is Role.SEED


class Tuner:
    """Tunes one line, for each setting of its other keys."""

    def __init__(self, sweep: Sweep, tuning: Tuning) -> None:
        self.sweep = sweep
        self.tuning = tuning
        self.rows: list[dict[str, Any]] = []  # of tables/tuning.csv
        self.outcomes: list[Outcome] = []
        self.settings: dict[tuple[str, ...], list[Job]] = {}
        for job in sweep.jobs:
            words = tuple(word for word in job.overrides if not _is_of_sample(word))
            self.settings.setdefault(words, []).append(job)

    def _trials(self, hydra: Planner, setting: tuple[str, ...], values: dict[str, float]) -> list[Job]:
        """Their noise is their own, and so is never that of a run that is reported."""
        name = self.tuning.score.column
        reference = (
            [] if name == "flow_error" else [f"reference={'minimum' if name in (*WORK, *GAPS) else 'none'}"]
        )
        samples = [word for word in self.sweep.words if _is_of_sample(word)]
        if any(summary.key_of(key_of(word)).names_image for word in self.tuning.training):
            samples = [word for word in samples if not summary.key_of(key_of(word)).names_image]
        seed = max(_FIRST_SEED, *(job.settings.noise_seed + 1 for job in self.sweep.jobs))
        words = [*setting, *samples, f"noise_seed={seed}", *self.tuning.training, *reference, "trial=true"]
        return hydra.jobs(with_values(words, values), meant=())

    def check(self) -> None:
        """The training images, and the score on them."""
        with planner_for(self.sweep.line) as hydra, self.tuning.place.blamed():
            for setting in self.settings:
                jobs = self._trials(hydra, setting, {})
                Batch.of(jobs, self.sweep.launcher)
                self.tuning.score.among(
                    Results(Path(), [as_if_run(job) for job in jobs]).rows.assign(
                        **dict.fromkeys([*WORK, *GAPS], 0.0)
                    )
                )
                if self.tuning.score.column in ("psnr", "ssim") and not all(map(_has_clean, jobs)):
                    raise InputError(
                        f"the {self.tuning.score} needs a clean image; give one, or another score"
                    )

    def tuned(self, watch: Watcher) -> Sweep:
        """The line's jobs, at the values that are best."""
        jobs = []
        with planner_for(self.sweep.line) as hydra, self.sweep.line.place.blamed():
            for setting, own in self.settings.items():
                values = self._best_values(hydra, setting, watch)
                jobs += [
                    job for one in own for job in hydra.jobs(with_values(one.overrides, values), meant=())
                ]
        return replace(self.sweep, jobs=jobs)

    def _best_values(self, hydra: Planner, setting: tuple[str, ...], watch: Watcher) -> dict[str, float]:
        # A weight that this setting does not have, as TV has no ratio, keeps any value.
        ranges = {
            key: ends
            for key, ends in self.sweep.ranges.items()
            if len({self._trials(hydra, setting, {key: end})[0].config_id for end in ends}) > 1
        }
        if not ranges:
            return {}

        def cost(point: Point) -> float:
            jobs = self._trials(hydra, setting, dict(zip(ranges, point, strict=True)))
            self.outcomes += run_jobs([Batch.of(jobs, self.sweep.launcher)], watch)
            return self.tuning.score.better * self._mean_score(jobs)

        tried = search(cost, list(ranges.values()))
        best = min(tried, key=tried.__getitem__)
        if tried[best] == math.inf:
            causes = [outcome.message for outcome in self.outcomes if outcome.failed]
            raise InputError(
                f"no trial of {listed(ranges)} has a score on all training images"
                + "".join(f": {cause}" for cause in causes[:1])
            )
        config = summary.flattened(self.settings[setting][0].config)
        swept = {key_of(word) for other in self.settings for word in {*other} - {*setting}} & config.keys()
        for (key, (low, high)), value in zip(ranges.items(), best, strict=True):
            self.rows.append(
                {
                    name: config[name]
                    for name in ("energy" if config["energy"] else "penalty", "method", *sorted(swept))
                }
                | {"key": key, "value": value, "low": low, "high": high}
                | {"at_end": "low" if value <= low * 1.03 else "high" if value >= high / 1.03 else ""}
                | {self.tuning.score.column: self.tuning.score.better * tried[best], "trials": len(tried)}
            )
        return dict(zip(ranges, best, strict=True))

    def _mean_score(self, jobs: list[Job]) -> float:
        """The worst there is, if a run was lost or has none."""
        runs = [read_run(job.store.folder(job.run_id()), solver_digest()) for job in jobs]
        runs = [replace(run, record=run.record | {"config": run.config | {"trial": False}}) for run in runs]
        scored = Results(Path(), runs).scored()
        name = summary.spelt_out(self.tuning.score.column, scored)
        row = averages(scored, [], [name])[0].iloc[0] if name in scored else {"lost": 1}
        return (
            self.tuning.score.better * math.inf if row["lost"] or math.isnan(row[name]) else float(row[name])
        )


def _has_clean(job: Job) -> bool:
    settings = job.settings
    is_degraded = (
        settings.degrade
        and settings.data is None
        and (
            settings.problem != "denoising" or settings.noise or settings.photons or settings.salt_and_pepper
        )
    )
    return bool(settings.energy or settings.clean or is_degraded)


def tuning_notes(rows: list[dict[str, Any]], tuning: Tuning) -> list[str]:
    """For a caption: how the weights were chosen; and those that lie at an end of their range."""
    if not rows:
        return []
    keys = list(dict.fromkeys(label(row["key"]) for row in rows))
    images = "separate training images" if tuning.training else "these same images, with other noise"
    notes = [
        f"{listed(keys)} {'was' if len(keys) == 1 else 'were'} tuned for the {tuning.score} on {images}."
    ]
    for row in (row for row in rows if row["at_end"]):
        names = list(row)[: list(row).index("key")]
        names = [name for name in names if name != "method" or any(r[name] != row[name] for r in rows)]
        setting = ", ".join(value_labels([row[name]], name).get(row[name], "none") for name in names)
        notes.append(
            f"For {setting}, the best {label(row['key'])}, {row['value']:g}, is at the {row['at_end']} "
            "end of its range, so a better one may lie beyond."
        )
    return notes
