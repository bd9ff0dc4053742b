"""Unsmoothed energies to a gap of 10⁻³: the default, beside Chambolle–Pock in NumPy and in PyProximal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft
from scipy.sparse.linalg import LinearOperator
from skimage import data

import dgexp
from dgexp.runtime.arrays import Array
from experiments.bench.plain import add_adjoint, differences
from experiments.bench.races import seconds_in_turn

_STEP_SIZES = (0.003, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 1, 3)


@dataclass(frozen=True)
class Work:
    f: Array
    alpha: float
    is_isotropic: bool = True
    is_l1: bool = False
    blur: Callable[[Array], Array] | None = None  # symmetric, with the norm 1

    def problem(self) -> Any:
        penalty = dgexp.TotalVariation(0) if self.is_isotropic else dgexp.AnisotropicTV(0)
        if (blur := self.blur) is None:
            return dgexp.Denoising(
                self.f, self.alpha, penalty=penalty, fit=dgexp.L1(0) if self.is_l1 else None
            )

        def product(u: Array) -> Array:
            return blur(u.reshape(self.f.shape)).ravel()

        A = LinearOperator((self.f.size,) * 2, product, product, dtype=float)
        return dgexp.Reconstruction(self.f.ravel(), A, self.f.shape, alpha=self.alpha, penalty=penalty)

    def in_numpy(self, tau: float, gamma: float) -> Iterator[Array]:
        """Algorithms 1 and 2 of Chambolle and Pock (2011)."""
        f, alpha = self.f, self.alpha
        sigma = 1 / (tau * (9 if self.blur else 8))
        x = ahead = f
        down, across, q = (np.zeros_like(f) for _ in range(3))
        while True:
            for dual, step in zip((down, across), differences(ahead), strict=True):
                dual += sigma * step
            if self.is_isotropic:
                scale = alpha / np.maximum(np.sqrt(down * down + across * across), alpha)
                down *= scale
                across *= scale
            else:
                np.clip(down, -alpha, alpha, out=down)
                np.clip(across, -alpha, alpha, out=across)
            new = x - tau * add_adjoint(np.zeros_like(f), down, across)
            if self.blur:
                q = (q + sigma * (self.blur(ahead) - f)) / (1 + sigma)
                new -= tau * self.blur(q)
            else:
                new -= np.clip(new - f, -tau, tau) if self.is_l1 else tau / (1 + tau) * (new - f)
            theta = 1 / math.sqrt(1 + 2 * gamma * tau)
            tau, sigma = theta * tau, sigma / theta
            x, ahead = new, new + theta * (new - x)
            yield x

    def in_pyproximal(self, tau: float, steps: int, callback: Any = None) -> Array:
        import pylops
        import pyproximal

        f = self.f.ravel()
        fit = pyproximal.L1(g=f) if self.is_l1 else pyproximal.L2(b=f)
        penalty = pyproximal.L21(2, self.alpha) if self.is_isotropic else pyproximal.L1(self.alpha)
        D = pylops.Gradient(self.f.shape, kind="backward")
        solve = pyproximal.optimization.primaldual.PrimalDual
        return solve(fit, penalty, D, f.copy(), tau, 1 / (8 * tau), niter=steps, callback=callback)


def _works(side: int) -> dict[str, Work]:
    rng = np.random.default_rng(0)
    clean = data.camera()[:: 512 // side, :: 512 // side] / 255
    noise, dice = rng.standard_normal(clean.shape), rng.random(clean.shape)
    gain = np.exp(-2 * (1.5 * np.pi) ** 2 * np.add.outer(fft.fftfreq(side) ** 2, fft.rfftfreq(side) ** 2))

    def blur(u: Array) -> Array:
        return fft.irfft2(gain * fft.rfft2(u))

    return {
        "TV": Work(clean + 0.1 * noise, 0.1),
        "anisotropic TV": Work(clean + 0.1 * noise, 0.07, is_isotropic=False),
        "TV-L1": Work(np.where(dice < 0.2, dice < 0.1, clean), 0.6, is_l1=True),
        "TV, an FFT of one's own": Work(blur(clean) + 0.01 * noise, 0.002, blur=blur),
    }


def _after(iterates: Callable[[], Iterator[Array]], steps: int) -> Array:
    return next(x for step, x in enumerate(iterates(), 1) if step == steps)


def _race(work: Work) -> Iterator[tuple[str, str, str, str]]:
    problem = work.problem()
    least = dgexp.solve(problem, tol=1e-6, max_steps=3000).energy
    goal = least + 1e-3 * (problem.energy(work.f) - least)
    ours = int(np.argmax(dgexp.solve(problem, x0=work.f, tol=0, max_steps=1000).history.energy <= goal))
    assert ours > 0
    peers: dict[str, tuple[int, Callable[[], Array]]] = {}
    for name, gammas in (
        ("PyProximal", [0.0]),
        ("NumPy", [0.0] if work.is_l1 or work.blur else [0, 0.35, 0.5, 0.7, 1]),
    ):
        fewest = 600
        for gamma in gammas:
            for tau in _STEP_SIZES:  # PyProximal takes the same steps as the plain loop.
                iterates = partial(work.in_numpy, tau, gamma)
                reached = (
                    n for n, x in zip(range(1, fewest), iterates(), strict=False) if problem.energy(x) <= goal
                )
                if steps := next(reached, 0):
                    call = (
                        partial(_after, iterates, steps)
                        if name == "NumPy"
                        else partial(work.in_pyproximal, tau, steps)
                    )
                    fewest, peers[name] = steps, (steps, call)
    if work.blur:
        del peers["PyProximal"]
    else:
        assert problem.energy(np.reshape(peers["PyProximal"][1](), work.f.shape)) <= goal + 0.1 * (
            goal - least
        )
    own, *times = seconds_in_turn(
        [
            lambda: dgexp.solve(work.problem(), x0=work.f, tol=0, max_steps=ours),
            *(call for _, call in peers.values()),
        ]
    )
    for (name, (steps, _)), seconds in zip(peers.items(), times, strict=True):
        yield f"{1e3 * own:.1f} ({ours})", name, f"{1e3 * seconds:.1f} ({steps})", f"{seconds / own:.1f}×"


def races() -> pd.DataFrame:
    rows = [
        (name, f"{side}²", *row)
        for side in (128, 512)
        for name, work in _works(side).items()
        for row in _race(work)
    ]
    return pd.DataFrame(
        rows, columns=["Energy", "Size", "dgexp, ms (steps)", "Peer", "its ms (steps)", "Ratio"]
    )
