"""The table of runs: the keys that tell them apart, each one's command, and its picture pixel for pixel."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from PIL import Image

from dgexp.analysis.ranking import MARKS
from dgexp.analysis.summary import swept
from dgexp.analysis.wording import (
    label,
    problem_title,
    records,
)
from dgexp.errors import InputError
from dgexp.report.embedding import lossless
from dgexp.report.energy_column import with_one_energy
from dgexp.report.findings import Table
from dgexp.store.run import Run
from dgexp.tables.cells import texts_of
from dgexp.tables.formats import as_csv
from dgexp.tables.sheet import NUMBER, Sheet

# In values, each about half a byte on the page. A picture beyond its share is cut, never scaled.
_ALL_PICTURES = 32e6
_ONE_PICTURE = 2e6
_MANY = 300  # runs, from which the tables alone make a long page, and the pictures get a quarter
_FIGURES = ("steps", "final_energy", "psnr", "seconds")


@dataclass(frozen=True)
class Entry:
    run_id: str
    label: str
    cut: str  # what a caption must add, if the picture is not whole
    command: str
    message: str
    picture: str = ""
    input: str = ""  # a key of `RunList.inputs`


@dataclass(frozen=True)
class RunList:
    table: Table
    entries: list[Entry]
    inputs: dict[str, str]


def run_list(runs: list[Run], scored: pd.DataFrame, summary: pd.DataFrame) -> RunList:
    """`scored` has a row for each of the runs, and `summary` is for the CSV."""
    keys = list(dict.fromkeys(["method", *swept(scored), "tau", *MARKS]))
    table = scored.assign(timed_on="")
    texts = {name: texts_of(table, name, True, {}) for name in (*keys, "status", *_FIGURES)}
    cells = pd.DataFrame({name: column for name, column in texts.items() if any(column)})
    labels = [name for name in cells if name in keys]
    numbers = [name for name in _FIGURES if name in cells]
    caption = f"{problem_title(scored)}."
    sheet = with_one_energy(
        Sheet(cells, caption, labels, numbers, title="All runs", label="tab:runs"), scored, scored
    )
    rows = records(scored, ["psnr", "message"])
    share = _share([run.final.get("unknowns") or 0 for run in runs])
    entries = []
    inputs: dict[str, str] = {}
    for run, shown, row in zip(runs, sheet.cells.to_dict("records"), rows, strict=True):
        parts = [_fact(key, shown[key]) for key in sheet.labels if shown[key]]
        parts += [] if math.isnan(row["psnr"]) else [f"{row['psnr']:.2f} dB"]
        picture, cut = _picture(run, "result.png", share)
        source = str(run.record["files"].get("input.png", ""))
        if picture and source not in inputs:
            inputs[source] = _picture(run, "input.png", share)[0]
        entries.append(Entry(run.id, ", ".join(parts), cut, run.command, row["message"], picture, source))
    return RunList(Table("runs", "", sheet, as_csv(summary)), entries, inputs)


def _fact(key: str, text: str) -> str:
    if key == "tau" and text.startswith("from "):
        return f"adaptive {label(key)} {text}"
    return f"{label(key)} = {text}" if NUMBER.fullmatch(text) or text in ("yes", "no") else text


def _share(sizes: list[int]) -> float:
    """The most values that one picture may have."""
    share = _ONE_PICTURE
    room = _ALL_PICTURES if len(sizes) < _MANY else _ALL_PICTURES / 4
    while np.minimum(sizes, share).sum() > room:
        share *= 0.95
    return share


def _picture(run: Run, name: str, share: float) -> tuple[str, str]:
    """Its address, and what a caption must add if it was cut."""
    try:
        picture = run.picture(name)
    except InputError:  # The file is damaged, and the run's figures are not.
        picture = None
    if picture is None:
        return "", ""
    if picture.size <= share:
        return lossless(Image.fromarray(picture)), ""
    rows, columns = picture.shape[:2]
    height, width = (max(1, int(n * math.sqrt(share / picture.size))) for n in (rows, columns))
    middle = picture[(rows - height) // 2 :, (columns - width) // 2 :][:height, :width]
    return lossless(Image.fromarray(middle)), f" (the middle {height}×{width} of {rows}×{columns} pixels)"
