import multiprocessing
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numba
import numpy as np
import pytest
from formulas import make_case
from hypothesis import given
from hypothesis import strategies as st

import dgexp
from dgexp.kernels.power import power, power_secant
from dgexp.methods import METHODS


@numba.njit
def powers(s, t, h):
    return power(s, h), power_secant(s, power(s, h), t, t - s, h)


@given(st.floats(-30, 30), st.floats(-12, 2), st.floats(0.01, 0.5), st.booleans())
def test_powers_and_their_secants(log_s, log_ratio, h, rising):
    s = 10.0**log_s
    t = s * (1 + 10.0**log_ratio) ** (1 if rising else -1)
    value, secant = powers(s, t, h)
    assert value == pytest.approx(s**h, rel=1e-14)
    assert secant == pytest.approx(s**h * np.expm1(h * np.log1p((t - s) / s)) / (t - s), rel=1e-10)


@pytest.mark.parametrize("method", [None, "euler", "gonzalez", "itoh_abe"])
def test_a_step_allocates_no_picture(method):
    from dgexp.driver import Stopping, run

    problem, peaks = make_case("deblur-grey-1", (150, 160)).problem, []
    run(problem, method, None, None, Stopping(3, 0))

    def watch(row, x):
        now, peak = tracemalloc.get_traced_memory()
        peaks.append((peak - now) / x.nbytes)
        tracemalloc.reset_peak()

    tracemalloc.start()
    try:
        run(problem, method, None, None, Stopping(4, 0), watch)
    finally:
        tracemalloc.stop()
    assert max(peaks[2:]) < 0.2


@pytest.mark.parametrize("method", [None, "euler"])
@pytest.mark.parametrize("steps", [1, 2, 3, 12])
def test_a_result_keeps_no_work_space_alive(method, steps):
    case = make_case("denoise-grey-1", (20, 30))
    result = dgexp.solve(case.problem, method, max_steps=steps, tol=0)
    assert result.x.base.size == result.x.size
    assert result.energy == pytest.approx(case.energy(result.x), rel=1e-12)


@pytest.mark.filterwarnings("ignore::dgexp.ConvergenceWarning")
@pytest.mark.parametrize("kind", ["denoise-grey-1", "deblur-grey-1", "inpaint-colour-0.6"])
@pytest.mark.parametrize("method", [name for name in METHODS if name != "itoh_abe_search"])
def test_neither_a_run_nor_its_result_can_change_the_problem(kind, method):
    case = make_case(kind)
    problem, adaptive = case.problem, [dgexp.DoubleOrHalve(0.01)] * METHODS[method]._has_tau
    for tau, steps, callback in product([None, *adaptive], [0, 1, 2, 5], [None, lambda progress: None]):
        dgexp.solve(problem, method, tau=tau, max_steps=steps, callback=callback).x[...] = -1
        np.testing.assert_array_equal(dgexp.solve(problem, max_steps=0).x, case.f)


def test_a_processor_without_wide_vectors_finds_the_same():
    case = make_case("inpaint-grey-0.6", (9, 21))
    script = f"""
import dgexp, numpy as np
from dgexp.kernels.lanes import LANES
problem = dgexp.Inpainting(np.array({case.f.tolist()}), {case.mask.tolist()}, 0.15, 0.01, 0.6, (0.8, 1.3))
print(LANES, *(dgexp.solve(problem, m, max_steps=5, tol=0).energy for m in (None, "euler", "gonzalez")))
"""
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic"}
    lanes, *found = map(
        float, subprocess.check_output([sys.executable, "-c", script], env=environment).split()
    )
    expected = [dgexp.solve(case.problem, m, max_steps=5, tol=0).energy for m in (None, "euler", "gonzalez")]
    assert lanes == 4 and found == pytest.approx(expected, rel=1e-8)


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
    from dgexp.kernels import compiler

    (tmp_path / "__pycache__").write_text("a file, so that not even root can write here")
    monkeypatch.setattr(compiler, "__file__", str(tmp_path / "compiler.py"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert compiler._cache_folder().startswith(str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    assert compiler._cache_folder() is None
