"""The paper's claims, each decided by a stated rule from the runs of a store."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgexp.analysis.runs import Run
from dgexp.paper.plan import PaperRuns

HOLDS, FAILS, NOT_RUN = "holds", "does not hold", "not run"
DEPENDS = "depends on our settings"
PLURALS = {HOLDS: "hold", DEPENDS: "depend on our settings", FAILS: "do not hold", NOT_RUN: "were not run"}
COLOUR_UNKNOWNS = 53_747_712

Finding = tuple[bool | None, str]
"""The verdict, or None if the runs cannot give one; and our figures."""


class _Absent(Exception):
    """A run that the claim needs is missing, or was cut short."""


class Evidence:
    """Hands out runs to one claim, and remembers which."""

    def __init__(self, paper: PaperRuns, stored: list[Run]) -> None:
        self.paper, self.stored = paper, stored
        self.used: list[Run] = []

    def run(self, experiment: str, method: str, **config: object) -> Run:
        found = self.paper.find(experiment, method, **config)
        if not found or not self.paper.are_whole(found):
            raise _Absent
        self.used.append(found[0])
        return found[0]

    def eulers(self, experiment: str, *taus: float) -> list[Run]:
        return [self.run(experiment, "euler", tau=tau) for tau in taus]


@dataclass(frozen=True)
class Claim:
    text: str
    paper: str
    rule: str
    check: Callable[[Evidence], Finding]


CLAIMS: list[Claim] = []


def _claim(text: str, paper: str, rule: str) -> Callable[[Callable[[Evidence], Finding]], None]:
    return lambda check: CLAIMS.append(Claim(text, paper, rule, check))


def _monotone(*runs: Run) -> bool:
    return all(run.record["status"] != "failed" and _rises(run) == 0 for run in runs)


def _rises(run: Run) -> int:
    energy = run.column("energy")
    return int(np.sum(np.diff(energy) > 1e-13 * np.abs(energy[:-1])))


def _at(run: Run, step: int = -1) -> float:
    energy = run.column("energy")
    return float(energy[min(step, len(energy) - 1)])


def _gap(run: Run, best: float, step: int = -1) -> float:
    """The share of the initial gap that is left."""
    return (_at(run, step) - best) / (_at(run, 0) - best)


def _steps_to(run: Run, energy: float) -> float:
    reached = np.flatnonzero(run.column("energy") <= energy)
    return float(reached[0]) if reached.size else np.inf


def _rms(a: Run, b: Run) -> float:
    """The distance of two results, in levels of an 8-bit picture."""
    first, second = a.picture("result.npy"), b.picture("result.npy")
    if first is None or second is None or first.shape != second.shape:
        raise _Absent
    return float(np.sqrt(np.mean(np.square(first - second), dtype=np.float64)) * 255 / a.config["scale"])


def _listed(values: list[float], spec: str) -> str:
    return ", ".join(format(value, spec) for value in values)


@_claim(
    "Gonzalez at τ = 2.5 lowers the energy at every step, in denoising and in deblurring.",
    "Figures 1 and 3",
    "Every step of both runs is solved, and none raises V.",
)
def _(evidence: Evidence) -> Finding:
    runs = [evidence.run(name, "gonzalez", tau=2.5) for name in ("baboon_denoise", "baboon_deblur")]
    return _monotone(*runs), " and ".join(
        f"{_rises(run)} rises in {run.final['steps']} steps" for run in runs
    )


@_claim(
    "Denoising: Gonzalez reaches the minimum in about 10 steps, where Euler needs 40, 200 and 2,000 at "
    "τ = 0.1, 0.01 and 0.001.",
    "10 steps against 40, 200, 2000",
    "After 10 steps at most 1% of the gap is left, and Euler's steps to that same energy are each within 25% "
    "of the paper's.",
)
def _(evidence: Evidence) -> Finding:
    gonzalez = evidence.run("baboon_denoise", "gonzalez", tau=2.5)
    eulers = evidence.eulers("baboon_denoise", 0.1, 0.01, 0.001)
    left = _gap(gonzalez, min(map(_at, [gonzalez, *eulers])), 10)
    steps = [_steps_to(run, _at(gonzalez, 10)) for run in eulers]
    seconds = [
        run.column("seconds")[int(min(n, run.final["steps"]))] for run, n in zip(eulers, steps, strict=True)
    ]
    holds = left <= 0.01 and np.allclose(steps, [40, 200, 2000], rtol=0.25)
    return holds, (
        f"10 steps leave {left:.2%} ({gonzalez.column('inner_iterations')[:11].sum()} CG iterations, "
        f"{gonzalez.column('seconds')[:11][-1]:.2g} s); Euler needs {_listed(steps, '.0f')} steps "
        f"({_listed(seconds, '.2g')} s)"
    )


@_claim(
    "Denoising: Euler at τ ≥ 0.2 stalls above the minimum and oscillates.",
    "Ends at 323.6, 358.0, 413.9, 491.5; minimum 318.1",
    "At τ = 0.2, 0.3, 0.4 and 0.5 over 1% of the gap is left, and V turns at each of the last 100 steps.",
)
def _(evidence: Evidence) -> Finding:
    best = _at(evidence.run("baboon_denoise", "gonzalez", tau=2.5))
    runs = evidence.eulers("baboon_denoise", 0.2, 0.3, 0.4, 0.5)
    changes = [np.diff(run.column("energy")[-102:]) for run in runs]
    turns = [float(np.sum(change[1:] * change[:-1] < 0)) for change in changes]
    holds = min(_gap(run, best) for run in runs) > 0.01 and min(turns) == 100
    ends = [_at(run, 9999) for run in runs]  # the paper's last point, and so its phase of the oscillation
    return holds, f"Ends at {_listed(ends, '.1f')}; minimum {best:.1f}; {_listed(turns, '.0f')} turns"


@_claim(
    "Deblurring: Euler at τ = 0.175 to 0.19 ends at a wrong energy that depends on τ; at τ ≤ 0.1 it agrees "
    "with Gonzalez.",
    "Ends at 518.9, 525.3, 532.5, 540.3; minimum 508.4",
    "Each larger τ leaves at least 1% more of the gap than the one before; τ ≤ 0.1 leaves under 0.1%.",
)
def _(evidence: Evidence) -> Finding:
    best = _at(evidence.run("baboon_deblur", "gonzalez", tau=2.5))
    wrong = evidence.eulers("baboon_deblur", 0.175, 0.18, 0.185, 0.19)
    agreement = max(abs(_gap(run, best)) for run in evidence.eulers("baboon_deblur", 0.1, 0.01, 0.001))
    holds = np.diff([0, *(_gap(run, best) for run in wrong)]).min() >= 0.01 and agreement < 1e-3
    return (
        holds,
        f"Ends at {_listed([*map(_at, wrong)], '.1f')}; minimum {best:.1f}; τ ≤ 0.1 within {agreement:.3%}",
    )


@_claim(
    "Deblurring: Euler at τ = 0.001 is still higher after 10,000 steps than Gonzalez after 30.",
    "508.4131 against 508.4069",
    "Euler's V at step 10,000 exceeds Gonzalez's at step 30.",
)
def _(evidence: Evidence) -> Finding:
    euler = _at(evidence.run("baboon_deblur", "euler", tau=0.001), 10_000)
    gonzalez = _at(evidence.run("baboon_deblur", "gonzalez", tau=2.5), 30)
    return euler > gonzalez, f"{euler:.4f} against {gonzalez:.4f}"


@_claim(
    "Deblurring: the Gonzalez equilibrium picture is the same for τ = 2.5, 0.185, 0.18, 0.175, 0.1, "
    "0.01 and 0.001.",
    "The same picture",
    "All seven runs converge, to within half an 8-bit level (rms) of the picture for τ = 2.5.",
)
def _(evidence: Evidence) -> Finding:
    reference = evidence.run("baboon_deblur", "gonzalez", tau=2.5)
    taus = [run.tau for run in evidence.paper.find("baboon_deblur", "gonzalez")]
    runs = [evidence.run("baboon_deblur", "gonzalez", tau=tau) for tau in taus]
    distance = max(_rms(run, reference) for run in runs)
    agree = distance <= 0.5 and all(run.record["status"] == "converged" for run in runs)
    ours = f"At most {distance:.2g} levels apart, over {len(runs)} step sizes"
    return (None, f"{ours}; --full runs all 7") if agree and len(runs) < 7 else (agree, ours)


@_claim(
    "Inpainting: both methods are monotone and reach the same energy, lagged diffusivity in fewer steps.",
    "13.3692 and 13.3691",
    "Neither raises V; both end within 0.1% of the gap; lagged diffusivity gets there first. On a stand-in.",
)
def _(evidence: Evidence) -> Finding:
    runs = [evidence.run("inpainting", method) for method in ("itoh_abe", "lagged_diffusivity")]
    best = min(map(_at, runs))
    steps = [_steps_to(run, best + 1e-3 * (_at(run, 0) - best)) for run in runs]
    holds = _monotone(*runs) and steps[1] < steps[0] < np.inf
    return (
        holds,
        f"{_at(runs[0]):.4f} and {_at(runs[1]):.4f}; within 0.1% after {_listed(steps, '.0f')} steps",
    )


@_claim(
    "Colour: Gonzalez is monotone at 53,747,712 unknowns and converges in 10 steps.",
    "10 steps at τ = 0.2",
    "At that size no step raises V, and 10 steps leave at most 1% of the gap, as in claim 2. On a stand-in.",
)
def _(evidence: Evidence) -> Finding:
    run, minimiser = evidence.run("lice_rgb", "gonzalez"), evidence.run("lice_rgb", "momentum_sor")
    distance, left = _rms(run, minimiser), _gap(run, _at(minimiser), 10)
    ours = (
        f"{run.final['unknowns']:,} unknowns: {_rises(run)} rises; {left:.2%} of the gap is left, "
        f"{distance:.2g} levels (rms) from the minimiser"
    )
    if run.final["unknowns"] < COLOUR_UNKNOWNS:
        return None, f"{ours}; --full runs the paper's size"
    return _monotone(run) and left <= 0.01, ours


def _tvp(evidence: Evidence) -> list[list[Run]]:
    return [
        [evidence.run("tvp", "itoh_abe", p=p, start=start) for start in ("data", "random")]
        for p in (0.8, 0.2)
    ]


@_claim(
    "TV^p: Itoh–Abe is monotone, and both starts end at a similar energy.",
    "0.06% apart for p = 0.8, 0.05% for p = 0.2",
    "No step of the four runs raises V, and for each p the two ends are within 1%. On a stand-in.",
)
def _(evidence: Evidence) -> Finding:
    pairs = _tvp(evidence)
    apart = [abs(_at(random) / _at(data) - 1) for data, random in pairs]
    holds = _monotone(*pairs[0], *pairs[1]) and max(apart) <= 0.01
    return holds, f"{apart[0]:.3%} apart for p = 0.8, {apart[1]:.3%} for p = 0.2"


@_claim(
    "TV^p: a smaller p gives a sparser gradient.",
    "Figure 9",
    "From both starts, more pixels have a gradient below one 8-bit level for p = 0.2 than for p = 0.8. "
    "As in the paper, α changes with p. On a stand-in.",
)
def _(evidence: Evidence) -> Finding:
    large, small = ([run.final["flat_share"] for run in pair] for pair in _tvp(evidence))
    return min(small) > max(
        large
    ), f"Flat pixels: {_listed(small, '.0%')} for p = 0.2; {_listed(large, '.0%')} for p = 0.8"


@_claim(
    "Lagged diffusivity loses monotonicity on non-convex energies.",
    "No experiment",
    "Some grey run with p < 1 raises V. Every such run in the store counts, unless its inner solve is both "
    "loose (rtol > 1e-8) and started from zero, which raises a convex V too.",
)
def _(evidence: Evidence) -> Finding:
    for p in (0.8, 0.2):
        if not evidence.paper.are_whole(evidence.paper.find("tvp", "lagged_diffusivity", p=p)):
            raise _Absent
    runs = [
        run
        for run in evidence.stored
        if run.method == "lagged_diffusivity"
        and run.table is not None
        and run.config["p"] < 1
        and run.config["grey"]
        and (run.config["method"].get("warm_start", True) or run.config["method"].get("rtol", 1) <= 1e-8)
    ]
    runs = [run for run in runs if not run.stale] or runs
    if not runs:
        raise _Absent
    evidence.used += runs
    rises, steps = sum(map(_rises, runs)), sum(run.final["steps"] for run in runs)
    return rises > 0, f"{rises} rises in {steps:,} steps of {len(runs)} runs"


def judge(paper: PaperRuns, stored: list[Run]) -> tuple[pd.DataFrame, list[list[str]]]:
    """The table of claims, and for each claim the commands behind it."""
    rows, commands = [], []
    for number, claim in enumerate(CLAIMS, 1):
        evidence = Evidence(paper, stored)
        try:
            holds, ours = claim.check(evidence)
        except _Absent:
            holds, ours, evidence.used = None, "", []
        ours += " (from stale runs)" if any(run.stale for run in evidence.used) else ""
        verdict = NOT_RUN if holds is None else HOLDS if holds else FAILS
        rows.append((number, claim.text, claim.paper, ours, claim.rule, verdict))
        commands.append(list(dict.fromkeys(run.command for run in evidence.used)))
    return pd.DataFrame(rows, columns=["claim", "statement", "paper", "ours", "rule", "verdict"]), commands
