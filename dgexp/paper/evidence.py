"""What the claims are decided from: the paper's runs, and measures of them."""

import numpy as np

from dgexp.paper.plan import PaperRuns
from dgexp.store.run import Run


class Absent(Exception):
    """A run that the claim needs is missing, or was cut short."""


class Evidence:
    """Hands out runs to one claim, and remembers which. The claim multiplies its tolerances by `slack`."""

    def __init__(self, paper: PaperRuns, stored: list[Run], slack: float) -> None:
        self.paper = paper
        self.stored = stored
        self.slack = slack
        self.used: list[Run] = []

    def runs(self, experiment: str, method: str, **config: object) -> list[Run]:
        found = self.paper.find(experiment, method, **config)
        if not found or not self.paper.are_whole(found):
            raise Absent
        self.used += found
        return found

    def run(self, experiment: str, method: str, **config: object) -> Run:
        return self.runs(experiment, method, **config)[0]

    def eulers(self, experiment: str, *taus: float) -> list[Run]:
        return [self.run(experiment, "euler", tau=tau) for tau in taus]


def monotone(*runs: Run) -> bool:
    return all(run.record["status"] != "failed" and rises(run) == 0 for run in runs)


def rises(run: Run) -> int:
    energy = run.column("energy")
    return int(np.sum(np.diff(energy) > 1e-13 * np.abs(energy[:-1])))


def energy_at(run: Run, step: int = -1) -> float:
    energy = run.column("energy")
    return float(energy[min(step, len(energy) - 1)])


def gap_left(run: Run, best: float, step: int = -1) -> float:
    """The share of the initial gap that is left."""
    return (energy_at(run, step) - best) / (energy_at(run, 0) - best)


def steps_to(run: Run, energy: float) -> float:
    reached = np.flatnonzero(run.column("energy") <= energy)
    return float(reached[0]) if reached.size else np.inf


def rms_distance(a: Run, b: Run) -> float:
    """The distance of two results, in levels of an 8-bit picture."""
    first = a.picture("result.npy")
    second = b.picture("result.npy")
    if first is None or second is None or first.shape != second.shape:
        raise Absent
    return float(np.sqrt(np.mean(np.square(first - second), dtype=np.float64)) * 255 / a.config["scale"])
