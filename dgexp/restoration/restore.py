"""Restoring a picture in one line, with scikit-image's conventions."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dgexp.errors import ConvergenceWarning
from dgexp.methods.base import Method
from dgexp.pictures.masks import marked
from dgexp.pictures.page import white_level
from dgexp.pictures.psf import normalised, read_psf
from dgexp.problems import checks, holes
from dgexp.problems.image import Deblurring, Denoising, ImageProblem, Inpainting, missing_pixels
from dgexp.problems.image_model import channels_first
from dgexp.restoration import tuning
from dgexp.restoration.noise import estimate_noise
from dgexp.runtime.arrays import Array
from dgexp.solver import driver
from dgexp.solver.result import Result, Status

MAX_STEPS = 10_000
TOL = 1e-5


@dataclass(frozen=True)
class Options:
    alpha: float | None
    beta: float | None
    p: float
    method: Method | str | None
    tau: driver.Tau
    stopping: driver.Stopping

    def __post_init__(self) -> None:
        if self.alpha is not None:
            checks.number("alpha", self.alpha, zero=True)
        if self.beta is not None:
            checks.number("beta", self.beta)
        checks.exponent(self.p)


@dataclass(frozen=True)
class Restoration:
    picture: Array
    alpha: float
    sigma: float | None  # of the noise, if α was chosen from it
    result: Result | None  # None if there was nothing to do


def restore(
    values: Array,
    channel_axis: int | None,
    options: Options,
    psf: Array | None = None,
    mask: ArrayLike | None = None,
    observer: driver.Observer | None = None,
) -> Restoration:
    """Choose what is left open, and minimise. A run that diverges or fails is an error."""
    axis = checks.picture_axis(values.shape, channel_axis)
    missing = None if mask is None else missing_pixels(mask, values.shape, axis)
    checks.require_finite("the picture", values, missing)
    alpha, sigma, p = options.alpha, None, options.p
    if alpha == 0 or (missing is not None and not missing.any() and alpha is None):
        return Restoration(values, 0.0, None, None)
    planes = channels_first(values, axis)
    if missing is not None:  # From here on nothing depends on what lay under the mask.
        planes = holes.filled(planes, (~channels_first(missing, axis)).astype(np.float32))
    scale = tuning.span(planes)
    beta = options.beta or tuning.default_beta(scale)
    if alpha is None and missing is not None:
        alpha = tuning.inpainting_alpha(scale, p)
    elif alpha is None:
        noise = estimate_noise(planes)
        sigma = noise.sigma
        alpha = (
            tuning.denoising_alpha(planes, noise, beta, p)
            if psf is None
            else tuning.deblurring_alpha(planes, psf, noise, p)
        )
    if alpha == 0:
        return Restoration(values, 0.0, sigma, None)

    data = planes[0] if axis is None else np.moveaxis(planes, 0, axis)
    problem: ImageProblem
    if psf is not None:
        problem = Deblurring(data, psf, alpha, beta, p, channel_axis=axis)
    elif mask is not None:
        problem = Inpainting(data, mask, alpha, beta, p, channel_axis=axis)
    else:
        problem = Denoising(data, alpha, beta, p, channel_axis=axis)
    result = driver.run(problem, options.method, options.tau, None, options.stopping, observer)
    if result.status in (Status.DIVERGED, Status.FAILED):
        raise RuntimeError(f"the solver {result.status}: {result.message}")
    return Restoration(result.x, alpha, sigma, result)


def _restored(
    image: ArrayLike,
    axis: int | None,
    options: Options,
    psf: Array | None = None,
    mask: ArrayLike | None = None,
) -> Array:
    array = checks.real_array("the picture", image)
    done = restore(
        np.divide(array, float(white_level(array.dtype)), dtype=np.float64), axis, options, psf, mask
    )
    if done.result is not None and done.result.status == Status.MAX_STEPS and options.stopping.tol > 0:
        warnings.warn(done.result.message, ConvergenceWarning, stacklevel=3)
    single = array.dtype.kind == "f" and array.itemsize <= 4
    return np.ascontiguousarray(done.picture, dtype=np.float32 if single else np.float64)


def denoise(
    image: ArrayLike,
    alpha: float | None = None,
    *,
    beta: float | None = None,
    p: float = 1.0,
    channel_axis: int | None = None,
    method: Method | str | None = None,
    tau: driver.Tau = None,
    max_steps: int = MAX_STEPS,
    tol: float = TOL,
) -> Array:
    """Remove noise by minimising ½ ‖u − f‖² + α Σ (|Du|² + β)^(p/2).

    Parameters
    ----------
    image
        The picture f. Integers are scaled to [0, 1]; floats are taken as they are.
    alpha
        α. A larger one smooths more, and 0 returns the picture. By default it is chosen from the noise.
    beta
        β. By default (r/100)², where r is the range of the picture's values.
    p
        0 < p ≤ 1. Below 1, flat areas and sharp edges are favoured more.
    channel_axis
        The axis of the colours, if there are any.
    method, tau, max_steps, tol
        As in `solve`.

    Returns
    -------
    The restored picture: float32 for float32 or float16, otherwise float64.

    Examples
    --------
    >>> denoise(np.array([[0, 0, 255, 255]], np.uint8), alpha=0.2, beta=1e-10).round(3)
    array([[0.1, 0.1, 0.9, 0.9]])
    """
    return _restored(
        image, channel_axis, Options(alpha, beta, p, method, tau, driver.Stopping(max_steps, tol))
    )


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str,
    alpha: float | None = None,
    *,
    beta: float | None = None,
    p: float = 1.0,
    channel_axis: int | None = None,
    method: Method | str | None = None,
    tau: driver.Tau = None,
    max_steps: int = MAX_STEPS,
    tol: float = TOL,
) -> Array:
    """Undo a known blur by minimising ½ ‖K u − f‖² + α Σ (|Du|² + β)^(p/2). The rest is as in `denoise`.

    Parameters
    ----------
    psf
        The kernel of K, which is scaled to sum 1: an array, a file name, ``"box:7"`` or ``"gaussian:1.5"``.

    Examples
    --------
    >>> deblur([[0.0, 0.0, 1 / 3, 2 / 3, 1.0, 1.0]], [[1, 1, 1]]).round(1) + 0
    array([[0., 0., 0., 1., 1., 1.]])
    """
    kernel = read_psf(psf) if isinstance(psf, str) else normalised(checks.blur_kernel(psf))
    options = Options(alpha, beta, p, method, tau, driver.Stopping(max_steps, tol))
    return _restored(image, channel_axis, options, psf=kernel)


def inpaint(
    image: ArrayLike,
    mask: ArrayLike,
    alpha: float | None = None,
    *,
    beta: float | None = None,
    p: float = 1.0,
    channel_axis: int | None = None,
    method: Method | str | None = None,
    tau: driver.Tau = None,
    max_steps: int = MAX_STEPS,
    tol: float = TOL,
) -> Array:
    """Fill holes by minimising ½ Σ (u − f)² outside the mask + α Σ (|Du|² + β)^(p/2). See `denoise`.

    Parameters
    ----------
    mask
        True, or white, where the picture is missing. A soft edge counts from half its largest value.
    alpha
        By default so small that the known pixels stay as they are. A larger one also denoises them.

    Examples
    --------
    >>> inpaint([[0.5, np.nan, 0.5]], [[False, True, False]]).round(6)
    array([[0.5, 0.5, 0.5]])
    """
    marks = checks.real_array("the mask", mask)
    checks.require_finite("the mask", marks)
    options = Options(alpha, beta, p, method, tau, driver.Stopping(max_steps, tol))
    return _restored(image, channel_axis, options, mask=marked(marks))
