"""`dgexp denoise`, `deblur` and `inpaint`: from files to files."""

import glob
import os
import shutil
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from dgexp.cli.console import complain, progress_bars, say
from dgexp.cli.outputs import Outputs, Request, same
from dgexp.energies import valid
from dgexp.errors import InputError, one_line, printable, unknown
from dgexp.files import replacing
from dgexp.methods.names import METHODS
from dgexp.methods.own import as_scheme
from dgexp.pictures import masks, stacks, writing
from dgexp.pictures.limits import Limits
from dgexp.pictures.page import Array, Page, Picture
from dgexp.pictures.psf import read_kernels, require_same_pixels
from dgexp.pictures.reading import read_picture
from dgexp.restoration.integers import is_above_white, require_suited
from dgexp.restoration.options import TOL, Options
from dgexp.restoration.restore import Damage, Restoration, restore
from dgexp.restoration.tuning import span
from dgexp.solver.result import Status
from dgexp.solver.stopping import Stopping

# Bytes of memory for each value of a picture, where a method needs more than the default one.
_FOOTPRINTS = {"gonzalez": 136, "mean_value": 176, "lagged_diffusivity": 120, "itoh_abe": 136, "lbfgsb": 280}


def _options(request: Request, unit: float = 1.0) -> Options:
    """`unit` is the image's white, which the packaged defaults of a fit or a penalty scale with."""
    beta = request.beta
    p = request.p
    fit = penalty = None
    if request.penalty == "tv":
        p = 1.0 if p is None else p
    elif request.penalty is not None:
        from dgexp.cli.terms import penalty_named

        penalty = penalty_named(request.penalty, unit, beta=beta, p=p)
        beta = p = None
    if request.fit is not None:
        from dgexp.cli.terms import fit_named

        fit = fit_named(request.fit, unit)
    options = Options(
        request.alpha,
        beta,
        p,
        request.method,
        request.tau,
        Stopping(request.max_steps, TOL if request.tol is None else request.tol),
        colour=request.colour,
        boundary=request.boundary,
        fit=fit,
        penalty=penalty,
        bounds=request.bounds,  # type: ignore[arg-type]
    )
    if request.task == "inpaint" and request.tol is None:
        return replace(options, stopping=Stopping(request.max_steps, options.filling_tol))
    return options


def _unit(values: Array, damage: Damage) -> float:
    """1 if the known values span much of 0 to 1, and else their range."""
    is_known = np.isfinite(values)
    for mask in (mask for mask in (damage.absent, damage.holes) if mask is not None):
        is_known &= ~mask.reshape(mask.shape + (1,) * (values.ndim - mask.ndim))
    width = span(values[is_known]) if is_known.any() else 1.0
    return 1.0 if 0.25 <= width <= 2 else width


def _holding(page: Page, values: Array, is_bright: bool, target: Path) -> Page:
    """The page with the restored values. If they go far above white, it becomes one of floats."""
    if not is_bright:
        return page.with_values(values)
    if writing.format_for(target) in ("tiff", "npy") and page.alpha is None:
        return page.as_floats().with_values(values * page.white)
    peak = float(np.nanmax(values))
    if page.white > 255 or (peak > 2 and page.samples.max() < page.white):  # It is no photograph's highlight.
        raise InputError(
            f"the result reaches {peak:.2g} times white, outside the range of {target.suffix}; write a .tif, "
            "which then holds floats, or keep it within white by --bounds 0,1"
        )
    return page.with_values(values)


class _Batch:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.options = _options(request)
        methods = METHODS.keys() - {"itoh_abe_search"}
        if request.method is not None and request.method not in methods:
            raise unknown("method", request.method, methods)
        if request.tau is not None:
            scheme = as_scheme(METHODS[request.method or "itoh_abe"]())
            if not scheme.has_tau:
                raise InputError(f"{scheme.class_name()} has no step size; leave tau out")
            valid.number("tau", request.tau, infinite=scheme.allows_infinite_tau)
        if request.spacing is not None:
            spacing = request.spacing[0] if len(request.spacing) == 1 else request.spacing
            self.options = replace(self.options, spacing=valid.pixel_spacing(spacing, 2 + request.volume))
        self.limits = Limits(
            request.max_megapixels, _FOOTPRINTS.get(request.method or "", Limits.bytes_per_value)
        )
        self.outputs = Outputs(request)
        self.kernels = cache(partial(read_kernels, request.psf or "", 2 + request.volume))
        if request.psf is not None:
            self.kernels(1)  # A bad one is refused before any picture is read.
        self.mask: list[Array] = []
        if request.mask is not None and (request.mask != "alpha" or Path(request.mask).exists()):
            self.mask = masks.read_mask(Path(request.mask), request.invert_mask, self.limits)

    def process(self, source: Path, picture: Picture, on_step: Callable[[int], None]) -> None:
        target = self.outputs.name_for(source, picture)
        options = self.options
        writing.require_fits(target, picture)
        if len(self.mask) > 1 and len(self.mask) != len(picture.pages):
            raise InputError(f"it has {len(picture.pages)} page(s), but the mask has {len(self.mask)}")
        if (
            self.request.task == "inpaint"
            and not self.mask
            and not any(map(masks.has_own_holes, picture.pages))
        ):
            raise InputError(
                "it has no transparency, NaN or no-data value to use as the mask; give a mask file"
            )
        pages = list(picture.pages)
        first = None
        is_bright = False
        if self.request.psf is not None:
            require_same_pixels(self.request.psf, picture)
        volumes = stacks.volumes(picture, self.limits) if self.request.volume else []
        groups = [volume.pages for volume in volumes] or [[k] for k in range(len(pages))]
        for number, group in enumerate(groups, 1):
            if volumes and self.request.spacing is None:
                spacing = stacks.relative_spacing(volumes[number - 1].voxel)
                if number == 1 or spacing != options.spacing:
                    _tell_spacing(source, spacing, is_given=volumes[number - 1].voxel is not None)
                options = replace(options, spacing=spacing)
            part = "volume" if self.request.volume else "page"
            name = f"{source}, {part} {number}" if len(groups) > 1 else str(source)
            damage, is_own = self._damage(source, {k: pages[k] for k in group})
            values = self._joined([pages[k].values() for k in group])
            if self.request.fit or self.request.penalty:
                options = replace(_options(self.request, _unit(values, damage)), spacing=options.spacing)
            require_suited(self._joined([pages[k].samples for k in group]), pages[group[0]].white, options)
            done = restore(
                values, pages[group[0]].channel_axis, options, damage, lambda row, *_: on_step(row.step)
            )
            is_bright |= is_above_white(done.picture, pages[group[0]].samples.dtype)
            has_colour_model = values.ndim > 2 + self.request.volume and self.request.task == "denoise"
            _tell(name, done, damage.holes, has_colour_model)
            for k, plane in zip(group, done.picture if self.request.volume else [done.picture], strict=True):
                pages[k] = (
                    _holding(pages[k], plane, is_bright, target)
                    if done.results or options.bounds
                    else pages[k]
                )
                is_veiled = pages[k].alpha is not None or pages[k].hidden is not None
                if done.results and is_own and is_veiled:  # The fill would not show through.
                    pages[k] = pages[k].opaque()
            first = first or replace(done, picture=np.empty(0))
        if any(new.samples.dtype != old.samples.dtype for new, old in zip(pages, picture.pages, strict=True)):
            pages = [page.as_floats() for page in pages]
        unchanged = all(new is old for new, old in zip(pages, picture.pages, strict=True))
        if unchanged and picture.format == writing.format_for(target) == "jpeg":
            with replacing(target) as copy:  # Encoding it again would change it.
                shutil.copyfile(source, copy)
        else:
            for note in writing.write_picture(target, replace(picture, pages=pages)):
                complain("note", f"{target}: {note}")
        say(f"wrote {target}")
        if self.request.figure and first is not None:
            from dgexp.plotting.before_after import before_and_after

            figure = self.outputs.free(target.with_suffix(".figure.png"), target)
            shown = groups[0][len(groups[0]) // 2]
            energies = [result.history["energy"].to_numpy() for result in first.results]
            before_and_after(
                figure, source.name, (picture.pages[shown], pages[shown]), _listed(first.alphas), energies
            )
            say(f"wrote {figure}")

    def _joined(self, planes: list[Array]) -> Array:
        return np.stack(planes) if self.request.volume else planes[0]

    def _damage(self, source: Path, pages: dict[int, Page]) -> tuple[Damage, bool]:
        """The damage to these pages, and whether their holes are their own transparency or lack of data."""
        gaps = [page.absent() for page in pages.values()]
        absent = None
        if any(gap is not None for gap in gaps):
            shape = next(iter(pages.values())).samples.shape
            absent = self._joined([np.zeros(shape, bool) if gap is None else gap for gap in gaps])
        if self.request.task != "inpaint":
            channels = np.atleast_3d(next(iter(pages.values())).samples).shape[2]
            return Damage(None if self.request.psf is None else self.kernels(channels), absent=absent), False
        has_alpha = all(page.alpha is not None for page in pages.values())
        if not self.mask or (has_alpha and same(source, Path(self.request.mask or ""))):
            holes = [masks.own_holes(page, self.request.invert_mask) for page in pages.values()]
            return Damage(holes=self._joined(holes)), True
        holes = [self.mask[min(number, len(self.mask) - 1)] for number in pages]
        for missing, page in zip(holes, pages.values(), strict=True):
            if missing.shape != page.samples.shape[:2]:
                sizes = [f"{shape[1]}×{shape[0]}" for shape in (missing.shape, page.samples.shape)]
                raise InputError(f"the mask has the size {sizes[0]}, but the picture {sizes[1]}")
        return Damage(holes=self._joined(holes), absent=absent), False


def _listed(numbers: Iterable[float]) -> str:
    return ",".join(f"{number:g}" for number in numbers)


def _tell_spacing(source: Path, spacing: tuple[float, ...], is_given: bool) -> None:
    origin = "as the file gives it" if is_given else "since the file gives none; set it with --spacing"
    say(f"{source}: the voxel's proportions are {_listed(spacing)}, {origin}")


def _tell(name: str, done: Restoration, missing: Array | None, has_colour_model: bool) -> None:
    facts = [] if missing is None else [f"{100 * missing.mean():.3g}% missing"]
    if done.impulses:
        facts.append(f"{100 * done.impulses:.2g}% salt and pepper filled")
    noise = "" if done.sigma is None else f" (for noise of about {done.sigma:.2g})"
    facts += [f"alpha = {_listed(done.alphas)}{noise}"] if done.alphas else []
    facts.append(f"{sum(result.steps for result in done.results)} steps" if done.results else "unchanged")
    if done.sigma is not None and done.results and not done.impulses:
        facts.append(
            f"repeat with {f'--colour {done.colour} ' if has_colour_model else ''}--alpha "
            f"{_listed(done.alphas)}"
        )
    say(f"{name}: {', '.join(facts)}")
    if missing is not None and missing.mean() > 0.5:
        complain("note", f"{name}: most of it is missing; white means missing, and --invert-mask swaps that")
    for result in done.results:
        if result.status == Status.MAX_STEPS:
            complain(
                "warning", f"{name}: not converged: {result.message.replace('max_steps', '--max-steps')}"
            )


def _matches(name: str) -> list[str]:
    """The shells of Windows leave * and ? to the program. Brackets are part of a name."""
    found = [] if os.path.exists(name) else glob.glob(os.path.expanduser(name).replace("[", "[[]"))
    return sorted(found) or [name]


def restore_files(request: Request) -> int:
    request = replace(request, inputs=tuple(match for name in request.inputs for match in _matches(name)))
    batch = _Batch(request)
    failures = 0
    total = len(request.inputs)
    with progress_bars() as bars:
        task = bars.add_task("", total=total, count="")

        def on_step(step: int) -> None:
            bars.update(task, description=f"{printable(source.name)}, step {step}")

        for done, source in enumerate(map(Path, request.inputs)):
            bars.update(task, completed=done, count=f"{done}/{total}", description=printable(source.name))
            prefix = ""  # Errors in reading name the file themselves.
            try:
                picture = read_picture(source, batch.limits, request.channel_axis, request.volume)
                prefix = f"{source}: "
                batch.process(source, picture, on_step)
            except Exception as error:  # One bad file does not stop the rest.
                failures += 1
                complain("error", prefix + one_line(error))
    if total > 1:
        say(f"{total - failures} of {total} files restored")
    return 1 if failures else 0
