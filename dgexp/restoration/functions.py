"""Restoring a picture in one line, with scikit-image's conventions."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies import valid
from dgexp.energies.bounds import GivenBounds
from dgexp.energies.fits import Fit
from dgexp.energies.penalties import LocalPenalty
from dgexp.energies.picture_problem import Spacing
from dgexp.errors import ConvergenceWarning, InputError
from dgexp.methods.base import Method
from dgexp.pictures import masks
from dgexp.pictures.page import white_level
from dgexp.pictures.psf import checked, read_kernels
from dgexp.restoration.integers import require_suited, without_ringing
from dgexp.restoration.options import TOL, Options
from dgexp.restoration.restore import Damage, restore
from dgexp.runtime.arrays import Array
from dgexp.solver.driver import Tau
from dgexp.solver.result import Status
from dgexp.solver.stopping import Stopping

MAX_STEPS = 10_000


def _restored(image: ArrayLike, axis: int | None, options: Options, damage: Damage) -> Array:
    array = valid.real_array("the picture", image)
    require_suited(array, white_level(array.dtype), options, is_returned_scaled=True)
    hidden = np.ma.getmaskarray(np.ma.asarray(image))
    values = np.divide(array, float(white_level(array.dtype)), dtype=np.float64)
    if hidden.any() and damage.holes is not None:
        values[hidden] = np.nan
    elif hidden.any():
        damage = replace(damage, absent=hidden)
    done = restore(values, axis, options, damage)
    for result in done.results:
        if result.status == Status.MAX_STEPS and options.stopping.tol > 0:
            warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    restored = done.picture if options.bounds is not None else without_ringing(done.picture, array.dtype)
    single = array.dtype.kind == "f" and array.itemsize <= 4
    picture = np.ascontiguousarray(restored, dtype=np.float32 if single else np.float64)
    return (
        np.ma.masked_array(picture, hidden.copy()) if np.ma.isMA(image) and damage.holes is None else picture
    )


def denoise(
    image: ArrayLike,
    alpha: float | Sequence[float] | None = None,
    *,
    beta: float | None = None,
    p: float = 1.0,
    channel_axis: int | None = None,
    method: Method | str | None = None,
    tau: Tau = None,
    max_steps: int = MAX_STEPS,
    tol: float = TOL,
    spacing: Spacing = 1.0,
    colour: str | None = None,
    fit: Fit | None = None,
    penalty: LocalPenalty | None = None,
    bounds: GivenBounds = None,
) -> Array:
    """Remove noise by minimising ½ ‖u − f‖² + α Σ (|Du|² + β)^(p/2).

    Parameters
    ----------
    image
        The picture f, a volume or a signal. Integers are scaled to [0, 1]; floats are taken as they are.
        Pixels that are NaN or masked have no effect on the others, and stay as they are.
    alpha
        α. A larger one smooths more, and 0 returns the picture. By default it is chosen from the noise,
        after any salt and pepper has been found and filled.
    beta
        β. By default (r/100)², where r is the range of the picture's values.
    p
        0 < p ≤ 1. Below 1, flat areas and sharp edges are favoured more.
    channel_axis
        The axis of the colours, if there are any.
    method, tau, max_steps, tol
        As in `solve`.
    spacing
        The distance between pixels: one number, or one for each axis.
    colour
        ``"coupled"``, the paper's energy; or ``"opponent"``, the brightness and the colour differences as
        grey pictures, with one α or one for each. By default it is chosen with α, and is coupled if α is
        given.
    fit, penalty, bounds
        As in `Denoising`: a `Fit` in the place of least squares, a `LocalPenalty` in the place of β and p,
        and (lower, upper) for the result.

    Returns
    -------
    The restored picture: float32 for float32 or float16, otherwise float64. That of integers is cut to their
    type's range, unless it goes far above white, as a deblurred star does. That of floats is in their units.

    Examples
    --------
    >>> denoise(np.array([[0, 0, 255, 255]], np.uint8), alpha=0.2, beta=1e-10).round(3)
    array([[0.1, 0.1, 0.9, 0.9]])
    """
    stopping = Stopping(max_steps, tol)
    options = Options(alpha, beta, p, method, tau, stopping, spacing, fit, penalty, bounds, colour=colour)
    return _restored(image, channel_axis, options, Damage())


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str | os.PathLike[str],
    alpha: float | None = None,
    *,
    beta: float | None = None,
    p: float = 1.0,
    channel_axis: int | None = None,
    method: Method | str | None = None,
    tau: Tau = None,
    max_steps: int = MAX_STEPS,
    tol: float = TOL,
    spacing: Spacing = 1.0,
    boundary: str = "unknown",
    fit: Fit | None = None,
    penalty: LocalPenalty | None = None,
    bounds: GivenBounds = None,
) -> Array:
    """Undo a known blur by minimising ½ ‖K u − f‖² + α Σ (|Du|² + β)^(p/2). The rest is as in `denoise`.

    Parameters
    ----------
    psf
        The kernel of K, which is scaled to sum 1: an array, a file name, ``"box:7"`` or ``"gaussian:1.5"``.
        A colour file, or an array with the picture's channel axis, has a kernel for each channel.
    boundary
        ``"unknown"``: the scene goes on beyond the frame. ``"reflect"``: it is mirrored there.

    Examples
    --------
    >>> deblur([[0.0, 0.0, 1 / 3, 2 / 3, 1.0, 1.0]], [[1, 1, 1]]).round(1) + 0
    array([[0., 0., 0., 1., 1., 1.]])
    """
    shape = valid.real_array("the picture", image).shape
    axis = valid.picture_axis(shape, channel_axis, spacing)
    if isinstance(psf, str | os.PathLike):
        kernels = read_kernels(
            os.fspath(psf), len(shape) - (axis is not None), 1 if axis is None else shape[axis]
        )
    else:
        kernels = np.stack([checked(kernel) for kernel in valid.blur_kernels(psf, shape, axis)])
    stopping = Stopping(max_steps, tol)
    options = Options(alpha, beta, p, method, tau, stopping, spacing, fit, penalty, bounds, boundary=boundary)
    return _restored(image, channel_axis, options, Damage(psf=kernels))


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | str | os.PathLike[str] | None = None,
    alpha: float | None = None,
    *,
    beta: float | None = None,
    p: float | None = None,
    channel_axis: int | None = None,
    method: Method | str | None = None,
    tau: Tau = None,
    max_steps: int = MAX_STEPS,
    tol: float | None = None,
    spacing: Spacing = 1.0,
    fit: Fit | None = None,
    penalty: LocalPenalty | None = None,
    bounds: GivenBounds = None,
) -> Array:
    """Fill holes by minimising ½ Σ (u − f)² outside the mask + α J(u). The rest is as in `denoise`.

    J is `SecondOrder`, which continues shading smoothly, plus a little total variation in a rough picture. It
    is total variation alone if `beta`, `p` or a method for that is given without a `penalty`.

    Parameters
    ----------
    mask
        True, white, painted or labelled where the picture is missing: an array or a file. Pixels of the
        picture that are NaN or masked are missing too.
    alpha
        By default the known pixels stay as they are. With an α they are denoised too.
    beta
        β of total variation. By default (0.15 r)², but as in `denoise` if α is given.
    tol
        By default 3·10⁻⁴, which leaves far less than an 8-bit level. With an α or a method, as in `denoise`.

    Examples
    --------
    >>> inpaint([[0.5, np.nan, 0.5]], [[False, True, False]]).round(6)
    array([[0.5, 0.5, 0.5]])
    """
    shape = valid.real_array("the picture", image).shape
    axis = valid.picture_axis(shape, channel_axis, spacing)
    plane = tuple(n for k, n in enumerate(shape) if k != axis)
    if mask is None:
        holes = np.zeros(plane, bool)
        if not (np.ma.is_masked(image) or np.isnan(np.asarray(image)).any()):
            raise InputError("the picture has no NaN and is not masked, so nothing is missing; give a mask")
    elif isinstance(mask, str | os.PathLike):
        pages = masks.read_mask(Path(mask))
        holes = pages[0] if len(pages) == 1 else np.stack(pages)
    else:
        marks = valid.real_array("the mask", mask)
        if marks.shape == shape and axis is not None and marks.dtype != bool and shape[axis] in (3, 4):
            marks = np.moveaxis(marks, axis, -1)
        is_painted = (
            marks.shape[:-1] == plane
            and (marks.dtype != bool or marks.shape != shape)
            and marks.shape[-1] <= 4
        )
        holes = masks.painted(marks) if is_painted else masks.marked(marks)
    options = Options(alpha, beta, p, method, tau, Stopping(max_steps, TOL), spacing, fit, penalty, bounds)
    options = replace(options, stopping=Stopping(max_steps, options.filling_tol if tol is None else tol))
    return _restored(image, channel_axis, options, Damage(holes=holes))
