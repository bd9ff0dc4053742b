"""Solves that any release can run. As a script it times those that its input names, after their side."""

import sys
import time
from functools import lru_cache
from typing import Any

import numpy as np

import dgexp


class OwnTV(dgexp.LocalPenalty):
    def density(self, u: Any) -> Any:
        return np.sqrt((u[0, 0] - u[-1, 0]) ** 2 + (u[0, 0] - u[0, -1]) ** 2 + 1e-3)


@lru_cache(maxsize=1)
def problem(kind: str, side: int) -> Any:
    from scipy.ndimage import uniform_filter
    from skimage import data

    rng = np.random.default_rng(0)
    picture = data.astronaut() if kind == "colour" else data.camera()
    clean = (picture.repeat(4, 0).repeat(4, 1) if side > 512 else picture)[:side, :side] / 255
    f = clean + rng.normal(0, 0.1, clean.shape)
    blurred = uniform_filter(clean, 7)
    box = np.ones((7, 7)) / 49
    is_hit = rng.random(clean.shape) < 0.2
    return {
        "denoise": lambda: dgexp.Denoising(f),
        "colour": lambda: dgexp.Denoising(f, channel_axis=-1),
        "deblur": lambda: dgexp.Deblurring(blurred + (f - clean) / 10, box, 0.005),
        "exact TV": lambda: dgexp.Denoising(f, 0.1, 0),
        "TV^0.8": lambda: dgexp.Denoising(f, p=0.8),
        "own TV": lambda: dgexp.Denoising(f, penalty=OwnTV()),
        "Poisson": lambda: dgexp.Deblurring(rng.poisson(50 * blurred) / 50, box, fit=dgexp.Poisson(0.01)),
        "TV-L1": lambda: dgexp.Denoising(np.where(is_hit, 1, clean), 0.6, 1e-6, fit=dgexp.L1()),
    }[kind]()


_SETS: list[tuple[str, tuple[str, ...], list[float | None], int]] = [
    ("gonzalez", ("denoise",), [0.01], 25),
    ("gonzalez", ("denoise", "colour", "deblur", "own TV"), [0.1, 0.5], 6),
    ("gonzalez", ("denoise", "deblur"), [2.5], 3),
    ("mean_value", ("denoise",), [0.01], 20),
    ("mean_value", ("denoise",), [0.5], 4),
    ("itoh_abe", ("denoise", "deblur", "TV^0.8"), [0.5], 10),
    ("momentum_sor", ("denoise",), [None], 15),
    ("euler", ("denoise", "deblur"), [0.01], 300),
    ("primal_dual", ("exact TV",), [None], 100),
    ("fista", ("Poisson",), [None], 20),
    ("chambolle_pock", ("TV-L1",), [None], 25),
]
WORKS = {
    f"{method}, {kind}" + (f", τ = {tau}" if tau else ""): (method, kind, tau, steps)
    for method, kinds, taus, steps in _SETS
    for kind in kinds
    for tau in taus
}

if __name__ == "__main__":
    for line in sys.stdin:
        side, work = line.strip().split(" ", 1)
        method, kind, tau, steps = WORKS[work]
        given = problem(kind, int(side))
        began = time.perf_counter()
        dgexp.solve(given, method, tau=tau, max_steps=steps, tol=0)
        print(time.perf_counter() - began, flush=True)
