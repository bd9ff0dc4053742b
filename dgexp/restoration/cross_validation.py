"""α for deblurring, by generalised cross-validation. It needs neither a clean image nor the noise's level.

With r = K u − f and the degrees of freedom d = trace ∂(K u)/∂f, the best α is near the least of
‖r‖² / (n − d)². Both count only at the frequencies that the blur lets through: elsewhere α changes nothing,
and compression has removed the noise.
"""

import itertools
import math

import numpy as np

from dgexp.energies.fits import Fit
from dgexp.restoration import tuning
from dgexp.restoration.noise import cosines
from dgexp.runtime.arrays import Array
from dgexp.runtime.meter import late_import
from dgexp.solver import driver
from dgexp.solver.stopping import Stopping

_SIDES = {1: 8192, 2: 128, 3: 28}  # of the part that is judged, besides the kernel's own width
_STOPPING = Stopping(400, 1e-4)


def deblurring_alpha(
    image: Array, known: Array | None, psf: Array, energy: tuning.Energy, p: float, h: float, fit: Fit | None
) -> float:
    """For an image and kernels with their channels first."""
    scale = tuning.span(image)
    part = _typical_part(image, known, psf.shape[1:])
    f = image[part]
    known = tuning.usable(None if known is None else known[part])
    axes = tuple(range(1, f.ndim))
    gain = _gain(psf, f.shape[1:])

    def passed(values: Array) -> Array:
        return cosines(values if known is None else values * known, axes) * gain / np.sqrt(gain**2 + 0.02)

    # The trace is ⟨z, ∂(K u)/∂f z⟩ for a random probe z, and a difference stands in for the derivative.
    probe = np.random.default_rng(tuning.PROBE_SEED).choice([-1.0, 1.0], f.shape)
    nudge = 1e-3 * scale
    data = f, f + nudge * probe
    z = passed(probe)
    # Errors that neighbours share pass for signal. The usual remedy is to count d some more.
    caution = 1.2 if _shows_jpeg_blocks(image) else 1.0
    first = tuning.for_exponent(2e-3 * scale * h, 0.05 * scale / h, p) * math.sqrt(len(f))
    first *= tuning.stiffness(fit, image, 0.01 * scale)
    starts: dict[int, Array] = {}

    def risk(rung: int) -> float:
        start = starts.get(min(starts, key=lambda other: abs(other - rung), default=0))
        problems = [energy(values, first * 2.0**rung, known) for values in data]
        u, nudged = (driver.run(problem, None, None, start, _STOPPING).x for problem in problems)
        starts[rung] = u
        fitted, response = (problems[0].crop(_blurred(x, psf)) for x in (u, (nudged - u) / nudge))
        free = np.sum(z * (z - caution * passed(response)))
        return float(np.sum(passed(fitted - f) ** 2) / free**2) if free > 0 else 1e300 / 2.0 ** (rung + 12)

    return tuning.least_on_ladder(risk, first, 2.0)[0]


def _gain(psf: Array, shape: tuple[int, ...]) -> Array:
    """|K| at the frequencies of the cosines of this shape."""
    gain = psf.astype(complex)
    for axis, n in enumerate(shape, 1):
        waves = np.exp(1j * np.pi * np.outer(np.arange(psf.shape[axis]), np.arange(n)) / n)
        gain = np.moveaxis(np.tensordot(gain, waves, (axis, 0)), -1, axis)
    return np.abs(gain)


def _blurred(u: Array, psf: Array) -> Array:
    wide = np.pad(u, [(0, 0), *(((k - 1) // 2, k // 2) for k in psf.shape[1:])], "symmetric")
    return late_import("scipy.signal").fftconvolve(wide, psf, "valid", axes=range(1, u.ndim))


def _typical_part(image: Array, known: Array | None, kernel: tuple[int, ...]) -> tuple[slice, ...]:
    """Of some windows, the one whose contrast is nearest to their mean."""
    cuts = []
    for n, k in zip(image.shape[1:], kernel, strict=True):
        side = min(n, _SIDES[len(kernel)] + k)
        cuts.append([slice(a, a + side) for a in sorted(set(np.linspace(0, n - side, 4, dtype=int)))])
    parts = [(slice(None), *cut) for cut in itertools.product(*cuts)]
    if known is not None:
        fullest = max(known[part].mean() for part in parts)
        parts = [part for part in parts if known[part].mean() >= 0.8 * fullest]
    contrasts = np.array([np.mean(np.diff(image[part], append=image[part][..., -1:]) ** 2) for part in parts])
    return parts[int(np.abs(contrasts - contrasts.mean()).argmin())]


def _shows_jpeg_blocks(image: Array) -> bool:
    """Whether it bends more than elsewhere along a grid of 8×8 pixels."""
    if image.ndim != 3 or min(image.shape[1:]) < 34:
        return False
    ratios = []
    for plane in (image[:, :1024, :1024], image[:, :1024, :1024].swapaxes(1, 2)):
        bends = np.abs(np.diff(plane, 2)).mean(axis=(0, 1))
        by_phase = np.median(bends[: len(bends) // 8 * 8].reshape(-1, 8), axis=0)
        seam = (by_phase + np.roll(by_phase, 1)).max()
        ratios.append(3 * seam / (by_phase.sum() - seam or math.inf))
    return bool(min(ratios) > 1.1 + 12 / min(image.shape[1:]))  # A small image has seams by chance.
