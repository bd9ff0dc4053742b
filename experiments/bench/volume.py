"""Denoising a volume, beside scikit-image's `denoise_tv_chambolle` in single precision, its fastest."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from skimage.restoration import denoise_tv_chambolle

import dgexp
from dgexp.harness.execution.metrics import psnr
from dgexp.runtime.arrays import Array
from experiments.bench.races import Solver, seconds_in_turn

_ALPHA = 0.1
_BETA = 1e-6


def _cube_in_a_ball(side: int) -> Array:
    z, y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j, -1 : 1 : side * 1j]
    cube = np.maximum(np.maximum(abs(z), abs(y)), abs(x - 0.1)) < 0.3
    return 0.2 + 0.4 * (z * z + y * y + x * x < 0.7) + 0.3 * cube + 0.1 * x


def _fewest(solver: Solver, is_good: Callable[[Array], bool]) -> int:
    """The steps needed, by doubling and bisection."""
    low = 0
    high = 4
    while not is_good(solver(high)):
        low = high
        high = 2 * high
        if high > 2000:
            raise RuntimeError("a solver does not reach the quality")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_good(solver(middle)) else (middle, high)
    return high


def volume(side: int = 128) -> pd.DataFrame:
    clean = _cube_in_a_ball(side)
    f = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    flipped = np.flip(f).astype(np.float32)  # Its differences look forward.
    exact = dgexp.Denoising(f, _ALPHA, 0.0)
    lowest = dgexp.solve(exact, max_steps=200, tol=0).energy
    top = exact.energy(f)

    def peer(steps: int) -> Array:
        return np.flip(denoise_tv_chambolle(flipped, _ALPHA, eps=0, max_num_iter=steps))

    def ours(steps: int) -> Array:
        return dgexp.solve(dgexp.Denoising(f, _ALPHA, _BETA), max_steps=steps, tol=0).x

    def within(gap: float, u: Array) -> bool:
        return exact.energy(u) - lowest <= gap * (top - lowest)

    early = psnr(denoise_tv_chambolle(f, _ALPHA), clean, 1.0)
    best = psnr(peer(100), clean, 1.0)
    goals: dict[str, Callable[[Array], bool]] = {
        "a gap of 10⁻³ of exact TV": partial(within, 1e-3),
        "a gap of 10⁻²": partial(within, 1e-2),
        f"{best - 0.5:.1f} dB, 0.5 below its 100 steps": lambda u: psnr(u, clean, 1.0) >= best - 0.5,
        f"{early:.1f} dB, where it stops by default": lambda u: psnr(u, clean, 1.0) >= early - 0.05,
    }
    rows = []
    remembered = [cache(ours), cache(peer)]
    for name, is_good in goals.items():
        m, n = (_fewest(solver, is_good) for solver in remembered)
        a, b = seconds_in_turn([partial(ours, m), partial(peer, n)], 3)
        rows.append((name, f"{1e3 * a:.0f} ({m})", f"{1e3 * b:.0f} ({n})", f"{b / a:.1f}×"))
    return pd.DataFrame(rows, columns=[f"{side}³, to", "dgexp, ms (steps)", "scikit-image", "Ratio"])
