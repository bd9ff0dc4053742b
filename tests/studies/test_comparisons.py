"""Comparing in memory, by any score, as integrators, with tuned weights, and on other images."""

from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from skimage import data

import dgexp
from dgexp.harness.execution.metrics import psnr
from dgexp.studies.tuning import search

CLEAN = data.camera()[100:116, 200:216] / 255
F = CLEAN + 0.1 * np.random.default_rng(0).standard_normal(CLEAN.shape)


def test_compare_is_the_same_solves_and_writes_nothing_until_it_is_saved(cli):
    problem = dgexp.Denoising(F, 0.1)
    results = dgexp.compare(problem, ["itoh_abe", "fista"], tau=[0.1, 1], max_steps=20, tol=0, clean=CLEAN)
    assert len(results.summary) == 3 and not list(Path().iterdir())
    alone = dgexp.solve(problem, "itoh_abe", tau=1, max_steps=20, tol=0)
    row = results.summary.query("tau == 1").iloc[0]
    assert (row.final_energy, row.psnr) == pytest.approx((alone.energy, psnr(alone.x, CLEAN, 1)))
    assert len(results.plot(x="seconds").lines) >= 3
    results.save("kept")
    pd.testing.assert_frame_equal(dgexp.load_results("kept").table(), results.table())
    assert cli("report", "kept").status == 0


@pytest.mark.parametrize("wrong", [{"reference": "flw"}, {"tau": [1, -1]}, {"reference": "flow"}])
def test_compare_refuses_before_the_first_run(wrong):
    class Never(dgexp.Method):
        def step(self, problem, x, tau):
            pytest.fail("it ran")

    with pytest.raises(dgexp.InputError):
        dgexp.compare(dgexp.Denoising(F), [Never()], **{"tau": 1} | wrong)


def test_a_known_minimum_is_used():
    problem = dgexp.Objective(lambda x: x @ x + 2, lambda x: 2 * x)
    problem.minimum = 2.0
    row = dgexp.compare(problem, "euler", tau=0.25, x0=[1.0], max_steps=3, tol=0).table().iloc[0]
    assert row.relative_gap == pytest.approx(0.5**6)


def test_the_orders_of_accuracy_and_the_flow_error_by_hand():
    problem = dgexp.Objective(lambda x: x @ x + x[0] * x[1], lambda x: 2 * x + x[::-1])
    methods, taus = ["euler", "itoh_abe", "gonzalez", "mean_value"], [0.02, 0.01, 0.005]
    results = dgexp.compare(problem, methods, tau=taus, x0=[1.0, 1.0], final_time=0.2, reference="flow")
    assert results.table(by="method", order="flow_error").set_index("method").order[
        methods
    ].tolist() == pytest.approx([1, 1, 2, 2], abs=0.06)
    euler = results.summary.query("method == 'euler' and tau == 0.02").flow_error.item()
    assert euler == pytest.approx(1 - 0.94**10 / np.exp(-0.6), rel=1e-5)


def test_sweep_takes_a_composed_config(cli):
    with hydra.initialize_config_module("dgexp.conf", version_base=None):
        config = hydra.compose("config", ["method=gonzalez", "tau=0.3", "picture.size=[9,9]", "max_steps=2"])
        assert dgexp.sweep(config, out="o").summary.method.tolist() == ["gonzalez"]


@given(st.floats(-4.5, -1.3), st.floats(0.5, 3))
def test_the_search_matches_a_grid_in_half_the_runs(centre, width):
    def loss(point):
        t = (np.log(point[0]) - centre) / width
        return 4 * np.log1p(t**2 * (1 + 0.5 * np.tanh(t)))

    tried = search(loss, [(0.01, 0.3)])
    assert (
        len(tried) <= 12 and min(tried.values()) < min(loss([a]) for a in np.geomspace(0.01, 0.3, 25)) + 0.1
    )


def test_tuning_chooses_on_the_training_images_and_resumes(cli):
    for name, top in (("train/a", 100), ("train/b", 200), ("test/c", 300)):
        Path(name).parent.mkdir(exist_ok=True)
        Image.fromarray(data.camera()[top : top + 24, 230:254]).save(f"{name}.png")
    Path("study.yaml").write_text(
        "common: noise=0.1 tol=1e-4\ntuning: {training: image=train/*.png, score: 'highest:psnr'}\n"
        "runs: ['image=test/*.png penalty=tv alpha=tune(0.01,0.3)', 'image=test/*.png penalty=huber "
        "alpha=tune(0.001,0.004)']\n"
        "tables: {t: {by: image, across: penalty, columns: [psnr], mean: true}}\n"
    )
    done = cli("reproduce", "study.yaml", "--jobs", 1)
    assert done.status == 0 and "end of" in done.out + done.err
    runs = dgexp.load_results("results").summary.query("not trial")
    assert runs.image.tolist() == ["test/c.png"] * 2 and 0.04 < runs.alpha.max() < 0.15
    assert "train" not in Path("results/tables/t.csv").read_text("utf-8")
    made = {path: path.stat().st_mtime_ns for path in Path("results").rglob("run.json")}
    cli("reproduce", "study.yaml", "--jobs", 1)
    assert made == {path: path.stat().st_mtime_ns for path in Path("results").rglob("run.json")}


def test_a_figure_of_the_paper_for_another_image_judges_no_claim(cli):
    Image.fromarray(data.coins()[::12, ::12]).save("mine.png")
    done = cli(
        "reproduce", "--only", "fig01", "image=mine.png", "method=fista,gonzalez", "--out", "o", "--jobs", 1
    )
    assert done.status == 0, done.err
    runs = dgexp.load_results("o").summary
    assert set(runs.method) == {"fista", "gonzalez"} and set(runs.image) == {"mine.png"}
    assert list(Path("o/figures").glob("fig01*")) and not list(Path("o").glob("tables/claims*"))
