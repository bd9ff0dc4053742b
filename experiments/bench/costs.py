"""What a step, a kernel, a larger picture and a new process cost."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import dgexp
from dgexp.methods.stepper import Iterate
from dgexp.numerics.blur import Blur
from dgexp.runtime.arrays import Array
from dgexp.runtime.threads import thread_count
from experiments.bench.plain import Energy
from experiments.bench.races import pictures, seconds_in_turn, seconds_of


def noisy(side: int) -> Array:
    tile = pictures()["camera"]
    clean = np.tile(tile, (side // 512 + 1,) * 2)[:side, :side]
    return clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)


def euler_steps(steps: int = 200) -> pd.DataFrame:
    """Ours also records the energy and the gradient's norm at every step; the peer only steps."""
    rows = []
    for work, blurred in (("Denoise", False), ("Deblur", True)):
        energy = Energy(noisy(512), 0.05, 1e-3, blurred)

        def plain(energy: Energy = energy) -> Array:
            u = energy.f.copy()
            for _ in range(steps):
                u -= 0.1 * energy.value_and_gradient(u, with_value=False)[1]
            return u

        def ours(energy: Energy = energy) -> Array:
            return dgexp.solve(energy.problem(), dgexp.ExplicitEuler(), tau=0.1, max_steps=steps, tol=0).x

        np.testing.assert_allclose(ours(), plain(), atol=1e-10)
        a, b = (1e3 * seconds / steps for seconds in seconds_in_turn([ours, plain]))
        rows.append((work, f"{a:.3f}", f"{b:.2f}", f"{b / a:.1f}×"))
    return pd.DataFrame(rows, columns=["Euler step", "dgexp, ms", "NumPy and SciPy, ms", "ratio"])


def _kernels(f: Array) -> dict[str, Callable[[], object]]:
    model, x = dgexp.Denoising(f).begin(None)
    a = x.copy()
    b = x.copy()
    d = 0.01 * x
    hessian = model.curvature(x, 1.0, 0.5, 0.0)
    sweep = dgexp.ItohAbe().checked_stepper(model, np.random.default_rng(0), None)
    start = Iterate(x)
    sweep.start(start)
    calls: dict[str, Callable[[], object]] = {
        "copy (NumPy)": lambda: np.copyto(a, x),
        "energy and gradient": lambda: model.evaluate(x, a),
        "Hessian product": lambda: hessian.apply(d, a),
        "SOR sweep": lambda: model.relax(
            x, {"out": a, "swept": b, "before": b}, omega=1.3, momentum=0.5, caution=0
        ),
        "Itoh–Abe sweep": lambda: sweep.step(start, 0.5, Iterate(a)),
    }
    rng = np.random.default_rng(0)
    for kind, psf in (
        ("box", np.ones((7, 7))),
        ("box", np.ones((31, 31))),
        *(("random", rng.random((n, n))) for n in (7, 31)),
    ):
        blur = Blur(psf, x.shape)
        calls[f"blur, {len(psf)}×{len(psf)} {kind} ({'FFT' if blur.uses_fft else 'direct'})"] = partial(
            blur.apply, x, a
        )
    return calls


def kernels(side: int = 2048) -> pd.DataFrame:
    f = noisy(side)
    most = thread_count()
    times = {}
    results = []
    for threads in sorted({1, most}):
        os.environ["DGEXP_NUM_THREADS"] = str(threads)
        times[threads] = {name: seconds_of(call, 9) for name, call in _kernels(f).items()}
        results.append(dgexp.solve(dgexp.Denoising(f), max_steps=10, tol=0).x)
    np.testing.assert_array_equal(results[0], results[-1])
    copy = times[1]["copy (NumPy)"]
    rows = [
        (name, f"{1e9 * seconds / f.size:.2f}", f"{seconds / copy:.1f}", f"{times[1][name] / seconds:.1f}×")
        for name, seconds in times[most].items()
    ]
    return pd.DataFrame(
        rows, columns=[f"Kernel, {side}×{side}", "ns a pixel", "copies", f"{most} threads against 1"]
    )


# In a process of its own, since the peers leave this one's allocator with memory to spare.
_AGAIN = """
import dgexp, numpy, timeit
f = numpy.random.default_rng(0).normal(0.5, 0.1, (512, 512))
call = lambda: dgexp.solve(dgexp.Denoising(f, 0.1, 1e-3), max_steps=8, tol=0)
print(numpy.median(timeit.repeat(call, number=1, repeat=25)))
"""


def start_up() -> pd.DataFrame:
    script = "import dgexp, numpy; dgexp.denoise(numpy.random.default_rng(0).random((512, 512)), alpha=0.1)"
    most_kernels = (
        "import dgexp, numpy; f = numpy.random.default_rng(0).random((512, 512)); "
        "dgexp.solve(dgexp.Deblurring(f, [[0.5, 0.5]]), 'gonzalez', max_steps=1, tol=0)"
    )
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as other:

        def process(cache: str, *arguments: str) -> float:
            environment = {**os.environ, "DGEXP_CACHE_DIR": cache}
            start = time.perf_counter()
            subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
            return time.perf_counter() - start

        rows = [
            ("first call, compiling", process(cache, "-c", script)),
            ("first call, Gonzalez on a blur", process(other, "-c", most_kernels)),
            ("denoise 512×512", seconds_of(partial(process, cache, "-c", script))),
            ("dgexp --help", seconds_of(partial(process, cache, "-m", "dgexp", "--help"))),
            ("each later call, 8 steps", float(subprocess.check_output([sys.executable, "-c", _AGAIN]))),
        ]
    return pd.DataFrame(
        [(name, f"{seconds:.3g}") for name, seconds in rows], columns=["New process", "seconds"]
    )


# A child's peak memory starts from its parent's, so a small process stands between.
_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def colour_run() -> pd.DataFrame:
    """The paper's colour experiment through the harness, pictures and metrics included."""
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-m", "dgexp", "run", "experiment=lice_rgb", f"out={out}"]
        subprocess.run([*line, "max_steps=1"], check=True, capture_output=True)
        start = time.perf_counter()
        most = subprocess.check_output([sys.executable, "-c", _PEAK, *line, "picture.size=[3456,5184]"])
        seconds, solver = time.perf_counter() - start, dgexp.load_results(out).summary["seconds"].max()
    peak = int(most) / (2**30 if sys.platform == "darwin" else 2**20)
    row = "5184×3456×3, Gonzalez, 10 steps", f"{seconds:.0f}", f"{solver:.0f}", f"{peak:.2f}"
    return pd.DataFrame([row], columns=["Colour run", "seconds", "of which solving", "peak GiB"])


def sweeps() -> pd.DataFrame:
    """`dgexp run -m` with runs of 20 steps at 32×32, and its report."""
    common = ["run", "-m", "picture.size=[32,32]", "grey=true", "noise=0.1", "max_steps=20", "tol=0"]
    rows = []
    for problems, taus in ((2, 4), (2, 4), (2, 40), (20, 4), (200, 4)):  # The first one compiles.
        keys = [
            f"noise_seed=range({problems})",
            "method=euler,itoh_abe,gonzalez",
            f"tau=logspace(0.01,0.1,{taus})",
        ]
        with tempfile.TemporaryDirectory() as out:
            times = []
            for words in ([*common, *keys, f"out={out}"], ["report", out]):
                start = time.perf_counter()
                subprocess.check_output([sys.executable, "-m", "dgexp", *words])
                times.append(f"{time.perf_counter() - start:.1f}")
        rows.append((3 * problems * taus, problems, *times))
    return pd.DataFrame(rows[1:], columns=["Runs", "Problems", "Sweep, seconds", "Report, seconds"])
