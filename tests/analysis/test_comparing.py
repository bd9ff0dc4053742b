"""The numbers that a researcher would publish."""

import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient
from PIL import Image
from skimage import data

import dgexp

OWN = """
import numpy as np, dgexp

def bowl(centre=1.0):
    return dgexp.Objective(lambda x: np.sum((x - centre) ** 2), lambda x: 2 * (x - centre)), np.zeros(3)

class Plain(dgexp.Method):
    def __init__(self, share=1.0):
        self.share = share
    def step(self, problem, x, tau):
        return x - self.share * tau * problem.gradient(x)

class Bad(dgexp.Method):
    def step(self, problem, x, tau):
        return np.reshape(x, 1000)
"""
SWEEP = [
    "image=photos/*.png",
    "noise=0.1",
    "noise_seed=0,1",
    "method=euler,own.py:Plain,lbfgsb",
    "max_steps=60",
]


@pytest.fixture(autouse=True)
def folder(cli):
    Path("photos").mkdir()
    Path("photos/notes.txt").write_text("no picture")
    Path("own.py").write_text(OWN)
    for name, picture in (("a", data.camera()), ("b, c", data.coins())):
        Image.fromarray(picture[100:124, 200:230]).save(f"photos/{name}.png")


def table(cli, *words):
    return pd.read_csv(io.StringIO(cli("table", *words, "--format", "csv").out))


@pytest.mark.parametrize(
    "damage", [[], ["problem=deblurring", "psf=box:3"], ["problem=inpainting", "mask=text"]]
)
def test_a_lone_run_is_measured_against_the_minimum(cli, damage):
    line = ["run", "image=photos/a.png", "noise=0.1", *damage]
    cli(*line, "method=euler", "tau=0.001", "max_steps=20")
    cli(*line, "method=lbfgsb", "tol=0", "out=other")
    row, minimum = table(cli).iloc[0], dgexp.load_results("other").summary.final_energy[0]
    assert row.gap == pytest.approx(row.final_energy - minimum, rel=1e-9) and np.isnan(row.steps_to_gap)
    assert (
        row.gap_from == "the minimum"
        and row.gap_floor < 1e-10
        and len(os.listdir("results/local/references")) == 1
    )


def test_without_a_minimum_the_best_run_has_not_arrived_unless_it_converged(cli):
    line = ["run", "energy=own.py:bowl", "method=euler", "max_steps=50"]
    cli(*line, "tau=0.001")
    assert (
        table(cli)[["relative_gap", "steps_to_gap"]].isna().all(axis=None)
        and "lowest found" in cli("table").out
    )
    cli(*line, "tau=0.25")
    assert table(cli).steps_to_gap.tolist() == pytest.approx([np.nan, 5], nan_ok=True)  # 4⁻⁵ < 10⁻³


def test_the_best_tau_of_each_method_by_hand(cli):
    assert cli("run", "-m", *SWEEP, "tau=logspace(0.001,1,4)").errors == []
    found, results = table(cli, "--by", "method", "--best", "tau"), dgexp.load_results()
    assert found.method.tolist() == ["euler", "lbfgsb", "own.py:Plain"] and set(found.runs) == {4}
    assert found.tau0.tolist() == pytest.approx([0.1, np.nan, 0.1], nan_ok=True)
    steps = []
    for run in results.summary.query("method == 'euler' and tau0 == 0.1").itertuples():
        energy = results.histories.query("run_id == @run.run_id").energy.to_numpy()
        steps.append(np.argmax(energy - run.minimum <= 1e-3 * (energy[0] - run.minimum)))
    assert found.steps_to_gap[0] == found.steps_to_gap[2] == found.evaluations_to_gap[2] == np.mean(steps)
    assert found.steps_to_gap_std[0] == pytest.approx(np.std(steps, ddof=1))
    text = cli("table", "--by", "method", "--best", "tau").out
    assert "\nPlain " in text and "experiment" not in text.splitlines()[0]

    keys = {"image": "photos", "noise": 0.1, "noise_seed": range(2), "max_steps": 60}
    again = dgexp.sweep(
        **keys, method=[dgexp.ExplicitEuler(), "./own.py:Plain", "lbfgsb"], tau=10.0 ** np.arange(-3, 1)
    )
    assert set(again.summary.run_id) == set(results.summary.run_id)
    assert again.table(by="method", best="tau").seconds_to_gap.tolist() == pytest.approx(
        found.seconds_to_gap.tolist()
    )

    assert cli("report").status == cli("figures", "--x", "tau", "--y", "psnr").status == 0
    names = {path.name for path in Path("results/local/figures").rglob("*.pdf")}
    assert {"performance_profile.pdf", "psnr_against_tau.pdf"} < names and sum(
        n.endswith("_tau.pdf") for n in names
    ) == 3
    for panel in Path("results/local/figures/panels").iterdir():
        assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", panel.read_bytes())[1]) == pytest.approx(
            3.4 * 72
        )
    assert re.search("<h2.*?>(.*?)<", Path("results/local/report.html").read_text())[1] == "Comparison"


def test_several_stores_sort_by_their_keys_and_mark_mixed_times(cli):
    for seed in (0, 1):
        cli(
            "run",
            "-m",
            "image=photos/a.png",
            "noise=0.1",
            f"noise_seed={seed}",
            "alpha=0.2,0.03,0.1",
            f"out=s{seed}",
        )
    assert table(cli, "s0", "s1", "s0")[["alpha", "runs"]].values.tolist() == [[0.03, 2], [0.1, 2], [0.2, 2]]
    assert "†" not in cli("table", "s0", "s1").out
    for path in Path("s1").glob("runs/*/run.json"):
        record = json.loads(path.read_text())
        record["provenance"]["threads"] = 64
        path.write_text(json.dumps(record))
    assert (
        "†" in cli("table", "s0", "s1").out
        and table(cli, "s0", "s1").timed_on.str.contains("64 threads").all()
    )
    assert table(cli, "s0", "s1", "--best", "alpha").psnr[0] == table(cli, "s0", "s1").psnr.max()


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("energy=own.py:bowl method=euler alpha=0.1,0.2", "alpha"),
        ("image=photos/a.png seed=0,1", "seed"),
        ("image=photos/a.png noise_seed=0,1", "noise_seed"),
        ("image=photos/a.png tau=1,2", "tau"),
        ("image=photos/a.png params.n=1,2", "params"),
        ("image=photos/a.png picture.contrast=1,2", "picture"),
    ],
)
def test_a_key_without_effect_is_named_and_makes_one_row(cli, line, key):
    call = cli("run", "-m", *line.split(), "max_steps=2")
    assert "1 computed" in call.out and [f"warning: {key} has no effect" in text for text in call.errors] == [
        True
    ]


def test_an_option_goes_to_the_methods_that_have_it(cli):
    call = cli(
        "run",
        "-m",
        "image=photos/a.png",
        "method=euler,itoh_abe",
        "method.order=random,parallel",
        "max_steps=2",
    )
    assert "3 computed" in call.out and "method.order has no effect on euler" in call.err


def test_one_setting_has_one_id(cli):
    for line in (
        "image=photos/a.png method=own.py:Plain psf=box:3 tau=1 snapshots=[1,2]",
        f"image={os.getcwd()}/photos/../photos/a.png method.name=./own.py:Plain "
        "method.share=1 psf=Box:3.0 tau=1e0 "
        "snapshots=[2,1] spacing=[1,1]",
    ):
        assert cli("run", *line.split(), "problem=deblurring", "max_steps=1").status == 0
    assert len(dgexp.load_results().summary) == 1


def test_listing_runs_nothing_and_pruning_takes_the_stale_runs_alone(cli):
    line = ["run", "-m", "image=photos", "max_steps=1"]
    assert cli(*line, "--dry-run").out.count("to run") == 2 and not Path("results").exists()
    cli(*line)
    Image.new("L", (9, 9)).save("photos/a.png")
    cli(*line)
    assert (
        "would be" in cli("prune", "results/local", "--dry-run").out
        and len(dgexp.load_results().summary) == 3
    )
    cli("prune", "results/local")
    assert dgexp.load_results().summary.stale.tolist() == ["", ""]


def test_an_error_in_the_users_code_names_its_line(cli):
    assert "own.py, line 15" in cli("run", "image=photos/a.png", "method=own.py:Bad", "tau=1").err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_an_experiment_file_as_editors_save_it(cli, encoding):
    Path("c/experiment").mkdir(parents=True)
    text = (
        "# @package _global_\r\n# Größe\r\nimage: photos/a.png\r\nhydra: {sweeper: {params: {alpha: '1,2'}}}"
    )
    Path("c/experiment/mine.yaml").write_bytes(text.encode(encoding))
    line = ["run", "--config-dir", "c", "experiment=mine", "max_steps=1"]
    if encoding in ("utf-16-le", "cp1252"):  # Nothing in these files says what they are.
        assert "mine.yaml is not in the UTF-8 encoding" in cli(*line, "-m").err
    else:
        assert "add -m" in cli(*line).err and "2 computed" in cli(*line, "-m").out


@pytest.mark.skipif(sys.platform != "linux", reason="needs a file system that takes any bytes")
def test_a_name_that_is_not_utf_8_spoils_nothing_and_its_line_repeats_the_run(cli):
    os.rename("photos/a.png", os.fsdecode(b"photos/caf\xe9.png"))
    cli("run", "-m", "image=photos", "max_steps=1")
    assert "caf\\xe9" in cli("table").out and cli("report").status == 0
    line = next(line for line in dgexp.load_results().summary.command if "caf" in line)
    assert b"1 already finished" in subprocess.check_output(["bash", "-c", f"{sys.executable} -m {line}"])


def test_in_a_notebook():
    code = """
import dgexp
methods = ["euler", "own.py:Plain"]
results = dgexp.sweep(image="photos/*.png", noise=0.1, method=methods, tau=[1e-4, 0.1], max_steps=50)
results.table(by="method", best="tau").tau0.tolist()
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for _ in range(2)])
    NotebookClient(notebook, timeout=200).execute()
    assert [cell.outputs[-1]["data"]["text/plain"] for cell in notebook.cells] == ["[0.1, 0.1]"] * 2
