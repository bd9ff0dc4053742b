"""One column that names the energy, in the place of the many keys that make it up."""

from dataclasses import replace

import pandas as pd

from dgexp.analysis.comparison import PICTURES, SEEDS, is_solver_key
from dgexp.analysis.wording import cell, energy_name, facts, value_labels
from dgexp.tables.sheet import Sheet

_NAMES = ("penalty.name", "fit.name", "energy")
_SILENT = {"noise": 0, "salt_and_pepper": 0, "p": 1, "problem": "denoising"}  # values that say nothing


def with_one_energy(sheet: Sheet, table: pd.DataFrame, runs: pd.DataFrame) -> Sheet:
    """`table` has the sheet's rows, and `runs` also the keys that do not vary."""
    others = (*PICTURES, *SEEDS, "experiment", "stale", "problem_id")
    keys = [
        key for key in sheet.labels if not is_solver_key(key) and key not in others and key in sheet.cells
    ]
    if len(keys) < 3 and not {*keys} & {*_NAMES}:
        return sheet  # A number or two keep their columns, by which a reader can sort.
    fixed = runs.iloc[0].to_dict()
    own = value_labels(runs["energy"].unique())
    names = []
    for row in (fixed | row for row in table.to_dict("records")):
        told = [key for key in keys if key not in _NAMES and row[key] != _SILENT.get(key)]
        names.append(
            ", ".join([own[row["energy"]] if cell(row["energy"]) else energy_name(row), *facts(row, told)])
        )
    place = min(map(list(sheet.cells).index, keys))
    cells = sheet.cells.drop(columns=keys)
    cells.insert(place, "energy", names)
    labels = [name for name in cells if name in (*sheet.labels, "energy")]
    return replace(
        sheet, cells=cells, labels=labels, numbers=[name for name in sheet.numbers if name in cells]
    )
