"""Digests of values and of files, by which runs are named and known to be up to date."""

import hashlib
import json
import math
from functools import lru_cache
from pathlib import Path
from typing import Any


def plain(value: Any) -> Any:
    """A value that strict JSON can hold: NaN becomes null, and infinity the text "inf"."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def digest(value: Any) -> str:
    """Equal for equal values, so for 3 and 3.0 too."""

    def number(text: str) -> float:
        return int(float(text)) if float(text).is_integer() else float(text)

    alike = json.loads(json.dumps(plain(value), default=str), parse_float=number)
    return hashlib.sha256(json.dumps(alike, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    state = path.stat()
    return _file_digest(path.resolve(), (state.st_size, state.st_mtime_ns, state.st_ctime_ns))


@lru_cache(maxsize=4096)
def _file_digest(path: Path, stamp: tuple[int, ...]) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
