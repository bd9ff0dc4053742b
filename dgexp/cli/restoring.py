"""`dgexp denoise`, `deblur` and `inpaint`: from files to files."""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dgexp.cli.console import complain, progress_bars, say
from dgexp.errors import InputError, one_line, printable, unknown
from dgexp.files import replacing, require_writable
from dgexp.methods.names import METHODS
from dgexp.pictures import masks, writing
from dgexp.pictures.limits import Limits
from dgexp.pictures.page import Array, Page, Picture
from dgexp.pictures.psf import read_psf
from dgexp.pictures.reading import read_picture
from dgexp.restoration.restore import Options, Restoration, restore
from dgexp.solver import driver
from dgexp.solver.result import Status

# Bytes of memory for each value of a picture, where a method needs more than the default one.
_FOOTPRINTS = {"gonzalez": 136, "mean_value": 176, "lagged_diffusivity": 120, "itoh_abe": 136, "lbfgsb": 280}


@dataclass(frozen=True)
class Request:
    task: str
    inputs: tuple[str, ...]
    output: str
    alpha: float | None
    beta: float | None
    p: float
    method: str | None
    tau: float | None
    max_steps: int
    tol: float
    figure: bool
    overwrite: bool
    channel_axis: int | None
    max_megapixels: float
    psf: str | None = None
    mask: str | None = None
    invert_mask: bool = False


def _same(a: Path, b: Path) -> bool:
    return a.exists() and b.exists() and a.samefile(b)


class _Outputs:
    """Names the outputs, so that none replaces an input or another output."""

    def __init__(self, request: Request) -> None:
        self.overwrite, self.path = request.overwrite, Path(request.output)
        looks_like_folder = request.output.endswith(("/", os.sep)) or not self.path.suffix
        self.is_folder = len(request.inputs) > 1 or self.path.is_dir() or looks_like_folder
        self.sources = [
            Path(name) for name in (*request.inputs, request.mask, request.psf) if name is not None
        ]
        self.taken: set[str] = set()
        if self.is_folder and not self.path.is_dir() and self.path.suffix.lower() in writing.FORMATS:
            raise InputError(f"several inputs need a folder for -o, but {self.path} names a file")
        if not self.is_folder:
            writing.format_for(self.path)
        require_writable(self.path if self.is_folder else self.path.parent)
        for source in map(Path, request.inputs):
            target = self.path / source.name if self.is_folder else self.path
            if not self.overwrite and (
                _same(target, source) or (not self.is_folder and self._is_source(target))
            ):
                raise InputError(f"{target} is an input; write elsewhere, or pass --overwrite to replace it")

    def _is_source(self, path: Path) -> bool:
        return path.exists() and any(_same(path, source) for source in self.sources)

    def free(self, wish: Path, source: Path) -> Path:
        """The wished name, with a number added if it is spoken for."""
        path, number = wish, 1
        while path.name.casefold() in self.taken or (
            self._is_source(path) and not (self.overwrite and (_same(path, source) or not self.is_folder))
        ):
            number += 1
            path = wish.with_stem(f"{wish.stem}-{number}")
        self.taken.add(path.name.casefold())
        return path

    def name_for(self, source: Path, picture: Picture) -> Path:
        wish = (
            self.path / (source.stem + writing.natural_suffix(source, picture))
            if self.is_folder
            else self.path
        )
        return self.free(wish, source)


class _Batch:
    def __init__(self, request: Request) -> None:
        self.request = request
        stopping = driver.Stopping(request.max_steps, request.tol)
        self.options = Options(request.alpha, request.beta, request.p, request.method, request.tau, stopping)
        methods = METHODS.keys() - {"itoh_abe_search"}
        if request.method is not None and request.method not in methods:
            raise unknown("method", request.method, methods)
        driver.checked_tau(METHODS[request.method or "itoh_abe"](), request.tau)
        self.limits = Limits(
            request.max_megapixels, _FOOTPRINTS.get(request.method or "", Limits.bytes_per_value)
        )
        self.outputs = _Outputs(request)
        self.psf = None if request.psf is None else read_psf(request.psf)
        self.mask: list[Array] = []
        if request.mask is not None and (request.mask != "alpha" or Path(request.mask).exists()):
            self.mask = masks.read_mask(Path(request.mask), request.invert_mask, self.limits)

    def process(self, source: Path, picture: Picture, on_step: Callable[[int], None]) -> None:
        target = self.outputs.name_for(source, picture)
        writing.require_fits(target, picture)
        if len(self.mask) > 1 and len(self.mask) != len(picture.pages):
            raise InputError(f"it has {len(picture.pages)} page(s), but the mask has {len(self.mask)}")
        pages, first = [], None
        for number, page in enumerate(picture.pages):
            name = f"{source}" + (f", page {number + 1}" if len(picture.pages) > 1 else "")
            missing, own = self._missing(source, page, number)
            done = restore(
                page.values(),
                page.channel_axis,
                self.options,
                self.psf,
                missing,
                lambda row, _: on_step(row.step),
            )
            _tell(name, done, missing)
            if done.result is not None:
                page = page.with_values(done.picture)
                if own:  # The fill would not show through the holes.
                    page = replace(page, alpha=None, premultiplied=False)
            pages.append(page)
            first = first or replace(done, picture=np.empty(0))
        unchanged = all(new is old for new, old in zip(pages, picture.pages, strict=True))
        if unchanged and picture.format == writing.format_for(target) == "jpeg":
            with replacing(target) as partial:  # Encoding it again would change it.
                shutil.copyfile(source, partial)
        else:
            for note in writing.write_picture(target, replace(picture, pages=pages)):
                complain("note", f"{target}: {note}")
        say(f"wrote {target}")
        if self.request.figure and first is not None:
            from dgexp.plotting.before_after import before_and_after

            figure = self.outputs.free(target.with_suffix(".figure.png"), target)
            energies = None if first.result is None else first.result.history["energy"].to_numpy()
            before_and_after(figure, source.name, (picture.pages[0], pages[0]), first.alpha, energies)
            say(f"wrote {figure}")

    def _missing(self, source: Path, page: Page, number: int) -> tuple[Array | None, bool]:
        """The mask of a page, and whether it is the page's own transparency."""
        if self.request.task != "inpaint":
            return None, False
        if not self.mask or (page.alpha is not None and _same(source, Path(self.request.mask or ""))):
            return masks.transparent(page, self.request.invert_mask), True
        missing = self.mask[min(number, len(self.mask) - 1)]
        if missing.shape != page.samples.shape[:2]:
            sizes = [f"{shape[1]}×{shape[0]}" for shape in (missing.shape, page.samples.shape)]
            raise InputError(f"the mask has the size {sizes[0]}, but the picture {sizes[1]}")
        return missing, False


def _tell(name: str, done: Restoration, missing: Array | None) -> None:
    facts = [] if missing is None else [f"{100 * missing.mean():.3g}% missing"]
    facts.append(
        f"alpha = {done.alpha:g}" + ("" if done.sigma is None else f" (for noise of about {done.sigma:.2g})")
    )
    facts.append("unchanged" if done.result is None else f"{done.result.steps} steps")
    say(f"{name}: {', '.join(facts)}")
    if missing is not None and missing.mean() > 0.5:
        complain("note", f"{name}: most of it is missing; white means missing, and --invert-mask swaps that")
    if done.result is not None and done.result.status == Status.MAX_STEPS:
        complain(
            "warning", f"{name}: not converged: {done.result.message.replace('max_steps', '--max-steps')}"
        )


def restore_files(request: Request) -> int:
    batch, failures, total = _Batch(request), 0, len(request.inputs)
    with progress_bars() as bars:
        task = bars.add_task("", total=total, count="")

        def on_step(step: int) -> None:
            bars.update(task, description=f"{printable(source.name)}, step {step}")

        for done, source in enumerate(map(Path, request.inputs)):
            bars.update(task, completed=done, count=f"{done}/{total}", description=printable(source.name))
            prefix = ""  # Errors in reading name the file themselves.
            try:
                picture = read_picture(source, batch.limits, request.channel_axis)
                prefix = f"{source}: "
                batch.process(source, picture, on_step)
            except Exception as error:  # One bad file does not stop the rest.
                failures += 1
                complain("error", prefix + one_line(error))
    if total > 1:
        say(f"{total - failures} of {total} files restored")
    return 1 if failures else 0
