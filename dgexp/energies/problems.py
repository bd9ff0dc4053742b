"""The public picture problems."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies import holes, valid
from dgexp.energies.bounds import GivenBounds
from dgexp.energies.checks import measurements
from dgexp.energies.fits import Fit
from dgexp.energies.models.energy import Data, Energy
from dgexp.energies.penalties import LocalPenalty
from dgexp.energies.picture_problem import BETA, PictureProblem, Spacing, chosen_fit, chosen_penalty, kept
from dgexp.energies.unknowns import Frame, channels_back, channels_first
from dgexp.errors import InputError, unknown
from dgexp.runtime.arrays import Array, aligned, aligned_copy

BOUNDARIES = ("reflect", "unknown")


def _data(
    f: ArrayLike,
    mask: ArrayLike | None,
    spacing: Spacing,
    channel_axis: int | None,
    weights: ArrayLike | None,
) -> Data:
    """The pixels of f that are neither under the mask nor masked in f itself."""
    picture = valid.real_array("the picture", f)
    axis = valid.picture_axis(picture.shape, channel_axis, spacing)
    missing = None if mask is None else missing_pixels(mask, picture.shape, axis)
    if np.ma.is_masked(f):
        hidden = np.ma.getmaskarray(np.ma.asarray(f))
        missing = missing_pixels(hidden if missing is None else hidden | missing, picture.shape, axis)
        picture = np.where(hidden, np.nan, picture)  # A no-data value such as −9999 makes a poor start.
    frame = Frame(picture.shape, axis)
    w = (
        None
        if weights is None
        else frame.inward(
            "weights", np.broadcast_to(given := valid.weights(weights), given.shape or picture.shape)
        )
    )
    if w is not None and not np.isfinite(picture).all():  # A value without weight may be anything.
        unused = channels_back(w == 0, axis)
        missing = unused if missing is None else unused | missing
    valid.require_finite("the picture", picture, missing)
    data = aligned_copy(channels_first(picture, axis))
    known = None
    if missing is not None:
        known = np.ascontiguousarray(~channels_first(missing, axis), dtype=np.float32)
        # The start keeps what lies under the mask, as the paper's does, unless it is NaN or a fill value
        # so large that its rounding would hide the picture.
        if not -1e12 < data.min() <= data.max() < 1e12:
            limit = max(1e12, 1e3 * float(np.abs(np.where(known > 0, data, 0.0)).max()))
            data = np.where(np.abs(data) <= limit, data, holes.filled(data, known))
    steps = valid.pixel_spacing(spacing, data.ndim - 1)
    return Data(data, frame, steps, known, w)


def _energy(data: Data, alpha: float, fit: Fit | None, penalty: LocalPenalty, bounds: GivenBounds) -> Energy:
    return Energy(data, valid.number("alpha", alpha, zero=True), chosen_fit(fit), penalty, bounds)


def missing_pixels(mask: ArrayLike, shape: tuple[int, ...], axis: int | None) -> Array:
    """The mask as booleans that broadcast against a picture of this shape."""
    array = valid.real_array("the mask", mask)
    valid.require_finite("the mask", array)
    plane = tuple(n for k, n in enumerate(shape) if k != axis)
    if array.shape not in (plane, shape):
        raise InputError(f"the mask has shape {array.shape}, but the picture needs one of shape {plane}")
    missing = array != 0
    if axis is not None and array.ndim < len(shape):
        missing = np.expand_dims(missing, axis)
    if channels_first(missing, axis).all(axis=tuple(range(1, len(plane) + 1))).any():
        raise InputError("the mask hides everything, so there is nothing to fill it from; is it inverted?")
    return missing


class Denoising(PictureProblem):
    """V(u) = ½ ‖u − f‖² + α J(u), with J(u) = Σ (|Du|² + β)^(p/2).

    D takes backward differences, zero across the first row and column.

    Parameters
    ----------
    f
        The picture, a volume or a signal. Its values are taken as given. Those of a masked array that are
        masked are left out of the fit.
    alpha
        α ≥ 0. A larger α smooths more.
    beta
        β > 0, which rounds off the penalty's corner at a flat picture. With 0 it is exact TV, for
        `PrimalDual`.
    p
        0 < p ≤ 1. Below 1 the energy is not convex, and favours flat areas with sharp edges.
    spacing
        The distance between pixels, which D divides by: one number, or one for each axis.
    channel_axis
        The axis of the colours. J is then the Euclidean norm of the channels' own J.
    penalty
        A `LocalPenalty` for J, such as `SecondOrder`, in the place of β and p.
    fit
        A `Fit` φ, such as `L1`, in the place of ½(u − f)².
    weights
        w ≥ 0 in the shape of f. The fit is then Σ w·φ(u, f).
    bounds
        (lower, upper) for u. Each is a number, an array in the picture's shape, or None for no bound.
        With several unknowns, give a dictionary of such pairs by name.

    Examples
    --------
    >>> Denoising([[0.0, 3.0]], alpha=1.0, beta=16.0).energy([[0.0, 3.0]])
    9.0
    """

    def __init__(
        self,
        f: ArrayLike,
        alpha: float = 0.05,
        beta: float = BETA,
        p: float = 1.0,
        spacing: Spacing = 1.0,
        channel_axis: int | None = None,
        *,
        penalty: LocalPenalty | None = None,
        fit: Fit | None = None,
        weights: ArrayLike | None = None,
        bounds: GivenBounds = None,
    ) -> None:
        self._arguments = kept(locals())
        data = _data(f, None, spacing, channel_axis, weights)
        super().__init__(_energy(data, alpha, fit, chosen_penalty(penalty, beta, p), bounds))


class Deblurring(PictureProblem):
    """V(u) = ½ ‖K u − f‖² + α J(u). See `Denoising` for J and the other arguments.

    Parameters
    ----------
    psf
        The kernel of K, of any shape and taken as given. K u is
        ``scipy.ndimage.convolve(u, psf, mode="reflect")``, with the picture reflected as often as needed.
        In colour it may have the picture's channel axis too, for a kernel in each channel.
    boundary
        ``"reflect"`` is the paper's. With ``"unknown"`` the scene goes on beyond the frame, as in a
        photograph: u is larger than f by the kernel's size less one, and `crop` cuts it to the frame.

    Examples
    --------
    >>> round(Deblurring([[1.0, 1.0]], [[0.5, 0.5]], alpha=0.0).energy([[3.0, 3.0]]), 12)
    4.0
    """

    def __init__(
        self,
        f: ArrayLike,
        psf: ArrayLike,
        alpha: float = 0.05,
        beta: float = BETA,
        p: float = 1.0,
        spacing: Spacing = 1.0,
        channel_axis: int | None = None,
        *,
        penalty: LocalPenalty | None = None,
        fit: Fit | None = None,
        weights: ArrayLike | None = None,
        bounds: GivenBounds = None,
        boundary: str = "reflect",
    ) -> None:
        self._arguments = kept(locals())
        if boundary not in BOUNDARIES:
            raise unknown("boundary", boundary, BOUNDARIES)
        data = _data(f, None, spacing, channel_axis, weights)
        kernels = valid.blur_kernels(psf, data.frame.shape, data.frame.axis)
        frame = list[slice]()
        if boundary == "unknown":  # A wider picture, whose margins have no data.
            shape = data.picture.shape
            margins = [(0, 0), *(((k - 1) // 2, k // 2) for k in kernels.shape[1:])]
            channels, *frame = (slice(lead, lead + n) for (lead, _), n in zip(margins, shape, strict=True))
            if data.frame.axis is not None:
                frame.insert(data.frame.axis, channels)
            data = replace(
                data,
                picture=aligned_copy(np.pad(data.picture, margins, "edge")),
                frame=replace(data.frame, margins=tuple(margins)),
                known=np.pad(
                    np.ones((1, *shape[1:]), np.float32) if data.known is None else data.known, margins
                ),
                weights=None if data.weights is None else np.pad(data.weights, margins),
            )
        energy = _energy(replace(data, psf=kernels), alpha, fit, chosen_penalty(penalty, beta, p), bounds)
        super().__init__(energy, tuple(frame))


class Inpainting(PictureProblem):
    """V(u) = ½ Σ (u − f)² outside the mask + α J(u). See `Denoising` for J and the other arguments.

    Parameters
    ----------
    mask
        True where the picture is missing: one plane for all channels, or the picture's own shape.
        What f holds there, NaN included, is not part of the energy.

    Examples
    --------
    >>> Inpainting([[1.0, float("nan")]], [[False, True]], alpha=0.0).energy([[3.0, 7.0]])
    2.0
    """

    def __init__(
        self,
        f: ArrayLike,
        mask: ArrayLike,
        alpha: float = 0.05,
        beta: float = BETA,
        p: float = 1.0,
        spacing: Spacing = 1.0,
        channel_axis: int | None = None,
        *,
        penalty: LocalPenalty | None = None,
        fit: Fit | None = None,
        weights: ArrayLike | None = None,
        bounds: GivenBounds = None,
    ) -> None:
        self._arguments = kept(locals())
        mask = valid.real_array("the mask", mask)
        data = _data(f, mask, spacing, channel_axis, weights)
        super().__init__(_energy(data, alpha, fit, chosen_penalty(penalty, beta, p), bounds))


class Reconstruction(PictureProblem):
    """V(u) = ½ ‖A u − f‖² + α J(u), for a real picture u. See `Denoising` for J and the other arguments.

    A run starts at the multiple of Aᴴf that fits best.

    Parameters
    ----------
    f
        The measurements, real or complex, of any shape. Those that are masked or NaN have the weight 0.
    operator
        A, acting on ``u.ravel()``: a matrix, a sparse matrix, a SciPy `LinearOperator` or a PyLops operator,
        real or complex. Its shape and its adjoint are checked.
    shape
        The shape of u.
    adjoint
        With ``"matrix"`` the operator is applied to each pixel in turn, and the matrix that results is used
        in its place. That serves a small operator whose adjoint is missing or only approximate.
    Examples
    --------
    >>> Reconstruction([3j], [[1j, 2j]], (1, 2), alpha=0.0).energy([[1.0, 2.0]])
    2.0
    """

    def __init__(
        self,
        f: ArrayLike,
        operator: Any,
        shape: tuple[int, ...],
        alpha: float = 0.05,
        beta: float = BETA,
        p: float = 1.0,
        spacing: Spacing = 1.0,
        channel_axis: int | None = None,
        *,
        penalty: LocalPenalty | None = None,
        fit: Fit | None = None,
        weights: ArrayLike | None = None,
        bounds: GivenBounds = None,
        adjoint: str = "given",
    ) -> None:
        self._arguments = kept(locals())
        shape = tuple(valid.count("shape", n, least=1) for n in np.atleast_1d(shape).tolist())
        axis = valid.picture_axis(shape, channel_axis, spacing)
        steps = valid.pixel_spacing(spacing, len(shape) - (axis is not None))
        A, measured, w = measurements.prepared(f, weights, operator, adjoint, shape, axis)
        data = Data(
            A.back_projection(measured, w),
            Frame(shape, axis),
            steps,
            weights=w,
            operator=A,
            measured=measured,
        )
        super().__init__(_energy(data, alpha, fit, chosen_penalty(penalty, beta, p), bounds))


class Variational(PictureProblem):
    """V(u) = Σ density(u), with no data term. A run starts at zero.

    Parameters
    ----------
    penalty
        A `LocalPenalty`, or a sum of them. Any data are maps that it holds.
    shape
        That of the grid of pixels. An unknown with several components has one more axis, which comes last.
    bounds, spacing
        As in `Denoising`.

    Examples
    --------
    >>> import dgexp
    >>> class Wells(dgexp.LocalPenalty):
    ...     def density(self, u):
    ...         return (u[0, 0] ** 2 - 1) ** 2
    >>> dgexp.Variational(Wells(), (2, 3)).energy(np.zeros((2, 3)))
    6.0
    """

    def __init__(
        self,
        penalty: LocalPenalty,
        shape: tuple[int, ...],
        bounds: GivenBounds = None,
        spacing: Spacing = 1.0,
    ) -> None:
        self._arguments = kept(locals())
        if not isinstance(penalty, LocalPenalty):
            raise InputError(f"penalty must be an instance of a dgexp.LocalPenalty, not {penalty!r:.40}")
        shape = tuple(valid.count("shape", n, least=1) for n in np.atleast_1d(shape).tolist())
        if len(shape) not in (1, 2, 3):
            raise InputError(f"shape is that of the grid alone, with 1, 2 or 3 axes, not {shape}")
        data = Data(
            aligned((1, *shape), is_zero=True), Frame(shape, None), valid.pixel_spacing(spacing, len(shape))
        )
        super().__init__(Energy(data, 1.0, None, penalty, bounds))
