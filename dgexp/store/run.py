"""One run, in a store or in memory. Records of earlier releases are brought up to date as they are read."""

import io
import os
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dgexp.errors import InputError, encodable
from dgexp.runtime.arrays import Array
from dgexp.store.digests import file_digest
from dgexp.store.store import HISTORY, Damaged, Record, read_file, read_record

SOLVER_CHANGED = "solver changed"
INPUT_CHANGED = "input changed"

Content = Callable[[], Any]
"""Gives the array of a .png or .npy file, or the arrays of an .npz file by name."""


@dataclass(frozen=True)
class Run:
    id: str
    record: Record
    history: dict[str, Array] | None  # None if the run broke off
    contents: Mapping[str, Content] = field(default_factory=dict)  # by the names of their files
    stale: str = ""  # why it is out of date

    @property
    def config(self) -> dict[str, Any]:
        return self.record["config"]

    @property
    def final(self) -> dict[str, Any]:
        return self.record["final"]

    @property
    def method(self) -> str:
        return str(self.config["method"]["name"])

    @property
    def tau(self) -> float:
        return float("nan" if self.config.get("tau") is None else self.config["tau"])

    @property
    def command(self) -> str:
        return str(self.record["provenance"]["command"])

    @property
    def machine(self) -> str:
        made = self.record["provenance"]
        if "processor" not in made:
            return ""
        threads = made.get("threads")
        return f"{made['processor']}, {threads} {'thread' if threads == 1 else 'threads'}"

    def column(self, name: str) -> Array:
        """A column of the history. One that the run did not record is NaN."""
        if self.history is None:
            return np.empty(0)
        return self.history[name] if name in self.history else np.full(len(self.history["step"]), np.nan)

    def picture(self, name: str) -> Array | None:
        """An image such as "input.png" or "result.npy", if the run has it."""
        return self.contents[name]() if name in self.contents else None

    def write(self, folder: Path) -> None:
        """All but the record, which `Store.publish` adds."""
        for name, content in self.contents.items():
            _encode(folder / name, content())
        if self.history is not None:
            columns = [_arrow_column(column) for column in self.history.values()]
            pq.write_table(pa.Table.from_arrays(columns, list(self.history)), folder / HISTORY)


def _arrow_column(values: Array) -> pa.Array:
    """`pa.array` would load pandas, which takes longer than a small run."""
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def _encode(path: Path, content: Any) -> None:
    if path.suffix == ".png":
        import imagecodecs

        path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(content), level=1))
    elif path.suffix == ".npy":
        np.save(path, content)
    else:  # The arguments of `np.savez` could clash with an unknown's name.
        with zipfile.ZipFile(path, "w") as archive:
            for name, array in content.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    np.save(file, array)


def _decoded(folder: Path, record: Record, name: str) -> Any:
    data = read_file(folder, record, name)
    if name.endswith(".png"):
        import imagecodecs

        return imagecodecs.png_decode(data)
    found = np.load(io.BytesIO(data))
    return found if name.endswith(".npy") else dict(found)


def read_run(folder: Path, solver: str) -> Run:
    """`solver` is the digest of today's solver."""
    record = _encodable(read_record(folder))
    try:
        history = None
        if record["status"] not in ("failed", "max_seconds") or HISTORY in record["files"]:
            table = pq.ParquetFile(pa.BufferReader(read_file(folder, record, HISTORY))).read(
                use_threads=False
            )
            history = with_time({name: table[name].to_numpy() for name in table.column_names})
        record["provenance"]["command"] = mended(record["provenance"]["command"])
        stale = SOLVER_CHANGED if record["solver"] != solver else ""
        if not stale and _has_changed_source(folder.parents[1], record):
            stale = INPUT_CHANGED
    except InputError:
        raise
    except (ValueError, TypeError, OSError, LookupError, AttributeError) as error:
        raise Damaged(f"run {folder.name} is damaged: {error}") from error
    contents = {name: partial(_decoded, folder, record, name) for name in record["files"] if name != HISTORY}
    return Run(folder.name, record, history, contents, stale)


def _has_changed_source(store: Path, record: Record) -> bool:
    """Only a file that is there, with other contents, proves that."""
    for name, digest in record.get("sources", {}).items():
        path = store.resolve() / os.path.expanduser(name)
        with suppress(OSError):
            if path.is_file() and file_digest(path) != digest:
                return True
    return False


def _encodable(value: Any) -> Any:
    if isinstance(value, dict):
        return {encodable(key): _encodable(item) for key, item in value.items()}
    return encodable(value) if isinstance(value, str) else value


# Migrations


def with_time(history: dict[str, Array]) -> dict[str, Array]:
    """Some records of format 1 lack the sum of the τ."""
    if "time" in history:
        return history
    return history | {"time": np.r_[0.0, np.cumsum(history["tau"][1:])]}


def mended(command: str) -> str:
    """Some have a backslash before a colon, which the command line takes for a part of the value."""
    return command.replace("\\:", ":")
