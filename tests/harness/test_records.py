"""A record repeats its run, knows what the run depends on, and costs the user no file."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dgexp
from dgexp.harness.job import SOLVER_FOLDERS
from dgexp.runtime.cache import cache_folder

SMALL = "picture.size=[10,10] grey=true noise=0.1 max_steps=2".split()
READS = """
import numpy as np, dgexp
def bowl():
    floor = float(np.loadtxt("floor.txt"))
    return dgexp.Objective(lambda x: x @ x + floor, lambda x: 2 * x), np.ones(2)
"""


def summary(folder="o"):
    return dgexp.load_results(folder).summary


def test_commands_with_colons_repeat_their_runs(cli):
    cli("run", "-m", *SMALL, "problem=deblurring", "psf=box:3,gaussian:1")
    Path("results").rename("first")
    for command in summary("first/local").command:
        assert cli(*shlex.split(command)[1:]).status == 0
    assert {p.name for p in Path("results/local/runs").iterdir()} == {
        p.name for p in Path("first/local/runs").iterdir()
    }


def test_a_file_that_the_code_reads_makes_a_run_stale_and_prune_spares_what_it_cannot_judge(cli):
    Path("e.py").write_text(READS)
    for floor in (3, 8):
        np.savetxt("floor.txt", [floor])
        assert floor == 3 or summary().stale[0]
        assert cli("run", "energy=e.py:bowl", "out=o").status == 0
    assert summary().query("stale == ''").final_energy.tolist() == pytest.approx([8])
    Path("floor.txt").rename("away.txt")
    cli("prune", "o")
    assert pytest.approx(8) in summary().final_energy.tolist()


def test_a_file_of_ones_own_is_kept(cli):
    cli("run", *SMALL, "out=o")
    Path("o/report.html").write_text("my notes")
    assert cli("report", "o").status == 0
    assert [path.read_text() for path in Path("o").glob("*yours*")] == ["my notes"]


def test_a_quick_run_is_marked_and_leaves_real_results_alone(cli):
    Path("study.yaml").write_text(
        f"runs: ['{' '.join(SMALL)}']\nquick: max_steps=1\ntables: {{t: {{by: method}}}}"
    )
    cli("reproduce", "study.yaml", "--jobs", 1)
    real = Path("results/tables/t.csv").read_text("utf-8")
    assert cli("reproduce", "study.yaml", "--quick", "--jobs", 1).status == 0
    (quick,) = set(Path().rglob("t.csv")) - {Path("results/tables/t.csv")}
    assert Path("results/tables/t.csv").read_text("utf-8") == real and "quick" in str(quick)


@pytest.mark.parametrize(
    ("word", "cause"), [("hydra/sweeper=ax", "grid"), ("repeats=10000000000", "repeats")]
)
def test_what_cannot_work_is_refused_by_name(cli, word, cause):
    done = cli("run", "-m", *SMALL, word)
    assert done.status == 2 and cause in done.err


def test_on_an_unusual_machine(tmp_path):
    (tmp := tmp_path / ("t" * 120)).mkdir()
    unusual = {"TMPDIR": str(tmp), "MPLBACKEND": "module://not_installed", "HOME": str(tmp_path)}
    unusual["DGEXP_CACHE_DIR"] = str(cache_folder())
    for words in (["run", *SMALL, "max_seconds=60", "out=o"], ["report", "o"]):
        subprocess.run(
            [sys.executable, "-m", "dgexp", *words], cwd=tmp_path, env=os.environ | unusual, check=True
        )
    assert not [
        p for p in (tmp_path / "o").rglob("*") if p.is_file() and os.fsencode(tmp_path) in p.read_bytes()
    ]


def test_the_id_of_a_run_sees_all_code_that_computes_it():
    code = "import sys, dgexp.harness.execution.runner; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    folders = {name.split(".")[1] for name in loaded if name.startswith("dgexp.")}
    assert folders - {"store", "errors", "files", "version", "catalogue"} == set(SOLVER_FOLDERS)
