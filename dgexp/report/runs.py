"""The table of runs: the keys that tell them apart, each one's command, and its picture pixel for pixel."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from dgexp.analysis.comparison import swept
from dgexp.analysis.runs import Run
from dgexp.analysis.wording import cell, heading, is_idle, method_labels, value_labels
from dgexp.errors import InputError
from dgexp.report.embedding import lossless
from dgexp.report.energy_column import with_one_energy
from dgexp.report.findings import Table
from dgexp.results.results import Results
from dgexp.tables.formats import as_csv
from dgexp.tables.sheet import NUMBER, Sheet

# In values, each about half a byte on the page. A picture beyond its share is cut, never scaled.
_ALL_PICTURES = 32e6
_ONE_PICTURE = 2e6
_MANY = 300  # runs, from which the tables alone make a long page, and the pictures get a quarter
_FIGURES = {"steps": ".0f", "final_energy": ".8g", "psnr": ".2f", "seconds": ".3g"}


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


def run_list(results: Results) -> RunList:
    summary = results.summary
    names = summary["method"].map(method_labels(summary["method"].unique()))
    keys = ["experiment"] * (summary["experiment"].nunique() > 1) + [
        "tau0",
        *swept(summary),
        "version",
        "stale",
    ]
    rows = summary.to_dict("records")
    columns: dict[str, Any] = {"method": names}
    columns |= {
        key: ["" if is_idle(row, key) else cell(row[key]) for row in rows] for key in [*keys, "status"]
    }
    for key in (key for key in keys if key != "stale"):
        words = value_labels(summary[key].unique())
        columns[key] = [words.get(text, text) for text in columns[key]]
    columns |= {name: summary[name].astype(float).apply(cell, spec=spec) for name, spec in _FIGURES.items()}
    cells = pd.DataFrame({name: texts for name, texts in columns.items() if any(texts)})
    labels = [name for name in cells if name not in (*_FIGURES, "status")]
    numbers = [name for name in _FIGURES if name in cells]
    sheet = with_one_energy(Sheet(cells, labels=labels, numbers=numbers, label="tab:runs"), summary, summary)

    share = _share([run.final.get("unknowns") or 0 for run in results.runs])
    entries = []
    inputs: dict[str, str] = {}
    for run, shown, row in zip(results.runs, sheet.cells.to_dict("records"), rows, strict=True):
        parts = [
            f"{heading(key)} = {shown[key]}"
            if NUMBER.fullmatch(shown[key]) or shown[key] in ("yes", "no")
            else shown[key]
            for key in sheet.labels
            if shown[key]
        ]
        parts += [] if math.isnan(row["psnr"]) else [f"{row['psnr']:.2f} dB"]
        picture, cut = _picture(run, "result.png", share)
        source = str(run.record["files"].get("input.png", ""))
        if picture and source not in inputs:
            inputs[source] = _picture(run, "input.png", share)[0]
        entries.append(
            Entry(run.folder.name, ", ".join(parts), cut, run.command, row["message"], picture, source)
        )
    return RunList(Table("runs", "", sheet, as_csv(summary)), entries, inputs)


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
