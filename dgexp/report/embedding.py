"""Pictures and files as `data:` addresses, so that the page needs nothing beside it."""

import base64
import gzip
import io
from pathlib import Path

from PIL import Image


def address(data: bytes | str, kind: str) -> str:
    encoded = base64.b64encode(data.encode(errors="backslashreplace") if isinstance(data, str) else data)
    return f"data:{kind};base64,{encoded.decode()}"


def packed(data: bytes) -> str:
    """For the browser's DecompressionStream."""
    return base64.b64encode(gzip.compress(data, compresslevel=4, mtime=0)).decode()


def lossless(image: Image.Image) -> str:
    kind = "webp" if max(image.size) < 2**14 else "png"  # WebP is smaller, but has this limit.
    buffer = io.BytesIO()
    image.save(buffer, kind, lossless=True, quality=20, method=1)
    return address(buffer.getvalue(), f"image/{kind}")


def figure_picture(path: Path) -> str:
    with Image.open(path, formats=["png"]) as image:
        return lossless(image.convert("RGB"))


def figure_pdf(path: Path) -> str:
    """The PDF beside a figure's PNG, or nothing."""
    pdf = path.with_suffix(".pdf")
    return address(pdf.read_bytes(), "application/pdf") if pdf.is_file() and not pdf.is_symlink() else ""
