"""What every sweep gets without being asked: a headline, ranked tables and plots."""

from dataclasses import dataclass, replace

import pandas as pd

from dgexp.analysis.headline import headline
from dgexp.analysis.ranking import Choice
from dgexp.plotting import style
from dgexp.plotting.panels import free_name
from dgexp.plotting.presets import presets
from dgexp.report.energy_column import with_one_energy
from dgexp.report.findings import Table
from dgexp.results.results import Results, with_aliases
from dgexp.store.outputs import Outputs
from dgexp.tables.comparison import ComparisonTable, TableOptions
from dgexp.tables.formats import as_csv


@dataclass(frozen=True)
class Section:
    experiment: str
    answer: list[str]
    best: Table | None  # each method at its best τ, if that is less than all its settings
    every: Table
    run_ids: set[str]


def sections(scored: pd.DataFrame, choice: Choice, taken: list[str]) -> list[Section]:
    """One for each experiment. Their tables get other names than those that are taken."""
    found = []
    names = set(taken)
    for experiment, runs in scored.groupby("experiment"):
        own = choice if choice.score is None or choice.score.can_rank(runs) else replace(choice, score=None)
        every = ComparisonTable(runs, own, TableOptions(), is_ranked=True)
        best = ComparisonTable(
            runs, replace(own, best=("tau",)), TableOptions(by=("method",)), is_ranked=True
        )
        short = (
            _table(free_name(f"best {experiment}", names), "Each method at its best τ", best)
            if len(best.frame) < len(every.frame)
            else None
        )
        long = _table(free_name(f"settings {experiment}", names), "All settings, ranked", every)
        found.append(Section(str(experiment), headline(runs, own), short, long, set(runs["run_id"])))
    return found


def _table(name: str, title: str, table: ComparisonTable) -> Table:
    sheet = with_one_energy(table.sheet(), table.frame, table.compared.runs)
    return Table(
        name, title, replace(sheet, title=title, label=f"tab:{name}"), as_csv(with_aliases(table.numbers()))
    )


def draw_plots(results: Results, runs: pd.DataFrame, choice: Choice) -> list[style.Plate]:
    """Of these scored runs. Those of other runs go."""
    folder = results.folder / "figures"
    outputs = Outputs(results.folder)
    patterns = (f"{place}{name}*" for place in ("", "panels/") for name in ("sweep_", "performance_profile"))
    outputs.remove([path for pattern in patterns for path in folder.glob(pattern)])
    plates = []
    names: set[str] = set()
    with style.look():
        for preset in (
            presets(runs, results.by_id, results.curves(), choice)
            if runs["final_energy"].notna().any()
            else ()
        ):
            name = free_name(preset.name, names)
            path = style.save(preset.drawn.figure, folder / name, dpi=130, write=outputs.writing)
            for part, figure in preset.parts.items():
                style.save(figure, folder / "panels" / f"{name}_{part}", ("pdf",), write=outputs.writing)
            plates.append(style.Plate(path, preset.title, preset.drawn.caption, preset.drawn.commands))
    return plates
