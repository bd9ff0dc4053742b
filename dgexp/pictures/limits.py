"""Refusing a picture from its header, before any of it is decoded."""

from dataclasses import dataclass
from pathlib import Path

from dgexp.errors import InputError

MAX_MEGAPIXELS = 1000.0


def free_memory() -> int:
    """Bytes that this process can still use, within a container's limit and its own too."""
    import psutil

    room = [psutil.virtual_memory().available]
    process = psutil.Process()
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            room.append(int(Path("/sys/fs/cgroup", name).read_text()) - process.memory_info().rss)
        except (OSError, ValueError):
            continue
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(limit - process.memory_info().vms)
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
