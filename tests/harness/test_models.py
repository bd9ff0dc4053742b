"""Operators, penalties, volumes, boundaries and metrics as config keys."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import dgexp
from dgexp.harness.execution.metrics import psnr
from dgexp.harness.inputs import operators
from dgexp.paper.pictures import phantom
from dgexp.pictures.synthetic import resized

SMALL = "picture.size=[24,24]", "grey=true"
OWN = """
import numpy as np, dgexp

class Soft(dgexp.Penalty):
    def __init__(self, width=0.1):
        self.width = width
    def value(self, t):
        return np.sqrt(t + self.width**2)
    def derivative(self, t):
        return 0.5 / np.sqrt(t + self.width**2)

def every_other(shape):
    return np.eye(np.prod(shape))[::2]
"""


def summary():
    return dgexp.load_results().summary


@pytest.mark.parametrize("spec", ["fourier:0.3", "radon:7"])
def test_the_named_operators_have_true_adjoints(spec):
    matrix = aslinearoperator(operators.instrument(spec, (9, 12), False).operator)
    rng = np.random.default_rng(0)
    u, v = rng.random(matrix.shape[1]), rng.random(matrix.shape[0])
    assert np.vdot(v, matrix.matvec(u)) == pytest.approx(np.vdot(matrix.rmatvec(v), u))


def test_every_projection_holds_the_whole_mass_and_many_give_the_picture_back():
    picture = resized(phantom(), (48, 48))
    instrument = operators.radon(picture.shape, 90.0)
    sinogram = instrument.operator @ picture.ravel()
    np.testing.assert_allclose(sinogram.reshape(90, -1).sum(axis=1), picture.sum() / np.sqrt(90 * 48))
    assert instrument.plain(sinogram).mean() == pytest.approx(picture.mean(), rel=0.03)
    assert psnr(instrument.plain(sinogram), picture, 1.0) > 18


@pytest.mark.parametrize("experiment", ["mri", "tomography"])
def test_the_experiments_beyond_the_paper_beat_the_plain_reconstruction(cli, experiment):
    assert cli("run", f"experiment={experiment}", "picture.size=[40,40]").status == 0
    run = summary().iloc[0]
    assert run.status == "converged" and run.psnr > run.input_psnr + 3
    assert cli("report").status == 0 and list(Path("results/local/figures").glob("sweep_pictures_*.png"))
    assert "simulated with the operator" in Path("results/local/report.html").read_text(encoding="utf-8")


def test_penalties_are_swept_scored_plotted_and_repeated(cli):
    Path("own.py").write_text(OWN)
    line = *SMALL, "noise=0.1", "penalty=tv,huber,perona_malik,own.py:Soft", "method=momentum_sor,gonzalez"
    assert cli("run", "-m", *line, "max_steps=30").status == 0
    runs = summary()
    assert len(runs) == 8 and runs.problem_id.nunique() == 4 and runs.monotone.all()
    assert "Soft" in cli("table", "--by", "method,penalty").out and cli("figures").status == 0
    own = runs[runs["penalty.name"] == "own.py:Soft"].iloc[0]
    assert "0 computed" in cli(*shlex.split(own.command)[1:]).out
    cli("run", *SMALL, "noise=0.1", "beta=0.01", "out=plain")
    assert dgexp.load_results("plain").summary.minimum[0] == pytest.approx(own.minimum, rel=1e-9)


def test_an_operator_from_a_function_or_a_file_is_one_energy(cli):
    Path("own.py").write_text(OWN)
    np.save("a.npy", np.eye(576)[::2])
    sparse.save_npz("a.npz", sparse.csr_array(np.eye(576)[::2]))
    line = *SMALL, "problem=reconstruction", "operator=own.py:every_other,a.npy,a.npz"
    assert cli("run", "-m", *line).status == 0
    np.testing.assert_allclose(summary().final_energy, [summary().final_energy[0]] * 3, rtol=1e-7)


def test_a_stack_is_a_volume_with_its_voxel_size(cli):
    volume = np.random.default_rng(0).random((8, 9, 10)).astype("f4")
    tifffile.imwrite(
        "v.tif", volume, imagej=True, resolution=(2, 2), metadata={"spacing": 1.0, "axes": "ZYX"}
    )
    problem = dgexp.Denoising(volume, spacing=(2, 1, 1))
    assert cli("run", "image=v.tif", "volume=true", "spacing=voxel").status == 0
    assert summary().final_energy[0] == pytest.approx(dgexp.solve(problem).energy)
    assert "volume" in cli("run", "image=v.tif").err
    assert cli("denoise", "v.tif", "-o", "out.tif", "--volume", "--alpha", 0.1).status == 0
    expected = dgexp.denoise(volume, 0.1, spacing=(2, 1, 1))
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected, atol=1e-5)


def test_the_metric_and_the_boundary_are_keys(cli):
    cli("run", "-m", *SMALL, "method=gonzalez", "tau=0.5", "metric=l2,h-1", "start=random", "max_steps=5")
    means = {run.config["metric"]: run.picture("result.npy").mean() for run in dgexp.load_results().runs}
    start = np.random.default_rng(0).random((24, 24)).mean()
    assert means["h-1"] == pytest.approx(start, abs=1e-6) != means["l2"]
    cli("run", "-m", *SMALL, "problem=deblurring", "psf=box:3", "boundary=reflect,unknown", "out=b")
    runs = dgexp.load_results("b").summary.set_index("boundary")
    assert runs.unknowns["unknown"] == 26**2 and runs.final_energy.nunique() == 2 and runs.psnr.min() > 15


def test_exact_total_variation_is_scored_against_its_minimum(cli):
    cli("run", "-m", *SMALL, "noise=0.1", "beta=0", "method=primal_dual", "max_steps=5,3000", "tol=1e-8")
    short, long = (row for _, row in summary().sort_values("steps").iterrows())
    assert short.minimum == pytest.approx(long.final_energy, rel=1e-6) and short.convex
    assert short.final_energy - short.minimum > 1e3 * short.minimum_error > 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("problem=reconstruction", "needs the key operator"),
        ("problem=reconstruction operator=radon:x", "needs a number"),
        ("problem=reconstruction operator=fourier:2 grey=true", "share"),
        ("problem=reconstruction operator=fourier:0.5", "grey"),
        ("penalty=hubber", "huber"),
        ("penalty=huber penalty.delta=-1", "delta"),
        ("metric=h-1 method=itoh_abe", "h-1"),
        ("volume=true", "volume"),
    ],
)
def test_what_cannot_work_says_why(cli, line, cause):
    call = cli("run", "picture.size=[8,8]", *line.split())
    assert call.status != 0 and cause in call.err
