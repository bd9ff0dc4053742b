"""Building a job's problem: reading or making its picture, and damaging it as the experiment says."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dgexp.errors import InputError
from dgexp.harness.job import digest, input_digests
from dgexp.harness.settings import Settings
from dgexp.harness.sources import load
from dgexp.numerics.blur import Blur
from dgexp.pictures import masks
from dgexp.pictures.limits import Limits
from dgexp.pictures.page import Page
from dgexp.pictures.pillow import as_rgb
from dgexp.pictures.psf import read_psf
from dgexp.pictures.reading import blaming, read_picture
from dgexp.pictures.synthetic import luminance, resized, text_mask
from dgexp.problems import checks
from dgexp.problems.base import Problem
from dgexp.problems.image import Deblurring, Denoising, Inpainting, missing_pixels
from dgexp.problems.picture_model import channels_first
from dgexp.problems.picture_problem import ImageProblem
from dgexp.runtime.arrays import Array


@dataclass
class Inputs:
    problem: Problem
    problem_id: str  # equal for two runs just if they minimise the same energy
    data: Array  # the damaged picture, or the usual start of a user's energy
    clean: Array | None
    is_picture: bool

    def start(self, settings: Settings) -> Array | None:
        if settings.start == "random":
            return settings.scale * np.random.default_rng(settings.seed).random(self.data.shape)
        return None if isinstance(self.problem, ImageProblem) else self.data


def build(settings: Settings) -> Inputs:
    return _picture_problem(settings) if settings.energy is None else _own_energy(settings, settings.energy)


def _own_energy(settings: Settings, spec: str) -> Inputs:
    made = load(spec)(**settings.params)
    problem, start = made if isinstance(made, tuple) and len(made) == 2 else (made, None)
    if not isinstance(problem, Problem):
        raise InputError(f"{spec} must return (dgexp.Objective(...), x0), not {type(made).__name__}")
    model, x = problem.begin(start)
    data = model.outward(x)
    if isinstance(problem, ImageProblem) and start is not None:
        raise InputError(f"{spec} must return its picture problem alone; it starts at its data")
    name = digest([spec, input_digests(settings)[spec], settings.params, problem.energy(data)])
    return Inputs(problem, name[:8], data, None, is_picture=False)


def _page(name: str, settings: Settings) -> Page:
    page, *others = read_picture(Path(name), _limits(settings)).pages
    if others:
        raise InputError(f"{name}: an experiment takes one picture, but this has {len(others) + 1} pages")
    return as_rgb(page) if page.colours == "cmyk" else page


def _limits(settings: Settings) -> Limits:
    return Limits(settings.max_megapixels, bytes_per_value=112, flag="max_megapixels")


def _prepared(values: Array, settings: Settings) -> Array:
    if settings.grey and values.ndim == 3:
        values = luminance(values) if values.shape[2] == 3 else values.mean(axis=2)
    if settings.picture.size is not None:
        values = resized(values, settings.picture.size)
    return values * (settings.picture.contrast * settings.scale)


def _mask(settings: Settings, page: Page | None, shape: tuple[int, ...]) -> Array | None:
    if settings.mask is None:
        return None
    if settings.mask == "text":
        return text_mask(shape[0], shape[1]) != settings.invert_mask
    if settings.mask != "alpha":
        return masks.read_mask(Path(settings.mask), settings.invert_mask, _limits(settings))[0]
    if page is None:
        raise InputError("mask=alpha needs image=FILE, a picture with transparency")
    return masks.transparent(page, settings.invert_mask)


def _picture_problem(settings: Settings) -> Inputs:
    page = None if settings.image is None else _page(settings.image, settings)
    given = _prepared(load(settings.picture.source)() if page is None else page.values(), settings)
    axis = None if given.ndim == 2 else 2
    psf = None if settings.psf is None else read_psf(settings.psf)
    mask = _mask(settings, page, given.shape)
    with blaming(settings.image or settings.picture.name):
        missing = None if mask is None else missing_pixels(mask, given.shape, axis)
        checks.require_finite("the picture", given, missing)
    data = _damaged(given, psf, missing, settings) if settings.degrade else given
    clean = given if data is not given and settings.mask != "alpha" and np.isfinite(given).all() else None
    if settings.clean is not None:
        clean = _prepared(_page(settings.clean, settings).values(), settings)
        checks.require_finite(settings.clean, clean)
        if clean.shape != data.shape:
            raise InputError(f"{settings.clean} has shape {clean.shape}, but the picture has {data.shape}")

    spacing = (
        (1 / data.shape[0], 1 / data.shape[1]) if settings.spacing == "unit_square" else settings.spacing
    )
    shared: Any = settings.alpha, settings.beta, settings.p, checks.pixel_spacing(spacing, 2), axis
    problem: ImageProblem
    if psf is not None:
        problem = Deblurring(data, psf, *shared)
    else:
        problem = Denoising(data, *shared) if mask is None else Inpainting(data, mask, *shared)
    terms = problem.terms
    arrays = [
        (array.shape, hashlib.sha256(array.data).hexdigest())
        for array in (terms.data, terms.known, terms.psf)
        if array is not None
    ]
    data = terms.data[0] if axis is None else np.moveaxis(terms.data, 0, axis)  # so the other copy is freed
    if clean is not None and clean.size > 2**22:
        clean = clean.astype(np.float32)
    return Inputs(problem, digest([arrays, shared])[:8], data, clean, is_picture=True)


def _damaged(clean: Array, psf: Array | None, missing: Array | None, settings: Settings) -> Array:
    data = clean
    if psf is not None:
        planes = np.ascontiguousarray(channels_first(data, None if data.ndim == 2 else 2), dtype=np.float64)
        blurred = np.empty_like(planes)
        Blur(psf, planes.shape).apply(planes, blurred)
        data = blurred[0] if data.ndim == 2 else np.moveaxis(blurred, 0, 2)
    if settings.noise > 0:
        # The stream differs from that of `seed`, so that a random start is independent of the noise.
        rng = np.random.default_rng([settings.noise_seed, 1])
        data = data + rng.normal(0.0, settings.noise * settings.scale, data.shape)
    return data if missing is None else np.where(missing, settings.scale, data)
