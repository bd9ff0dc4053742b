"""Three gradient systems. Each function gives a problem and its start."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import data, transform

import dgexp

Array = NDArray[np.float64]


def _noisy_cameraman(side: int) -> tuple[Array, Array]:
    clean = transform.resize(data.camera(), (side, side))
    return clean + np.random.default_rng(0).normal(0, 0.06, clean.shape), clean


def squared_slope(u: Any) -> Any:
    return np.sum((u[0, 0] - u[-1, 0]) ** 2 + (u[0, 0] - u[0, -1]) ** 2)


def perona_malik(side: int = 256) -> tuple[dgexp.Variational, Array]:
    """The flow has no data term. It starts at the noisy picture, and is stopped in time."""
    noisy, clean = _noisy_cameraman(side)
    problem = dgexp.Variational(dgexp.PeronaMalik(kappa=0.04), noisy.shape)
    problem.clean = clean
    return problem, noisy


@dataclass
class AmbrosioTortorelli(dgexp.LocalPenalty):
    """v²|Du|² + ν(ε|Dv|² + (1 − v)²/4ε). The edge field v falls to 0 where u may jump."""

    nu: float = 0.004
    epsilon: float = 0.25

    unknowns: ClassVar = {"u": 1, "v": 1}

    def density(self, u: Any, v: Any) -> Any:  # type: ignore[override]
        length = self.epsilon * squared_slope(v) + (1 - v[0, 0]) ** 2 / (4 * self.epsilon)
        return v[0, 0] ** 2 * squared_slope(u) + self.nu * length


def segmentation(side: int = 256) -> tuple[dgexp.Denoising, dict[str, Array]]:
    noisy, clean = _noisy_cameraman(side)
    problem = dgexp.Denoising(noisy, alpha=2.0, penalty=AmbrosioTortorelli())
    problem.clean = clean
    return problem, {"u": noisy, "v": np.ones_like(noisy)}


@dataclass
class Match(dgexp.LocalPenalty):
    """The moving picture, read at the displacement v, should equal the fixed one."""

    fixed: Any
    moving: Any

    unknowns: ClassVar = {"v": 2}

    def density(self, v: Any) -> Any:
        return (self.moving.at(v[0, 0]) - self.fixed[0, 0]) ** 2


class Smooth(dgexp.LocalPenalty):
    unknowns: ClassVar = {"v": 2}

    def density(self, v: Any) -> Any:
        return squared_slope(v)


def known_warp(side: int, largest: float = 3.0) -> Array:
    """A smooth displacement in pixels, down and to the right."""
    y, x = np.mgrid[:side, :side] * np.pi / (side - 1)
    warp = np.stack([np.sin(y) * np.sin(2 * x), np.sin(2 * y) * np.sin(x) * np.cos(x / 2)], axis=-1)
    return largest * warp / np.linalg.norm(warp, axis=-1).max()


def warped(picture: Array, warp: Array) -> Array:
    return ndimage.map_coordinates(
        picture, np.indices(picture.shape) + warp.transpose(2, 0, 1), mode="nearest"
    )


def matching(fixed: Array, moving: Array) -> dgexp.Variational:
    return dgexp.Variational(Match(fixed, moving) + 0.004 * Smooth(), fixed.shape)


def registration(side: int = 256) -> tuple[dgexp.Variational, Array]:
    moving = ndimage.gaussian_filter(transform.resize(data.camera(), (side, side)), 1)
    return matching(warped(moving, known_warp(side)), moving), np.zeros((side, side, 2))


def register(fixed: Array, moving: Array) -> Array:
    """From coarse to fine, so that fine texture cannot trap the displacement in a wrong match."""
    start = None
    if min(fixed.shape) > 64:
        coarse = register(*(transform.pyramid_reduce(picture) for picture in (fixed, moving)))
        start = 2 * transform.resize(coarse, fixed.shape)
    return dgexp.solve(matching(fixed, moving), "multilevel", x0=start, tol=1e-3).x
