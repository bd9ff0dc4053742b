"""This checkout beside another commit. Both stay running and take turns, since a machine's speed drifts.

The other commit is BESIDE in the environment, or else the last release. It runs on this checkout's libraries.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.bench import works

RELEASE = "458400a"
_HERE = Path(__file__).parents[2]
_FIRST_SOLVE = """
import dgexp, numpy
f = numpy.random.default_rng(0).random((512, 512))
dgexp.solve(dgexp.Denoising(f), {!r}, max_steps=2, tol=0)
"""
_FIRST_METHODS = (
    *("momentum_sor", "euler", "itoh_abe", "gonzalez", "mean_value", "lagged_diffusivity", "nesterov"),
    *("primal_dual", "chambolle_pock", "fista", "adaptive_itoh_abe", "lbfgsb", "quasi_newton"),
)


@contextmanager
def _checkouts() -> Iterator[tuple[Path, Path]]:
    commit = os.environ.get("BESIDE", RELEASE)
    packed = subprocess.check_output(["git", "archive", commit, "dgexp", "conf"], cwd=_HERE)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
        Path(folder, "conf").rename(Path(folder, "dgexp", "conf"))
        yield _HERE, Path(folder)


def _python(checkout: Path, code: str, **variables: str) -> subprocess.Popen[str]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    line = [sys.executable, "-c", code]
    return subprocess.Popen(line, cwd=checkout, env=os.environ | variables, text=True, **pipes)  # type: ignore[call-overload]


def _seconds(server: subprocess.Popen[str], work: str, side: int) -> float:
    assert server.stdin is not None and server.stdout is not None
    time.sleep(0.02)  # for the other's threads to fall asleep
    print(side, work, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def steps(turns: int = 15) -> pd.DataFrame:
    """For each size, the median of the ratios of our time to the other commit's."""
    sides = {512: turns, 64: turns, 2048: 3}
    rows = []
    with _checkouts() as checkouts, ExitStack() as stack:
        serve = Path(works.__file__).read_text(encoding="utf-8")
        servers = [stack.enter_context(_python(checkout, serve)) for checkout in checkouts]
        for work in works.WORKS:
            row = {"Work": work}
            for side, count in sides.items():
                times = np.array([[_seconds(own, work, side) for own in servers] for _ in range(count + 1)])[
                    1:
                ]
                if side == 512:
                    row["ms at 512²"] = f"{1e3 * np.median(times[:, 0]):.3g}"
                row[f"share at {side}²"] = f"{np.median(times[:, 0] / times[:, 1]):.2f}"
            rows.append(row)
    return pd.DataFrame(rows)


def first_solves() -> pd.DataFrame:
    """The whole of a new process that finds its cache empty."""
    rows = []
    with _checkouts() as checkouts:
        for method in _FIRST_METHODS:
            times = []
            for checkout in checkouts:
                began = time.perf_counter()
                with tempfile.TemporaryDirectory() as cache:
                    process = _python(checkout, _FIRST_SOLVE.format(method), DGEXP_CACHE_DIR=cache)
                    process.communicate()
                assert process.returncode == 0
                times.append(time.perf_counter() - began)
            rows.append((method, f"{times[0]:.2f}", f"{times[1]:.2f}", f"{times[0] / times[1]:.2f}"))
    return pd.DataFrame(rows, columns=["First solve", "seconds", "the other commit's", "share"])


_SMALL = "grey=true noise=0.1 tol=0 max_steps=20 picture.size=[64,64]"
_COMMANDS = {
    "a sweep of 96 runs": f"run -m {_SMALL} noise_seed=0,1,2 alpha=0.05,0.1 "
    "method=euler,itoh_abe,gonzalez,nesterov tau=0.01,0.03,0.1,0.3 out=sweep",
    "its report": "report sweep",
    "one small run": f"run {_SMALL} out=one",
    "TGV at 20 values of α": "run -m grey=true noise=0.1 picture.size=[128,128] penalty=tgv tol=1e-4 "
    "alpha=logspace(0.01,0.3,20) out=tgv",
}


def commands(turns: int = 3) -> pd.DataFrame:
    """Whole commands, each turn in an empty folder. The first turn only fills the cache of compiled code."""
    times = np.zeros((turns + 1, len(_COMMANDS), 2))
    with _checkouts() as checkouts:
        for turn, (side, checkout) in product(times, enumerate(checkouts)):
            with tempfile.TemporaryDirectory() as folder:
                for own, words in zip(turn, _COMMANDS.values(), strict=True):
                    line = [sys.executable, "-m", "dgexp", *words.split()]
                    began = time.perf_counter()
                    subprocess.check_output(line, cwd=folder, env=os.environ | {"PYTHONPATH": str(checkout)})
                    own[side] = time.perf_counter() - began
    rows = [
        (name, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}")
        for name, (ours, theirs) in zip(_COMMANDS, np.median(times[1:], axis=0), strict=True)
    ]
    return pd.DataFrame(rows, columns=["Command", "seconds", "the other commit's", "share"])
