"""A picture in memory, with what is needed to write it back as it came."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Colours = Literal["grey", "rgb", "cmyk", "channels"]


def white_level(dtype: np.dtype[Any]) -> int:
    """The stored value that means 1."""
    return int(np.iinfo(dtype).max) if dtype.kind in "iu" else 1


def quantised(values: Array, dtype: np.dtype[Any], white: int) -> Array:
    """Values on the scale where white is 1, as stored samples. Integers are rounded and clipped."""
    if dtype.kind == "f":
        return values.astype(dtype)
    top = float(white) if white < 2**53 else np.nextafter(float(white), 0)
    scaled = np.rint(np.nan_to_num(values * float(white), copy=False))
    return np.clip(scaled, -float(white) - 1 if dtype.kind == "i" else 0, top).astype(dtype)


@dataclass(frozen=True)
class Page:
    """One upright picture. `samples` has shape (rows, columns), or (rows, columns, channels)."""

    samples: Array
    white: int
    colours: Colours
    alpha: Array | None = None
    premultiplied: bool = False
    profile: bytes | None = None  # ICC
    dpi: tuple[float, float] | None = None
    no_data: float | None = None  # the sample that stands for a pixel without data
    hidden: Array | None = None  # where a mask page says that there are no data
    # How its TIFF page was described, as tifffile writes it.
    tiff: dict[str, Any] = field(default_factory=dict)

    @property
    def channel_axis(self) -> int | None:
        return None if self.samples.ndim == 2 else -1

    @property
    def depth(self) -> str:
        kind = self.samples.dtype.kind
        if kind == "f":
            return f"{8 * self.samples.itemsize}-bit float"
        return f"{self.white.bit_length() + (kind == 'i')}-bit{' signed' if kind == 'i' else ''}"

    def values(self) -> Array:
        """The colours in float64: integers scaled so that white is 1, floats as they are."""
        return np.divide(self.samples, float(self.white), dtype=np.float64)

    def absent(self, counts_transparency: bool = True) -> Array | None:
        """The pixels whose colour means nothing, if there are some and others too."""
        absent = np.zeros(self.samples.shape, bool) if self.no_data is None else self.samples == self.no_data
        is_clear = self.alpha == 0 if self.alpha is not None and counts_transparency else None
        for plane in (plane for plane in (is_clear, self.hidden) if plane is not None):
            absent |= plane.reshape(plane.shape + (1,) * (absent.ndim - 2))
        return absent if absent.any() and not absent.all(axis=(0, 1)).any() else None

    def with_values(self, values: Array) -> "Page":
        samples = quantised(values, self.samples.dtype, self.white)
        if self.no_data is not None:  # A pixel that has data must not come to look as if it had none.
            samples = np.where(
                (samples == self.no_data) & (self.samples != self.no_data), self.samples, samples
            )
        return replace(self, samples=samples)

    def as_floats(self) -> "Page":
        """With the same samples. An OME description names their type."""
        text = re.sub(rb'(<Pixels [^>]*\bType=")\w+', rb"\1float", self.tiff.get("description", b""))
        tiff = {key: value for key, value in self.tiff.items() if key not in ("colormap", "photometric")}
        return replace(
            self,
            samples=self.samples.astype(np.float32),
            white=1,
            tiff=tiff | ({"description": text} if text else {}),
        )

    def opaque(self) -> "Page":
        """Without its transparency, and so without the tags that describe its samples."""
        kept = {
            key: value
            for key, value in self.tiff.items()
            if key in ("extratags", "resolution", "resolutionunit")
        }
        return replace(self, alpha=None, hidden=None, premultiplied=False, tiff=kept)

    def at_depth(self, bits: int) -> "Page":
        """The page in unsigned integers of 8 or 16 bits."""
        dtype = np.dtype(f"uint{bits}")
        white = 2**bits - 1
        if (self.samples.dtype, self.white) == (dtype, white):
            return self
        alpha = None if self.alpha is None else quantised(self.alpha / self.white, dtype, white)
        return replace(self, samples=quantised(self.values(), dtype, white), white=white, alpha=alpha)

    def merged(self) -> Array:
        """The samples with the transparency as a last channel."""
        return self.samples if self.alpha is None else np.dstack((self.samples, self.alpha))


def split_page(samples: Array, colours: Colours, has_alpha: bool, white: int = 0, **details: Any) -> Page:
    """A page from decoded samples whose last channel may be the transparency."""
    samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
    alpha = None
    if has_alpha:
        samples, alpha = samples[..., :-1], samples[..., -1]
    if samples.ndim == 3 and samples.shape[2] == 1:
        samples = samples[..., 0]
    return Page(samples, white or white_level(samples.dtype), colours, alpha, **details)


def upright(samples: Array, orientation: object) -> Array:
    """Undo an EXIF or TIFF orientation."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    return samples[::-1] if orientation in (3, 4, 7, 8) else samples


def upright_pair(pair: Any, orientation: object) -> Any:
    """Two numbers, one for each side of a picture, after `upright`."""
    return pair[::-1] if pair and orientation in (5, 6, 7, 8) else pair


@dataclass(frozen=True)
class Stack:
    """One image of a file, whose pages may run along depth, time and channels."""

    pages: Array  # their numbers, with an axis for each of those
    axes: str  # tifffile's letters: Z, T, C, or I and Q where the file does not say
    voxel: tuple[float, ...] | None = None  # the spacing of its slices, rows and columns


@dataclass(frozen=True)
class Picture:
    """The pages of one file, and what only its own format can take back."""

    pages: list[Page]
    format: str
    exif: bytes = b""
    xmp: bytes = b""
    lost: list[str] = field(default_factory=list)  # what the file holds and no output gets
    stacks: list[Stack] = field(default_factory=list)  # the images of a TIFF, as tifffile groups its pages
    byte_order: str = "<"  # of the TIFF tags
    png_chunks: list[tuple[bytes, bytes]] = field(default_factory=list)
    micrometres: tuple[float, ...] = ()  # a voxel's depth, height and width, with 0 for what is not stated
    array_axis: int | None = None  # where an .npy file had its channels

    @property
    def voxel(self) -> tuple[float, ...] | None:
        """That of the first stack."""
        return self.stacks[0].voxel if self.stacks else None
