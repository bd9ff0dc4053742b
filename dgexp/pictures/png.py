"""PNG at its full depth. Pillow would cut 16-bit colour to 8 bits, so libpng does the pixels."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from dgexp.errors import InputError, muted
from dgexp.pictures import pillow
from dgexp.pictures.limits import Limits
from dgexp.pictures.metadata import metadata_of
from dgexp.pictures.page import Colours, Page, Picture, split_page, upright, upright_pair

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_KEPT_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"sCAL", b"oFFs", *TEXT_CHUNKS)
_XMP = b"XML:com.adobe.xmp\0"
_RAW = b"Raw profile type"


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = len(_SIGNATURE)
    name = b""
    while name != b"IEND":
        if at + 12 > len(data):
            raise InputError("the file is cut off")
        length, name = struct.unpack_from(">I4s", data, at)
        yield name, b"" if name == b"IDAT" else data[at + 8 : at + 8 + length]
        at += 12 + length


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


def _details(chunks: dict[bytes, bytes], orientation: object) -> dict[str, Any]:
    """The colour profile and the resolution. Damage to them does not spoil the picture."""
    details: dict[str, Any] = {}
    with suppress(KeyError, zlib.error):
        details["profile"] = zlib.decompressobj().decompress(chunks[b"iCCP"].partition(b"\0")[2][1:], 2**26)
    with suppress(KeyError, struct.error):
        across, down, in_metres = struct.unpack(">IIB", chunks[b"pHYs"])
        if in_metres and across and down:
            details["dpi"] = upright_pair((across * 0.0254, down * 0.0254), orientation)
    return details


def read(path: Path, limits: Limits) -> Picture:
    import imagecodecs

    with open(path, "rb") as file:
        width, height, bits, colour_type = struct.unpack(">16xIIBB", file.read(26))
    limits.check(height, width, 3 if colour_type & 2 else 1)
    data = path.read_bytes()
    every = list(_chunks(data))
    chunks = dict(every)
    if b"acTL" in chunks and bits < 16:
        return pillow.read(path, "png", limits)
    packets = [_international_text(body) for name, body in every if name == b"iTXt" and body.startswith(_XMP)]
    orientation, exif, xmp, lost = metadata_of(chunks.get(b"eXIf"), b"".join(packets[:1]))
    if b"acTL" in chunks:
        count = struct.unpack(">I", chunks[b"acTL"][:4])[0]
        limits.check(height, width, 3 if colour_type & 2 else 1, count)
        frames, lost = imagecodecs.apng_decode(data), [*lost, "frames' timing"]
        frames = frames.reshape(
            -1, height, width, 1 if colour_type == 0 and b"tRNS" not in chunks else frames.shape[-1]
        )
    else:
        with muted("imagecodecs"):  # libpng frets about harmless metadata.
            frames = np.atleast_3d(imagecodecs.png_decode(data))[None]
    has_alpha = frames.shape[3] in (2, 4)
    colours = cast(Colours, "rgb" if colour_type & 2 else "grey")
    pages = [
        split_page(upright(frame, orientation), colours, has_alpha, **_details(chunks, orientation))
        for frame in frames
    ]
    if bits < 8 and colour_type == 0 and not has_alpha:  # libpng has spread these over 0 to 255.
        pages = [replace(pages[0], samples=pages[0].samples >> (8 - bits), white=2**bits - 1)]
    kept = [
        (name, body) for name, body in every if name in _KEPT_CHUNKS and not body.startswith((_XMP, _RAW))
    ]
    if any(body.startswith(_RAW) for name, body in every if name in TEXT_CHUNKS):
        lost.append("raw profiles, which may hold a thumbnail")
    return Picture(pages, "png", exif, xmp, lost, png_chunks=kept)


def _international_text(body: bytes) -> bytes:
    with suppress(IndexError, zlib.error):
        rest = body.partition(b"\0")[2]
        text = rest[2:].split(b"\0", 2)[2]
        return zlib.decompressobj().decompress(text, 2**26) if rest[0] else text
    return b""


def _packed(page: Page) -> bytes:
    """Grey at 1, 2 or 4 bits, which no encoder at hand writes."""
    height, width = page.samples.shape
    depth = page.white.bit_length()
    bits = np.unpackbits(page.samples.astype(np.uint8)[..., None], axis=2)[..., -depth:]
    lines = np.pad(np.packbits(bits.reshape(height, -1), axis=1), ((0, 0), (1, 0)))
    header = _chunk(b"IHDR", struct.pack(">IIB4x", width, height, depth))
    return _SIGNATURE + header + _chunk(b"IDAT", zlib.compress(lines.tobytes())) + _chunk(b"IEND", b"")


def write(path: Path, picture: Picture, level: int = 4) -> None:
    import imagecodecs

    page = picture.pages[0]
    exif = picture.exif
    samples = np.ascontiguousarray(page.merged())
    data = _packed(page) if page.white < 255 else imagecodecs.png_encode(samples, level=level)
    extra = picture.png_chunks + ([(b"iTXt", _XMP + bytes(4) + picture.xmp)] if picture.xmp else [])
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
