"""The default method beside those that it could have chosen, on pictures that its rule was not tuned on."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.color import rgb2gray

import dgexp
from dgexp.energies.picture_problem import PictureProblem
from dgexp.pictures.psf import read_psf
from experiments.bench import damage
from experiments.bench.formulas import GAP
from experiments.bench.races import seconds_in_turn

_METHODS = (None, "momentum_sor", "multilevel", "adaptive_itoh_abe", "fista")


def _problems() -> dict[str, PictureProblem]:
    clean = rgb2gray(data.stereo_motorcycle()[0])[:500, 100:600]
    clean = np.pad(clean, 6, "reflect")
    rng = np.random.default_rng(7)
    f = clean + rng.normal(0, 0.1, clean.shape)
    salted = np.where(rng.random(clean.shape) < 0.2, rng.integers(0, 2, clean.shape), clean)
    hole = damage.hole(clean.shape, 150)
    blurred = gaussian_filter(clean, 1.5)
    psf = read_psf("gaussian:1.5")
    return {
        "TV": dgexp.Denoising(f, 0.08, 1e-6),
        "TV, α = 2": dgexp.Denoising(f, 2, 1e-6),
        "TV-L1": dgexp.Denoising(salted, 0.6, 1e-6, fit=dgexp.L1(1e-6)),
        "second order": dgexp.Denoising(f, 0.05, penalty=dgexp.SecondOrder(1e-6)),
        "TGV": dgexp.Denoising(f, 0.08, penalty=dgexp.TGV(beta=1e-6)),
        "elastica": dgexp.Denoising(f, 0.05, penalty=dgexp.Elastica()),
        "TV, a hole 150 wide": dgexp.Inpainting(clean * ~hole, hole, 0.01, 1e-4),
        "second order, that hole": dgexp.Inpainting(
            clean * ~hole, hole, 0.01, penalty=dgexp.SecondOrder(1e-4)
        ),
        "deblurring": dgexp.Deblurring(blurred + (f - clean) / 10, psf, 0.002, 1e-5),
        "Poisson deblurring": dgexp.Deblurring(
            rng.poisson(100 * blurred) / 100, psf, 0.03, 1e-4, fit=dgexp.Poisson()
        ),
    }


def choices() -> pd.DataFrame:
    """Milliseconds to the gap. A dash is a method that does not get there in 4 seconds."""
    rows = []
    for name, problem in _problems().items():
        histories = {
            method: dgexp.solve(problem, method, tol=1e-6, max_seconds=4).history for method in _METHODS
        }
        lowest = min(history.energy.min() for history in histories.values())
        goal = lowest + GAP * (problem.energy(problem.start) - lowest)
        steps = {method: history.step[history.energy <= goal].min() for method, history in histories.items()}
        calls = {
            m: partial(dgexp.solve, problem, m, max_steps=int(n), tol=0) for m, n in steps.items() if n > 0
        }
        times = dict(zip(calls, seconds_in_turn([*calls.values()], 3), strict=True))
        ours = times.get(None, np.inf)
        cells = {
            method or "default": f"{1e3 * times[method]:.0f}" if method in times else "–"
            for method in _METHODS
        }
        best = min(seconds for method, seconds in times.items() if method)
        rows.append({"Work": name, **cells, "default over the best": f"{ours / best:.1f}"})
    return pd.DataFrame(rows)
