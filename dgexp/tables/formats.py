"""Tables as text, Markdown and CSV. Whatever a cell holds stays text."""

import re
from pathlib import Path

import pandas as pd

from dgexp.errors import printable

_FORMULA = r"[=+\-@\t\r]"  # what makes a spreadsheet compute a cell


def as_csv(frame: pd.DataFrame) -> str:
    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(f"'*{_FORMULA}", cell) else cell

    words = frame.select_dtypes(exclude=["number", "bool"]).columns
    safe = frame.assign(**{name: frame[name].astype(object).map(inert) for name in words})
    return str(safe.rename(columns=inert).to_csv(index=False, lineterminator="\n"))


def read_csv(path: Path, text_columns: list[str]) -> pd.DataFrame:
    """The reverse of `as_csv`."""
    kinds = dict.fromkeys(text_columns, str)
    frame = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=[""])
    return frame.replace(f"^'('*{_FORMULA})", r"\1", regex=True)


def _grid(frame: pd.DataFrame) -> list[list[str]]:
    return [[printable(cell) for cell in row] for row in (frame.columns, *frame.to_numpy().tolist())]


def _aligned(grid: list[list[str]]) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*grid, strict=True)]
    grid = [grid[0], ["-" * width for width in widths], *grid[1:]]
    return [[cell.ljust(width) for cell, width in zip(row, widths, strict=True)] for row in grid]


def as_text(frame: pd.DataFrame, caption: str = "") -> str:
    lines = ["  ".join(row).rstrip() for row in _aligned(_grid(frame))]
    return "\n".join([*lines, *(["", printable(caption)] if caption else []), ""])


def as_markdown(frame: pd.DataFrame, caption: str = "") -> str:
    def escaped(cell: str) -> str:
        # Between two letters or digits an underscore is no emphasis, and names read better without a slash.
        cell = re.sub(r"[\\|`*$~\[\]]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", cell)
        return cell.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    grid = _aligned([[escaped(cell) for cell in row] for row in _grid(frame)])
    table = "".join(f"| {' | '.join(row)} |\n" for row in grid)
    return f"{table}\n{escaped(printable(caption))}\n" if caption else table
