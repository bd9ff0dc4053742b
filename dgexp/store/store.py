"""The runs of a results folder. A run appears whole, by one rename, or not at all.

    DIR/runs/<id>/   run.json, history.parquet and the pictures
    DIR/references/  for each problem, its V* or the end of its flow
    DIR/.work/       locks, and runs that are being written
    DIR/.reads/      for a job whose code reads files, which those were

Nothing here lists `runs/`, so a job costs the same however many there are.
"""

import json
import os
import secrets
import shutil
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from dgexp.errors import InputError, one_line
from dgexp.files import sync, write_text
from dgexp.store.digests import digest, plain

FORMAT_VERSION = 1
HISTORY = "history.parquet"
FIELDS = "fields.npz"  # of a run with several unknowns

Record = dict[str, Any]
_FIELDS = {
    "config": dict,
    "status": str,
    "message": str,
    "solver": str,
    "final": dict,
    "provenance": dict,
    "files": dict,
}


class Damaged(InputError):
    """A run cannot be read."""


class TooNew(InputError):
    """A run has a format that this release does not know."""


def read_record(folder: Path) -> Record:
    try:
        record = json.loads((folder / "run.json").read_bytes())
        version = record["format_version"]
        if version > FORMAT_VERSION:
            raise TooNew(
                f"run {folder.name} has format version {version}, newer than this dgexp's {FORMAT_VERSION}; "
                "upgrade dgexp to read it"
            )
        for name, kind in _FIELDS.items():
            if not isinstance(record[name], kind):
                raise TypeError(f"{name} is not a {kind.__name__}")
        record["config"]["experiment"], record["config"]["method"]["name"], record["provenance"]["command"]
    except TooNew:
        raise
    except (OSError, ValueError, LookupError, TypeError) as error:
        cause = error.strerror if isinstance(error, OSError) else one_line(error)
        raise Damaged(f"run {folder.name} is damaged: run.json cannot be read ({cause})") from error
    return record


def read_file(folder: Path, record: Record, name: str) -> bytes:
    """One of a run's files, checked against the sum that its record holds."""
    try:
        data = (folder / Path(name).name).read_bytes()
    except OSError as error:
        raise Damaged(f"run {folder.name} is damaged: {name} cannot be read ({error.strerror})") from error
    if zlib.crc32(data) != record["files"].get(name):
        raise Damaged(f"run {folder.name} is damaged: {name} is not as it was written")
    return data


def _checksum(path: Path) -> int:
    checksum = 0
    with open(path, "rb") as file:
        while block := file.read(2**22):
            checksum = zlib.crc32(block, checksum)
    return checksum


class Store:
    def __init__(self, root: Path) -> None:
        self.root = root

    def folder(self, run_id: str) -> Path:
        return self.root / "runs" / run_id

    def finished(self, run_id: str) -> Record | None:
        """The record of a whole run. A job that broke off with an error has none: it is tried again."""
        folder = self.folder(run_id)
        try:
            record = read_record(folder)
            for name in record["files"]:
                read_file(folder, record, name)
        except Damaged:
            return None
        return record if HISTORY in record["files"] else None

    def reads(self, name: str) -> list[str]:
        """The files that the code of this job read when it last ran."""
        try:
            return [str(file) for file in json.loads((self.root / ".reads" / name).read_bytes())]
        except (OSError, ValueError, TypeError):
            return []

    def note_reads(self, name: str, files: list[str]) -> None:
        if files != self.reads(name):
            write_text(self.root / ".reads" / name, json.dumps(files))

    @contextmanager
    def claim(self, run_id: str) -> Iterator[Path]:
        """Wait until no other process works on this run, and yield an empty folder to write it in."""
        work = self.root / ".work" / run_id
        work.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            # Where a file system has no locks, a run may be computed twice; it is still written whole.
            with suppress(NotImplementedError, OSError):
                stack.enter_context(FileLock(work / "lock", fallback_to_soft=False))
                for leftover in work.glob("*/"):  # from a process that was killed
                    shutil.rmtree(leftover, ignore_errors=True)
            partial = work / secrets.token_hex(6)
            partial.mkdir()
            stack.callback(shutil.rmtree, partial, ignore_errors=True)
            yield partial

    def once(self, name: str, make: Callable[[], Record], since: float = 0.0) -> Record:
        """A problem's reference, made by the first process to ask. One older than `since` is void."""
        path = self.root / "references" / f"{name}.json"
        with self.claim(name):
            with suppress(OSError, ValueError, LookupError, TypeError):
                stored = json.loads(path.read_bytes())
                if digest(stored["reference"]) == stored["checksum"] and stored.get("made", 0.0) >= since:
                    return dict(stored["reference"])
            made = plain(make())
            write_text(
                path, json.dumps({"reference": made, "checksum": digest(made), "made": time.time()}) + "\n"
            )
        return dict(made)

    def remove(self, run_id: str) -> None:
        """Take a run out by one rename, so that no reader sees a part of it."""
        with self.claim(run_id) as scratch:
            os.rename(self.folder(run_id), scratch / "removed")

    def publish(self, run_id: str, partial: Path, record: Record) -> None:
        sums = {path.name: _checksum(path) for path in sorted(partial.iterdir())}
        whole = plain({"format_version": FORMAT_VERSION, "id": run_id, **record, "files": sums})
        (partial / "run.json").write_text(json.dumps(whole, indent=1, allow_nan=False) + "\n")
        for path in partial.iterdir():
            sync(path)
        target = self.folder(run_id)
        former = partial.with_name(f"{partial.name}-former")
        target.parent.mkdir(exist_ok=True)
        if target.exists():
            os.rename(target, former)
        os.rename(partial, target)
        shutil.rmtree(former, ignore_errors=True)
