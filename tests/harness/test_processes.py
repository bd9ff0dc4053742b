"""Sweeps as real processes: killed, interrupted, out of space, side by side, and on other launchers."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import dgexp

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")

# Each job notes its start. Job `hold` waits while the file "hold" exists; job `die` ends its process.
ENERGY = """
import os, time
import numpy as np
import dgexp

def make(n, hold=-1, die=-1):
    with open("started", "a") as log:
        print(n, file=log)
    while n == hold and os.path.exists("hold"):
        time.sleep(0.02)
    if n == die:
        os._exit(3)
    return dgexp.Objective(lambda x: np.sum((x - n) ** 4), lambda x: 4 * (x - n) ** 3), np.full(2, -1.0)
"""
SWEEP = [
    "energy=own.py:make",
    "params.n=0,1,2,3",
    "method=euler",
    "tau=0.001",
    "max_steps=2000",
    "tol=0",
    "out=store",
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(ENERGY)
    dgexp.solve(dgexp.Objective(lambda x: x @ x, lambda x: 2 * x), "euler", x0=[1.0])  # compiles


def start(*overrides, **options):
    line = [sys.executable, "-m", "dgexp", "run", "-m", *overrides]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def finish(process):
    output = process.communicate(timeout=300)[0]
    return process.returncode, output


def started():
    return Path("started").read_text().split() if Path("started").exists() else []


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def numbers(store):
    results = dgexp.load_results(store)
    assert results.skipped == []
    return results.histories.drop(columns="seconds")


@pytest.mark.parametrize("sign", [signal.SIGKILL, signal.SIGINT])
def test_a_sweep_that_is_stopped_resumes_with_the_same_numbers(cli, sign):
    Path("hold").touch()
    process = start(*SWEEP, "params.hold=2", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_for(lambda: "2" in started())
    process.send_signal(sign)
    status, output = finish(process)
    assert status != 0 and "Traceback" not in output and len(dgexp.load_results("store").summary) == 2
    Path("hold").unlink()
    assert "2 computed, 2 already" in cli("run", "-m", *SWEEP, "params.hold=2").out
    cli("run", "-m", *SWEEP, "params.hold=2", "out=whole")
    pd.testing.assert_frame_equal(numbers("store"), numbers("whole"))


@pytest.mark.parametrize("call", ["fsync", "rename"])
def test_a_kill_while_writing_leaves_no_run_that_counts(cli, call):
    script = (
        f"import os, sys; from dgexp.cli import main; os.{call} = lambda *a: os.kill(os.getpid(), 9); main()"
    )
    assert subprocess.run([sys.executable, "-c", script, "run", "-m", *SWEEP]).returncode == -9
    assert not list(Path("store").glob("runs/*"))
    assert "4 computed" in cli("run", "-m", *SWEEP).out and not list(Path("store").glob(".work/*/*/"))


@pytest.mark.parametrize("room", [100, 20_000])
def test_a_full_disk(cli, room):
    import resource

    status, output = finish(
        start(*SWEEP, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    )
    assert status == 1 and output.count("File too large") == 4 and "Traceback" not in output
    assert "4 computed" in cli("run", "-m", *SWEEP).out and len(numbers("store")) == 4 * 2001


def test_two_sweeps_share_a_folder_and_compute_each_run_once():
    Path("hold").touch()
    first = start(*SWEEP, "params.hold=0")
    wait_for(lambda: "0" in started())
    second = start(*SWEEP, "params.hold=0", "params.n=4,0,1,2,3")
    wait_for(lambda: "4" in started())
    Path("hold").unlink()
    assert finish(first)[0] == finish(second)[0] == 0
    assert sorted(started()) == list("01234") and len(numbers("store")) == 5 * 2001


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers_give_the_same_tables_without_oversubscribing(cli, launcher):
    from joblib import cpu_count as core_count

    line = ["experiment=tvp", "picture.size=[200,200]", "max_steps=2", "method=itoh_abe,euler"]
    cli("run", "-m", *line, "out=basic")
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    status, output = finish(start(*line, f"hydra/launcher={launcher}", "out=other", env=environment))
    assert status == 0, output
    pd.testing.assert_frame_equal(numbers("basic"), numbers("other"))
    basic, other = (dgexp.load_results(store) for store in ("basic", "other"))
    pd.testing.assert_frame_equal(
        basic.summary.drop(columns="seconds"), other.summary.drop(columns="seconds")
    )
    assert {run.record["provenance"]["threads"] for run in other.runs} == {max(1, core_count() // 2)}
    assert not list(Path("other").rglob("*.pkl"))


def test_a_job_that_kills_its_worker_is_one_failed_row():
    status, output = finish(start(*SWEEP, "params.die=1", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"))
    runs = dgexp.load_results("store").summary.set_index("params.n")
    assert status == 1 and runs.status.tolist() == ["max_steps", "failed", "max_steps", "max_steps"], output
    assert "process died" in runs.message[1]


def test_the_pool_of_reproduce_survives_a_dead_worker():
    from dgexp.harness.execution.launching import Batch, run_jobs
    from dgexp.harness.planning import Launcher, planner

    with planner() as plan:
        jobs = plan.jobs([*SWEEP, "params.n=0,1", "params.die=0"])
    assert [outcome.status for outcome in run_jobs([Batch.of(jobs, Launcher(workers=1))])] == [
        "failed",
        "max_steps",
    ]


def test_joblib_under_a_quota_of_one_core(tmp_path):
    environment = os.environ | {"LOKY_MAX_CPU_COUNT": "1", "DGEXP_CACHE_DIR": str(tmp_path / "cold")}
    status, output = finish(start(*SWEEP, "max_steps=1", "hydra/launcher=joblib", env=environment))
    assert status == 0, output


def test_a_preempted_job_is_requeued():
    preempt = "    if not os.path.exists('hit'):\n        open('hit', 'w').close()\n"
    preempt += "        os.kill(os.getpid(), %d)\n"
    preempt %= signal.SIGUSR2
    Path("own.py").write_text(ENERGY.replace("    while n ==", f"{preempt}    while n =="))
    status, output = finish(start(*SWEEP, "params.n=1", "max_steps=1", "hydra/launcher=submitit_local"))
    assert status == 0 and started() == ["1", "1"], output
