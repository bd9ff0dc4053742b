"""What every sweep gets without being asked: an answer, ranked tables and plots."""

from dataclasses import dataclass, replace

import pandas as pd

from dgexp.analysis.comparison import compare, ranked
from dgexp.analysis.headline import answer, at_best_tau
from dgexp.plotting.comparisons import draw_profile
from dgexp.plotting.lines import free_name
from dgexp.plotting.reconstructions import draw_reconstructions
from dgexp.plotting.style import Plate
from dgexp.plotting.sweeps import draw_sweeps
from dgexp.report.energy_column import with_one_energy
from dgexp.report.findings import Table
from dgexp.results.results import Results
from dgexp.tables.formats import as_csv
from dgexp.tables.sheet import sheet

_LEFT_TO_THE_CSV = ["gap", "inner_to_gap"]


@dataclass(frozen=True)
class Comparison:
    experiment: str
    answer: list[str]
    best: Table | None  # each method at its best τ, if that is less than all its settings
    every: Table
    run_ids: set[str]


def comparisons(scored: pd.DataFrame, gap: float, taken: list[str]) -> list[Comparison]:
    """One for each experiment. Their tables get other names than those that are taken."""
    found = []
    names = set(taken)
    for experiment, runs in scored.groupby("experiment"):
        every = ranked(compare(runs))
        best = at_best_tau(runs)
        found.append(
            Comparison(
                str(experiment),
                answer(runs, gap),
                _table(free_name(f"best {experiment}", names), best, runs, gap)
                if len(best) < len(every)
                else None,
                _table(free_name(f"settings {experiment}", names), every, runs, gap),
                set(runs["run_id"]),
            )
        )
    return found


def _table(name: str, table: pd.DataFrame, runs: pd.DataFrame, gap: float) -> Table:
    """Only what decides is bold: the time, or else the gap; and the best picture among several energies."""
    made = with_one_energy(sheet(table, gap, in_words=True), table, runs)
    deciding = ("seconds_to_gap" if table["seconds_to_gap"].notna().any() else "relative_gap", "psnr")
    cells = made.cells.drop(columns=_LEFT_TO_THE_CSV, errors="ignore")
    first = [name for name in (*made.labels, deciding[0]) if name in cells]  # in sight on a narrow screen
    cells = cells[[*first, *(name for name in cells if name not in first)]]
    made = replace(
        made, cells=cells, best={place for place in made.best if place[1] in deciding}, label=f"tab:{name}"
    )
    return Table(name, "", made, as_csv(table))


def draw_plots(results: Results, left_out: set[str], gap: float) -> list[Plate]:
    """Of all runs but those that a study draws for itself."""
    folder = results.folder / "figures"
    for pattern in ("sweep_*", "panels/sweep_*"):  # Their runs may be gone.
        for path in folder.glob(f"{pattern}.p[dn][fg]"):
            path.unlink()
    runs = results.scored(gap)
    runs = runs[~runs["run_id"].isin(left_out)]
    if runs["final_energy"].isna().all():
        return []
    profile = draw_profile(runs, gap, folder)
    return [
        *([profile] if profile else []),
        *draw_reconstructions([run for run in results.runs if run.folder.name not in left_out], folder),
        *draw_sweeps(runs, results.curves(), folder),
    ]
