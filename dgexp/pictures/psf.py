"""Blur kernels: by name, from a picture, or from a table of numbers."""

import csv
import math
import re
import unicodedata
from pathlib import Path

import numpy as np

from dgexp.errors import InputError
from dgexp.files import decoded
from dgexp.pictures.page import Array
from dgexp.pictures.reading import blaming, format_of, read_picture

_LARGEST = 4001  # pixels a side, for a named kernel
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?(/\d+)?|[-+]?(nan|inf(inity)?)", re.IGNORECASE)


def is_named(spec: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z]{2,}:[^/\\]*", spec)) and not Path(spec).exists()


def spelt_plainly(spec: str) -> str:
    """One spelling for each named kernel."""
    name, _, text = spec.partition(":")
    return f"{name.lower()}:{_value(text):.12g}" if _NUMBER.fullmatch(text) else spec


def read_psf(spec: str) -> Array:
    """The kernel `box:SIZE`, `gaussian:SIGMA` or that in a file, scaled to sum 1."""
    with blaming(spec):
        return normalised(_named(spec) if is_named(spec) else _from_file(Path(spec)))


def normalised(kernel: Array) -> Array:
    if not np.isfinite(kernel).all():
        raise InputError("the blur kernel has NaN or infinity")
    if abs(kernel.sum()) <= 1e-6 * np.abs(kernel).sum():
        raise InputError("the blur kernel sums to zero, so it cannot be scaled to sum 1")
    return kernel / kernel.sum()


def _named(spec: str) -> Array:
    name, _, text = spec.partition(":")
    size = _value(text) if _NUMBER.fullmatch(text) else math.nan
    if name.lower() == "box" and 1 <= size <= _LARGEST and size.is_integer():
        return np.ones((int(size), int(size)))
    if name.lower() == "gaussian" and 0 < size <= _LARGEST // 8:
        reach = int(4 * size + 0.5)
        bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / size) ** 2)
        return np.outer(bell, bell)
    raise InputError(
        f"not a kernel; use a file, box:SIZE (1 to {_LARGEST}) or gaussian:SIGMA (up to {_LARGEST // 8})"
    )


def _from_file(path: Path) -> Array:
    if format_of(path) is None:
        return _table(decoded(path.read_bytes()))
    page, *others = read_picture(path).pages
    if others:
        raise InputError(f"a blur kernel is one picture, but this has {len(others) + 1} pages")
    kernel = np.atleast_3d(page.values()).mean(axis=2)
    return kernel if page.alpha is None or page.premultiplied else kernel * page.alpha


def _value(cell: str) -> float:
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
    lines = {k: line for k, line in enumerate(plain.splitlines(), 1) if not re.match(r"\s*[#%`]", line)}
    delimiter = _delimiter([line for line in lines.values() if re.search(r"\d", line)])
    cells = {k: _cells(line.rstrip().removesuffix(";"), delimiter) for k, line in lines.items()}
    words = {k: [cell for cell in row if cell and not _NUMBER.fullmatch(cell)] for k, row in cells.items()}
    rows = [(k, row) for k, row in cells.items() if row and not words[k]]
    if not rows:
        raise InputError("neither a picture nor a table of numbers")
    for k in filter(words.get, lines):
        # A line as long as the table's, with one word among numbers, is no title but a row with a slip.
        if k > rows[0][0] or (len(words[k]) == 1 < sum(map(bool, cells[k])) == len(rows[0][1])):
            raise InputError(f"line {k}: {words[k][0]!r:.30} is not a number")
    return rows


def _table(text: str) -> Array:
    table = _numeric_rows(text)
    if table[0][1] == ["", *map(str, range(len(table[0][1]) - 1))]:  # pandas' row and column numbers
        table = [(number, cells[1:]) for number, cells in table[1:]]
    while table and not any(cells[0] for _, cells in table):
        table = [(number, cells[1:]) for number, cells in table]
    for number, cells in table:
        if "" in cells or len(cells) != len(table[0][1]):
            raise InputError(
                f"line {number} has {sum(map(bool, cells))} numbers, where {len(table[0][1])} are due"
            )
    return np.array([[_value(cell) for cell in cells] for _, cells in table])
