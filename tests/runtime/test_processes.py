import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from formulas import make_case

import dgexp
from dgexp.runtime import cache, machine_code, threads


def large_energy(_=None):
    return dgexp.solve(make_case("denoise-grey-1", (200, 210)).problem, max_steps=20, tol=0).energy


def test_python_threads_may_solve_at_once():
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(large_energy, range(6))) == {large_energy()}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_may_solve():
    expected = large_energy()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(large_energy).get(120) == expected


def test_the_first_call_says_that_it_compiles_and_the_clock_leaves_that_out(tmp_path):
    script = """
import dgexp, sys, time
start = time.perf_counter()
history = dgexp.solve(dgexp.Denoising([[0.0, 1.0]]), max_steps=1, tol=0).history
print(history.seconds.max() / (time.perf_counter() - start), {"hydra", "matplotlib"} & set(sys.modules))
"""
    environment = {**os.environ, "DGEXP_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
        )
        for _ in range(2)
    )
    assert "compiling" in first.stderr and second.stderr == ""
    share, loaded = first.stdout.split()
    assert float(share) < 0.5 and loaded == "set()"


def test_a_new_process_runs_every_method_from_the_cache_with_neither_numba_nor_sympy():
    script = """
import dgexp, numpy, sys
f = numpy.random.default_rng(0).random((200, 200))
for problem in dgexp.Denoising(f), dgexp.Deblurring(f, [[0.5, 0.5]]):
    for method in "momentum_sor", "euler", "itoh_abe", "gonzalez", "mean_value", "lagged_diffusivity":
        print(dgexp.solve(problem, method, max_steps=1, tol=0).x.sum())
print("numba" in sys.modules or "sympy" in sys.modules)
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], text=True).split() for _ in range(2)
    )
    assert len(first) == 13 and second == [*first[:-1], "False"]


def test_the_cache_is_the_users_own(tmp_path, monkeypatch):
    monkeypatch.delenv("DGEXP_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    mask = os.umask(0)
    try:
        folder = cache.cache_folder.__wrapped__()
    finally:
        os.umask(mask)
    assert folder.is_relative_to(tmp_path / "cache") and folder.stat().st_mode & 0o077 == 0
    folder.chmod(0o777)  # Anyone may have put code there.
    assert cache.cache_folder.__wrapped__() is None
    (tmp_path / "file").write_text("so that not even root can write here")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert cache.cache_folder.__wrapped__() is None


def test_a_system_that_forbids_executable_memory_gets_a_message():
    script = """
import llvmlite.binding, dgexp
def forbid():
    raise PermissionError(13, "Permission denied")
llvmlite.binding.check_jit_execution = forbid
"""
    assert "InputError: this system forbids executable memory" in python(script + DOT).stderr


DOT = "import dgexp; print(dgexp.solve(dgexp.Objective(lambda x: x @ x, lambda x: 2 * x), x0=[1.0]).status)\n"


def python(script, **variables):
    line = [sys.executable, "-c", script]
    return subprocess.run(line, env=os.environ | variables, capture_output=True, text=True)


def test_a_damaged_or_unwritable_cache_costs_only_a_compilation(tmp_path):
    def flip(path):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 0xFF
        path.write_bytes(content)

    def block(path):
        path.unlink()
        path.mkdir()

    python(DOT, DGEXP_CACHE_DIR=str(tmp_path))
    for spoil in (flip, lambda path: path.write_bytes(b""), block):
        for path in [path for path in tmp_path.rglob("*") if path.is_file()]:
            spoil(path)
        done = python(DOT, DGEXP_CACHE_DIR=str(tmp_path))
        assert done.stdout == "converged\n" and "compiling" in done.stderr


@pytest.mark.parametrize("part", ["PROCESSOR", "FEATURES"])
def test_another_processor_has_other_names_in_the_cache(part, monkeypatch):
    name = machine_code.name_in_cache("a text")
    monkeypatch.setattr(machine_code, part, "another")
    assert machine_code.name_in_cache("a text") != name


def test_our_variables_count(tmp_path, monkeypatch):
    monkeypatch.setenv("DGEXP_NUM_THREADS", "5")
    monkeypatch.setenv("DGEXP_CACHE_DIR", str(tmp_path))
    assert threads.thread_count() == 5 and cache.cache_folder.__wrapped__().is_relative_to(tmp_path)
    monkeypatch.setenv("DGEXP_NUM_THREADS", "many")
    with pytest.raises(dgexp.InputError, match="DGEXP_NUM_THREADS"):
        threads.thread_count()


def test_a_users_numba_code_compiles_off_the_clock():
    numba = pytest.importorskip("numba")

    class Compiling(dgexp.Method):
        def step(self, problem, x, tau):
            return numba.njit(lambda x: x / 2)(x)

    problem = dgexp.Denoising([[0.0, 1.0]])
    dgexp.solve(problem, Compiling(), tau=1.0, max_steps=1, tol=0)
    began = time.perf_counter()
    seconds = dgexp.solve(problem, Compiling(), tau=1.0, max_steps=2, tol=0).history.seconds.max()
    assert seconds < (time.perf_counter() - began) / 2


@pytest.mark.skipif(sys.platform == "win32", reason="no signal for a process of one's choice")
def test_ctrl_c_ends_a_run_on_several_threads_and_the_next_one_works():
    script = """
import dgexp, numpy, os, signal, threading
problem = dgexp.Denoising(numpy.random.default_rng(0).random((300, 300)))
before = dgexp.solve(problem, "euler", tau=1e-6, max_steps=3, tol=0).energy
threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    dgexp.solve(problem, "euler", tau=1e-6, max_steps=10**9, tol=0)
except KeyboardInterrupt:
    print(dgexp.solve(problem, "euler", tau=1e-6, max_steps=3, tol=0).energy == before)
"""
    assert python(script, DGEXP_NUM_THREADS="3").stdout == "True\n"
