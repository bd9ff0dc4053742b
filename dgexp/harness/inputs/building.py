"""Building a job's problem: reading or making its picture, and damaging it as the experiment says."""

import hashlib
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from dgexp.energies import holes, valid
from dgexp.energies.base import Problem
from dgexp.energies.picture_problem import PictureProblem
from dgexp.energies.problems import Deblurring, Denoising, Inpainting, Reconstruction, missing_pixels
from dgexp.energies.unknowns import channels_back, channels_first
from dgexp.errors import InputError
from dgexp.files import without_home
from dgexp.harness.config.arrays import NUMBERS, read_array, read_arrays
from dgexp.harness.config.settings import Settings
from dgexp.harness.inputs import damage, operators
from dgexp.harness.job import anonymous, input_digests
from dgexp.harness.usercode import reads, sources
from dgexp.harness.usercode.sources import load
from dgexp.pictures import masks, stacks
from dgexp.pictures.page import Page, Picture
from dgexp.pictures.pillow import as_rgb
from dgexp.pictures.psf import read_kernels, require_same_pixels
from dgexp.pictures.reading import blaming, is_picture, read_picture
from dgexp.pictures.synthetic import luminance, resized, text_mask
from dgexp.runtime.arrays import Array
from dgexp.solver.result import first_unknown
from dgexp.store.digests import digest


@dataclass
class Inputs:
    problem: Problem
    problem_id: str  # equal for two runs just if they minimise the same energy
    data: Array  # the usual start
    clean: Array | None = None
    shown: Array | None = None  # the damaged picture or the plain reconstruction; none if there is no picture
    crop: Callable[[Array], Array] = np.asarray  # from an unknown to its part within the frame
    is_volume: bool = False
    levels: tuple[float, float] | None = (0.0, 1.0)  # black and white; None if each image has its own

    def start(self, settings: Settings) -> Any:
        if settings.start == "random":
            return settings.scale * np.random.default_rng(settings.seed).random(self.data.shape)
        if settings.start == "data":
            return None if settings.energy is None else self.data
        arrays = read_arrays(settings.start, settings.limits())
        if len(arrays) > 1 or arrays.keys() <= self.problem.split(self.data).keys() - {"x"}:
            return arrays
        (start,) = arrays.values()
        return (
            start * settings.scale
            if is_picture(settings.start) and not settings.start.endswith("npy")
            else start
        )

    def picture_of(self, x: Array) -> Array:
        """From the array of all unknowns."""
        return self.crop(first_unknown(self.problem, x))


def build(settings: Settings) -> Inputs:
    with reads.watching() as files:
        if settings.energy is not None:
            given = _own_energy(settings, settings.energy)
        elif settings.data is not None:
            given = _own_measurements(settings, settings.data)
        else:
            given = _picture_problem(settings)
    if settings.energy is None and given.clean is not None:
        given.problem.clean = given.clean.view()
        given.problem.clean.flags.writeable = False
    # The energy also depends on the data that its code reads.
    named = [settings.energy, settings.operator, settings.penalty["name"], settings.fit["name"]]
    files |= sources.read_on_import(spec for spec in settings.code() if spec in named)
    if files:
        contents = input_digests(Settings(), files)
        given.problem_id = digest([given.problem_id, sorted(contents.values())])[:8]
    return given


def levels_of(image: Array, white: float) -> tuple[float, float]:
    """Black and white for an image of floats: 0 and `white` if it spans much of that, and else its range."""
    low, high = float(np.nanmin(image)), float(np.nanmax(image))
    is_usual = low >= -0.5 * white and high <= 1.5 * white and high - low >= 0.25 * white
    return (0.0, white) if is_usual or low == high else (low, high)


def inputs_of(problem: Problem, start: Any, clean: Any, name: str, white: float = 1.0) -> Inputs:
    """For a problem that the user has made. `name` says which that is, in messages."""
    model, x = problem.begin(start)
    data = model.outward(x)
    given = Inputs(problem, "", data, crop=getattr(problem, "crop", np.asarray))
    if clean is None:
        return given
    clean = valid.real_array(f"the clean of {name}", clean).astype(float)
    valid.require_finite(f"the clean of {name}", clean)
    shown = given.picture_of(data)
    if clean.shape != shown.shape:
        raise InputError(f"the clean of {name} has shape {clean.shape}, but its image has {shown.shape}")
    return replace(
        given,
        clean=clean,
        shown=shown if clean.ndim in (2, 3) else None,
        is_volume=clean.ndim == 3 and clean.shape[2] > 4,
        levels=levels_of(clean, white),
    )


def _terms(settings: Settings) -> dict[str, Any]:
    weights = None if settings.weights is None else read_array(settings.weights, settings.limits())
    return {
        "penalty": settings.build_penalty(),
        "fit": settings.build_fit(),
        "weights": weights,
        "bounds": settings.bounds,
    }


def _clean(settings: Settings, shape: tuple[int, ...]) -> Array | None:
    if settings.clean is None:
        return None
    if settings.data is not None and not settings.grey:
        clean = read_array(settings.clean, settings.limits()) * settings.scale
        clean = clean.reshape(shape) if clean.shape == (np.prod(shape),) else clean
    else:
        clean = _prepared(_read(settings.clean, settings), settings)
    valid.require_finite(settings.clean, valid.real_array(settings.clean, clean))
    if clean.shape != shape:
        raise InputError(f"{settings.clean} has shape {clean.shape}, but the picture has {shape}")
    return clean


def _own_measurements(settings: Settings, name: str) -> Inputs:
    assert settings.shape is not None and settings.operator is not None
    shape = tuple(settings.shape)
    axis = len(shape) - 1 if len(shape) > 2 + settings.volume else None
    if len(shape) not in (2 + settings.volume, 3 + settings.volume) or (axis and shape[axis] > 4):
        raise InputError(
            "shape must be [rows,columns] or [rows,columns,colours], or with volume=true have the slices "
            f"first, not {settings.shape}"
        )
    data = read_array(name, settings.limits())
    instrument = operators.instrument(settings.operator, shape, axis is not None)
    shared: Any = settings.alpha, settings.beta, settings.p, _spacing(settings, None, shape[:axis]), axis
    with blaming(name):
        problem = Reconstruction(
            data, instrument.operator, shape, *shared, **_terms(settings), adjoint=settings.adjoint
        )
    clean = _clean(settings, shape)
    is_whole = instrument.plain is not None and np.isfinite(data).all()
    shown = instrument.plain(data) if instrument.plain and is_whole else first_unknown(problem, problem.start)
    levels = None if clean is None else _levels(settings, None, clean)
    name = _identity(problem, shared, settings)
    return Inputs(problem, name, problem.start, clean, shown, is_volume=settings.volume, levels=levels)


def _levels(settings: Settings, picture: Picture | None, values: Array) -> tuple[float, float]:
    """A file of integers has a white of its own, and so has a packaged image."""
    if settings.clean is not None:
        is_table = settings.data is not None and settings.clean.lower().endswith(NUMBERS)
        picture = None if is_table else _read(settings.clean, settings)
    is_packaged = settings.clean is None and picture is None
    if is_packaged or (picture is not None and picture.pages[0].samples.dtype.kind in "iub"):
        return 0.0, settings.scale
    return levels_of(values, settings.scale)


def _own_energy(settings: Settings, spec: str) -> Inputs:
    made = load(spec)(**settings.params)
    problem, start = made if isinstance(made, tuple) and len(made) == 2 else (made, None)
    if not isinstance(problem, Problem):
        raise InputError(f"{spec} must return a problem, or (problem, x0), not {type(made).__name__}")
    given = inputs_of(problem, start, problem.clean, spec, settings.scale)
    named = [name for name in settings.params.values() if name in settings.files()]
    contents = [input_digests(settings)[without_home(name)] for name in (spec, *named)]
    identity = [without_home(spec), contents, anonymous(settings.params), problem.energy(given.data)]
    return replace(given, problem_id=digest(identity)[:8])


def _read(name: str, settings: Settings) -> Picture:
    """A file that holds one picture or, with volume=true, one volume."""
    picture = read_picture(Path(name), settings.limits(), is_stack=settings.volume)
    with blaming(name):
        if settings.volume:
            found = stacks.volumes(picture, settings.limits())
            if len(found) > 1:
                raise InputError(f"an experiment takes one volume, but this has {len(found)}")
            picture = replace(picture, pages=[picture.pages[k] for k in found[0].pages])
        if not settings.volume and (count := len(picture.pages)) > 1:
            raise InputError(
                f"an experiment takes one picture, but this has {count} pages; see the key volume"
            )
    return replace(picture, pages=[as_rgb(p) if p.colours == "cmyk" else p for p in picture.pages])


def _joined(planes: list[Array], settings: Settings) -> Array:
    return np.stack(planes) if settings.volume and len(planes) > 1 else planes[0]


def _prepared(picture: Picture | None, settings: Settings) -> Array:
    """The values of a file or else of the key `picture`, with any colours last."""
    if picture is None:
        size = None if settings.picture.size is None else tuple(settings.picture.size)
        if size is not None:
            settings.limits().check(size[0], size[1], 1)
        is_kept = settings.picture.source.startswith("dgexp.") and size and math.prod(size) <= 2**20
        make = _kept_picture if is_kept else _made_picture
        values = make(load(settings.picture.source), settings.grey, settings.volume, size)
    else:
        values = _joined([_values(page, settings) for page in picture.pages], settings)
        size = None if settings.picture.size is None else tuple(settings.picture.size)
        values = _converted(values, settings.grey, settings.volume, size)
    return values * (settings.picture.contrast * settings.scale)


def _values(page: Page, settings: Settings) -> Array:
    """With NaN where the file says that it has no data. A transparent part of an original is black."""
    is_original = settings.degrade and settings.mask != "alpha"
    values = page.values()
    if is_original and page.alpha is not None:
        values[page.alpha == 0] = 0.0
    absent = page.absent(counts_transparency=not is_original)
    return values if absent is None else np.where(absent, np.nan, values)


def _require_suited_units(picture: Picture, given: Array, settings: Settings) -> None:
    """Counts in a wide type of integers are scaled to almost nothing, and β would then drown them."""
    page = picture.pages[0]
    if page.white <= 255 or settings.scale != 1:
        return
    width = float(np.nanmax(given) - np.nanmin(given))
    beta = settings.beta if settings.penalty_class() is None else settings.penalty.get("beta", 0)
    is_flattened = settings.fit["name"] == "l2" and settings.alpha > 10 * width
    if 0 < width < 2**-8 and (beta > width**2 or is_flattened):
        raise InputError(
            f"its values, which reach {page.samples.max()}, are scaled so that {page.white} is 1, which "
            f"alpha and beta do not suit; to take them as counts, set scale={page.white}"
        )


def _made_picture(
    source: Callable[..., Array], grey: bool, volume: bool, size: tuple[int, ...] | None
) -> Array:
    values = source(grey=grey) if "grey" in inspect.signature(source).parameters else source()
    if volume and (values.ndim < 3 or values.shape[2] <= 4):
        raise InputError("volume=true needs a volume; give a stack as image=FILE")
    return _converted(values, grey, volume, size)


_kept_picture = lru_cache(maxsize=8)(_made_picture)  # Making one takes longer than a small run.


def _converted(values: Array, grey: bool, volume: bool, size: tuple[int, ...] | None) -> Array:
    if grey and values.ndim > 2 + volume:
        values = luminance(values) if values.shape[-1] == 3 else values.mean(axis=-1)
    return values if size is None or volume else resized(values, size)


def _mask(settings: Settings, picture: Picture | None, grid: tuple[int, ...]) -> Array | None:
    if settings.mask is None:
        return None
    if share := settings.dropped_share():
        # Its stream differs from those of the noise and of a random start.
        order = np.random.default_rng([settings.noise_seed, 2]).permutation(math.prod(grid)).reshape(grid)
        if settings.mask.startswith("hole"):  # a box about the middle
            away = [np.abs(2 * i + 1 - i.size) / i.size for i in np.indices(grid, sparse=True)]
            return (
                np.max(np.broadcast_arrays(*away), axis=0) < share ** (1 / len(grid))
            ) != settings.invert_mask
        return (order < round(share * order.size)) != settings.invert_mask
    if settings.mask == "text":
        planes = [text_mask(*grid[-2:]) != settings.invert_mask]
    elif settings.mask != "alpha":
        planes = masks.read_mask(Path(settings.mask), settings.invert_mask, settings.limits())
    elif picture is None:
        raise InputError("mask=alpha needs image=FILE, a picture with transparency")
    else:
        planes = [masks.transparent(page, settings.invert_mask) for page in picture.pages]
    return _joined(planes * grid[0] if len(planes) == 1 else planes, settings)


def _spacing(settings: Settings, picture: Picture | None, grid: tuple[int, ...]) -> tuple[float, ...]:
    if settings.spacing == "voxel" and picture is not None:
        if not picture.voxel:
            raise InputError(f"{settings.image} gives no voxel size; set spacing=[dz,dy,dx]")
        return stacks.relative_spacing(picture.voxel)
    sides = [1 / n for n in grid] if settings.spacing == "unit_square" else settings.spacing
    return valid.pixel_spacing(sides, len(grid))


def _without_data(picture: Picture | None, given: Array, settings: Settings) -> Array | None:
    """The values that the file says it lacks. They get no weight."""
    if picture is None or all(page.absent() is None for page in picture.pages) or not np.isnan(given).any():
        return None
    if settings.operator is not None or settings.picture.size is not None:
        raise InputError(
            "it has no data in places, so it cannot be resized or measured; fill them by dgexp inpaint"
        )
    return np.isnan(given)


def _filled(given: Array, absent: Array, axis: int | None) -> Array:
    return channels_back(
        holes.filled(*(channels_first(array, axis) for array in (given, 1.0 * ~absent))), axis
    )


def _picture_problem(settings: Settings) -> Inputs:
    picture = None if settings.image is None else _read(settings.image, settings)
    given = _prepared(picture, settings)
    axes = 2 + settings.volume
    axis = None if given.ndim == axes else axes
    grid = given.shape[:axes]
    psf = None if settings.psf is None else read_kernels(settings.psf, axes, math.prod(given.shape[axes:]))
    mask = _mask(settings, picture, grid)
    with blaming(settings.image or settings.picture.name):
        missing = None if mask is None else missing_pixels(mask, given.shape, axis)
        absent = _without_data(picture, given, settings)
        valid.require_finite("the picture", given if absent is None else np.where(absent, 0, given), missing)
        if picture is not None:
            _require_suited_units(picture, given, settings)
    if picture is not None and settings.psf is not None:
        require_same_pixels(settings.psf, picture)
    shared: Any = settings.alpha, settings.beta, settings.p, _spacing(settings, picture, grid), axis
    terms = _terms(settings)
    shown = None
    problem: PictureProblem
    if settings.operator is not None:
        instrument = operators.instrument(settings.operator, given.shape, axis is not None)
        data = damage.noisy(damage.measured(instrument.operator, given), settings)
        problem = Reconstruction(
            data, instrument.operator, given.shape, *shared, **terms, adjoint=settings.adjoint
        )
        shown = None if instrument.plain is None else instrument.plain(data)
    else:
        data = given
        if settings.degrade:
            data = damage.damaged(
                given if absent is None else _filled(given, absent, axis), axis, psf, missing, settings
            )
        if absent is not None:
            data = np.ma.masked_array(data, absent)
        if psf is not None:
            problem = Deblurring(data, channels_back(psf, axis), *shared, **terms, boundary=settings.boundary)
        elif mask is not None:
            problem = Inpainting(data, mask, *shared, **terms)
        else:
            problem = Denoising(data, *shared, **terms)
    clean = given if data is not given and settings.mask != "alpha" and np.isfinite(given).all() else None
    if settings.clean is not None:
        clean = _clean(settings, given.shape)
    if clean is not None and clean.size > 2**22:
        clean = clean.astype(np.float32)
    shown = problem.crop(first_unknown(problem, problem.start)) if shown is None else shown
    levels = _levels(settings, picture, given if clean is None else clean)
    name = _identity(problem, shared, settings)
    return Inputs(problem, name, problem.start, clean, shown, problem.crop, settings.volume, levels)


def _identity(problem: PictureProblem, numbers: Any, settings: Settings) -> str:
    data = problem.terms.data
    psf = data.psf if data.psf is None or len(data.psf) > 1 else data.psf[0]
    files = {name: input_digests(settings)[without_home(name)] for name in settings.files() + settings.code()}
    arrays = [
        (array.shape, hashlib.sha256(array.data).hexdigest())
        for array in (data.picture, data.known, psf, data.measured, data.weights)
        if array is not None
    ]
    parts = [arrays, numbers]
    if settings.penalty_class() is not None:
        parts += [settings.penalty, files.get(settings.penalty["name"])]
    if settings.fit["name"] != "l2" or settings.bounds is not None:
        parts += [settings.fit, files.get(settings.fit["name"]), settings.bounds]
    parts += [files.get(name) for group in settings.array_files().values() for name in group.values()]
    if settings.operator is not None:
        parts += [files.get(settings.operator, settings.operator)]
    if {settings.penalty["name"], settings.fit["name"], settings.operator} & {*settings.code()}:
        parts += [problem.energy(problem.start)]  # The user's code may draw random numbers.
    return digest(parts)[:8]
