"""Energies with several unknowns at a pixel: their speed, and their pictures."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from skimage import data
from skimage.color import rgb2gray
from skimage.registration import optical_flow_tvl1

import dgexp
from dgexp.runtime.arrays import Array
from experiments.bench import damage, with_jax
from experiments.bench.costs import noisy
from experiments.bench.formulas import COLUMNS, row
from experiments.bench.quality import best_psnr
from experiments.bench.races import seconds_in_turn
from experiments.studies.gradient_systems import systems


def speed() -> pd.DataFrame:
    grey = noisy(512)
    colour = data.astronaut() / 255 + np.random.default_rng(0).normal(0, 0.1, (512, 512, 3))
    tgv = dgexp.Denoising(grey, penalty=dgexp.TGV())
    vectorial = dgexp.Denoising(colour, penalty=dgexp.VectorialTV(), channel_axis=-1)
    rows = []
    for name, problem, f in (
        ("TGV", tgv, grey),
        ("vectorial TV", vectorial, colour.transpose(2, 0, 1).copy()),
    ):
        jitted, on_device = with_jax.value_and_gradient(name, problem, f)
        model, x = problem.begin(None)
        gradient = np.empty_like(x)
        model.evaluate(x, gradient)
        np.testing.assert_allclose(jitted(x)[1], gradient.ravel(), atol=1e-8)
        calls: list[Callable[[], object]] = [
            partial(model.evaluate, x, gradient),
            partial(problem.gradient, model.outward(x)),
            on_device,
        ]
        inner, outer, theirs = seconds_in_turn(calls, 15)
        rows.append(row(f"gradient in a solve, {name}", inner, "JAX", theirs))
        rows.append(row(f"problem.gradient, {name}", outer, "JAX", theirs))
    for tau in (0.5, 2.5):
        solve = partial(dgexp.solve, method="itoh_abe", tau=tau, max_steps=6, tol=0)
        ours, theirs = seconds_in_turn([partial(solve, tgv), partial(solve, dgexp.Denoising(grey))], 9)
        rows.append(row(f"Itoh–Abe sweep of TGV, τ = {tau}", ours / 6, "that of TV", theirs / 6))
    return pd.DataFrame(rows, columns=COLUMNS)


def registration() -> pd.DataFrame:
    """The weight of smoothness was chosen on the cameraman. The peer gets its best of nine settings."""
    pictures = {"camera": data.camera() / 255, "astronaut": rgb2gray(data.astronaut())}
    pictures |= {"brick": data.brick() / 255, "micrograph": rgb2gray(data.immunohistochemistry())}
    warp = systems.known_warp(512)

    def error(found: Array) -> float:
        return float(np.linalg.norm(found - warp, axis=-1).mean())

    rows = []
    for name, moving in pictures.items():
        fixed = systems.warped(moving, warp)
        theirs = min(
            error(np.dstack(optical_flow_tvl1(fixed, moving, attachment=attachment, tightness=tightness)))
            for attachment in (15, 50, 150)
            for tightness in (0.1, 0.3, 1.0)
        )
        rows.append((name, f"{error(systems.register(fixed, moving)):.3f}", f"{theirs:.3f}"))
    return pd.DataFrame(rows, columns=["Mean error in pixels", "dgexp", "optical_flow_tvl1"])


def quality() -> pd.DataFrame:
    """With noise of 0.1, each at its best α."""
    penalties = {
        "TV": dgexp.TotalVariation(1e-5),
        "TGV": dgexp.TGV(beta=1e-5),
        "vectorial TV": dgexp.VectorialTV(1e-5),
    }
    rows = []
    for number, (family, _, clean) in enumerate(damage.pictures("held out")):
        f = clean + np.random.default_rng(number).normal(0, 0.1, clean.shape)
        axis = -1 if f.ndim == 3 else None

        def restored(
            penalty: dgexp.LocalPenalty, alpha: float, f: Array = f, axis: int | None = axis
        ) -> Array:
            return dgexp.solve(dgexp.Denoising(f, alpha, penalty=penalty, channel_axis=axis), tol=1e-3).x

        found = {
            name: best_psnr(partial(restored, penalty), clean, 0.02, 0.5)
            for name, penalty in penalties.items()
        }
        rows.append({"Mean PSNR in dB": f"{family}, {'colour' if axis else 'grey'}", **found})
    means = pd.DataFrame(rows).groupby("Mean PSNR in dB", sort=False).mean()
    return means.map("{:.2f}".format).reset_index()
