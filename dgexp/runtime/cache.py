"""Machine code on disk. Whatever is wrong with it costs a compilation, and nothing else."""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from dgexp.errors import InputError
from dgexp.files import require_writable, temporary_name


@cache
def cache_folder() -> Path | None:
    """None if it cannot be written, or if another user could put code there for us to run."""
    user = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "dgexp")
    owner = os.getuid() if hasattr(os, "getuid") else None
    with suppress(OSError, InputError, RuntimeError):  # The last is for a user without a home.
        base = Path(os.environ.get("DGEXP_CACHE_DIR") or user).expanduser().absolute()
        base.mkdir(0o700, parents=True, exist_ok=True)
        folder = base / f"dgexp-kernels-{owner or 0}"
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if owner is None or (found.st_uid == owner and not found.st_mode & 0o022):
            require_writable(folder)
            return folder
    return None


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def read_cached(name: str) -> bytes | None:
    """What `write_cached` has kept under this name, if it is whole. Damaged code would crash the process."""
    if folder := cache_folder():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if _checksum(name, stored[32:]) == stored[:32]:
                return stored[32:]
    return None


def write_cached(name: str, code: bytes) -> None:
    if folder := cache_folder():
        partial = temporary_name(folder)
        with suppress(OSError):
            partial.touch(0o600)
            partial.write_bytes(_checksum(name, code) + code)
            partial.replace(folder / name)
        with suppress(OSError):
            partial.unlink()
