"""A job, and the id that tells whether the store already holds its result."""

import os
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from dgexp.files import without_home
from dgexp.harness.config.settings import Settings
from dgexp.harness.usercode import sources
from dgexp.pictures.reading import blaming
from dgexp.store.digests import digest, file_digest, plain
from dgexp.store.store import Store

SOLVER_FOLDERS = ("runtime", "compiler", "numerics", "energies", "methods", "solver", "pictures", "harness")
"""All code that can decide a run's numbers. A test checks that a run imports no other."""


@cache
def solver_digest() -> str:
    package = Path(__file__).parents[1]
    files = [path for folder in SOLVER_FOLDERS for path in sorted((package / folder).rglob("*.py"))]
    return digest([path.read_text(encoding="utf-8") for path in files])[:16]


def input_digests(settings: Settings, reads: Iterable[str] = ()) -> dict[str, str]:
    """The contents of the files that a job names, and of those that its code `reads`, by their names."""
    digests = {}
    for name in settings.files():
        with blaming(name):
            digests[name] = file_digest(Path(name))
    for spec in settings.code():
        with blaming(spec):
            digests[spec] = sources.source_digest(spec)
    for name in reads:
        if os.path.isfile(path := os.path.expanduser(name)):
            digests.setdefault(name, file_digest(Path(path)))
    return {without_home(name): content for name, content in digests.items()}


def anonymous(value: Any) -> Any:
    """Without the user's home folder in any of its texts."""
    if isinstance(value, dict):
        return {key: anonymous(item) for key, item in value.items()}
    if isinstance(value, list):
        return [anonymous(item) for item in value]
    return without_home(value) if isinstance(value, str) and os.path.isabs(value) else value


@dataclass(frozen=True)
class Job:
    experiment: str
    settings: Settings
    overrides: tuple[str, ...]  # for Hydra's launchers
    command: str  # the line that repeats it
    seed: int = 0  # as it was given, even in vain
    planned: float = field(default_factory=time.time, compare=False)

    @cached_property
    def config(self) -> dict[str, Any]:
        return anonymous(plain({"experiment": self.experiment, **self.settings.config()}))

    @cached_property
    def config_id(self) -> str:
        return digest(self.config)[:12]

    @property
    def store(self) -> Store:
        return Store(Path(self.settings.out))

    def run_id(self, reads: Iterable[str] | None = None) -> str:
        """The config's digest, then that of the solver and the files.

        Which files the user's code `reads` is known only from a run. By default they are those of the last.
        """
        reads = self.store.reads(self.config_id) if reads is None else reads
        return f"{self.config_id}-{digest([input_digests(self.settings, reads), solver_digest()])[:8]}"

    @property
    def title(self) -> str:
        return self.command.removeprefix("dgexp run").strip() or "the defaults"
