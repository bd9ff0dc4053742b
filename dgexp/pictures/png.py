"""PNG at its full depth. Pillow would cut 16-bit colour to 8 bits, so libpng does the pixels."""

import logging
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dgexp.errors import InputError
from dgexp.pictures import pillow
from dgexp.pictures.limits import Limits
from dgexp.pictures.page import Page, Picture, split_page, upright

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at, name = len(_SIGNATURE), b""
    while name != b"IEND":
        if at + 12 > len(data):
            raise InputError("the file is cut off")
        length, name = struct.unpack_from(">I4s", data, at)
        yield name, b"" if name == b"IDAT" else data[at + 8 : at + 8 + length]
        at += 12 + length


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


def _details(chunks: dict[bytes, bytes]) -> dict[str, Any]:
    """The colour profile and the resolution. Damage to them does not spoil the picture."""
    details: dict[str, Any] = {}
    with suppress(KeyError, zlib.error):
        details["profile"] = zlib.decompressobj().decompress(chunks[b"iCCP"].partition(b"\0")[2][1:], 2**26)
    with suppress(KeyError, struct.error):
        across, down, in_metres = struct.unpack(">IIB", chunks[b"pHYs"])
        details["dpi"] = (across * 0.0254, down * 0.0254) if in_metres and across and down else None
    return details


def read(path: Path, limits: Limits) -> Picture:
    import imagecodecs

    with open(path, "rb") as file:
        width, height, bits, colour_type = struct.unpack(">16xIIBB", file.read(26))
    limits.check(height, width, 3 if colour_type & 2 else 1)
    data = path.read_bytes()
    chunks = dict(_chunks(data))
    if b"acTL" in chunks:
        return pillow.read(path, "png", limits)
    orientation, exif = pillow.exif_of(chunks.get(b"eXIf"))
    logging.getLogger("imagecodecs").setLevel(logging.ERROR)  # libpng frets about harmless metadata.
    samples = upright(imagecodecs.png_decode(data), orientation)
    has_alpha = samples.ndim == 3 and samples.shape[2] in (2, 4)
    page = split_page(samples, "rgb" if colour_type & 2 else "grey", has_alpha, **_details(chunks))
    if bits < 8 and colour_type == 0 and not has_alpha:  # libpng has spread these over 0 to 255.
        page = replace(page, samples=page.samples >> (8 - bits), white=2**bits - 1)
    kept = [(name, chunks[name]) for name in _COLOUR_CHUNKS if name in chunks]
    return Picture([page], "png", exif, kept)


def _packed(page: Page) -> bytes:
    """Grey at 1, 2 or 4 bits, which no encoder at hand writes."""
    height, width = page.samples.shape
    depth = page.white.bit_length()
    bits = np.unpackbits(page.samples.astype(np.uint8)[..., None], axis=2)[..., -depth:]
    lines = np.pad(np.packbits(bits.reshape(height, -1), axis=1), ((0, 0), (1, 0)))
    header = _chunk(b"IHDR", struct.pack(">IIB4x", width, height, depth))
    return _SIGNATURE + header + _chunk(b"IDAT", zlib.compress(lines.tobytes())) + _chunk(b"IEND", b"")


def write(path: Path, page: Page, exif: bytes, chunks: list[tuple[bytes, bytes]], level: int = 4) -> None:
    import imagecodecs

    samples = np.ascontiguousarray(page.merged())
    data = _packed(page) if page.white < 255 else imagecodecs.png_encode(samples, level=level)
    extra = list(chunks)
    if page.profile:
        extra.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(page.profile)))
    if page.dpi:
        extra.append(
            (b"pHYs", struct.pack(">IIB", *(min(round(d / 0.0254), 2**31 - 1) for d in page.dpi), 1))
        )
    if exif:
        extra.append((b"eXIf", exif.removeprefix(b"Exif\0\0")))
    header_end = len(_SIGNATURE) + 25
    path.write_bytes(data[:header_end] + b"".join(_chunk(*chunk) for chunk in extra) + data[header_end:])
