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
    """The first of the usual folders that can be written."""
    chosen = os.environ.get("DGEXP_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in (chosen, Path(__file__).parent / "__pycache__", Path(user, "dgexp")):
        if base and not os.path.expanduser(base).startswith("~"):
            folder = Path(base, "dgexp-kernels").expanduser().absolute()
            with suppress(OSError, InputError):
                folder.mkdir(parents=True, exist_ok=True)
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
            partial.write_bytes(_checksum(name, code) + code)
            partial.replace(folder / name)
        with suppress(OSError):
            partial.unlink()
