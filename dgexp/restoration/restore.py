"""Choosing what the user left open, and minimising."""

from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from dgexp.energies import holes, valid
from dgexp.energies.bounds import pair_of
from dgexp.energies.fits import L1, Poisson
from dgexp.energies.penalties import LocalPenalty
from dgexp.energies.picture_problem import PictureProblem
from dgexp.energies.problems import Deblurring, Denoising, Inpainting, missing_pixels
from dgexp.energies.regularisers import TotalVariation
from dgexp.energies.unknowns import channels_back, channels_first
from dgexp.errors import InputError
from dgexp.methods.defaults.multilevel import Multilevel
from dgexp.restoration import filling, tuning
from dgexp.restoration.colour import COLOURS, joined, split
from dgexp.restoration.cross_validation import deblurring_alpha
from dgexp.restoration.impulses import hot_pixels, salt_and_pepper
from dgexp.restoration.noise import estimate_noise
from dgexp.restoration.options import Options
from dgexp.runtime.arrays import Array
from dgexp.solver import driver
from dgexp.solver.history import Observer
from dgexp.solver.result import Result, Status

_UNBOUNDED = np.array(-np.inf), np.array(np.inf)


@dataclass(frozen=True)
class Damage:
    """What is to be undone, besides noise."""

    psf: Array | None = None  # one for all channels or one for each, with the channels first
    holes: Array | None = None  # to be filled
    absent: Array | None = None  # pixels without data, which have no effect and stay as they are


@dataclass(frozen=True)
class Restoration:
    picture: Array
    alphas: list[float]
    colour: str = "coupled"
    sigma: float | None = None  # of the noise, if α was chosen from it
    results: list[Result] = field(default_factory=list)  # none if there was nothing to do
    impulses: float = 0.0  # the share of values that were taken for salt and pepper, and filled


def restore(
    values: Array,
    channel_axis: int | None,
    options: Options,
    damage: Damage,
    observer: Observer | None = None,
) -> Restoration:
    """NaN is a hole where holes are filled, and else absent. A run that diverges or fails is an error.

    The values may be overwritten.
    """
    axis = valid.picture_axis(values.shape, channel_axis, options.spacing)
    known, absent = _known(values, axis, damage)
    nothing_to_fill = damage.holes is not None and known is None and not options.alphas
    planes = channels_first(values, axis)
    untouched = planes if absent is None else planes.copy()
    options = replace(options, bounds=_bounds(options, values.shape, axis))
    if nothing_to_fill or (options.alphas and not any(options.alphas)):
        done = Restoration(planes, [0.0])
    elif damage.holes is not None and not options.alphas:
        done = _inpainted(_Task(planes, known, None, True, options, observer))
    else:
        if known is not None:  # From here on nothing depends on what lay under the mask.
            planes = holes.filled(planes, known)
        done = _restored(_Task(planes, known, damage.psf, damage.holes is not None, options, observer))
    picture = done.picture
    if options.bounds is not None:
        picture = np.clip(picture, *options.bounds)
    if absent is not None:
        picture = np.where(absent, untouched, picture)
    return replace(done, picture=channels_back(picture, axis))


@dataclass(frozen=True)
class _Task:
    """A picture with its channels first, and what is to be done with it."""

    planes: Array
    known: Array | None
    psf: Array | None
    is_inpainting: bool
    options: Options
    observer: Observer | None

    @property
    def spacing(self) -> tuple[float, ...]:
        return valid.pixel_spacing(self.options.spacing, self.planes.ndim - 1)

    @property
    def h(self) -> float:
        return min(self.spacing)

    @property
    def is_second_order(self) -> bool:
        return self.is_inpainting and self.options.penalty is None and not self.options.asks_for_tv

    def penalty(self, part: Array) -> LocalPenalty:
        options = self.options
        scale = tuning.span(part)
        if options.penalty is not None:
            return options.penalty
        if self.is_second_order:
            missing = np.zeros(self.planes.shape, bool) if self.known is None else self.known == 0
            return tuning.inpainting_penalty(self.planes, missing, self.h)
        if options.beta is not None:
            return TotalVariation(options.beta, options.exponent)
        choose = tuning.inpainting_beta if self.is_inpainting and not options.alphas else tuning.default_beta
        return TotalVariation(choose(scale / self.h), options.exponent)

    def energies(self, colour: str, is_bounded: bool = False) -> list[tuning.Energy]:
        """One for each part of the colour model."""
        options = self.options if is_bounded else replace(self.options, bounds=None)
        return [
            partial(_problem, self.psf, self.penalty(part), options) for part in split(self.planes, colour)
        ]


def _restored(task: _Task) -> Restoration:
    options = task.options
    if options.alphas:
        return _minimised(task, options.alphas, options.colour or "coupled")
    if options.has_maps(task.planes.shape[1:]):
        raise InputError("alpha cannot be chosen for a fit or a penalty that holds an array; give one")

    impulses = None if isinstance(options.fit, Poisson) else salt_and_pepper(task.planes, task.known)
    if impulses is None and task.psf is not None:
        impulses = hot_pixels(task.planes, task.psf, tuning.span(task.planes))
    if impulses is None:
        return _with_chosen_alpha(task, task)
    intact = ~impulses if task.known is None else ~impulses & (task.known > 0)
    known = intact.astype(np.float32)
    cleaned = replace(task, planes=holes.filled(task.planes, known), known=known)
    if options.other_fit is not None:  # The user's fit is to deal with them.
        return _with_chosen_alpha(task, cleaned)
    if task.psf is not None:
        return replace(_with_chosen_alpha(cleaned, cleaned), impulses=float(impulses.mean()))

    plain = Options(None, None, None, None, None, options.stopping, options.spacing)
    fill = _inpainted(replace(cleaned, planes=cleaned.planes.copy(), is_inpainting=True, options=plain))
    cleaned = replace(cleaned, planes=np.where(intact, task.planes, fill.picture))
    done = _with_chosen_alpha(replace(cleaned, known=task.known), cleaned)
    return replace(done, results=fill.results + done.results, impulses=float(impulses.mean()))


def _inpainted(task: _Task) -> Restoration:
    """The known pixels stay as they are. The holes are filled in place, whatever they hold."""
    assert task.known is not None
    options = task.options
    missing = task.known == 0
    picture = task.planes
    sample = tuning.known_sample(picture, missing)
    penalty = task.penalty(sample)
    parts = filling.boxes(missing)
    if options.has_maps(picture.shape[1:]):
        parts = iter([((slice(None),), missing)])
    results = []
    for box, is_own in parts:
        start = holes.filled(picture[box], task.known[box])
        bounds = [side[box] if side.ndim else side for side in pair_of(options.bounds) or _UNBOUNDED]
        problem = filling.problem_in(start, is_own, penalty, task.spacing, bounds)
        method = options.method or ("multilevel" if problem.terms.is_smooth and options.tau is None else None)
        if method not in ("multilevel", Multilevel()):  # For any other, a tiny α holds the known pixels.
            alpha = tuning.inpainting_alpha(
                tuning.span(sample), options.exponent, task.h ** (2 if task.is_second_order else 1)
            )
            plain = replace(options, fit=None, bounds=options.bounds and (bounds[0], bounds[1]))
            problem = _problem(None, penalty, plain, start, alpha, task.known[box])
        results.append(_solved(problem, replace(task, options=replace(options, method=method))))
        np.copyto(picture[box], np.clip(results[-1].x, *_range(task, sample)), where=is_own)
    return Restoration(picture, [], results=results)


def _solved(problem: PictureProblem, task: _Task) -> Result:
    options = task.options
    result = driver.run(problem, options.method, options.tau, None, options.stopping, task.observer)
    if result.status in (Status.DIVERGED, Status.FAILED):
        raise RuntimeError(f"the solver {result.status}: {result.message}")
    return result


def _with_chosen_alpha(task: _Task, cleaned: _Task) -> Restoration:
    """α follows from the noise of `cleaned`, which is the same picture without any impulses."""
    options = task.options
    fit = options.other_fit
    planes = cleaned.planes
    known = cleaned.known
    noise = estimate_noise(planes, known)
    colour = options.colour or "coupled"
    rule = options.exponent, task.h, fit
    has_outliers = cleaned is not task or isinstance(fit, L1) or noise.sigma == 0
    if task.psf is not None:
        alphas = [deblurring_alpha(planes, known, task.psf, cleaned.energies(colour)[0], *rule)]
    elif fit is not None and not isinstance(fit, Poisson) and has_outliers:
        return _minimised(task, [tuning.outlier_alpha(fit, planes, task.h)], colour)
    else:
        is_free = options.colour is None and options.allows_opponent and len(planes) > 1
        is_free &= task.known is None or len(task.known) == 1
        models = {name: task.energies(name) for name in (COLOURS if is_free else [colour])}
        colour, alphas = tuning.denoising_weights(planes, task.known, noise, models, *rule)
    return replace(_minimised(task, alphas, colour), sigma=noise.sigma)


def _minimised(task: _Task, alphas: list[float], colour: str) -> Restoration:
    if not any(alphas):
        return Restoration(task.planes, [0.0])
    parts = split(task.planes, colour)
    if len(alphas) not in (1, len(parts)):
        raise InputError(f"alpha must be one number, or one for each of the {len(parts)} opponent channels")
    if len(parts) > 1 and task.psf is not None and len(task.psf) > 1:
        raise InputError("a blur kernel for each channel needs the colour 'coupled'")
    known = task.known
    if len(parts) > 1 and known is not None:
        known = known.min(axis=0, keepdims=True)

    results = []
    energies = task.energies(colour, is_bounded=True)
    for k, alpha in enumerate(np.resize(alphas, len(parts))):
        if alpha > 0:
            problem = energies[k](parts[k], alpha, known)
            results.append(_solved(problem, task))
            parts[k] = problem.crop(results[-1].x)
    return Restoration(
        np.clip(joined(parts, colour), *_range(task, task.planes)), alphas, colour, results=results
    )


def _bounds(options: Options, shape: tuple[int, ...], axis: int | None) -> tuple[Array, Array] | None:
    """With the channels first."""
    pair = pair_of(options.bounds)
    if pair is None:
        return None
    try:
        lower, upper = (channels_first(np.broadcast_to(b, shape), axis) if b.ndim else b for b in pair)
    except ValueError:
        raise InputError(f"a bound must be a number, or an array of the picture's shape {shape}") from None
    return lower, upper


def _known(values: Array, axis: int | None, damage: Damage) -> tuple[Array | None, Array | None]:
    """With the channels first: 1 where there are data, and the pixels that are to stay as they are."""
    blank = np.isnan(values)
    if damage.holes is None and blank.all():
        raise InputError("the picture has nothing but NaN")
    given = [
        mask for mask in (damage.holes, damage.absent, blank if blank.any() else None) if mask is not None
    ]
    masks = [missing_pixels(mask, values.shape, axis) for mask in given]
    missing = reduce(np.logical_or, masks) if masks else None
    if missing is not None and len(masks) > 1:
        missing_pixels(
            np.broadcast_to(missing, values.shape), values.shape, axis
        )  # Together they may hide all.
    valid.require_finite("the picture", values, missing)
    if missing is None or not missing.any():
        return None, None
    missing = channels_first(missing, axis)
    missing = missing[:1] if (missing == missing[:1]).all() else missing
    absent = missing if damage.holes is None else None
    if damage.holes is not None and damage.absent is not None:
        absent = channels_first(masks[1] & ~masks[0], axis)
    return (~missing).astype(np.float32), absent


def _problem(
    psf: Array | None, penalty: LocalPenalty, options: Options, f: Array, alpha: float, known: Array | None
) -> PictureProblem:
    terms: dict[str, Any] = {
        "alpha": alpha,
        "penalty": penalty,
        "fit": options.fit,
        "bounds": options.bounds,
        "spacing": valid.pixel_spacing(options.spacing, f.ndim - 1),
    }
    if psf is not None:
        data = f if known is None else np.ma.masked_array(f, np.broadcast_to(known == 0, f.shape))
        return Deblurring(data, psf, channel_axis=0, boundary=options.boundary, **terms)
    if known is None:
        return Denoising(f, channel_axis=0, **terms)
    return Inpainting(f, known[0] == 0 if len(known) == 1 else known == 0, channel_axis=0, **terms)


def _range(task: _Task, values: Array) -> tuple[float, float]:
    """Total variation never leaves the data's range. A guess at a hole stays between black and white."""
    options = task.options
    if task.psf is None and options.other_fit is None and options.penalty is None and options.bounds is None:
        low, high = float(values.min()), float(values.max())
        if not task.is_inpainting:
            return low, high
        if 0 <= low <= high <= 1:
            return 0.0, 1.0
    return -np.inf, np.inf
