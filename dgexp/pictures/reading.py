"""Opening a picture by what it holds, whatever its name says."""

import math
import mimetypes
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import netpbmfile
import numpy as np

from dgexp.errors import InputError, one_line
from dgexp.pictures import pillow, png, tiff
from dgexp.pictures.limits import Limits
from dgexp.pictures.page import Colours, Picture, split_page

_SIGNATURES = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "tiff": rb"II[*+]\x00|MM\x00[*+]",
    "jpeg": rb"\xff\xd8\xff",
    "npy": rb"\x93NUMPY",
    "pnm": rb"P[2356][\s#]",
    "pbm": rb"P[14][\s#]",
    "webp": rb"RIFF....WEBP",
    "bmp": rb"BM.{12}[\x0c-\x7c]\x00\x00\x00",
    "gif": rb"GIF8[79]a",
    "avif": rb"....ftyp(avi[fs]|mif1.{4,20}avi[fs])",
    "heic": rb"....ftyp(hei[cxms]|hev[cx]|mif1|msf1)",
}
_UNSUPPORTED = {
    "a DICOM file": rb".{128}DICM",
    "a FITS file": rb"SIMPLE  =",
    "a camera's raw file": (
        rb"FUJIFILMCCD|IIR[OS]|MMOR|IIU\0|II\*\0....CR\x02|....ftypcrx|II\x1a\0\0\0HEAP|FOVb|\0MRM"
    ),
    "a JPEG 2000 file": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "a JPEG XL file": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "an OpenEXR file": rb"v/1\x01",
    "a Photoshop file": rb"8BPS",
    "a PDF file": rb"%PDF-",
    "an SVG drawing": rb"(<\?xml.*)?<svg",
    "a MATLAB file": rb"MATLAB \d",
    "an HDF5 file": rb"\x89HDF",
    "a NIfTI or NRRD file": rb".{344}n[+i]1\0|NRRD0",
    "a microscope's own file": rb"ZISRAWFILE|\xda\xce\xbe\x0a|.{208}MAP ",
    "a ZIP archive, as .npz and .xlsx are": rb"PK\x03\x04",
    "a video": rb"....ftyp(isom|mp4|qt)|RIFF....AVI ",
}


@contextmanager
def blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever goes wrong with a file into one line that starts with its name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except MemoryError as error:
        raise InputError(f"{path}: not enough free memory") from error
    except Exception as error:  # Decoders raise all kinds.
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path}: {error.strerror}") from error
        raise InputError(f"{path}: the file is damaged or cut off ({one_line(error)})") from error


def format_of(path: Path) -> str | None:
    with open(path, "rb") as file:
        head = file.read(512)
    if not head:
        raise InputError("the file is empty")
    for name, mark in _UNSUPPORTED.items():
        if re.match(mark, head, re.DOTALL):
            raise InputError(f"it is {name}, which dgexp does not read; convert it to TIFF or .npy")
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, head, re.DOTALL)), None)


def is_picture(name: str) -> bool:
    """Whether a file is a picture by its content or, so that a damaged one is reported, by its name."""
    if not os.path.isfile(name):
        return False
    with suppress(InputError, OSError):
        if format_of(Path(name)) is not None:
            return True
    return (mimetypes.guess_type(name)[0] or "").startswith("image/") and not name.endswith(".svg")


def read_picture(
    path: Path, limits: Limits | None = None, channel_axis: int | None = None, is_stack: bool = False
) -> Picture:
    """Read every page at its full depth. A 3-D .npy file has a `channel_axis`, or else it `is_stack`."""
    limits = limits or Limits()
    with blaming(path):
        match kind := format_of(path):
            case None:
                raise InputError(
                    "not a picture; use PNG, JPEG, TIFF, HEIC, AVIF, BMP, WebP, GIF, PBM/PGM/PPM or .npy"
                )
            case "png":
                return png.read(path, limits)
            case "tiff":
                return tiff.read(path, limits)
            case "heic":
                return pillow.read_heic(path, limits)
            case "pnm":
                return _read_netpbm(path, limits)
            case "npy":
                return _read_array(path, limits, channel_axis, is_stack)
            case _:
                return pillow.read(path, kind, limits)


def _read_netpbm(path: Path, limits: Limits) -> Picture:
    """With any largest value. Pillow would rescale it, and cut colour to 8 bits."""
    with netpbmfile.NetpbmFile(path) as file:
        limits.check(file.height, file.width, file.depth, file.frames)
        frames = file.asarray().reshape(-1, file.height, file.width, file.depth)
        colours: Colours = "rgb" if file.depth == 3 else "grey"
        return Picture([split_page(frame, colours, False, file.maxval) for frame in frames], "pnm")


def _read_array(path: Path, limits: Limits, channel_axis: int | None, is_stack: bool) -> Picture:
    header = np.lib.format
    with open(path, "rb") as file:
        first = header.read_magic(file) == (1, 0)
        shape, _, dtype = (header.read_array_header_1_0 if first else header.read_array_header_2_0)(file)
    if dtype.kind not in "biuf":
        raise InputError(f"the array must hold real numbers, not {dtype}")
    if not 1 <= len(shape) <= 3:
        raise InputError(f"a picture has 2 axes, or 3 with colours, but the array has shape {shape}")
    if is_stack and len(shape) == 3 and channel_axis is None:
        limits.check(shape[1], shape[2], 1, shape[0])
        return Picture(
            [split_page(plane, "grey", False) for plane in np.load(path, allow_pickle=False)], "npy"
        )
    axis = None
    if len(shape) == 3:
        if channel_axis is None and shape[2] not in (1, 3, 4):
            raise InputError(
                f"the array has shape {shape} but no channel_axis; "
                "name it with --channel-axis, or pass --volume"
            )
        axis = 2 if channel_axis is None else channel_axis % 3
    plane = [n for k, n in enumerate(shape) if k != axis]
    channels = 1 if axis is None else shape[axis]
    limits.check(math.prod(plane[:-1]), plane[-1], channels)
    array = np.atleast_2d(np.load(path, allow_pickle=False))
    has_alpha = channels == 4 and channel_axis is None
    names: dict[int, Colours] = {1: "grey", 3: "rgb"}
    samples = array if axis is None else np.moveaxis(array, axis, -1)
    return Picture(
        [split_page(samples, names.get(channels - has_alpha, "channels"), has_alpha)], "npy", array_axis=axis
    )
