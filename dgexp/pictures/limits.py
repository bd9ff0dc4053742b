"""Refusing a picture from its header, before any of it is decoded."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from dgexp.errors import InputError

MAX_MEGAPIXELS = 1000.0


def _group_limits(root: Path, membership: Path) -> Iterator[int]:
    """The memory limits of this process's control group and of those above it, in version 1 or 2."""
    lines = membership.read_text().splitlines() if membership.exists() else []
    for _, controllers, name in [
        ("0", "", "/"),
        ("0", "memory", "/"),
        *(line.split(":", 2) for line in lines),
    ]:
        if not controllers or "memory" in controllers.split(","):
            group = PurePosixPath(name.lstrip("/"))
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            for place in (group, *group.parents):
                with suppress(OSError, ValueError):
                    yield int((root / controllers / place / file).read_text())


def free_memory(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int:
    """Bytes that this process can still use, within the limits of a container, Slurm or systemd too."""
    import psutil

    room = [sys.maxsize]
    used = 0
    with suppress(psutil.Error, OSError):  # /proc may be hidden, wholly or in part.
        room.append(psutil.virtual_memory().available)
    with suppress(psutil.Error, OSError):
        process = psutil.Process()
        used, mapped = process.memory_info()[:2]
        if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            room.append(limit - mapped)
    with suppress(OSError):
        room += [limit - used for limit in _group_limits(root, membership)]
    return int(min(room))


@dataclass(frozen=True)
class Limits:
    megapixels: float = MAX_MEGAPIXELS
    bytes_per_value: int = 88  # to work on one page: the default method holds about eleven float64 copies
    flag: str = "--max-megapixels"

    def check(self, height: int, width: int, channels: int, pages: int = 1) -> None:
        if min(height, width, channels, pages) < 1:
            raise InputError("it holds no pixels")
        size = f"{width}×{height}" + (f"×{pages} pages" if pages > 1 else "")
        if (megapixels := height * width * pages / 1e6) > self.megapixels:
            raise InputError(
                f"{size} is {megapixels:.6g} megapixels, too large for the limit of {self.megapixels:g}; "
                f"raise it with {self.flag}"
            )
        needed = height * width * channels * (self.bytes_per_value + 8 * (pages - 1))
        if needed > 2**26 and needed > (free := free_memory()):
            raise InputError(
                f"{size} needs about {needed / 2**30:.1f} GiB of memory, but {free / 2**30:.1f} are free"
            )
