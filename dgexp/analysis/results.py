"""A store as pandas tables."""

import io
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dgexp.analysis import formats
from dgexp.errors import InputError
from dgexp.files import replacing, write_text
from dgexp.harness.job import solver_digest
from dgexp.harness.store import HISTORY, Damaged, Record, Store, read_file, read_record
from dgexp.runtime.arrays import Array
from dgexp.solver.result import Row

LABELS = ["run_id", "experiment", "method", "tau0"]
FIGURES = [
    *("steps", "initial_energy", "final_energy", "reference_energy", "gradient_norm", "monotone"),
    *("inner_iterations", "seconds", "psnr", "input_psnr", "ssim", "flat_share", "unknowns"),
]
OUTCOME = ["status", "message", "stale", "problem_id", *FIGURES, "command"]
"""Every column of the summary that is in neither list is a key of the config."""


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

    def column(self, name: str) -> Array:
        return np.empty(0) if self.table is None else self.table[name].to_numpy()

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
        }


class Results:
    """The runs of a store.

    Attributes
    ----------
    summary
        A row for each run: `run_id`, `experiment`, `method`, `tau0`, the config's keys, `status`,
        `stale` (why the run is out of date, or empty) and the final figures.
    histories
        A row for each step of each run, with the first four of those columns.
    skipped
        A message for each run that could not be read.
    """

    def __init__(self, folder: Path, runs: list[Run], skipped: list[str]) -> None:
        self.folder, self.runs, self.skipped = folder, runs, skipped

    @cached_property
    def summary(self) -> pd.DataFrame:
        frame = pd.DataFrame([run.row() for run in self.runs])
        keys = [name for name in frame if name not in LABELS + OUTCOME]
        frame = frame.reindex(columns=LABELS + keys + OUTCOME)
        numbers = [name for name in FIGURES if name != "monotone"]
        frame[numbers] = frame[numbers].apply(pd.to_numeric)
        return frame

    @cached_property
    def histories(self) -> pd.DataFrame:
        tables = {k: run.table for k, run in enumerate(self.runs) if run.table is not None}
        if not tables:
            return pd.DataFrame(columns=[*LABELS, *Row._fields])
        steps = pa.concat_tables(tables.values(), promote_options="default").to_pandas(ignore_metadata=True)
        owners = np.repeat(list(tables), [len(table) for table in tables.values()])
        return pd.concat([self.summary[LABELS].iloc[owners].reset_index(drop=True), steps], axis=1)

    def curves(self) -> dict[str, dict[str, Array]]:
        """Each run's energy, inner iterations and seconds, step by step."""
        return {run.folder.name: {name: run.column(name) for name in _CURVES} for run in self.runs}

    def current(self) -> "Results":
        """Without the stale runs."""
        return Results(self.folder, [run for run in self.runs if not run.stale], self.skipped)

    def write_tables(self) -> None:
        write_text(self.folder / "tables/summary.csv", formats.as_csv(self.summary))
        floats = [
            name for name, kind in self.histories.dtypes.items() if kind == np.float64 and name != "tau0"
        ]
        others = [name for name in self.histories if name not in floats]
        with replacing(self.folder / "tables/histories.parquet") as partial:
            options = {"use_dictionary": others, "use_byte_stream_split": floats, "compression_level": 9}
            self.histories.to_parquet(partial, index=False, compression="zstd", **options)


_CURVES = ("energy", "inner_iterations", "seconds")


class _Published(Results):
    """A store whose runs were left out, as in version control. Its tables are all there is."""

    @cached_property
    def summary(self) -> pd.DataFrame:
        text = ["run_id", "experiment", "problem_id", "stale"]
        return formats.read_csv(self.folder / "tables/summary.csv", text).fillna({"stale": ""})

    @cached_property
    def histories(self) -> pd.DataFrame:
        return pd.read_parquet(self.folder / "tables/histories.parquet")

    def curves(self) -> dict[str, dict[str, Array]]:
        runs = dict(iter(self.histories.groupby("run_id")))
        none = self.histories.iloc[:0]
        return {
            key: {c: runs.get(key, none)[c].to_numpy() for c in _CURVES} for key in self.summary["run_id"]
        }


def _read_run(store: Store, folder: Path) -> Run | str:
    try:
        record, table = read_record(folder), None
        if record["status"] != "failed" or HISTORY in record["files"]:
            data = pa.BufferReader(read_file(folder, record, HISTORY))
            table = pq.ParquetFile(data).read(use_threads=False)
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


def read_results(folder: Path) -> Results:
    if not (folder / "runs").is_dir():
        if (folder / "tables/summary.csv").is_file() and (folder / "tables/histories.parquet").is_file():
            return _Published(folder, [], [])
        raise InputError(f"{folder} holds no results; make some with dgexp run or dgexp reproduce")
    store = Store(folder)
    places = sorted(path for path in (folder / "runs").iterdir() if path.is_dir())
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        read = list(pool.map(lambda place: _read_run(store, place), places))
    runs = [run for run in read if isinstance(run, Run)]
    runs.sort(
        key=lambda run: (str(run.config["experiment"]), run.method, np.nan_to_num(run.tau), run.command)
    )
    return Results(folder, runs, [message for message in read if isinstance(message, str)])


def load_results(folder: str | os.PathLike[str] = "results/local") -> Results:
    """Read a store into two tables: `summary`, a row for each run, and `histories`, a row for each step.

    A run that is damaged, or has a newer format, is named in a warning and left out.
    """
    results = read_results(Path(folder))
    for message in results.skipped:
        warnings.warn(message, stacklevel=2)
    return results
