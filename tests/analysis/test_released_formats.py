"""Stores written by released versions. They are never regenerated, and must always open whole."""

import shutil
from pathlib import Path

import pytest

import dgexp


def test_format_version_1(cli):
    shutil.copytree(Path(__file__).with_name("store_v1"), "store")
    results = dgexp.load_results("store")
    runs = results.summary.set_index("method")
    assert results.skipped == [] and runs.status.to_dict() == {
        "euler": "diverged",
        "lagged_diffusivity": "converged",
    }
    assert runs.tau0.tolist() == [9, 9] and set(runs.experiment) == {"tvp"} and set(runs.p) == {0.8}
    last = results.histories.groupby("method").last()
    assert last.energy.tolist() == runs.final_energy.tolist() and last.step.tolist() == runs.steps.tolist()
    assert last.psnr.tolist() == pytest.approx(runs.psnr.tolist())
    assert all(run.picture("result.npy").shape == (8, 10) for run in results.runs)
    assert cli("table", "store").status == cli("report", "store").status == 0
