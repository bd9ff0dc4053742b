"""One stored run, and its row in a summary."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dgexp.errors import InputError, encodable
from dgexp.harness.config.settings import ADDED_KEYS
from dgexp.harness.job import solver_digest
from dgexp.runtime.arrays import Array
from dgexp.store.store import HISTORY, Damaged, Record, Store, read_file, read_record

LABELS = ["run_id", "experiment", "method", "tau0"]
FIGURES = [
    *("steps", "initial_energy", "final_energy", "reference_energy", "gradient_norm", "monotone"),
    *("inner_iterations", "seconds", "psnr", "input_psnr", "ssim", "flat_share", "unknowns"),
    *("energy_evaluations", "gradient_evaluations", "minimum", "minimum_error", "convex"),
]
OUTCOME = ["status", "message", "stale", "version", "problem_id", *FIGURES, "command"]
LAST = "last."
"""Before the name of a measure, for its last value.

Every other column that is in neither list is a key of the config.
"""


def _encodable(value: Any) -> Any:
    if isinstance(value, dict):
        return {encodable(key): _encodable(item) for key, item in value.items()}
    return encodable(value) if isinstance(value, str) else value


def _flattened(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = str(value).replace(" ", "") if isinstance(value, list) else value
    return flat


@dataclass(frozen=True)
class Run:
    folder: Path
    record: Record
    table: pa.Table | None
    stale: str  # why it is, or nothing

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
        return f"{made.get('processor')}, {made.get('threads')} thread{'s' * (made.get('threads') != 1)}"

    def column(self, name: str) -> Array:
        """A column of the history. One that the run's release did not record is NaN."""
        if self.table is None:
            return np.empty(0)
        return (
            self.table[name].to_numpy()
            if name in self.table.column_names
            else np.full(len(self.table), np.nan)
        )

    def picture(self, name: str) -> Array | None:
        """A stored picture, such as "input.png" or "result.npy", if the run has it."""
        import imagecodecs

        if name not in self.record["files"]:
            return None
        data = read_file(self.folder, self.record, name)
        return np.load(io.BytesIO(data)) if name.endswith(".npy") else imagecodecs.png_decode(data)

    def row(self) -> dict[str, Any]:
        config = {
            key: value for key, value in _flattened(self.config).items() if key not in ("method.name", "tau")
        }
        figures = {name: self.final.get(name) for name in FIGURES}
        return {
            **{"run_id": self.folder.name, "experiment": "", "method": self.method, "tau0": self.tau},
            **config,
            **{key: self.record.get(key) for key in ("status", "message", "problem_id")},
            "stale": self.stale,
            **{name: float(value) if isinstance(value, str) else value for name, value in figures.items()},
            "command": self.command,
            **{
                LAST + name: float("nan" if value is None else value)
                for name, value in self.final.get("measures", {}).items()
            },
        }


def read_run(store: Store, folder: Path) -> Run | str:
    try:
        record = _encodable(read_record(folder))
        table = None
        for key, value in ADDED_KEYS.items():
            group, _, name = key.rpartition(".")
            (record["config"].setdefault(group, {}) if group else record["config"]).setdefault(name, value)
        if record["status"] not in ("failed", "max_seconds") or HISTORY in record["files"]:
            data = pa.BufferReader(read_file(folder, record, HISTORY))
            table = pq.ParquetFile(data).read(use_threads=False)
            if "time" not in table.column_names:  # Earlier releases did not record it.
                table = table.append_column("time", [np.r_[0.0, np.cumsum(table["tau"].to_numpy()[1:])]])
        stale = "solver changed" if record["solver"] != solver_digest() else ""
        if not stale and store.latest(folder.name) not in ("", folder.name):
            stale = "input changed"
        run = Run(folder, record, table, stale)
        run.row()
    except InputError as error:
        return str(error)
    except (ValueError, TypeError, OSError) as error:
        return str(Damaged(f"run {folder.name} is damaged: {error}"))
    return run
