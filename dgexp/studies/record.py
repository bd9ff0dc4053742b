"""study.json: what a study found in a store, so that its report can be written again without its code.

The file may come from anyone. It holds text alone, and names no file outside the store.
"""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from dgexp.analysis.ranking import Score
from dgexp.analysis.wording import Vocabulary
from dgexp.errors import InputError, one_line
from dgexp.plotting.style import Plate
from dgexp.report.findings import Findings, Table, Verdict
from dgexp.store.outputs import Outputs
from dgexp.studies.outputs import SMOKE
from dgexp.studies.study import FORMATS, is_file_name
from dgexp.tables.sheet import FLOATS, LABEL, NUMBER, Sheet

FORMAT_VERSION = 1
_NAME = "study.json"


@dataclass(frozen=True)
class StudyRecord:
    packaged: str  # the study's name, if it is one of ours
    findings: Findings
    runs: set[str]  # the ids of the study's runs
    file: str = ""  # the study's name in its folder
    words: Vocabulary = field(default_factory=Vocabulary)  # Its `tex` is code, and is not stored.
    score: Score | None = None
    whole_store: bool = True  # whether the report shows the store's other runs too
    is_quick: bool = False
    overrides: tuple[str, ...] = ()

    def files(self, store: Path) -> set[Path]:
        found = self.findings
        tables = [table.name for table in found.tables] + (["claims"] if found.claims else [])
        return {
            *(store / "tables" / f"{name}.{kind}" for name in tables for kind in FORMATS),
            *(plate.path.with_suffix(kind) for plate in found.figures for kind in (".png", ".pdf")),
        }


def write_record(store: Path, record: StudyRecord) -> None:
    found = record.findings
    content = {
        "format_version": FORMAT_VERSION,
        "packaged": record.packaged,
        **{name: getattr(found, name) for name in ("title", "about", "credits", "notices", "answer")},
        "claims": [asdict(claim) for claim in found.claims],
        "tables": [_table_as_data(table) for table in found.tables],
        "figures": [asdict(plate) | {"path": plate.path.stem} for plate in found.figures],
        "file": record.file,
        "labels": record.words.labels,
        "order": record.words.order,
        "runs": sorted(record.runs),
        "score": record.score and list(record.score),
        **{name: getattr(record, name) for name in ("whole_store", "is_quick", "overrides")},
    }
    Outputs(store).write_text(_NAME, json.dumps(content, indent=1) + "\n")


def _table_as_data(table: Table) -> dict[str, Any]:
    sheet = table.sheet
    data = vars(sheet) | {
        "cells": sheet.cells.to_dict("list"),
        "best": sorted((int(k), name) for k, name in sheet.best),
    }
    return vars(table) | {"sheet": data}


def read_record(store: Path) -> StudyRecord | None:
    """None if no study has written to this store."""
    path = store / _NAME
    if not path.exists():
        return None
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise ValueError("it was written by a newer dgexp")
        findings = Findings(
            str(content["title"]),
            str(content["about"]),
            str(content["credits"]),
            [str(text) for text in content["notices"]],
            [str(text) for text in content["answer"]],
            [Verdict(**claim) for claim in content["claims"]],
            [_table_from(table) for table in content["tables"]],
            [
                Plate(**plate | {"path": store / "figures" / f"{_plain(plate['path'])}.png"})
                for plate in content["figures"]
            ],
        )
        words = Vocabulary(
            labels={name: str(text) for name, text in content.get("labels", {}).items()},
            order={key: [*map(str, texts)] for key, texts in content.get("order", {}).items()},
        )
        packaged = str(content["packaged"])
        return StudyRecord(
            packaged,
            findings,
            set(content["runs"]),
            str(content.get("file", "")),
            words,
            Score(str(content["score"][0]), int(content["score"][1])) if content.get("score") else None,
            bool(content.get("whole_store", packaged == "paper")),
            bool(content.get("is_quick", SMOKE in findings.notices)),
            tuple(map(str, content.get("overrides", ()))),
        )
    except (AttributeError, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} cannot be read ({one_line(error)}); delete it, or run its study again"
        ) from error


def _plain(name: str) -> str:
    if not is_file_name(name):
        raise ValueError(f"{name!r} is not the name of a table or a figure")
    return name


def _table_from(data: dict[str, Any]) -> Table:
    sheet = data["sheet"]
    cells = pd.DataFrame(sheet["cells"], dtype=object).map(str)
    # A cell of numbers goes into LaTeX as mathematics, so it must be one.
    numbers = [name for name in sheet["numbers"] if all(map(NUMBER.fullmatch, cells[name]))]
    best = {(k, name) for k, name in sheet["best"]}
    made = Sheet(cells, str(sheet["caption"]), list(sheet["labels"]), numbers, best, bool(sheet["has_keys"]))
    label = sheet.get("label", "")
    made = replace(made, title=str(data["title"]), label=label if LABEL.fullmatch(label) else "")
    made = replace(
        made,
        bold_note=str(sheet.get("bold_note", "")),
        groups={str(name): str(group) for name, group in sheet.get("groups", {}).items() if name in cells},
        summary_rows=int(sheet.get("summary_rows", 0)),
        float=sheet["float"] if sheet.get("float") in FLOATS else "",
    )
    return Table(_plain(data["name"]), str(data["title"]), made, str(data["csv"]))
