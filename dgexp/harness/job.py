"""A job, and the id that tells whether the store already holds its result."""

import hashlib
import json
import math
import time
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from dgexp.harness.config.settings import STARTS, Settings
from dgexp.harness.inputs import operators
from dgexp.harness.usercode.sources import source_digest
from dgexp.pictures.psf import is_named
from dgexp.pictures.reading import blaming

MASKS = ("text", "alpha")
"""The values of the key `mask` that are not files, beside random:SHARE and hole:SHARE."""

_SOLVER_CODE = (
    *(f"{folder}/**/*.py" for folder in ("runtime", "numerics", "compiler", "energies", "methods", "solver")),
    "pictures/*.py",
    "harness/**/*.py",
)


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


@cache
def solver_digest() -> str:
    """A digest of the code that decides a run's numbers."""
    package = Path(__file__).parents[1]
    files = [path for pattern in _SOLVER_CODE for path in sorted(package.glob(pattern))]
    return digest([path.read_text(encoding="utf-8") for path in files])[:16]


@lru_cache(maxsize=256)
def _file_digest(path: Path, stamp: tuple[int, ...]) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def named_code(settings: Settings) -> list[str]:
    """Each FILE.py:NAME and MODULE:NAME of a job."""
    specs = [settings.energy, settings.picture.source, settings.method["name"], settings.penalty["name"]]
    specs += [settings.fit["name"], settings.step_rule, *settings.measures]
    if settings.operator and not (
        operators.is_named(settings.operator) or operators.is_matrix(settings.operator)
    ):
        specs.append(settings.operator)
    return [spec for spec in specs if spec and ":" in spec]


def input_digests(settings: Settings) -> dict[str, str]:
    """The content of every file that a job reads, under the name that its config gives."""
    names = [settings.image, settings.clean, settings.data, settings.weights]
    names.append(None if settings.mask in MASKS or settings.dropped_share() else settings.mask)
    names.append(None if settings.start in STARTS else settings.start)
    names += [
        name for files in settings.array_files().values() for name in files.values() if Path(name).is_file()
    ]
    if settings.psf is not None and not is_named(settings.psf):
        names.append(settings.psf)
    if settings.operator is not None and operators.is_matrix(settings.operator):
        names.append(settings.operator)
    files = {name: Path(name) for name in names if name is not None}
    digests = {}
    for name, path in files.items():
        with blaming(name):
            state = path.stat()
            digests[name] = _file_digest(
                path.resolve(), (state.st_size, state.st_mtime_ns, state.st_ctime_ns)
            )
    for spec in named_code(settings):
        with blaming(spec):
            digests[spec] = source_digest(spec)
    return digests


@dataclass(frozen=True)
class Job:
    experiment: str
    settings: Settings
    overrides: tuple[str, ...]  # for Hydra's launchers
    command: str  # the line that repeats it
    seed: int = 0  # as it was given, even in vain
    planned: float = field(default_factory=time.time, compare=False)

    def config(self) -> dict[str, Any]:
        return plain({"experiment": self.experiment, **self.settings.config()})

    def run_id(self) -> str:
        """The config's digest, then that of the input files and the solver."""
        return f"{digest(self.config())[:12]}-{digest([input_digests(self.settings), solver_digest()])[:8]}"

    @property
    def title(self) -> str:
        return self.command.removeprefix("dgexp run").strip() or "the defaults"
