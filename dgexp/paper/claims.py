"""The checks of the paper's claims. study.yaml states each claim, and the rule that its check applies.

The tolerances in the rules are ours, and so are the settings that the paper leaves open. A claim is tried
with each, and plainly holds or fails only if they all agree.
"""

from collections.abc import Callable

import numpy as np

from dgexp.paper.evidence import (
    Absent,
    Evidence,
    energy_at,
    gap_left,
    monotone,
    rises,
    rms_distance,
    steps_to,
)
from dgexp.paper.plan import PaperRuns
from dgexp.paper.sigmoid import SIGMOID
from dgexp.results.results import Results
from dgexp.store.run import Run

COLOUR_UNKNOWNS = 53_747_712
_SLACK = 1.5  # Each tolerance is also tried this much tighter and looser.

Parts = dict[str, bool]
"""What must all be true for a claim to hold, in words."""
Finding = tuple[list[Parts | None], str]
"""The parts for each of our settings, with None for one that was not run; and our figures."""
Decision = tuple[list[bool | None], str, list[str]]


def _claim(check: Callable[[Evidence], Finding]) -> Callable[[Results], Decision]:
    """A check as a study asks for it: verdicts, a sentence that names any part that fails, and the runs."""

    def decide(results: Results) -> Decision:
        paper = PaperRuns.among(results.runs)
        evidence = Evidence(paper, results.runs, 1.0)
        try:
            settings, ours = check(evidence)
            others = [check(Evidence(paper, results.runs, slack))[0] for slack in (1 / _SLACK, _SLACK)]
        except Absent:
            return [None], "", []
        failing = _failing(settings)
        turning = {part: None for other in others for part in sorted({*failing} ^ {*_failing(other)})}
        ours += " (from stale runs)." if any(run.stale for run in evidence.used) else "."
        if failing:
            ours = f"What fails: {'; '.join(failing)}. {ours}"
        if turning:
            ours += f" Within a factor of {_SLACK} of our tolerance, this turns: {'; '.join(turning)}."
        tried = [parts for some in (settings, *others) for parts in some]
        verdicts = [None if parts is None else all(parts.values()) for parts in tried]
        return verdicts, ours, [run.id for run in evidence.used]

    return decide


def _failing(settings: list[Parts | None]) -> list[str]:
    return [f"that {part}" for parts in settings for part, holds in (parts or {}).items() if not holds]


def _listed(values: list[float], spec: str) -> str:
    return ", ".join(format(value, spec) for value in values)


@_claim
def gonzalez_is_monotone(evidence: Evidence) -> Finding:
    runs = [evidence.run(name, "gonzalez", tau=2.5) for name in ("baboon_denoise", "baboon_deblur")]
    counts = [f"{rises(run)} rises in {run.final['steps']} steps" for run in runs]
    parts = {f"every step of {run.config['problem']} lowers V": monotone(run) for run in runs}
    return [parts], " and ".join(counts)


@_claim
def gonzalez_needs_few_steps(evidence: Evidence) -> Finding:
    gonzalez = evidence.run("baboon_denoise", "gonzalez", tau=2.5)
    eulers = evidence.eulers("baboon_denoise", 0.1, 0.01, 0.001)
    left = gap_left(gonzalez, min(map(energy_at, [gonzalez, *eulers])), 10)
    steps = [steps_to(run, energy_at(gonzalez, 10)) for run in eulers]
    seconds = [
        run.column("seconds")[int(min(n, run.final["steps"]))] for run, n in zip(eulers, steps, strict=True)
    ]
    parts = {"10 steps of Gonzalez come near the minimum": left <= 0.01 * evidence.slack}
    for run, ours, theirs in zip(eulers, steps, (40, 200, 2000), strict=True):
        is_near = abs(ours - theirs) <= 0.25 * evidence.slack * theirs
        parts[f"Euler needs about {theirs} steps at τ = {run.tau:g}"] = is_near
    return [parts], (
        f"10 steps leave {left:.2%} ({gonzalez.column('inner_iterations')[:11].sum()} inner iterations, "
        f"{gonzalez.column('seconds')[:11][-1]:.2g} s); Euler needs {_listed(steps, '.0f')} steps "
        f"({_listed(seconds, '.2g')} s)"
    )


@_claim
def euler_oscillates(evidence: Evidence) -> Finding:
    best = energy_at(evidence.run("baboon_denoise", "gonzalez", tau=2.5))
    runs = evidence.eulers("baboon_denoise", 0.2, 0.3, 0.4, 0.5)
    changes = [np.diff(run.column("energy")[-102:]) for run in runs]
    turns = [float(np.sum(change[1:] * change[:-1] < 0)) for change in changes]
    parts = {
        "Euler stalls above the minimum": min(gap_left(run, best) for run in runs) > 0.01 * evidence.slack,
        "Euler oscillates": min(turns) == 100,
    }
    ends = _listed([energy_at(run) for run in runs], ".2f")
    plotted = _listed([energy_at(run, 9999) for run in runs], ".1f")
    return [parts], (
        f"Ends at {ends} after step 10,000; the paper's last point is step 9,999, in the other phase of the "
        f"oscillation, where we have {plotted}; minimum {best:.1f}; {_listed(turns, '.0f')} turns"
    )


@_claim
def euler_ends_wrong(evidence: Evidence) -> Finding:
    best = energy_at(evidence.run("baboon_deblur", "gonzalez", tau=2.5))
    wrong = evidence.eulers("baboon_deblur", 0.175, 0.18, 0.185, 0.19)
    agreement = max(abs(gap_left(run, best)) for run in evidence.eulers("baboon_deblur", 0.1, 0.01, 0.001))
    spacing = np.diff([0, *(gap_left(run, best) for run in wrong)]).min()
    parts = {
        "the wrong energy depends on τ": spacing >= 0.01 * evidence.slack,
        "a small τ agrees with Gonzalez": agreement < 1e-3 * evidence.slack,
    }
    ends = _listed([*map(energy_at, wrong)], ".1f")
    return [parts], f"Ends at {ends}; minimum {best:.1f}; τ ≤ 0.1 within {agreement:.3%}"


@_claim
def euler_is_slow(evidence: Evidence) -> Finding:
    euler = energy_at(evidence.run("baboon_deblur", "euler", tau=0.001), 10_000)
    gonzalez = energy_at(evidence.run("baboon_deblur", "gonzalez", tau=2.5), 30)
    return [{"Euler is still higher": euler > gonzalez}], f"{euler:.4f} against {gonzalez:.4f}"


@_claim
def one_equilibrium(evidence: Evidence) -> Finding:
    reference = evidence.run("baboon_deblur", "gonzalez", tau=2.5)
    runs = evidence.runs("baboon_deblur", "gonzalez")
    distance = max(rms_distance(run, reference) for run in runs)
    parts = {
        "the pictures agree": distance <= 0.5 * evidence.slack,
        "all runs converge": all(run.record["status"] == "converged" for run in runs),
    }
    ours = f"At most {distance:.2g} levels apart, over {len(runs)} step sizes"
    if all(parts.values()) and len(runs) < 7:
        return [None], f"{ours}; --full runs all 7"
    return [parts], ours


@_claim
def inpainting_agrees(evidence: Evidence) -> Finding:
    runs = [evidence.run("inpainting", method) for method in ("itoh_abe", "lagged_diffusivity")]
    best = min(map(energy_at, runs))
    steps = [steps_to(run, best + 1e-3 * evidence.slack * (energy_at(run, 0) - best)) for run in runs]
    parts = {
        "both are monotone": monotone(*runs),
        "both reach the same energy": max(steps) < np.inf,
        "lagged diffusivity needs fewer steps": steps[1] < steps[0],
    }
    ends = " and ".join(f"{energy_at(run):.4f}" for run in runs)
    return [parts], f"{ends}; within 0.1% after {_listed(steps, '.0f')} steps"


@_claim
def colour_converges(evidence: Evidence) -> Finding:
    verdicts: list[Parts | None] = []
    runs = evidence.runs("lice_rgb", "gonzalez")
    lines = []
    for run in runs:
        minimiser = evidence.run("lice_rgb", "momentum_sor", picture=run.config["picture"])
        left = gap_left(run, energy_at(minimiser), 10)
        size = f"{run.final['unknowns']:,} unknowns"
        is_near = left <= 0.01 * evidence.slack
        verdicts.append({f"it is monotone at {size}": monotone(run), f"10 steps converge at {size}": is_near})
        lines.append(
            f"{size}: {rises(run)} rises, {left:.2%} of the gap is left, "
            f"{rms_distance(run, minimiser):.2g} levels (rms) from the minimiser"
        )
    if max(run.final["unknowns"] for run in runs) < COLOUR_UNKNOWNS:
        return [*verdicts, None], f"{lines[0]}; --full runs the paper's size"
    return verdicts, "; ".join(lines)


def _tvp(evidence: Evidence) -> dict[float, list[list[Run]]]:
    """For each β that we tried, the runs for p = 0.8 and 0.2, each from both starts."""
    betas = sorted({run.config["beta"] for run in evidence.runs("tvp", "itoh_abe", p=0.2)}, reverse=True)
    return {
        beta: [
            [evidence.run("tvp", "itoh_abe", beta=beta, p=p, start=start) for start in ("data", "random")]
            for p in (0.8, 0.2)
        ]
        for beta in betas
    }


@_claim
def starts_agree(evidence: Evidence) -> Finding:
    verdicts: list[Parts | None] = []
    lines = []
    total = 0
    for beta, pairs in _tvp(evidence).items():
        apart = [abs(energy_at(random) / energy_at(data) - 1) for data, random in pairs]
        parts = {
            f"it is monotone at β = {beta:g}": monotone(*pairs[0], *pairs[1]),
            f"the ends are similar at β = {beta:g}": max(apart) <= 0.01 * evidence.slack,
        }
        verdicts.append(parts)
        lines.append(f"{apart[0]:.2%} and {apart[1]:.2%} at β = {beta:g}")
        total += sum(map(rises, pairs[0] + pairs[1]))
    return verdicts, f"{total} rises. For p = 0.8 and 0.2 the ends differ by {'; '.join(lines)}"


@_claim
def smaller_p_is_sparser(evidence: Evidence) -> Finding:
    verdicts: list[Parts | None] = []
    lines = []
    for beta, pairs in _tvp(evidence).items():
        large, small = ([run.final["flat_share"] for run in pair] for pair in pairs)
        verdicts.append({f"p = 0.2 is sparser at β = {beta:g}": min(small) > max(large)})
        lines.append(f"{min(small):.0%} against {max(large):.0%} at β = {beta:g}")
    return verdicts, f"Flat pixels for p = 0.2 and 0.8: {'; '.join(lines)}"


def _is_fair(run: Run) -> bool:
    """A loose inner solve that starts from zero raises a convex V too. In colour, steps are guarded."""
    method = run.config["method"]
    return run.config["grey"] and (method.get("warm_start", True) or method.get("rtol", 1) <= 1e-8)


def _count(runs: list[Run]) -> str:
    return f"{sum(map(rises, runs))} rises in {sum(run.final['steps'] for run in runs):,} steps"


@_claim
def lagged_diffusivity_rises(evidence: Evidence) -> Finding:
    if not evidence.paper.are_whole(evidence.paper.find("tvp", "lagged_diffusivity")):
        raise Absent
    stored = [run for run in evidence.stored if run.history is not None and _is_fair(run)]
    stored = [run for run in stored if not run.stale] or stored
    lagged = [run for run in stored if run.method == "lagged_diffusivity"]
    sigmoid = [run for run in stored if run.config.get("penalty", {}).get("name") == SIGMOID]
    tried = {
        "TV^p": [run for run in lagged if run.config["p"] < 1],
        "Sigmoid": [run for run in sigmoid if run.method == "lagged_diffusivity"],
    }
    if not (tried := {name: runs for name, runs in tried.items() if runs}):
        raise Absent
    lines = [f"{name}: {_count(runs)}" for name, runs in tried.items()]
    if discrete := [run for run in sigmoid if run.method in ("gonzalez", "mean_value", "itoh_abe")]:
        lines.append(f"Discrete gradients on the sigmoid: {_count(discrete)}")
    evidence.used += [run for runs in tried.values() for run in runs] + discrete
    return [{f"it rises on {name}": any(map(rises, runs))} for name, runs in tried.items()], ". ".join(lines)
