"""A table as it is read: cells of text, a caption, and which cells are bold."""

import re
from dataclasses import dataclass, field

import pandas as pd

from dgexp.analysis.wording import heading

NUMBER = re.compile(r"[-+.\d einf±≤†–?]*")  # all that a cell of numbers may hold
LABEL = re.compile(r"[\w:.+-]*", re.ASCII)  # and a label of LaTeX's
FLOATS = ("table", "table*", "none")


@dataclass(frozen=True)
class Sheet:
    cells: pd.DataFrame
    caption: str = ""
    labels: list[str] = field(default_factory=list)  # the columns that say which row is which
    numbers: list[str] = field(default_factory=list)  # the columns that hold no text of the user's
    best: set[tuple[int, str]] = field(default_factory=set)
    has_keys: bool = True  # whether the columns are named by keys, which `heading` puts into words
    title: str = ""
    label: str = ""  # for LaTeX's \ref
    bold_note: str = ""  # for the formats that have bold type
    groups: dict[str, str] = field(default_factory=dict)  # the words that some columns' names begin with
    summary_rows: int = 0  # at the end, under a rule
    float: str = ""  # LaTeX's environment, if it is not left to the table's width

    def headings(self, in_words: bool = True) -> dict[str, str]:
        return {name: heading(name, in_words) if self.has_keys else name for name in self.cells}

    @property
    def full_caption(self) -> str:
        """For a table that stands under no heading."""
        needs_stop = self.title[-1:].isalnum() or self.title.endswith((")", "%"))
        return f"{self.title}{'.' if needs_stop else ''} {self.caption}".strip()
