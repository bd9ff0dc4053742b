"""`dgexp run`, in this process."""

import argparse
import getpass
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import uniform_filter

import dgexp
from dgexp.harness import job

TINY = ["picture.size=[12,16]", "max_steps=3", "out=store"]
PHOTO = np.random.default_rng(0).integers(0, 256, (10, 12), "u1")

OWN = """
import sys
from dataclasses import dataclass
import numpy as np
import dgexp

def bowl(centre=1.0):
    if centre < 0:
        sys.exit("no bowl at " + __file__)
    return dgexp.Objective(lambda x: np.sum((x - centre) ** 2), lambda x: 2 * (x - centre)), np.zeros(3)

@dataclass
class Timid(dgexp.Method):
    share: float = 0.5
    def step(self, problem, x, tau):
        return x - self.share * tau * problem.gradient(x)
"""


def summary():
    return dgexp.load_results("store").summary


def stamps():
    return {path: path.stat().st_mtime_ns for path in Path("store").rglob("*") if path.is_file()}


@pytest.mark.parametrize("experiment", ["baboon_denoise", "baboon_deblur", "inpainting", "lice_rgb", "tvp"])
def test_every_experiment_takes_every_method_and_a_users_picture(cli, experiment):
    Image.fromarray(np.dstack([PHOTO, PHOTO[::-1], PHOTO])).resize((30, 20)).save("own.png")
    methods = "method=euler,gonzalez,mean_value,itoh_abe,lagged_diffusivity,momentum_sor,lbfgsb"
    assert cli("run", "-m", f"experiment={experiment}", methods, "image=own.png", *TINY[1:]).status == 0
    runs = summary()
    assert len(runs) == 7 and runs.monotone.all() and runs.problem_id.nunique() == 1
    assert set(runs.unknowns) == {1800 if experiment == "lice_rgb" else 600}


def test_a_run_is_the_solve_that_its_config_describes(cli):
    Image.fromarray(PHOTO).save("own.png")
    cli("run", "experiment=baboon_deblur", "image=own.png", "psf=box:3", "alpha=0.02", "tau=0.7", *TINY[1:])
    problem = dgexp.Deblurring(uniform_filter(PHOTO / 255, 3), np.ones((3, 3)) / 9, alpha=0.02)
    expected = dgexp.solve(problem, dgexp.Gonzalez(), tau=0.7, max_steps=3, tol=0)
    histories = dgexp.load_results("store").histories
    assert list(histories) == ["run_id", "experiment", "method", "tau0", *expected.history, "psnr"]
    np.testing.assert_allclose(histories.energy, expected.history.energy, rtol=1e-9)
    assert histories.psnr.iloc[-1] == pytest.approx(-10 * np.log10(np.mean((expected.x - PHOTO / 255) ** 2)))


def test_a_finished_run_is_not_computed_again(cli):
    line = ["run", "-m", "method=euler,lbfgsb", *TINY]
    assert "3 computed, 0 already" in cli(*line, "tau=0.1,0.05").out
    before = stamps()
    assert "0 computed, 3 already" in cli(*line, "tau=0.05,1e-1").out and stamps() == before
    assert "1 computed, 3 already" in cli(*line, "tau=0.1,0.05,0.01").out
    assert "2 computed" in cli(*line, "tau=0.1", "force=true").out and len(summary()) == 4
    assert "2 computed" in cli(*line, "tau=0.1", "start=random").out


def test_a_changed_file_or_solver_makes_a_new_run_and_marks_the_old(cli, monkeypatch):
    line = ["run", "image=own.png", *TINY[1:]]
    for picture in (PHOTO, PHOTO.T, PHOTO):
        Image.fromarray(picture).save("own.png")
        cli(*line)
    runs = summary().set_index("stale")
    assert sorted(runs.index) == ["", "input changed"]
    assert runs.initial_energy[""] == dgexp.Denoising(PHOTO / 255).energy(PHOTO / 255)
    assert "input changed" in cli("table", "store", "--columns", "method").out

    monkeypatch.setattr(job, "SOLVER_FOLDERS", ("solver",))
    job.solver_digest.cache_clear()
    try:
        assert "1 computed" in cli(*line).out
        assert sorted(summary().stale) == ["", "solver changed", "solver changed"]
    finally:
        job.solver_digest.cache_clear()


def test_failures_are_rows_and_divergence_is_a_result(cli, tmp_path):
    Path("own.py").write_text(OWN)
    call = cli(
        "run", "-m", "energy=own.py:bowl", "params.centre=-1,1,-2", "method=euler", "tau=0.1,9", "out=store"
    )
    assert call.status == 1 and sum("no bowl" in line for line in call.errors) == 4
    assert summary().status.value_counts().to_dict() == {"failed": 4, "converged": 1, "diverged": 1}
    assert "no bowl" in cli("table", "store").out and cli("report", "store").status == 0
    assert cli("run", "method=euler", "tau=9", "picture.size=[12,16]", "out=store").status == 0


def test_a_store_of_nothing_but_failures_has_a_table_and_a_report(cli):
    Path("own.py").write_text(OWN)
    cli("run", "energy=own.py:bowl", "params.centre=-1", "out=store")
    assert "no bowl" in cli("table", "store").out and cli("report", "store").status == 0


def test_a_users_own_method_and_experiment(cli):
    Path("own.py").write_text(OWN)
    Path("conf/experiment").mkdir(parents=True)
    for name, taus in (("a", "0.1,0.2"), ("b", "0.3")):
        Path(f"conf/experiment/{name}.yaml").write_text(
            "# @package _global_\nenergy: own.py:bowl\nmethod: {name: 'own.py:Timid'}\n"
            f"hydra: {{sweeper: {{params: {{tau: '{taus}'}}}}}}"
        )
    cli("run", "-m", "--config-dir", "conf", "experiment=a,b", "method.share=1.0", "max_steps=1", "out=store")
    runs = summary()
    assert list(zip(runs.experiment, runs.tau0, strict=True)) == [("a", 0.1), ("a", 0.2), ("b", 0.3)]
    np.testing.assert_allclose(runs.final_energy, 3 * (1 - 2 * runs.tau0) ** 2)
    Path("conf/experiment/b.yaml").rename("conf/experiment/tvp.yaml")
    assert "rename" in cli("run", "--config-dir", "conf", "experiment=tvp").err


@pytest.mark.parametrize(
    "name",
    ["a b.png", "x,y=1.png", "café (2).png", "${oc.env:HOME}.png", "it's #1 [a].png", "1e3", "a\\b.png"],
)
def test_any_file_name_and_the_recorded_line_repeats_the_run(cli, tmp_path, name):
    Image.fromarray(PHOTO).save(name, "png")
    Image.fromarray(PHOTO.T).save("plain.png")
    assert cli("run", "-m", f"image={name},plain.png", "max_steps=2", "out=my störe, =1").status == 0
    runs = dgexp.load_results("my störe, =1").summary.set_index("image")
    assert cli(*shlex.split(runs.command[name])[1:]).status == 0
    assert dgexp.load_results().summary.run_id.tolist() == [runs.run_id[name]]


def test_provenance_names_no_user_and_no_folder(cli, tmp_path):
    cli("run", "seed=7", *TINY)
    text = next(Path("store").glob("runs/*/run.json")).read_text()
    made = json.loads(text)["provenance"]
    assert made["seed"] == 7 and made["threads"] >= 1 and made["versions"]["numpy"] == np.__version__
    assert made["processor"] and "commit" in made
    assert str(tmp_path) not in text and f'"{getpass.getuser()}"' not in text and '"/' not in text
    assert {path.name for path in Path().iterdir()} == {"store"}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("experiment=baboon", ["baboon_denoise", "tvp"]),
        ("method=gonzales", ["did you mean 'gonzalez'", "euler"]),
        ("alhpa=1", ["did you mean 'alpha'", "beta"]),
        ("+alhpa=1", ["'alpha'"]),
        ("picture.sise=1", ["picture.size"]),
        ("method=itoh_abe method.order=up", ["lexicographic"]),
        ("method=itoh_abe method.oder=random", ["method.order"]),
        ("-m method=euler tau=0.1,0", ["tau", "> 0"]),
        ("tau=fast", ["fast", "tau"]),
        ("method=gonzalez beta=0", ["beta", "> 0"]),
        ("start=zero", ["data, random"]),
        ("alpha=1,2", ["-m"]),
        ("alpha", ["KEY=VALUE"]),
        ("alpha=(", ["alpha=("]),
        ("image=nan.npy", ["nan.npy", "NaN"]),
        ("image=absent.png", ["absent.png", "no such file"]),
        ("experiment=inpainting mask=mask.npy", ["(4, 5)", "(219, 292)"]),
        ("psf=box:3", ["problem=deblurring"]),
        ("energy=absent.py:f", ["absent.py"]),
        ("out=nan.npy/store", ["cannot write"]),
        ("--fast", ["--fast"]),
    ],
)
def test_a_wrong_call_gets_one_line_before_any_work(cli, overrides, words):
    np.save("nan.npy", np.full((4, 5), np.nan))
    np.save("mask.npy", np.eye(4, 5))
    call = cli("run", *overrides.split())
    assert call.status == 2 and len(call.errors) == 1 and all(word in call.err for word in words), call.err
    assert not Path("results").exists()


def test_hydras_flags_work_where_argparse_refuses_help_that_is_no_string(cli, monkeypatch):
    add_action = argparse._ActionsContainer._add_action

    def as_in_python_3_14(container, action):
        assert action.help is None or isinstance(action.help, str)
        return add_action(container, action)

    monkeypatch.setattr(argparse._ActionsContainer, "_add_action", as_in_python_3_14)
    assert "alpha: 100" in cli("run", "experiment=lice_rgb", "--cfg", "job").out
    assert "baboon_deblur" in cli("run", "--help").out
    assert "array_parallelism: 64" in cli("run", "hydra/launcher=slurm", "--cfg", "hydra").out


@pytest.mark.parametrize("damage", ["run.json", "history.parquet", "version", "fields"])
def test_a_run_that_cannot_be_read_is_named_and_the_rest_load(cli, damage):
    line = ["run", "-m", "alpha=0.1,0.2", *TINY]
    cli(*line)
    folder = next(Path("store/runs").iterdir())
    record = json.loads((folder / "run.json").read_text())
    if damage in ("version", "fields"):
        (folder / "run.json").write_text(
            json.dumps(record | ({"format_version": 99} if damage == "version" else {"config": {}}))
        )
    else:
        (folder / damage).write_bytes((folder / damage).read_bytes()[:100])
    with pytest.warns(UserWarning, match=f"{folder.name}.*({'newer' if damage == 'version' else 'damaged'})"):
        assert len(summary()) == 1
    assert folder.name in cli("table", "store").err
    again = cli(*line)
    assert (
        "upgrade" in again.err if damage == "version" else "1 computed" in again.out and len(summary()) == 2
    )


def test_a_stored_config_is_never_interpolated(cli):
    cli("run", *TINY)
    path = next(Path("store").glob("runs/*/run.json"))
    path.write_text(path.read_text().replace('"custom"', '"${oc.env:HOME}"'))
    assert summary().experiment[0] == "${oc.env:HOME}" and cli("figures", "store").status == 0
