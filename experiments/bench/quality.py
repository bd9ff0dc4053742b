"""How good the defaults of `denoise`, `deblur` and `inpaint` are, on pictures that they were not tuned on."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.optimize import minimize_scalar
from scipy.signal import fftconvolve
from skimage import restoration

import dgexp
from dgexp.harness.execution.metrics import psnr
from dgexp.pictures.psf import read_psf
from dgexp.pictures.synthetic import text_mask
from dgexp.runtime.arrays import Array
from experiments.bench import damage

_ERRORS = {"8 bits alone": (0.0, None), "noise of 0.01": (0.01, None), "JPEG at quality 80": (0.0, 80)}


def best_psnr(restore: Callable[[float], Array], clean: Array, low: float, high: float) -> float:
    """The PSNR at the best weight between two."""

    def loss(log_weight: float) -> float:
        return -psnr(restore(float(np.exp(log_weight))), clean, 1.0)

    return -float(minimize_scalar(loss, bounds=np.log([low, high]), options={"xatol": 0.1}).fun)


def _axis(picture: Array) -> int | None:
    return -1 if picture.ndim == 3 else None


def _denoised(f: Array, clean: Array) -> dict[str, float]:
    axis = _axis(f)
    sigma = float(np.std(f - clean))
    peer = restoration.denoise_tv_chambolle
    ours = dgexp.denoise
    return {
        "input": psnr(f, clean, 1.0),
        "default": psnr(ours(f, channel_axis=axis), clean, 1.0),
        "best α": best_psnr(
            lambda alpha: ours(f, alpha, channel_axis=axis, tol=1e-3), clean, sigma / 50, 8 * sigma
        ),
        "scikit-image": best_psnr(
            lambda weight: peer(f, weight, channel_axis=axis), clean, sigma / 50, 5 * sigma
        ),
    }


def denoising_cases(half: str) -> pd.DataFrame:
    return pd.DataFrame(
        {"family": family, "picture": name, "damage": kind, **_denoised(f, clean)}
        for number, (family, name, clean) in enumerate(damage.pictures(half))
        for kind, f in damage.noisy(clean, np.random.default_rng(number))
    )


def _summary(cases: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The default's gain in dB over the input and each rival: the mean, and the worst picture's."""
    rivals = [name for name in cases.select_dtypes("number") if name != "default"]
    gains = cases[rivals].rsub(cases["default"], axis=0)
    rows = []
    for key in keys:
        for name, group in gains.groupby(cases[key], sort=False):
            cells = {
                f"over {rival}": f"{group[rival].mean():+.2f} ({group[rival].min():+.2f})" for rival in rivals
            }
            rows.append({"Gain in dB, mean (worst)": name, **cells})
    return pd.DataFrame(rows)


def denoising(half: str = "held out") -> pd.DataFrame:
    cases = denoising_cases(half)
    by_damage = _summary(cases[cases["family"] != damage.GRAINY], ["damage"])
    return pd.concat([by_damage, _summary(cases, ["family"])])


def _deblurred(scene: Array, psf: Array, error: str, rng: np.random.Generator) -> dict[str, float]:
    axis = _axis(scene)
    reach = len(psf) // 2
    f = fftconvolve(scene, psf[..., None] if axis else psf, "valid")
    clean = scene[reach:-reach, reach:-reach]
    sigma, quality = _ERRORS[error]
    f = damage.saved(f + sigma * rng.standard_normal(f.shape), quality)
    return {
        "input": psnr(f, clean, 1.0),
        "default": psnr(dgexp.deblur(f, psf, channel_axis=axis), clean, 1.0),
        "best α": best_psnr(
            lambda alpha: dgexp.deblur(f, psf, alpha, channel_axis=axis, tol=3e-4), clean, 1e-5, 0.03
        ),
        "reflecting": psnr(dgexp.deblur(f, psf, channel_axis=axis, boundary="reflect", tol=3e-4), clean, 1.0),
    }


def deblurring(half: str = "held out") -> pd.DataFrame:
    rng = np.random.default_rng(len(half))
    blurs = {
        "shake of 27 pixels": damage.shake(27, rng),
        "line of 19 pixels": np.eye(19) / 19,
        "7×7 box": read_psf("box:7"),
        "Gaussian of 1.5 pixels": read_psf("gaussian:1.5"),
        "Gaussian of 0.7 pixels": read_psf("gaussian:0.7"),
        "3×3 box": read_psf("box:3"),
    }
    cases = pd.DataFrame(
        {"blur": kind, "error": error, **_deblurred(scene, psf, error, rng)}
        for _, _, scene in damage.pictures(half)
        if scene.ndim == 2
        for kind, psf in blurs.items()
        for error in _ERRORS
    )
    return _summary(cases, ["blur", "error"])


def inpainting(half: str = "held out") -> pd.DataFrame:
    rows = []
    rng = np.random.default_rng(0)
    for family, _, clean in damage.pictures(half):
        axis = _axis(clean)
        plane = clean.shape[:2]
        blots = np.kron(rng.random((32, 32)) < 0.08, np.ones((8, 8), bool))[: plane[0], : plane[1]]
        for kind, mask in (
            ("writing", text_mask(*plane)),
            ("half of the pixels", rng.random(plane) < 0.5),
            ("blots", blots),
            ("one hole of 60×60", damage.hole(plane, 60)),
        ):
            f = np.where(mask[..., None] if axis else mask, 1.0, clean)
            fills = (
                dgexp.inpaint(f, mask, channel_axis=axis),
                restoration.inpaint_biharmonic(f, mask, channel_axis=axis),
            )
            ours, theirs = (psnr(fill, clean, 1.0) for fill in fills)
            rows.append({"family": family, "damage": kind, "default": ours, "biharmonic": theirs})
    return _summary(pd.DataFrame(rows), ["damage", "family"])


def impulses(half: str = "held out") -> pd.DataFrame:
    """Against the better of two median filters."""
    rows = []
    rng = np.random.default_rng(0)
    for family, _, clean in damage.pictures(half):
        for share in (0.02, 0.1, 0.3):
            dice = rng.random(clean.shape)
            f = np.where(dice < share, dice < share / 2, clean)
            median = max(psnr(median_filter(f, side, axes=(0, 1)), clean, 1.0) for side in (3, 5))
            ours = psnr(dgexp.denoise(f, channel_axis=_axis(f)), clean, 1.0)
            rows.append(
                {"family": family, "share": f"{share:.0%} salt and pepper", "default": ours, "median": median}
            )
    return _summary(pd.DataFrame(rows), ["share", "family"])
