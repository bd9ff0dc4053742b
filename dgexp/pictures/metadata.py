"""A photograph's EXIF and XMP.

The image is turned upright as it is read, so their orientation goes. So does any small copy of the image,
which would show what was painted out.
"""

import re
from collections.abc import MutableMapping
from typing import Any, NamedTuple

from PIL import ExifTags, Image

_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))(\d)""")


_THUMBNAILS = re.compile(rb"<(\w+:Thumbnails)\b.*?</\1>", re.DOTALL)
_ENCODED = re.compile(rb"""(?<=[>"'])\s*(?:/9j/|iVBORw0K)[^<"']*+""")  # JPEG and PNG in base 64


def holds_image(value: object) -> bool:
    return isinstance(value, bytes) and (b"\xff\xd8\xff" in value or b"\x89PNG\r\n" in value)


class Metadata(NamedTuple):
    orientation: object
    exif: bytes
    xmp: bytes
    lost: list[str]


def metadata_of(exif: bytes | Image.Exif | None, xmp: bytes | str | None) -> Metadata:
    """A damaged record does not spoil the picture."""
    packet = xmp.encode() if isinstance(xmp, str) else xmp or b""
    orientation = int(match[2]) if (match := _ORIENTATION.search(packet)) else None
    packet = _ENCODED.sub(b"", _THUMBNAILS.sub(b"", _ORIENTATION.sub(rb"\g<1>1", packet)))
    record = Image.Exif()
    try:
        if isinstance(exif, Image.Exif):
            record = exif
        else:
            record.load(exif or b"")
        orientation = record.pop(ExifTags.Base.Orientation, orientation)
        for tags in (record, record.get_ifd(ExifTags.IFD.Exif) if ExifTags.IFD.Exif in record else {}):
            for code in [code for code, value in tags.items() if holds_image(value)]:
                del tags[code]
        if orientation in (5, 6, 7, 8):
            _swap(record, ExifTags.Base.XResolution, ExifTags.Base.YResolution)
            if ExifTags.IFD.Exif in record:
                details = record.get_ifd(ExifTags.IFD.Exif)
                _swap(details, ExifTags.Base.ExifImageWidth, ExifTags.Base.ExifImageHeight)
        return Metadata(orientation, record.tobytes() if len(record) else b"", packet, [])
    except Exception:
        return Metadata(orientation, b"", packet, ["EXIF data, which are damaged"])


def _swap(tags: MutableMapping[int, Any], across: int, down: int) -> None:
    if across in tags and down in tags:
        tags[across], tags[down] = tags[down], tags[across]
