"""A table in LaTeX that needs booktabs alone, and fits the page of the `article` class.

A wide table first wraps its texts and gets smaller type. Only then does it go on below, with its labels
repeated, and never between rivals. A long one goes on over the page.
"""

import math
import re
from dataclasses import dataclass, replace

import pandas as pd

from dgexp.analysis.wording import heading, vocabulary
from dgexp.tables import tex_text
from dgexp.tables.sheet import Sheet

# All lengths are in points.
_WIDTH, _HEIGHT = 343, 520
_GUTTER = 6
_WRAPPED = 16  # letters, beyond which a text may wrap


@dataclass(frozen=True)
class _Type:
    command: str
    letter: float
    line: float


_TYPES = (_Type(r"\footnotesize", 4.4, 9.5), _Type(r"\scriptsize", 4.05, 8))


class _Layout:
    """The widths of a sheet's columns in one size of type, and the blocks of them that fit side by side."""

    def __init__(self, sheet: Sheet, size: _Type) -> None:
        self.sheet = sheet
        self.size = size
        self.lengths = {
            name: [self._length(name, text) for text in sheet.cells[name]] for name in sheet.cells
        }
        widest = {name: max([*self.lengths[name], self._heading_width(name)]) for name in sheet.cells}
        self.wrapped = [
            name
            for name in sheet.cells
            if name not in sheet.numbers and max(self.lengths[name], default=0) > _WRAPPED * size.letter
        ]
        least = {name: max(11 * size.letter, self._heading_width(name)) for name in self.wrapped}
        self.widths = widest | least
        self.blocks = self._blocks()
        for name in self.wrapped:  # They share the room that is left, the longer texts getting more.
            shares = []
            for block in (block for block in self.blocks if name in block):
                room = _WIDTH - sum((widest | least)[other] + _GUTTER for other in block)
                needs = {other: math.sqrt(sum(self.lengths[other])) for other in block if other in least}
                shares.append(room * needs[name] / sum(needs.values()))
            self.widths[name] = min(widest[name], least[name] + max(0, min(shares)))

    def _length(self, name: str, text: str) -> float:
        wider = 2 * text.count("e-") + text.count("±") if name in self.sheet.numbers else 0
        return self.size.letter * (tex_text.letters(text) + wider)

    def heading_lines(self, name: str) -> list[str]:
        words = heading(name) if self.sheet.has_keys else name
        if words in vocabulary().tex:
            return [words]
        lines = re.sub(r"(?<=\w{6}–)", " ", words.replace(" to gap", " to\0gap")).split()
        return [line.replace("\0", " ") for line in lines]

    def _heading_width(self, name: str) -> float:
        return self.size.letter * max(map(tex_text.letters, self.heading_lines(name)), default=0)

    def _blocks(self) -> list[list[str]]:
        def width(names: list[str]) -> float:
            return sum(self.widths[name] + _GUTTER for name in names)

        if width(list(self.widths)) <= _WIDTH:
            return [list(self.widths)]
        labels = self.sheet.labels if width(self.sheet.labels) < 0.75 * _WIDTH else []
        blocks = [list(labels)]
        for name in (name for name in self.widths if name not in labels):
            if blocks[-1] != labels and width([*blocks[-1], name]) > _WIDTH:
                blocks.append(list(labels))
            blocks[-1].append(name)
        return blocks

    def _height(self, k: int) -> float:
        def lines(name: str) -> int:
            share = self.lengths[name][k] / self.widths[name]
            return math.ceil(1.2 * share) if name in self.wrapped and share > 1 else 1

        return sum(self.size.line * max(map(lines, block)) + 3 * bool(self.wrapped) for block in self.blocks)

    def pages(self) -> list[range]:
        """A page ends where the first label changes, if it can."""
        cells = self.sheet.cells
        caption = 12 * math.ceil(len(self.sheet.full_caption) / 65)
        pages = []
        first = 0
        used = float(caption)
        for k in range(len(cells)):
            used += self._height(k)
            if used > _HEIGHT - 45 * len(self.blocks) and k > first:
                changes = [j for j in range(first + 1, k + 1) if cells.iat[j, 0] != cells.iat[j - 1, 0]]
                end = changes[-1] if changes and 2 * changes[-1] > first + k else k
                pages.append(range(first, end))
                first = end
                used = 12 + sum(map(self._height, range(first, k + 1)))
        return [*pages, range(first, len(cells))]

    def _cell(self, k: int, name: str) -> str:
        text = self.sheet.cells[name].iloc[k]
        if name in self.sheet.numbers:
            return tex_text.number(text, (k, name) in self.sheet.best)
        if name in self.wrapped:
            words = tex_text.text(text, is_breakable=True)
            return rf"\parbox[t]{{{self.widths[name]:.0f}pt}}{{\raggedright\hspace{{0pt}}{words}\strut}}"
        return tex_text.text(text)

    def tabular(self, rows: range, names: list[str]) -> list[str]:
        kinds = "".join("r" if name in self.sheet.numbers else "l" for name in names)
        heads = []
        for name, kind in zip(names, kinds, strict=True):
            lines = [tex_text.text(line) for line in self.heading_lines(name)]
            stack = r"\\".join(lines)
            heads.append(
                rf"\begin{{tabular}}[b]{{@{{}}{kind}@{{}}}}{stack}\end{{tabular}}" if lines[1:] else stack
            )
        end = r" \\[3pt]" if self.wrapped else r" \\"
        return [
            rf"\begin{{tabular}}{{{kinds}}}",
            r"\toprule",
            " & ".join(heads) + r" \\",
            r"\midrule",
            *(" & ".join(self._cell(k, name) for name in names) + end for k in rows),
            r"\bottomrule",
            r"\end{tabular}\par\medskip",
        ]


def _turned(sheet: Sheet) -> Sheet:
    """With its columns as rows."""
    first, *others = sheet.cells
    cells = sheet.cells.set_index(first).T.reset_index(names=" ")
    numbers = list(cells)[1:] if set(others) <= set(sheet.numbers) else []
    return replace(sheet, cells=pd.DataFrame(cells), labels=[" "], numbers=numbers)


def _fitted(sheet: Sheet) -> _Layout:
    for size in _TYPES:
        layout = _Layout(sheet, size)
        if len(layout.blocks) == 1 and (not layout.wrapped[1:] or size is _TYPES[-1]):
            return layout
    # In a table of one's own the columns may be the rivals. As rows, they stay together.
    names = sheet.cells.iloc[:, 0]
    can_turn = not sheet.has_keys and len(names) and names.is_unique and not layout.wrapped[1:]
    return _Layout(_turned(sheet), size) if can_turn else layout


def as_latex(sheet: Sheet) -> str:
    lines = [r"% needs \usepackage{booktabs}"]
    if sheet.cells.columns.empty:
        sheet = replace(sheet, cells=pd.DataFrame(columns=[" "]))
    layout = _fitted(sheet)
    for rows in layout.pages():
        if rows.start:
            lines += [
                r"\clearpage",
                r"\begin{table}[!htbp]",
                r"\addtocounter{table}{-1}\caption[]{Continued.}",
            ]
        else:
            lines += [r"\begin{table}[!htbp]", r"\sloppy"]
            lines.append(rf"\caption{{{tex_text.text(sheet.full_caption, is_breakable=True)}}}")
            lines += [rf"\label{{{sheet.label}}}"] * bool(sheet.label)
        lines.append(rf"\medskip\centering{layout.size.command}\setlength{{\tabcolsep}}{{{_GUTTER / 2:g}pt}}")
        for names in layout.blocks:
            lines += layout.tabular(rows, names)
        lines.append(r"\end{table}")
    return "\n".join([*lines, ""])
