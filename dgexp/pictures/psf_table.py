"""A table of numbers, as spreadsheets, R, MATLAB and people write it."""

import csv
import re
import unicodedata

import numpy as np

from dgexp.errors import InputError
from dgexp.pictures.page import Array

_REMARK = re.compile(r"\s*(?!#(N/A|[A-Z/0]+[!?]))[#%`]")  # but not a spreadsheet's #DIV/0!
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?(/\d+)?|[-+]?(nan|inf(inity)?)", re.IGNORECASE)


def value_of(cell: str) -> float:
    top, _, bottom = cell.replace(",", ".").partition("/")
    return float(top) / int(bottom or 1)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: list[str]) -> str:
    """The separator, judged from the lines that hold nothing but numbers."""
    rows = [line.strip().rstrip(";") for line in lines if not re.search(r"[^\W\deE]", line)] or lines
    text = re.sub(r'"[^"]*"', "0", "\n".join(rows))
    for mark in ";|":
        if mark in text:
            return mark
    if re.search(r"[\d.][ \t]+[-+.\d]", text) or (
        any(line.rstrip().endswith(";") for line in lines) and "," not in text
    ):
        return " "
    if all(re.fullmatch(r"-?0,\d+", row) for row in rows if row) and "," in text:
        raise InputError(
            f"is {rows[-1]} one number or two? Write decimal points, or separate columns by semicolons"
        )
    return ","


def _numeric_rows(text: str) -> list[tuple[int, list[str]]]:
    """The cells of each line of numbers, with the line's number. Remarks and titles are passed over."""
    plain = unicodedata.normalize("NFKC", text).translate(str.maketrans("\u2212[]\x1a", "-   "))
    lines = {k: line for k, line in enumerate(plain.splitlines(), 1) if not _REMARK.match(line)}
    delimiter = _delimiter([line for line in lines.values() if re.search(r"\d", line)])
    cells = {k: _cells(line.rstrip().removesuffix(";"), delimiter) for k, line in lines.items()}
    words = {k: [cell for cell in row if cell and not NUMBER.fullmatch(cell)] for k, row in cells.items()}
    rows = [(k, row) for k, row in cells.items() if row and not words[k]]
    if not rows:
        raise InputError("neither a picture nor a table of numbers (in UTF-16, that needs a byte order mark)")
    for k in filter(words.get, lines):
        # A line as long as the table's, with one word among numbers, is no title but a row with a slip.
        if k > rows[0][0] or (len(words[k]) == 1 < sum(map(bool, cells[k])) == len(rows[0][1])):
            raise InputError(f"line {k}: {words[k][0]!r:.30} is not a number")
    return rows


def _is_numbering(table: list[list[str]], is_announced: bool) -> bool:
    """Whether the first row just numbers the columns, from 0 or from 1, as pandas and R write it."""
    head = [cell for cell in table[0] if cell]
    rest = table[1:]
    if not rest or not any(head == [str(first + k) for k in range(len(head))] for first in (0, 1)):
        return False
    # A tiny kernel of whole numbers may well begin with 1, 2, 3.
    unlike = not all(cell.isdigit() for row in rest for cell in row) or len(rest) == len(head)
    return is_announced or len(head) > 4 or (len(head) > 2 and unlike)


def table_of(text: str) -> Array:
    table = _numeric_rows(text)
    has_corner = not table[0][1][0] and any(row[0] for _, row in table[1:])
    if _is_numbering([row for _, row in table], has_corner):
        table = table[1:]
    columns = [list(column) for column in zip(*(row for _, row in table), strict=False)]
    if _is_numbering(columns, has_corner or bool(re.match(r'\W*("V1"|(""|)[,;\t]+"?[A-Za-z])', text))):
        table = [(number, cells[1:]) for number, cells in table]
    while table and not any(cells[0] for _, cells in table):
        table = [(number, cells[1:]) for number, cells in table]
    for number, cells in table:
        if "" in cells or len(cells) != len(table[0][1]):
            raise InputError(
                f"line {number} has {sum(map(bool, cells))} numbers, where {len(table[0][1])} are due"
            )
    return np.array([[value_of(cell) for cell in cells] for _, cells in table])
