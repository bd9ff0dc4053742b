"""Reading text, and writing files so that a crash leaves the old one or the new one, never a part."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dgexp.errors import InputError


def sync(path: Path) -> None:
    """Push a file to the disk. A full disk may not show before this."""
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def temporary_name(folder: Path) -> Path:
    return folder / f".{secrets.token_hex(6)}.partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, which replaces `path` once it is whole."""
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = temporary_name(path.parent)
    try:
        yield partial
        sync(partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to, without making it."""
    try:
        existing = next(place for place in (folder, *folder.parents) if place.exists())
        probe = temporary_name(existing)  # On Windows, `tempfile` would try names here for hours.
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from error


def decoded(data: bytes) -> str:
    """Text as editors save it: UTF-8, -16 or -32, with a byte order mark or without, or else Windows-1252."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data:
        return data.decode(
            "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le", "replace"
        )
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
