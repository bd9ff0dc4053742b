"""Denoising, deblurring and inpainting with the smoothed total variation."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dgexp.errors import InputError
from dgexp.problems import checks, holes
from dgexp.problems.base import Problem
from dgexp.problems.image_model import ImageModel, Terms, channels_first
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

Spacing = float | tuple[float, float]


class ImageProblem(Problem):
    """V(u) = ½ Σ fit² + α J(u), with J(u) = Σ (|Du|² + β)^(p/2). See `Denoising` for the arguments."""

    def __init__(
        self,
        f: ArrayLike,
        alpha: float,
        beta: float,
        p: float,
        spacing: Spacing,
        channel_axis: int | None,
        psf: ArrayLike | None = None,
        mask: ArrayLike | None = None,
    ) -> None:
        alpha = checks.number("alpha", alpha, zero=True)
        dy, dx = checks.pixel_spacing(spacing)
        penalty = np.array([1 / dy, 1 / dx, checks.number("beta", beta), checks.exponent(p)])
        picture = checks.real_array("the picture", f)
        axis = checks.picture_axis(picture.shape, channel_axis)
        missing = None if mask is None else missing_pixels(mask, picture.shape, axis)
        checks.require_finite("the picture", picture, missing)
        data = np.array(channels_first(picture, axis), dtype=np.float64, order="C")
        known = None
        if missing is not None:
            known = np.ascontiguousarray(~channels_first(missing, axis), dtype=np.float32)
            # The start keeps what lies under the mask, as the paper's does, unless it is NaN or a fill value
            # so large that its rounding would hide the picture.
            if not -1e12 < data.min() <= data.max() < 1e12:
                limit = max(1e12, 1e3 * float(np.abs(np.where(known > 0, data, 0.0)).max()))
                data = np.where(np.abs(data) <= limit, data, holes.filled(data, known))
        kernel = None if psf is None else checks.blur_kernel(psf)
        self.terms = Terms(data, axis, alpha, penalty, known, kernel)
        self._idle: list[ImageModel] = []

    @property
    def alpha(self) -> float:
        return self.terms.alpha

    @property
    def beta(self) -> float:
        return float(self.terms.penalty[2])

    @property
    def p(self) -> float:
        return float(self.terms.penalty[3])

    @property
    def is_convex(self) -> bool:
        return self.p == 1 or self.alpha == 0

    def gap_bound(self, u: Array) -> float:
        """An upper bound of V(u) − V*. Denoising has one, since its curvature is at least 1."""
        if not (self.is_convex and self.terms.psf is None and self.terms.known is None):
            return np.inf
        return float(np.linalg.norm(self.gradient(u))) ** 2 / 2

    @contextmanager
    def _model(self) -> Iterator[ImageModel]:
        """Work space for one call. Making it anew would cost more than a gradient does."""
        try:
            model = self._idle.pop()
        except IndexError:
            model = ImageModel(self, self.terms)
        yield model
        self._idle.append(model)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    def energy(self, u: ArrayLike) -> float:
        with self._model() as model:
            meter.count(gradients=-1)  # It comes for nothing, and is not handed out.
            return model.evaluate(model.inward(u, "u", copy=False))[0]

    def gradient(self, u: ArrayLike) -> Array:
        with self._model() as model:
            meter.count(energies=-1)
            model.evaluate(model.inward(u, "u", copy=False), out := model.empty())
            return model.outward(out)

    def hessian_product(self, u: ArrayLike, v: ArrayLike) -> Array:
        with self._model() as model:
            hessian = model.curvature(model.inward(u, "u", copy=False), 0.0, 1.0, 0.0)
            hessian.apply(model.inward(v, "v", copy=False), out := model.empty())
            return model.outward(out)

    def begin(self, x0: ArrayLike | None) -> tuple[ImageModel, Array]:
        model = ImageModel(self, self.terms)
        if x0 is None:
            return model, self.terms.data
        start = model.inward(x0, "x0")
        checks.require_finite("x0", model.outward(start))
        return model, start


def missing_pixels(mask: ArrayLike, shape: tuple[int, ...], axis: int | None) -> Array:
    """The mask as booleans that broadcast against a picture of this shape."""
    array = checks.real_array("the mask", mask)
    checks.require_finite("the mask", array)
    plane = tuple(n for k, n in enumerate(shape) if k != axis)
    if array.shape not in (plane, shape):
        raise InputError(f"the mask has shape {array.shape}, but the picture needs one of shape {plane}")
    missing = array != 0
    if axis is not None and array.ndim == 2:
        missing = np.expand_dims(missing, axis)
    if channels_first(missing, axis).all(axis=(1, 2)).any():
        raise InputError("the mask hides everything, so there is nothing to fill it from; is it inverted?")
    return missing


class Denoising(ImageProblem):
    """V(u) = ½ ‖u − f‖² + α J(u), with J(u) = Σ (|Du|² + β)^(p/2).

    D takes backward differences, zero across the first row and column.

    Parameters
    ----------
    f
        The picture. Its values are taken as given.
    alpha
        α ≥ 0. A larger α smooths more.
    beta
        β > 0, which rounds off the penalty's corner at a flat picture.
    p
        0 < p ≤ 1. Below 1 the energy is not convex, and favours flat areas with sharp edges.
    spacing
        The distance between rows and between columns, which D divides by.
    channel_axis
        The axis of the colours. J is then the Euclidean norm of the channels' own J.

    Examples
    --------
    >>> Denoising([[0.0, 3.0]], alpha=1.0, beta=16.0).energy([[0.0, 3.0]])
    9.0
    """

    def __init__(
        self,
        f: ArrayLike,
        alpha: float = 0.05,
        beta: float = 1e-3,
        p: float = 1.0,
        spacing: Spacing = (1, 1),
        channel_axis: int | None = None,
    ) -> None:
        super().__init__(f, alpha, beta, p, spacing, channel_axis)


class Deblurring(ImageProblem):
    """V(u) = ½ ‖K u − f‖² + α J(u). See `Denoising` for J and the other arguments.

    Parameters
    ----------
    psf
        The kernel of K, of any shape and taken as given. K u is
        ``scipy.ndimage.convolve(u, psf, mode="reflect")``, with the picture reflected as often as needed.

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
        beta: float = 1e-3,
        p: float = 1.0,
        spacing: Spacing = (1, 1),
        channel_axis: int | None = None,
    ) -> None:
        kernel = checks.real_array("the blur kernel", psf)
        super().__init__(f, alpha, beta, p, spacing, channel_axis, psf=kernel)


class Inpainting(ImageProblem):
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
        beta: float = 1e-3,
        p: float = 1.0,
        spacing: Spacing = (1, 1),
        channel_axis: int | None = None,
    ) -> None:
        super().__init__(f, alpha, beta, p, spacing, channel_axis, mask=checks.real_array("the mask", mask))
