"""Over generated sweeps: table, headline, plot and grid pick the same runs, in whatever order they come."""

import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from scipy.spatial.distance import pdist
from skimage.color import rgb2lab

import dgexp
from dgexp.analysis.headline import headline
from dgexp.analysis.ranking import SPEED, Choice, Estimate, Score, ranked
from dgexp.plotting import palette, style
from dgexp.plotting.grid import Grid, GridOptions

METHODS, TAUS, ALPHAS = ["euler", "itoh_abe", "gonzalez"], [0.03, 0.2, 3.0], [0.02, 0.07, 0.3]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    keys = {"method": METHODS, "tau": TAUS, "alpha": ALPHAS, "noise_seed": [0, 1]}
    words = [f"{key}={','.join(map(str, values))}" for key, values in keys.items()]
    common = "picture.size=[14,14] grey=true noise=0.1 max_steps=25 tol=0".split()
    return dgexp.sweep(*common, *words, out=tmp_path_factory.mktemp("sweep"))


def some(values):
    return st.lists(st.sampled_from(values), min_size=2, unique=True)


@settings(max_examples=12)
@given(some(METHODS), some(TAUS), some(ALPHAS), st.integers(0, 99))
def test_all_outputs_pick_the_same_runs_in_any_order(swept, methods, taus, alphas, seed):
    rows = swept.summary.query("method in @methods and tau in @taus and alpha in @alphas")
    runs = [swept.by_id[name] for name in rows.run_id]
    random.Random(seed).shuffle(runs)
    results = dgexp.Results(swept.folder, runs)
    settings = rows.assign(lost=rows.status.isin(["diverged", "failed"]), psnr=rows.psnr.fillna(-np.inf))
    settings = settings.groupby(["method", "tau", "alpha"], as_index=False)[["lost", "psnr"]].mean()
    wanted = settings.sort_values(["lost", "psnr"], ascending=[True, False]).drop_duplicates("method")
    asked = {"best": ("tau", "alpha"), "score": "highest:psnr"}
    choice = Choice(best=asked["best"], score=Score.named(asked["score"]))

    def picks(frame):
        return set(zip(frame.method, frame.tau, frame.alpha, strict=True))

    assert picks(results.table(by="method", **asked)) == picks(wanted)
    assert picks(Grid(results.chosen(choice), choice, GridOptions(columns="method")).runs) == picks(wanted)
    axes = results.plot("step", "psnr", **asked)
    ends = sorted(
        line.get_ydata()[-1]
        for panel in axes.figure.axes
        for line in panel.lines
        if len(line.get_xdata()) > 2
    )
    pyplot.close(axes.figure)
    kept = wanted[wanted.lost == 0].psnr
    assert all(min(abs(np.array(ends) - value)) < 1e-9 for value in kept)
    scored = Choice(score=choice.score)
    said = headline(results.chosen(scored), scored)
    assert f"{wanted.psnr.iloc[0]:.2f} dB" in said[0]
    in_order = dgexp.Results(swept.folder, sorted(runs, key=lambda run: run.id))
    assert said == headline(in_order.chosen(scored), scored)
    assert results.table(best="tau").equals(in_order.table(best="tau"))


def test_a_run_that_blew_up_is_marked_and_never_best(swept):
    euler = swept.summary.query("method == 'euler'")
    assert set(euler.query("tau == 3").status) == {"diverged"} and set(euler.query("tau == 0.2").status) == {
        "max_steps"
    }
    assert (
        3 not in swept.table(best="tau", where={"method": "euler"}, score="highest:final_energy").tau.values
    )


def test_a_lead_within_the_noise_is_a_tie():
    assert Estimate(1.0, 0.1).leads(Estimate(1.3, 0.1)) and not Estimate(1.0, 0.2).leads(Estimate(1.3, 0.2))
    assert not Estimate(1.3, 0.0).leads(Estimate(1.0, 0.0)) and not Estimate(1.0, 0.0).leads(
        Estimate(1.0, 0.0)
    )


def test_the_fastest_tau_is_that_of_the_most_arrivals_and_then_the_least_work(swept):
    table = swept.table(best="tau", gap=0.05, score="lowest:steps_to_gap", where={"alpha": 0.07})
    for row in table.itertuples():
        steps = {}
        for tau, runs in swept.summary.query("method == @row.method and alpha == 0.07").groupby("tau"):
            gaps = [
                (swept.by_id[r.run_id].column("energy") - r.minimum) / (r.reference_energy - r.minimum)
                for r in runs.itertuples()
            ]
            steps[tau] = np.mean([np.argmax(gap <= 0.05) if gap.min() <= 0.05 else np.inf for gap in gaps])
        assert row.steps_to_gap == min(steps.values())


def test_the_figures_of_a_wide_sweep_are_readable(swept, cli, monkeypatch):
    figures = []
    monkeypatch.setattr(style, "save", lambda figure, *_, **__: figures.append(figure) or [])
    cli("figures", swept.folder)
    assert len(figures) >= 2
    for figure in figures:
        figure.draw_without_rendering()
        for legend in figure.legends:
            texts = [text.get_text() for text in legend.texts]
            assert len(set(texts)) == len(texts) <= 12
            assert all(
                figure.bbox.padded(1).contains(*corner) for corner in legend.get_window_extent().corners()
            )


# Viénot, Brettel and Mollon (1999), on linear RGB.
PROTANOPE = [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]]
DEUTERANOPE = [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]]


@pytest.mark.parametrize("eye", [np.eye(3), PROTANOPE, DEUTERANOPE])
def test_colours_stay_apart(eye):
    linear = np.array([to_rgb(colour) for colour, _ in palette.METHODS.values()]) ** 2.2
    lab = rgb2lab(np.clip(linear @ np.transpose(eye), 0, 1) ** (1 / 2.2))
    assert pdist(lab).min() > 10
    assert pdist([[palette.lightness(colour)] for colour, _ in palette.LOOKS[:8]]).min() > 4
    assert len({marker for _, marker in palette.LOOKS}) == len(palette.LOOKS)


def test_reaching_the_gap_more_often_beats_reaching_it_sooner():
    table = pd.DataFrame({"runs": 4, "reached": [1, 3, 3], "lost": [0, 1, 0], "relative_gap": 0.0})
    table["seconds_to_gap_so_far"] = [1.0, 2.0, 9.0]
    assert ranked(table, SPEED).index.tolist() == [2, 1, 0]
