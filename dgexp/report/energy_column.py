"""One column that names the energy, in the place of the many keys that make it up."""

from dataclasses import replace

import pandas as pd

from dgexp.analysis.ranking import MARKS
from dgexp.analysis.summary import key_of, with_role
from dgexp.analysis.wording import cell, energy_name, facts, value_labels
from dgexp.harness.config.keys import Role
from dgexp.tables.sheet import Sheet


def with_one_energy(sheet: Sheet, table: pd.DataFrame, runs: pd.DataFrame) -> Sheet:
    """`table` has the sheet's rows, and `runs` also the keys that do not vary."""
    keys = with_role(sheet.labels, Role.DATA, Role.ENERGY)
    keys = [key for key in keys if not key_of(key).names_image and key not in ("experiment", *MARKS)]
    numbers = [key for key in keys if key not in ("penalty", "fit", "energy")]
    if len(numbers) == len(keys) < 3:
        return sheet  # A number or two keep their columns, by which a reader can sort.
    fixed = runs.iloc[0].to_dict()
    own = value_labels(runs["energy"].unique())
    names = [
        ", ".join([own[row["energy"]] if cell(row["energy"]) else energy_name(row), *facts(row, numbers)])
        for row in (fixed | row for row in table.to_dict("records"))
    ]
    place = min(map(list(sheet.cells).index, keys))
    cells = sheet.cells.drop(columns=keys)
    cells.insert(place, "energy", names)
    labels = [name for name in cells if name in (*sheet.labels, "energy")]
    return replace(
        sheet, cells=cells, labels=labels, numbers=[name for name in sheet.numbers if name in cells]
    )
