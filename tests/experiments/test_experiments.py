import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dgexp
from experiments.bench import races
from experiments.bench.plain import Energy, unsmoothed_minimum

ROOT = Path(__file__).parents[2]
F = np.random.default_rng(0).random((14, 17))


@pytest.mark.parametrize("name", ["perona_malik", "ginzburg_landau", "cahn_hilliard"])
def test_an_example_falls_where_euler_rises(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / f"experiments/examples/{name}.py"), run_name="__main__")
    euler, discrete = (np.array(line.split()[3:], float) for line in capsys.readouterr().out.splitlines())
    assert euler[-1] > euler[0] and discrete[-1] < discrete[0] and (np.diff(discrete) <= 0).all()
    assert Path(f"{name}.png").exists()


@pytest.mark.parametrize(
    "energy", [Energy(F, 0.1, 1e-3), Energy(F, 0.1, 1e-3, True), Energy(F, 0.1, 1e-3, mask=F > 0.7)]
)
def test_the_benchmarks_peers_minimise_our_energy(energy):
    value, gradient = energy.value_and_gradient(F**2)
    assert value == pytest.approx(energy.value(F**2)) == pytest.approx(energy.problem().energy(F**2))
    np.testing.assert_allclose(gradient, energy.problem().gradient(F**2), atol=1e-12)


def test_three_solvers_agree_on_the_unsmoothed_minimum():
    energy = Energy(F, 0.1, 0.0)
    assert energy.value(races.chambolle(energy, np.float64, 3000)) == pytest.approx(
        unsmoothed_minimum(energy), rel=1e-5
    )
    assert energy.value(dgexp.denoise(F, 0.1, beta=1e-12)) == pytest.approx(
        unsmoothed_minimum(energy), rel=1e-5
    )


@pytest.mark.parametrize(("p", "channels"), [(1.0, 1), (0.8, 1), (1.0, 3)])
def test_eulers_limit_is_where_it_turns_unstable(p, channels):
    flat = 0.5 + 1e-4 * np.random.default_rng(0).random((40, 40, channels))
    problem = dgexp.Denoising(flat, p=p, channel_axis=-1)
    limit = 2 / (1 + 8 * 0.05 / channels**0.5 * p * 1e-3 ** (p / 2 - 1))
    below, above = (
        dgexp.solve(problem, "euler", tau=k * limit, max_steps=300, tol=0).history.gradient_norm
        for k in (0.97, 1.03)
    )
    assert below.iloc[-1] < 1e-3 * below[0] and above.iloc[-1] > above[0]


@pytest.mark.parametrize(
    ("name", "rows"), [("claim_11", 2), ("random_starts", 2), ("methods", 9), ("gradient_systems", 6)]
)
def test_a_small_version_of_each_study(name, rows, tmp_path):
    dgexp.reproduce(ROOT / "experiments/studies" / name, out=tmp_path, quick=True)
    assert len(pd.read_csv(tmp_path / f"tables/{name}.csv")) == rows
    assert list(tmp_path.glob("figures/*.png"))
