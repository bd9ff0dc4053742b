"""Each claim's check, on made-up runs that satisfy it and on runs spoilt in each way that should fail it."""

from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from dgexp.paper.plan import PaperRuns, paper_jobs, paper_study
from dgexp.results.results import Results
from dgexp.store.run import Run
from dgexp.studies.outputs import Maker

STEPS = np.arange(10_001)


@dataclass(frozen=True)
class MadeUp(Run):
    level: float = 0.0

    def picture(self, name):
        return np.full((2, 2), self.level)


def falling(steps_to_a_thousandth):
    return 1 + 1e-3 ** (STEPS / steps_to_a_thousandth)


def with_energy(run, energy):
    return replace(
        run, history={"step": STEPS, "energy": energy, "seconds": STEPS / 1e3, "inner_iterations": 0 * STEPS}
    )


def as_the_paper_says(job):
    config, tau = job.config, job.settings.tau
    energy = falling(5 if config["method"]["name"] in ("lagged_diffusivity", "momentum_sor") else 10)
    if config["method"]["name"] == "euler":
        energy = falling({0.1: 40, 0.01: 200, 0.001: 2000}.get(tau, 10))
        if tau > 0.1:
            energy += (STEPS > 0) * (4 * tau + 0.01 * (STEPS % 2))
        elif config["problem"] == "deblurring":
            energy += 1e-5
    if config["experiment"] == "tvp" and config["method"]["name"] == "lagged_diffusivity":
        energy[3] = 3
    final = {
        "steps": 10_000,
        "unknowns": 3 * np.prod(config["picture"]["size"] or 1),
        "flat_share": 1 - config["p"],
    }
    record = {
        "config": config,
        "status": "converged",
        "message": "",
        "final": final,
        "files": {},
        "provenance": {"command": job.command},
    }
    return with_energy(MadeUp(job.command, record, None), energy)


@pytest.fixture(scope="module")
def runs():
    return [as_the_paper_says(job) for job in paper_jobs("full")]


def judged(runs, partial=()):
    maker = Maker(replace(paper_study(), tables=[], figures=[], answer=None), Results(Path(), runs, []))
    with mock.patch.object(PaperRuns, "among", lambda stored: PaperRuns(runs, set(partial))):
        table = maker.findings().claims_table().sheet.cells.astype({"claim": int}).set_index("claim")
    assert maker.failures == []
    return table


def verdicts(runs, partial=()):
    return judged(runs, partial).verdict


def rising(run):
    return with_energy(run, run.column("energy") + (STEPS == 2))


def ending_higher(run):
    return with_energy(run, run.column("energy") + 0.05 * (STEPS > 0))


def slower(run):
    return with_energy(run, falling(100))


def with_record(**changes):
    return lambda run: replace(run, record=run.record | changes)


def test_all_hold_on_runs_that_behave_as_the_paper_says(runs):
    assert verdicts(runs).tolist() == ["holds"] * 11


@pytest.mark.parametrize(
    ("claim", "which", "spoil"),
    [
        (1, "baboon_deblur method=gonzalez tau=2.5", rising),
        (1, "baboon_denoise method=gonzalez", with_record(status="failed")),
        (2, "baboon_denoise method=gonzalez", slower),
        (2, "baboon_denoise method=euler tau=0.1 ", slower),
        (3, "baboon_denoise method=euler tau=0.3", lambda run: with_energy(run, falling(10) + 0.5)),
        (
            3,
            "baboon_denoise method=euler tau=0.2",
            lambda run: with_energy(run, falling(10) + 1e-4 * (STEPS % 2)),
        ),
        (4, "baboon_deblur method=euler tau=0.18 ", slower),
        (4, "baboon_deblur method=euler tau=0.01", ending_higher),
        (5, "baboon_deblur method=gonzalez tau=2.5", slower),
        (6, "baboon_deblur method=gonzalez tau=0.01", lambda run: replace(run, level=1 / 255)),
        (6, "baboon_deblur method=gonzalez tau=0.01", with_record(status="max_steps")),
        (7, "inpainting method=itoh_abe", rising),
        (7, "inpainting method=itoh_abe", ending_higher),
        (7, "inpainting method=lagged", slower),
        (8, "lice_rgb method=gonzalez", rising),
        (8, "lice_rgb method=gonzalez", slower),
        (9, "p=0.2 alpha=0.5 max_steps=199 start=random", rising),
        (9, "p=0.8 alpha=0.05 max_steps=19 start=random", ending_higher),
        (10, "max_steps=199 start=data", with_record(final={"flat_share": 0.1})),
        (11, "tvp method=lagged", slower),
    ],
)
def test_each_check_can_fail(runs, claim, which, spoil):
    assert verdicts([spoil(run) if which in run.command else run for run in runs])[claim] == "does not hold"


@pytest.mark.parametrize(
    ("claim", "which", "spoil"),
    [
        (8, lambda line: "lice_rgb method=gonzalez" in line and "3456" not in line, slower),
        (8, lambda line: "lice_rgb method=gonzalez" in line, lambda run: with_energy(run, falling(14.9))),
        (9, lambda line: "start=random beta=1e-05" in line, ending_higher),
        (11, lambda line: "tvp method=lagged_diffusivity p=" in line, slower),
    ],
)
def test_a_verdict_that_turns_with_a_size_a_tolerance_or_a_setting_says_so(runs, claim, which, spoil):
    found = verdicts([spoil(run) if which(run.command) else run for run in runs])
    assert found[claim] == "depends on our settings" and set(found.drop(claim)) == {"holds"}


def test_missing_short_or_small_runs_decide_nothing(runs):
    assert set(verdicts([])) == set(verdicts(runs, [run.id for run in runs])) == {"not run"}
    assert verdicts([run for run in runs if "gonzalez tau=0.001" not in run.command])[6] == "not run"
    assert verdicts([run for run in runs if "3456" not in run.command])[8] == "not run"


def test_a_claim_names_the_part_that_fails(runs):
    spoilt = [rising(run) if "baboon_deblur method=gonzalez tau=2.5" in run.command else run for run in runs]
    assert judged(spoilt).ours[1].startswith("What fails: that every step of deblurring lowers V. ")
    assert not judged(runs).ours.str.contains("fails").any()
