import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from formulas import make_case

import dgexp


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
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
        )
        for _ in range(2)
    )
    assert "compiling" in first.stderr and second.stderr == ""
    share, loaded = first.stdout.split()
    assert float(share) < 0.5 and loaded == "set()"


def test_a_new_process_runs_every_method_from_the_cache_without_loading_the_compiler():
    script = """
import dgexp, numpy, sys
f = numpy.random.default_rng(0).random((200, 200))
for problem in dgexp.Denoising(f), dgexp.Deblurring(f, [[0.5, 0.5]]):
    for method in "momentum_sor", "euler", "itoh_abe", "gonzalez", "mean_value", "lagged_diffusivity":
        print(dgexp.solve(problem, method, max_steps=1, tol=0).x.sum())
print("numba.np.linalg" in sys.modules)
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], text=True).split() for _ in range(2)
    )
    assert len(first) == 13 and second == [*first[:-1], "False"]


def test_a_read_only_install_caches_in_the_users_folder(tmp_path, monkeypatch):
    from dgexp.runtime import cache

    (tmp_path / "__pycache__").write_text("a file, so that not even root can write here")
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "compiler.py"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert cache.cache_folder.__wrapped__().startswith(str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    assert cache.cache_folder.__wrapped__() is None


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

    python(DOT, NUMBA_CACHE_DIR=str(tmp_path))
    for pattern, spoil in (("*.nbc", flip), ("*.nbi", lambda path: path.write_bytes(b"")), ("*.nbi", block)):
        for path in list(tmp_path.rglob(pattern)):
            spoil(path)
        done = python(DOT, NUMBA_CACHE_DIR=str(tmp_path))
        assert done.stdout == "converged\n" and "compiling" in done.stderr


def test_numba_is_left_as_it_was_found():
    script = f"""
import numba
from numba.core import event
before = dict(vars(numba.config))
{DOT}
assert before == vars(numba.config) and not any(event._registered.values())
@numba.experimental.jitclass([("v", numba.float64)])
class Own:
    def __init__(self, v): self.v = v
print(Own(1.0).v)
"""
    assert python(script).stdout == "converged\n1.0\n"


def test_a_disabled_compiler_is_named():
    assert "NUMBA_DISABLE_JIT" in python(DOT, NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
