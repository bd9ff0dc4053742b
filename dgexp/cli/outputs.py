"""What a restoring command is asked for, and the names of the files that it writes."""

import os
from dataclasses import dataclass
from pathlib import Path

from dgexp.errors import InputError
from dgexp.files import require_writable
from dgexp.pictures import writing
from dgexp.pictures.page import Picture


@dataclass(frozen=True)
class Request:
    task: str
    inputs: tuple[str, ...]
    output: str
    alpha: tuple[float, ...] | None
    beta: float | None
    p: float | None
    method: str | None
    tau: float | None
    max_steps: int
    tol: float | None
    figure: bool
    overwrite: bool
    channel_axis: int | None
    max_megapixels: float
    volume: bool
    spacing: tuple[float, ...] | None
    fit: str | None
    penalty: str | None
    bounds: tuple[float | None, ...] | None
    colour: str | None = None
    boundary: str = "unknown"
    psf: str | None = None
    mask: str | None = None
    invert_mask: bool = False


def same(a: Path, b: Path) -> bool:
    return a.exists() and b.exists() and a.samefile(b)


class Outputs:
    """Names the outputs, so that none replaces an input or another output."""

    def __init__(self, request: Request) -> None:
        self.overwrite = request.overwrite
        self.path = Path(request.output)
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
                same(target, source) or (not self.is_folder and self._is_source(target))
            ):
                raise InputError(f"{target} is an input; write elsewhere, or pass --overwrite to replace it")

    def _is_source(self, path: Path) -> bool:
        return path.exists() and any(same(path, source) for source in self.sources)

    def free(self, wish: Path, source: Path) -> Path:
        """The wished name, with a number added if it is spoken for."""
        path = wish
        number = 1
        while path.name.casefold() in self.taken or (
            self._is_source(path) and not (self.overwrite and (same(path, source) or not self.is_folder))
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
