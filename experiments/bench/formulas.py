"""Energies that are compiled from a density: beside JAX and each other."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import dgexp
from dgexp.energies.picture_problem import PictureProblem
from dgexp.runtime import arrays
from dgexp.runtime.arrays import Array
from experiments.bench import with_jax
from experiments.bench.costs import noisy
from experiments.bench.races import pictures, seconds_in_turn

COLUMNS = ["Work", "dgexp, ms", "Beside", "its ms", "Ratio"]
GAP = 1e-3


def energies(picture: str = "camera") -> dict[str, PictureProblem]:
    clean = pictures()[picture]
    rng = np.random.default_rng(0)
    f = clean + rng.normal(0, 0.1, clean.shape)
    salted = np.where(rng.random(clean.shape) < 0.2, rng.integers(0, 2, clean.shape), clean)
    return {
        "TV-L1": dgexp.Denoising(salted, 0.6, 1e-6, fit=dgexp.L1(1e-6)),
        "second order": dgexp.Denoising(f, 0.05, penalty=dgexp.SecondOrder()),
        "elastica": dgexp.Denoising(f, 0.05, penalty=dgexp.Elastica()),
    }


def row(work: str, ours: float, peer: str, theirs: float) -> tuple[str, ...]:
    ratio = f"{theirs / ours:.1f}× faster" if ours < theirs else f"{ours / theirs:.1f}× as long"
    return work, f"{1e3 * ours:.3g}" if ours < 1 else f"{1e3 * ours:.0f}", peer, f"{1e3 * theirs:.4g}", ratio


def to_gap(problem: PictureProblem, method: str | None, goal: float) -> Callable[[], object]:
    history = dgexp.solve(problem, method, max_steps=3000, tol=1e-5).history
    steps = int(history.step[history.energy <= goal].min())
    return partial(dgexp.solve, problem, method, max_steps=steps, tol=0)


def _lbfgsb_seconds(
    function: Callable[[Array], tuple[float, Array]], x0: Array, goal: float, maxcor: int
) -> float:
    def stop(intermediate_result: Any) -> None:
        if intermediate_result.fun <= goal:
            raise StopIteration

    options = {"maxcor": maxcor, "ftol": 0, "gtol": 0}
    with threadpool_limits(1, "blas"):
        began = time.perf_counter()
        result = minimize(function, x0.ravel(), jac=True, method="L-BFGS-B", callback=stop, options=options)
    return time.perf_counter() - began if result.fun <= goal else np.inf


def against_jax() -> pd.DataFrame:
    rows = []
    for name, problem in energies().items():
        x = np.array(problem.start)
        jitted, on_device = with_jax.value_and_gradient(name, problem, x)
        np.testing.assert_allclose(jitted(x.ravel())[1], problem.gradient(x).ravel(), atol=1e-8)
        ours, theirs = seconds_in_turn([partial(problem.gradient, x), on_device])
        rows.append(row(f"gradient, {name}", ours, "JAX", theirs))

        lowest = dgexp.solve(problem, tol=1e-5).energy
        goal = lowest + GAP * (problem.energy(x) - lowest)
        methods = None, "adaptive_itoh_abe", "fista"
        default, adaptive, fista = seconds_in_turn([to_gap(problem, method, goal) for method in methods])
        theirs, maxcor = min(
            (_lbfgsb_seconds(jitted, x, goal, m), m) for m in (1, 2, 3, 5, 10) for _ in range(2)
        )
        rows.append(row(f"default, {name}", default, f"L-BFGS-B (maxcor {maxcor}) with JAX", theirs))
        rows.append(row(f"adaptive_itoh_abe, {name}", adaptive, "fista", fista))
    return pd.DataFrame(sorted(rows, key=lambda row: row[0].split(",")[0]), columns=COLUMNS)


def matrices() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    pixels = 512**2
    rows_hit = rng.integers(0, pixels // 2, 8 * pixels)
    sparse = scipy.sparse.csr_array((rng.random(8 * pixels), (rows_hit, np.repeat(np.arange(pixels), 8))))
    rows = []
    for name, A, side in (("sparse", sparse, 512), ("dense", rng.standard_normal((2048, 64**2)), 64)):
        problem = dgexp.Reconstruction(A @ noisy(side).ravel(), A, (side, side))
        run = partial(dgexp.solve, problem, "itoh_abe", tau=0.1, max_steps=10, tol=0)
        sweeps, gradient = seconds_in_turn([run, partial(problem.gradient, np.array(problem.start))])
        rows.append(
            row(f"Itoh–Abe sweep, {name} matrix, {side}×{side}", sweeps / 10, "our gradient", gradient)
        )
    return pd.DataFrame(rows, columns=COLUMNS)


_FIRST_SOLVE = """
import sys, time, dgexp, numpy as np
began = time.perf_counter()
dgexp.solve(dgexp.Denoising(np.eye(64), penalty=dgexp.{}), {!r}, max_steps=3, tol=0)
print(time.perf_counter() - began)
"""


def first_solves() -> pd.DataFrame:
    """Each in a new process, which finds the cache as the one before left it."""
    cases = {
        "with an empty cache": ("SecondOrder()", None),
        "a new formula": ("Elastica()", None),
        "another value of its numbers": ("Elastica(0.5, 0.01)", None),
        "then by Itoh–Abe": ("Elastica()", "itoh_abe"),
        "then by mean value": ("Elastica()", "mean_value"),
    }
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for name, case in cases.items():
            command = [sys.executable, "-c", _FIRST_SOLVE.format(*case)]
            done = subprocess.run(
                command, env=os.environ | {"DGEXP_CACHE_DIR": cache}, capture_output=True, check=True
            )
            rows.append((name, f"{float(done.stdout):.1f}"))
    return pd.DataFrame(rows, columns=["First solve", "seconds"])


def memory() -> pd.DataFrame:
    def peak(side: int, method: str) -> float:
        problem = dgexp.Denoising(noisy(side), penalty=dgexp.SecondOrder())
        arrays._IDLE.clear()  # noqa: SLF001 (Memory that is used again would not be seen.)
        tracemalloc.start()
        dgexp.solve(problem, method, max_steps=2, tol=0)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most / (8 * side**2)

    rows = []
    for method in ("fista", "adaptive_itoh_abe", "itoh_abe", "gonzalez", "mean_value"):
        peak(64, method)
        rows.append((method, f"{peak(512, method):.0f}", f"{peak(1619, method):.0f}"))
    return pd.DataFrame(rows, columns=["Second order, peak memory in pictures", "512²", "1619²"])
