"""Runs as pandas tables, and all that a user can ask of them."""

import os
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dgexp.analysis import scoring
from dgexp.analysis.ranking import Choice, Score
from dgexp.analysis.selection import picked, where_from
from dgexp.analysis.summary import ALIASES, LABELS, Names, names_in, row_of, summary_of
from dgexp.analysis.wording import Vocabulary, speaking
from dgexp.errors import InputError, unknown
from dgexp.files import require_writable
from dgexp.harness.job import solver_digest
from dgexp.results.published import published_runs
from dgexp.runtime.arrays import Array
from dgexp.solver.result import Row
from dgexp.store.outputs import Outputs
from dgexp.store.run import Run, read_run
from dgexp.store.store import FIELDS, Store
from dgexp.tables import formats
from dgexp.tables.comparison import ComparisonTable, TableOptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENCODINGS = {"f": "BYTE_STREAM_SPLIT", "i": "DELTA_BINARY_PACKED"}  # which make the file smallest


def with_aliases(frame: pd.DataFrame, wanted: Collection[str] = ALIASES) -> pd.DataFrame:
    """With the other names that the manual shows for some keys, such as tau0 beside tau."""
    return frame.assign(
        **{alias: frame[key] for alias, key in ALIASES.items() if key in frame and alias in wanted}
    )


def choice_from(
    where: Any = (),
    best: Names = None,
    over: Names = None,
    score: str | None = None,
    gap: float = scoring.DEFAULT_GAP,
) -> Choice:
    """From the arguments of a command or a function."""
    return Choice(
        where_from(where or ()),
        names_in(best),
        names_in(over),
        None if score is None else Score.named(score),
        gap,
    )


class Results:
    """The runs of a store, a sweep or a comparison.

    Attributes
    ----------
    summary
        A row for each run: `run_id`, `experiment`, `method`, `tau` (also as `tau0`), the config's keys,
        `status`, `stale` (why the run is out of date, or empty), `version` (of each file that the runs have
        several contents of) and the final figures. `last.NAME` is the last value of a measure.
        `reference_energy` is V(data), from which relative gaps are scaled; the reference solve's is
        `minimum`.
    histories
        A row for each step of each run, with its `run_id`, `experiment`, `method` and `tau0`.
    skipped
        A message for each run that could not be read.
    """

    def __init__(self, folder: Path, runs: list[Run], skipped: Sequence[str] = ()) -> None:
        self.folder = folder
        self.runs = runs
        self.skipped = list(skipped)
        self.overrides: tuple[str, ...] = ()  # the keys that were given to a study on the command line
        self._scored: dict[float, pd.DataFrame] = {}

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The summary, with one name for each key."""
        return summary_of(self.runs)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return with_aliases(self.rows)

    @cached_property
    def histories(self) -> pd.DataFrame:
        whole = [run for run in self.runs if run.history is not None]
        names = dict.fromkeys([*Row._fields, *(name for run in whole for name in run.history or ())])
        steps = {name: np.concatenate([run.column(name) for run in whole] or [np.empty(0)]) for name in names}
        owners = np.repeat(np.arange(len(self.runs)), [len(run.column("step")) for run in self.runs])
        labels = self.rows[LABELS].rename(columns={"tau": "tau0"}).iloc[owners].reset_index(drop=True)
        return labels.assign(**steps)

    @cached_property
    def by_id(self) -> dict[str, Run]:
        return {run.id: run for run in self.runs}

    def curves(self) -> dict[str, dict[str, Array]]:
        """Each run's history, as arrays."""
        return {
            run.id: {name: run.column(name) for name in Row._fields} | (run.history or {})
            for run in self.runs
        }

    def picture(self, run_id: str) -> Array:
        """A run's result, in the units of its data."""
        run = self._run(run_id)
        if (found := run.picture("result.npy")) is None:
            raise InputError(f"the run {run_id} has no result: {run.record['message']}")
        return found

    def fields(self, run_id: str) -> dict[str, Array]:
        """All unknowns of a run's result, by name. A single one is named "x"."""
        run = self._run(run_id)
        return run.contents[FIELDS]() if FIELDS in run.contents else {"x": self.picture(run_id)}

    def _run(self, run_id: str) -> Run:
        if run_id not in self.by_id:
            raise InputError(f"there is no run {run_id!r}; see summary.run_id")
        return self.by_id[run_id]

    def scored(self, gap: float = scoring.DEFAULT_GAP) -> pd.DataFrame:
        """The runs that count, each with its gap and its work to bring the relative gap down to `gap`."""
        if gap not in self._scored:
            rows = self.rows.assign(timed_on=[run.machine for run in self.runs])
            self._scored[gap] = scoring.scored(rows, self.curves(), gap)
        return self._scored[gap].copy()

    def chosen(self, choice: Choice, is_strict: bool = True) -> pd.DataFrame:
        """Those that a choice's `where` picks. They are scored among all, so that no gap depends on that."""
        runs = picked(self.scored(choice.gap), choice.where, is_strict)
        if runs.empty:
            raise InputError("no run meets its where" if choice.where else "there is no run to compare")
        return runs

    def speaking(self, words: Vocabulary | None = None) -> AbstractContextManager[None]:
        """Meanwhile figures have a study's words, and share out their colours among these methods."""
        methods = tuple(sorted({run.method for run in self.runs}))
        return speaking(replace(words or Vocabulary(), methods=methods))

    def table(
        self,
        by: Names = None,
        best: Names = None,
        gap: float = scoring.DEFAULT_GAP,
        over: Names = None,
        *,
        where: Mapping[str, Any] | None = None,
        score: str | None = None,
        columns: Names = None,
        order: str | None = None,
        across: str | None = None,
        mean: bool = False,
    ) -> pd.DataFrame:
        """The table of `dgexp table`: a row for each setting, with means and spreads (``*_std``) over seeds.

        Parameters
        ----------
        by
            Keys that get a row for each of their values, while images are averaged over too.
        best
            One key or several, such as "tau". Only the runs at their best values count, and those are the
            same for all images and seeds. A solver's key is ranked by how many runs reach the gap, then by
            how few fail or diverge, and then by how soon they reach it. An energy's is ranked by PSNR.
        gap
            The fraction of V(data) − V* to which the columns ``*_to_gap`` count the work.
        over
            Further keys to average over, such as "params.seed".
        where
            Only the runs with these values, as in ``{"method": ["euler", "fista"]}``.
        score
            What `best` goes by instead, as in "highest:psnr" or "lowest:last.error".
        columns
            Only these, and those that tell the rows apart.
        order
            A column whose slope against τ, on log scales, is fitted for each setting.
        across, mean
            A key whose values stand side by side; and whether to add the means over the images.
        """
        choice = choice_from(where, best, over, score, gap)
        options = TableOptions(names_in(by), names_in(columns) or None, {}, order, across, mean)
        return with_aliases(ComparisonTable(self.chosen(choice), choice, options).numbers())

    def plot(
        self, x: str = "step", y: str = "relative_gap", *, ax: "Axes | None" = None, **keys: Any
    ) -> "Axes":
        """Any column against any other, as a figure of a study does.

        Parameters
        ----------
        x, y
            Columns of the history, such as "seconds" and "gap"; or a key and a column of the table.
        ax
            The axes to draw on. By default a new figure of pyplot's gets a panel for each problem.
        keys
            Those of a study's plot: `where`, `best`, `over`, `score`, `gap`, `along`, `colour`, `band`,
            `slopes`, `xlim`, `ylim`, `xscale`, `yscale`, `size` and `font`.

        Returns
        -------
        Axes
            Those of the first panel.
        """
        from dgexp.plotting import panels, style
        from dgexp.plotting.options import PlotOptions
        from dgexp.plotting.plot import Plot

        of_choice, of_plot = ([field.name for field in fields(kind)] for kind in (Choice, PlotOptions))
        for name in keys.keys() - {*of_choice, *of_plot}:
            raise unknown("key of a plot", name, [*of_choice, *of_plot, "ax"])
        choice = choice_from(**{name: keys.pop(name) for name in of_choice if name in keys})
        keys["slopes"] = tuple(np.atleast_1d(keys.get("slopes", ())))
        options = PlotOptions(x, y, **keys)
        with self.speaking():
            drawn = Plot(self.chosen(choice), choice, options).panels(self.curves())
            if ax is None:
                from matplotlib import pyplot

                with style.look(options.font):
                    return panels.figure_of(drawn, size=options.size, make=pyplot.figure).axes[0]
            if len(drawn) > 1:
                raise InputError(
                    f"these runs need {len(drawn)} panels; choose one problem with where, or leave ax out"
                )
            drawn[0].draw(ax)
            panels.finish(ax)
            entries = panels.entries_of([ax])
            ax.legend(entries.values(), entries, fontsize="small")
            return ax

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Add the runs to a store, for `load_results` and ``dgexp report``."""
        store = Store(Path(folder).expanduser())
        require_writable(store.root)
        for run in self.runs:
            if not store.folder(run.id).exists():
                with store.claim(run.id) as partial:
                    run.write(partial)
                    store.publish(
                        run.id, partial, {key: run.record[key] for key in run.record if key != "sources"}
                    )

    def __repr__(self) -> str:
        methods = ", ".join(dict.fromkeys(run.method for run in self.runs))
        place = self.folder if self.folder.parts else "memory"
        return f"<Results: {len(self.runs)} runs of {methods or 'no method'}, in {place}>"

    def only(self, run_ids: Iterable[str]) -> "Results":
        wanted = set(run_ids)
        return Results(self.folder, [run for run in self.runs if run.id in wanted], self.skipped)

    def write_tables(self, is_quick: bool = False) -> None:
        outputs = Outputs(self.folder)
        summary = self.summary.assign(smoke_run=True) if is_quick else self.summary
        outputs.write_text("tables/summary.csv", formats.as_csv(summary))
        kinds = self.histories.dtypes.items()
        encodings = {
            name: _ENCODINGS[kind.kind] for name, kind in kinds if kind.kind in _ENCODINGS and name != "tau0"
        }
        others = [name for name in self.histories if name not in encodings]
        with outputs.writing(self.folder / "tables/histories.parquet") as partial:
            options = {"use_dictionary": others, "column_encoding": encodings, "compression_level": 9}
            partial.write_bytes(self.histories.to_parquet(index=False, compression="zstd", **options))


def read_results(folder: Path, *others: Path) -> Results:
    """A run that is in two stores counts once."""
    read = [run for place in (folder, *others) for run in _read_store(place)]
    runs = list({run.id: run for run in reversed(read) if isinstance(run, Run)}.values())
    runs.sort(
        key=lambda run: (
            str(run.config["experiment"]),
            run.method,
            np.nan_to_num(run.tau),
            run.command,
            run.id,
        )
    )
    return Results(folder, runs, [message for message in read if isinstance(message, str)])


def _read_store(folder: Path) -> Sequence[Run | str]:
    """Each run, or why it cannot be read."""
    if not (folder / "runs").is_dir():
        if (folder / "tables/summary.csv").is_file() and (folder / "tables/histories.parquet").is_file():
            return published_runs(folder)
        raise InputError(f"{folder} holds no results; make some with dgexp run or dgexp reproduce")

    def read(place: Path) -> Run | str:
        try:
            run = read_run(place, solver_digest())
            row_of(run)
        except InputError as error:
            return str(error)
        except (ValueError, TypeError, AttributeError) as error:
            return f"run {place.name} is damaged: {error}"
        return run

    return [read(path) for path in sorted((folder / "runs").iterdir()) if path.is_dir()]


def load_results(
    folder: str | os.PathLike[str] = "results/local", *others: str | os.PathLike[str]
) -> Results:
    """Read one store, or several, into `summary`, a row for each run, and `histories`, a row for each step.

    A run that is damaged, or has a newer format, is named in a warning and left out.
    """
    results = read_results(*(Path(place).expanduser() for place in (folder, *others)))
    for message in results.skipped:
        warnings.warn(message, stacklevel=2)
    return results
