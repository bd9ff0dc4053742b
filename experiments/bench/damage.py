"""Ordinary pictures with ordinary damage, in two halves: one to tune the defaults on, and one to report."""

import io
from collections.abc import Iterator

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import convolve, gaussian_filter
from skimage import data

from dgexp.paper.pictures import baboon, bricks
from dgexp.runtime.arrays import Array

SIDE = 256
GRAINY = "originals with grain"
_WORDS = "Each step lowers the energy, 0123456789 whatever its size (and the next one does too). "


def _page(size: int, pitch: int, paper: int, ink: int) -> Array:
    canvas = Image.new("L", (SIDE, SIDE), paper)
    for top in range(12, SIDE - 20, pitch):
        ImageDraw.Draw(canvas).text((14, top), _WORDS[top % 37 :] * 2, ink, ImageFont.load_default(size))
    return np.asarray(canvas)


def _screenshot(seed: int) -> Array:
    rng = np.random.default_rng(seed)
    canvas = Image.new("RGB", (SIDE, SIDE), (246, 246, 248))
    draw = ImageDraw.Draw(canvas)
    for top in range(0, SIDE, 26):
        draw.rectangle(
            (0, top, int(rng.integers(40, SIDE)), top + 22), tuple(rng.integers(150, 256, 3).tolist()), "grey"
        )
        draw.text(
            (6, top + 4),
            _WORDS[top % 41 :],
            tuple(rng.integers(0, 90, 3).tolist()),
            ImageFont.load_default(11),
        )
    return np.asarray(canvas)


def _drawing(seed: int) -> Array:
    rng = np.random.default_rng(seed)
    canvas = Image.new("L", (4 * SIDE, 4 * SIDE), 255)
    for _ in range(60):
        ImageDraw.Draw(canvas).line(
            rng.integers(0, 4 * SIDE, 4).tolist(), int(rng.integers(0, 90)), int(rng.integers(2, 9))
        )
    return np.asarray(canvas.reduce(4))


def pictures(half: str) -> Iterator[tuple[str, str, Array]]:
    """The family, name and clean values of each picture of the half "tuning" or "held out"."""
    families = {
        "grey photograph": ((data.camera, data.moon, data.cell), (data.coins, data.brick, data.clock)),
        "colour photograph": (
            (data.astronaut, data.rocket, data.chelsea, data.immunohistochemistry),
            (data.coffee, lambda: data.stereo_motorcycle()[0], lambda: data.retina()[::3, ::3]),
        ),
        "fine texture": ((data.grass,), (data.gravel,)),
        # Their own grain is noise too. Removing it counts against us, since it is part of the original.
        GRAINY: ((), (data.hubble_deep_field, lambda: 255 * baboon())),
        "text and scans": (
            (lambda: _page(14, 22, 255, 0), data.page),
            (lambda: _page(11, 14, 255, 20), data.text),
        ),
        "screenshots and drawings": (
            (lambda: _screenshot(0), lambda: _drawing(0), lambda: data.logo()[::2, ::2, :3]),
            (lambda: _screenshot(1), lambda: _drawing(1), lambda: 255 * bricks()),
        ),
        "clipped sky": ((lambda: 1.5 * data.camera()[:300],), (lambda: 2.2 * data.coffee(),)),
    }
    for family, halves in families.items():
        for number, make in enumerate(halves[half == "held out"]):
            whole = np.clip(make() / 255, 0, 1)
            middle = tuple(slice(max(0, (n - SIDE) // 2), (n + SIDE) // 2) for n in whole.shape[:2])
            yield family, make.__name__.replace("<lambda>", f"{family} {number}"), whole[middle]


def saved(picture: Array, quality: int | None = None) -> Array:
    """In eight bits, and through JPEG if a quality is given."""
    samples = np.rint(255 * picture.clip(0, 1)).astype("u1")
    if quality is not None:
        Image.fromarray(samples).save(file := io.BytesIO(), "jpeg", quality=quality)
        samples = np.asarray(Image.open(file))
    return samples / 255


def _demosaiced(sensor: Array) -> Array:
    """Bilinear interpolation of a Bayer mosaic."""
    site = (np.indices(sensor.shape[:2]) % 2).sum(axis=0)
    square = np.outer([1, 2, 1], [1, 2, 1]) / 4
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    kernels = square, cross, square
    return np.dstack([convolve(sensor[..., c] * (site == c), kernels[c], mode="mirror") for c in range(3)])


def noisy(clean: Array, rng: np.random.Generator) -> Iterator[tuple[str, Array]]:
    white = rng.standard_normal(clean.shape)
    yield "JPEG at quality 90 alone", saved(clean, 90)
    for sigma in (0.008, 0.02, 0.1):
        yield f"Gaussian, {sigma}", clean + sigma * white
    yield "Gaussian, 0.05, clipped to 8 bits", saved(clean + 0.05 * white)
    yield "0.06, then JPEG at quality 75", saved(clean + 0.06 * white, 75)
    for count in (30, 300):
        yield f"photon noise, {count} at white", rng.poisson(count * clean) / count
    smeared = gaussian_filter(white, 1.0, axes=(0, 1))
    yield "0.08, smeared over a pixel", clean + 0.08 * smeared / smeared.std()
    if clean.ndim == 3:
        yield "0.06, then demosaicing", _demosaiced(clean + 0.06 * white)


def shake(size: int, rng: np.random.Generator) -> Array:
    """The trace of a shaking camera, in a square of this size."""
    path = np.cumsum(gaussian_filter(rng.standard_normal((2, 600)), (0, 40)), axis=1)
    path = (path - (path.max(1, keepdims=True) + path.min(1, keepdims=True)) / 2) / np.ptp(path, axis=1).max()
    trace = np.histogram2d(path[0], path[1], bins=size, range=[(-0.53, 0.53)] * 2)[0]
    return trace / trace.sum()


def hole(shape: tuple[int, ...], width: int) -> Array:
    """A square in the middle."""
    mask = np.zeros(shape[:2], bool)
    mask[(shape[0] - width) // 2 :, (shape[1] - width) // 2 :][:width, :width] = True
    return mask


def scratches(side: int, count: int) -> Array:
    canvas = Image.new("L", (side, side))
    for ends in np.random.default_rng(0).integers(0, side, (count, 4)):
        ImageDraw.Draw(canvas).line(ends.tolist(), 1, 3)
    return np.asarray(canvas) > 0
