"""How near the α that `dgexp.denoise` chooses comes to the best one."""

import io
from collections.abc import Iterator

import numpy as np
import pandas as pd
from PIL import Image
from scipy.ndimage import convolve, gaussian_filter
from skimage import data

import dgexp
from dgexp.harness.metrics import psnr
from dgexp.paper.pictures import baboon
from dgexp.runtime.arrays import Array

_PICTURES = (
    *(data.camera, data.coins, data.brick, data.grass, data.moon, data.page),
    *(data.astronaut, data.chelsea, data.coffee, data.rocket, data.immunohistochemistry),
)


def _through_jpeg(picture: Array) -> Array:
    Image.fromarray(np.rint(255 * picture.clip(0, 1)).astype("u1")).save(
        file := io.BytesIO(), "jpeg", quality=75
    )
    return np.asarray(Image.open(file)) / 255


def _demosaiced(sensor: Array) -> Array:
    """Bilinear interpolation of a Bayer mosaic."""
    site = (np.indices(sensor.shape[:2]) % 2).sum(axis=0)
    square, cross = np.outer([1, 2, 1], [1, 2, 1]) / 4, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    kernels = square, cross, square
    return np.dstack([convolve(sensor[..., c] * (site == c), kernels[c], mode="mirror") for c in range(3)])


def _noisy(clean: Array, white: Array) -> Iterator[tuple[str, Array]]:
    for sigma in (0.02, 0.05, 0.1, 0.2):
        yield f"Gaussian, {sigma}", clean + sigma * white
    yield "0.06, then JPEG at quality 75", _through_jpeg(clean + 0.06 * white)
    smeared = gaussian_filter(white, 1.0, axes=(0, 1))
    yield "0.08, smeared by a Gaussian of 1 pixel", clean + 0.08 * smeared / smeared.std()
    if clean.ndim == 3:
        yield "0.06, then demosaicing", _demosaiced(clean + 0.06 * white)


def choice_of_alpha() -> pd.DataFrame:
    losses = []
    for number, whole in enumerate([baboon(), *(picture() / 255 for picture in _PICTURES)]):
        clean = whole[*(slice(max(0, n // 2 - 160), n // 2 + 160) for n in whole.shape[:2])]
        axis = -1 if clean.ndim == 3 else None
        for kind, noisy in _noisy(clean, np.random.default_rng(number).standard_normal(clean.shape)):
            alphas = [None, *(np.std(noisy - clean) * np.geomspace(0.1, 6, 20))]
            found = [psnr(dgexp.denoise(noisy, a, channel_axis=axis, tol=1e-3), clean, 1.0) for a in alphas]
            losses.append((kind, max(found) - found[0]))
    table = pd.DataFrame(losses, columns=["Noise", "loss"]).groupby("Noise", sort=False)["loss"]
    summary = {"mean loss, dB": table.mean(), "worst picture, dB": table.max()}
    return pd.DataFrame(summary).map("{:.2f}".format).reset_index()
