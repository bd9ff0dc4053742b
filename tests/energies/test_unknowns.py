"""Several unknowns at a pixel, against plain NumPy statements of their energies."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import dgexp

RNG = np.random.default_rng(0)
F = RNG.random((6, 7))
COLOUR = RNG.random((6, 7, 3))
PSF = np.array([[1, 2, 1], [0, 3, 1]]) / 8
MATRIX = RNG.normal(size=(50, 42)) / 7


def at(field, i, j):
    padded = np.pad(field, [(1, 1), (1, 1), (0, 0)][: field.ndim], "edge")
    return padded[1 + i :, 1 + j :][: field.shape[0], : field.shape[1]]


def tgv(u, w):
    slope = np.dstack([u - at(u, -1, 0), u - at(u, 0, -1)]) - w
    down, right = at(w, 1, 0) - w, at(w, 0, 1) - w
    bend = down[..., 0] ** 2 + right[..., 1] ** 2 + (down[..., 1] + right[..., 0]) ** 2 / 2
    return np.sum(np.sqrt(np.sum(slope**2, axis=-1) + 1e-2) + 2 * np.sqrt(bend + 1e-2))


@dataclass
class Match(dgexp.LocalPenalty):
    fixed: np.ndarray
    moving: np.ndarray

    unknowns: ClassVar = {"v": 2}

    def density(self, v):
        return (self.moving.at(v[0, 0]) - self.fixed[0, 0]) ** 2


class Smooth(dgexp.LocalPenalty):
    unknowns: ClassVar = {"v": 2}

    def density(self, v):
        return np.sum((v[0, 0] - v[-1, 0]) ** 2 + (v[0, 0] - v[0, -1]) ** 2)


TGV = dgexp.TGV(beta=1e-2)
PROBLEMS = {
    "tgv": lambda: dgexp.Denoising(F, 0.1, penalty=TGV),
    "blur": lambda: dgexp.Deblurring(F, PSF, 0.1, penalty=TGV),
    "matrix": lambda: dgexp.Reconstruction(MATRIX @ F.ravel(), MATRIX, F.shape, 0.1, penalty=TGV),
    "colour tgv": lambda: dgexp.Denoising(COLOUR, 0.1, penalty=TGV, channel_axis=-1),
    "vectorial": lambda: dgexp.Denoising(COLOUR, 0.1, penalty=dgexp.VectorialTV(1e-2), channel_axis=-1),
    "volume": lambda: dgexp.Denoising(COLOUR, 0.1, penalty=TGV, spacing=(1, 2, 1)),
    "flow": lambda: dgexp.Variational(Match(F, at(F, 1, 0)) + 0.5 * Smooth(), F.shape),
}


@given(st.integers(0, 2**16), st.integers(1, 7), st.integers(1, 12))
def test_tgv_and_vectorial_tv_are_their_formulas(seed, height, width):
    rng = np.random.default_rng(seed)
    f, u = rng.random((2, height, width, 3))
    fields = {"u": u[..., 0], "w": u[..., 1:]}
    energy = np.sum((fields["u"] - f[..., 0]) ** 2) / 2 + 0.1 * tgv(**fields)
    assert dgexp.Denoising(f[..., 0], 0.1, penalty=TGV).energy(fields) == pytest.approx(energy, rel=1e-12)
    squares = np.sum((u - at(u, -1, 0)) ** 2 + (u - at(u, 0, -1)) ** 2, axis=-1)
    problem = dgexp.Denoising(f, 0.1, penalty=dgexp.VectorialTV(1e-2), channel_axis=-1)
    assert problem.energy(u) == pytest.approx(np.sum((u - f) ** 2) / 2 + 0.1 * np.sqrt(squares + 1e-2).sum())


def random_fields(problem, seed):
    rng = np.random.default_rng(seed)
    return {name: rng.random(v.shape) for name, v in dgexp.solve(problem, max_steps=0, tol=0).fields.items()}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_gradient_and_each_discrete_gradient_hold_over_all_unknowns(name):
    problem = PROBLEMS[name]()
    x, d = (problem.join(random_fields(problem, seed)) for seed in (1, 2))
    slope = (problem.energy(x + 1e-6 * d) - problem.energy(x - 1e-6 * d)) / 2e-6
    assert np.vdot(problem.gradient(x), d) == pytest.approx(slope, rel=1e-6)
    for method in ("itoh_abe", "gonzalez", "mean_value"):
        y = problem.join(dgexp.solve(problem, method, tau=0.2, x0=x, max_steps=1, tol=0).fields)
        assert problem.energy(x) - problem.energy(y) == pytest.approx(np.sum((y - x) ** 2) / 0.2, rel=1e-5)


@pytest.mark.parametrize("name", ["tgv", "blur", "vectorial"])
@pytest.mark.parametrize("method", [None, "momentum_sor", "fista", "adaptive_itoh_abe", "multilevel"])
def test_the_general_methods_agree(name, method):
    problem = PROBLEMS[name]()
    result = dgexp.solve(problem, method, tol=1e-7)
    assert result.status == "converged"
    assert result.energy == pytest.approx(dgexp.solve(problem, "lbfgsb", tol=1e-7).energy, rel=1e-9)


@pytest.mark.parametrize("method", [None, "itoh_abe", "multilevel"])
def test_each_unknown_has_its_own_bounds(method):
    problem = dgexp.Denoising(F, 0.1, penalty=TGV, bounds={"u": (0.3, None), "w": (-0.01, 0.01)})
    fields = dgexp.solve(problem, method).fields
    assert fields["u"].min() == 0.3 and np.abs(fields["w"]).max() == 0.01


def test_at_reads_by_cubic_splines():
    picture = RNG.random((20, 20))
    v = np.zeros((20, 20, 2))
    v[7:13, 7:13] = RNG.uniform(-2, 2, (6, 6, 2))
    read = ndimage.map_coordinates(picture, np.indices((20, 20)) + v.transpose(2, 0, 1), mode="nearest")
    assert dgexp.Variational(Match(read, picture), picture.shape).energy(v) < 1e-6


def test_a_density_reads_a_whole_window_of_seven():
    weights = RNG.normal(size=(7, 7))

    class Filtered(dgexp.LocalPenalty):
        def density(self, u):
            return np.log1p(sum(w * u[i - 3, j - 3] for (i, j), w in np.ndenumerate(weights)) ** 2)

    f = RNG.random((9, 11))
    problem = dgexp.Denoising(f, 1.0, penalty=Filtered())
    assert problem.energy(f) == pytest.approx(
        np.log1p(ndimage.correlate(f, weights, mode="nearest") ** 2).sum()
    )
    result = dgexp.solve(problem, "itoh_abe", tau=0.01, max_steps=1, tol=0)
    assert problem.energy(f) - result.energy == pytest.approx(np.sum((result.x - f) ** 2) / 0.01, rel=1e-5)


@pytest.mark.parametrize(
    ("fields", "words"),
    [({"u": F}, "w"), ({"u": F, "w": np.zeros((6, 7, 3))}, "w.*(2|shape)"), ({"u": F, "z": F}, "z")],
)
def test_a_wrong_field_is_named(fields, words):
    with pytest.raises(dgexp.InputError, match=words):
        PROBLEMS["tgv"]().energy(fields)


def test_a_step_rule_reads_the_gradient():
    seen = []

    class Looking(dgexp.StepRule):
        tau = 0.1

        def choose(self, now, attempt, tau):
            seen.append((np.array(now.x), np.array(now.gradient)))
            return attempt(tau), tau

    problem = dgexp.Denoising(F)
    dgexp.solve(problem, "itoh_abe", tau=Looking(), max_steps=3, tol=0)
    assert len(seen) == 3 and all(np.allclose(gradient, problem.gradient(x)) for x, gradient in seen)


def test_a_sweep_sees_the_picture_and_stores_every_field(cli):
    line = "picture.size=[12,14]", "grey=true", "noise=0.1", "max_steps=5", "problem=inpainting"
    assert cli("run", *line, "mask=random:0.75", "penalty=tgv").status == 0
    results = dgexp.load_results()
    run_id = results.summary.run_id[0]
    assert {name: v.shape for name, v in results.fields(run_id).items()} == {"u": (12, 14), "w": (12, 14, 2)}
    assert results.picture(run_id).shape == (12, 14) and results.summary.psnr[0] > 5
    refused = cli("run", "-m", *line, "mask=text", "penalty=tgv", "method=euler,lagged_diffusivity", "out=no")
    assert refused.status == 2 and "lagged_diffusivity" in refused.err and not Path("no/runs").exists()


def test_a_start_and_a_map_come_from_files(cli):
    np.save("start.npy", F)
    np.save("map.npy", F**2)
    np.save("f.npy", 1 - F)
    Path("mine.py").write_text(
        "import dataclasses, dgexp\n@dataclasses.dataclass\nclass Pull(dgexp.LocalPenalty):\n"
        "    to: object = 0\n"
        "    def density(self, u):\n        return (u[0, 0] - self.to[0, 0]) ** 2\n"
    )
    keys = "image=f.npy", "start=start.npy", "penalty=mine.py:Pull", "penalty.to=map.npy", "alpha=1"
    assert cli("run", *keys, "max_steps=1").status == 0
    first = np.sum((2 * F - 1) ** 2 / 2 + (F - F**2) ** 2)
    assert dgexp.load_results().summary.initial_energy[0] == pytest.approx(first)
