"""Arrays of numbers that a config names as files."""

from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from dgexp.errors import InputError
from dgexp.pictures.limits import Limits
from dgexp.pictures.reading import blaming, read_picture
from dgexp.runtime.arrays import Array

NUMBERS = (".npy", ".npz", ".csv", ".txt")
_PICTURES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".webp", ".gif")


def is_array_file(value: object) -> bool:
    return isinstance(value, str) and value.lower().endswith((*NUMBERS, *_PICTURES))


def read_array(name: str, limits: Limits) -> Array:
    """A NumPy file or a table of text as it is, or a picture with white as 1."""
    arrays = read_arrays(name, limits)
    if len(arrays) != 1:
        raise InputError(f"{name}: it holds {len(arrays)} arrays; save the one that is meant with numpy.save")
    return next(iter(arrays.values()))


def read_arrays(name: str, limits: Limits) -> dict[str, Array]:
    """Only those of an .npz file have names."""
    path = Path(name)
    suffix = path.suffix.lower()
    if suffix not in NUMBERS:
        pages = [page.values() for page in read_picture(path, limits).pages]
        return {"": pages[0] if len(pages) == 1 else np.stack(pages)}
    with blaming(name):
        try:
            if suffix in (".csv", ".txt"):
                return {
                    "": np.loadtxt(path, delimiter="," if suffix == ".csv" else None, encoding="utf-8-sig")
                }
            found = np.load(path, allow_pickle=False)
            return {"": found} if isinstance(found, np.ndarray) else dict(found)
        except (ValueError, EOFError, BadZipFile) as error:
            raise InputError(f"it is no array of numbers: {error}") from error
