"""A store as pandas tables."""

import io
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from dgexp.analysis import comparison, scoring
from dgexp.analysis.runs import FIGURES, LABELS, LAST, OUTCOME, Run, read_run
from dgexp.analysis.versions import versions
from dgexp.errors import InputError
from dgexp.files import replacing, write_text
from dgexp.harness.config.settings import ADDED_KEYS
from dgexp.runtime.arrays import Array
from dgexp.solver.result import Row
from dgexp.store.store import FIELDS, Store, read_file
from dgexp.tables import formats


class Results:
    """The runs of a store.

    Attributes
    ----------
    summary
        A row for each run: `run_id`, `experiment`, `method`, `tau` (also as `tau0`), the config's keys,
        `status`, `stale` (why the run is out of date, or empty), `version` (of each file that the runs have
        several contents of) and the final figures. `last.NAME` is the last value of a measure.
        `reference_energy` is V(data), from which relative gaps are scaled; the reference solve's is
        `minimum`.
    histories
        A row for each step of each run, with the first four of those columns.
    skipped
        A message for each run that could not be read.
    """

    def __init__(self, folder: Path, runs: list[Run], skipped: list[str]) -> None:
        self.folder = folder
        self.runs = runs
        self.skipped = skipped

    @cached_property
    def summary(self) -> pd.DataFrame:
        frame = pd.DataFrame([run.row() for run in self.runs])
        measured = [name for name in frame if name.startswith(LAST)]
        keys = [name for name in frame if name not in LABELS + OUTCOME + measured]
        frame = frame.reindex(columns=LABELS + keys + OUTCOME + measured)
        frame["version"] = frame["run_id"].map(versions(self.runs))
        numbers = [name for name in FIGURES if name not in ("monotone", "convex")]
        frame[numbers] = frame[numbers].apply(pd.to_numeric)
        return comparison.with_short_names(frame)

    @cached_property
    def histories(self) -> pd.DataFrame:
        tables = {k: run.table for k, run in enumerate(self.runs) if run.table is not None}
        if not tables:
            return pd.DataFrame(columns=[*LABELS, *Row._fields])
        steps = pa.concat_tables(tables.values(), promote_options="permissive").to_pandas(
            ignore_metadata=True
        )
        owners = np.repeat(list(tables), [len(table) for table in tables.values()])
        return pd.concat([self.summary[LABELS].iloc[owners].reset_index(drop=True), steps], axis=1)

    def curves(self) -> dict[str, dict[str, Array]]:
        """Each run's history, as arrays."""
        names = dict.fromkeys(
            [*_CURVES, *(name for run in self.runs if run.table for name in run.table.column_names)]
        )
        return {run.folder.name: {name: run.column(name) for name in names} for run in self.runs}

    def picture(self, run_id: str) -> Array:
        """A run's result, in the units of its data."""
        run = self._run(run_id)
        if (found := run.picture("result.npy")) is None:
            raise InputError(f"the run {run_id} has no result: {run.record['message']}")
        return found

    def fields(self, run_id: str) -> dict[str, Array]:
        """All unknowns of a run's result, by name. A single one is named "x"."""
        run = self._run(run_id)
        if FIELDS not in run.record["files"]:
            return {"x": self.picture(run_id)}
        return dict(np.load(io.BytesIO(read_file(run.folder, run.record, FIELDS))))

    def _run(self, run_id: str) -> Run:
        for run in self.runs:
            if run.folder.name == run_id:
                return run
        raise InputError(f"{self.folder} holds no files of a run {run_id!r}; see summary.run_id")

    def machines(self) -> dict[str, str]:
        """What each run was timed on."""
        return {run.folder.name: run.machine for run in self.runs}

    def scored(self, gap: float = scoring.DEFAULT_GAP) -> pd.DataFrame:
        """The summary, with each run's gap and the work that it took to bring the relative gap to `gap`."""
        runs = scoring.scored(self.summary, self.curves(), gap)
        return runs.assign(timed_on=runs["run_id"].map(self.machines()).fillna(""))

    def table(
        self,
        by: comparison.Keys = None,
        best: comparison.Keys = None,
        gap: float = scoring.DEFAULT_GAP,
        over: comparison.Keys = None,
    ) -> pd.DataFrame:
        """The table of `dgexp table`: a row for each setting, with means and spreads (``*_std``) over seeds.

        Parameters
        ----------
        by
            Keys that get a row for each of their values, while pictures are averaged over too.
        best
            One key or several, such as "tau". Each row then shows only their best values. Values are ranked
            first by how few of their runs failed or diverged, then by how many reached the gap, and then by
            how soon.
            For a key of the energy, such as "alpha", the best value is the one with the highest PSNR.
        gap
            The share of V(data) − V* to which the columns ``*_to_gap`` count the work.
        over
            Further keys to average over, such as "params.seed".
        """
        return comparison.with_short_names(comparison.compare(self.scored(gap), by, best, over))

    def __repr__(self) -> str:
        return f"<Results: {len(self.summary)} runs in {self.folder}>"

    def current(self) -> "Results":
        """Without the stale runs."""
        return Results(self.folder, [run for run in self.runs if not run.stale], self.skipped)

    def write_tables(self) -> None:
        write_text(self.folder / "tables/summary.csv", formats.as_csv(self.summary))
        encodings = {
            name: _ENCODINGS[kind.kind]
            for name, kind in self.histories.dtypes.items()
            if kind.kind in _ENCODINGS and name != "tau0"
        }
        others = [name for name in self.histories if name not in encodings]
        with replacing(self.folder / "tables/histories.parquet") as partial:
            options = {"use_dictionary": others, "column_encoding": encodings, "compression_level": 9}
            partial.write_bytes(self.histories.to_parquet(index=False, compression="zstd", **options))


_CURVES = Row._fields
_ENCODINGS = {"f": "BYTE_STREAM_SPLIT", "i": "DELTA_BINARY_PACKED"}  # which make the file smallest


class _Published(Results):
    """A store whose runs were left out, as in version control. Its tables are all there is."""

    @cached_property
    def summary(self) -> pd.DataFrame:
        text = ["run_id", "experiment", "problem_id", "stale", "version"]
        frame = formats.read_csv(self.folder / "tables/summary.csv", text).fillna(
            {"stale": "", "version": ""}
        )
        missing = dict.fromkeys(FIGURES, np.nan) | {"version": ""} | ADDED_KEYS | {"measures": "[]"}
        frame = frame.assign(**{name: value for name, value in missing.items() if name not in frame})
        return comparison.with_short_names(frame)

    @cached_property
    def histories(self) -> pd.DataFrame:
        steps = pd.read_parquet(io.BytesIO((self.folder / "tables/histories.parquet").read_bytes()))
        if "time" not in steps:  # Earlier releases did not record it.
            steps["time"] = steps["tau"].where(steps["step"] > 0, 0.0).groupby(steps["run_id"]).cumsum()
        return steps

    def curves(self) -> dict[str, dict[str, Array]]:
        names = list(dict.fromkeys([*_CURVES, *(name for name in self.histories if name not in LABELS)]))
        steps = self.histories.reindex(columns=["run_id", *names])
        runs = dict(iter(steps.groupby("run_id")))
        none = steps.iloc[:0]
        return {key: {c: runs.get(key, none)[c].to_numpy() for c in names} for key in self.summary["run_id"]}


class _Joined(Results):
    """Several stores as one. A run that is in two of them counts once."""

    def __init__(self, parts: list[Results]) -> None:
        runs = {run.folder.name: run for part in reversed(parts) for run in part.runs}
        super().__init__(
            parts[0].folder, list(runs.values()), [text for part in parts for text in part.skipped]
        )
        self._parts = parts

    @cached_property
    def summary(self) -> pd.DataFrame:
        frames = [part.summary for part in self._parts if len(part.summary)] or [self._parts[0].summary]
        frame = pd.concat(frames).drop_duplicates("run_id").reset_index(drop=True)
        return frame.assign(version=frame["run_id"].map(versions(self.runs)).fillna(frame["version"]))

    @cached_property
    def histories(self) -> pd.DataFrame:
        steps = pd.concat([part.histories for part in self._parts])
        return steps.drop_duplicates(["run_id", "step"]).reset_index(drop=True)

    def curves(self) -> dict[str, dict[str, Array]]:
        return {key: curve for part in reversed(self._parts) for key, curve in part.curves().items()}


def read_results(folder: Path, *others: Path) -> Results:
    return _Joined([_read_store(place) for place in (folder, *others)]) if others else _read_store(folder)


def _read_store(folder: Path) -> Results:
    if not (folder / "runs").is_dir():
        if (folder / "tables/summary.csv").is_file() and (folder / "tables/histories.parquet").is_file():
            return _Published(folder, [], [])
        raise InputError(f"{folder} holds no results; make some with dgexp run or dgexp reproduce")
    store = Store(folder)
    places = sorted(path for path in (folder / "runs").iterdir() if path.is_dir())
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        read = list(pool.map(lambda place: read_run(store, place), places))
    runs = [run for run in read if isinstance(run, Run)]
    runs.sort(
        key=lambda run: (str(run.config["experiment"]), run.method, np.nan_to_num(run.tau), run.command)
    )
    return Results(folder, runs, [message for message in read if isinstance(message, str)])


def load_results(
    folder: str | os.PathLike[str] = "results/local", *others: str | os.PathLike[str]
) -> Results:
    """Read one store, or several, into `summary`, a row for each run, and `histories`, a row for each step.

    A run that is damaged, or has a newer format, is named in a warning and left out.
    """
    results = read_results(Path(folder), *map(Path, others))
    for message in results.skipped:
        warnings.warn(message, stacklevel=2)
    return results
