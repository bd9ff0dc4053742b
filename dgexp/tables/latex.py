"""A table in LaTeX that needs booktabs alone, and fits the `article` class with one column or two.

One that is wider than a column is a `table*`. If it is wider than a page, it wraps its texts, gets smaller
type and has its spreads below its means. Only then does it go on below, with its labels repeated, and never
between rivals. A long one goes on over the page.
"""

import math
import re
from dataclasses import dataclass, replace
from itertools import groupby

import pandas as pd

from dgexp.analysis.wording import vocabulary
from dgexp.errors import printable
from dgexp.tables import tex_text
from dgexp.tables.sheet import Sheet

# All lengths are in points.
_COLUMN, _PAGE, _HEIGHT = 227, 343, 520
_GUTTER = 6
_WRAPPED = 12  # letters, beyond which a text may wrap


@dataclass(frozen=True)
class _Type:
    command: str
    letter: float
    line: float
    stacks: bool = False  # whether a spread stands below its mean


_SMALL, _SMALLER = _Type(r"\footnotesize", 4.4, 9.5), _Type(r"\scriptsize", 4.05, 8)
_TYPES = (_SMALL, _SMALLER, replace(_SMALLER, stacks=True))


class _Layout:
    """The widths of a sheet's columns in one size of type, and the blocks of them that fit side by side."""

    def __init__(self, sheet: Sheet, size: _Type, room: float) -> None:
        self.sheet = sheet
        self.room = room
        self.headings = {
            name: words.removeprefix(f"{sheet.groups[name]}, ") if name in sheet.groups else words
            for name, words in sheet.headings().items()
        }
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
        least = {name: max(10 * size.letter, self._heading_width(name)) for name in self.wrapped}
        for name, group in sheet.groups.items():
            share = size.letter * tex_text.letters(group) / [*sheet.groups.values()].count(group)
            widest[name] = max(widest[name], share)
        self.widths = widest | least
        self.is_cramped = sum(widest.values()) + _GUTTER * len(widest) > room
        self.blocks = self._blocks()
        for name in self.wrapped:  # They share the room that is left, the longer texts getting more.
            shares = []
            for block in (block for block in self.blocks if name in block):
                left = room - sum((widest | least)[other] + _GUTTER for other in block)
                needs = {other: math.sqrt(sum(self.lengths[other])) for other in block if other in least}
                shares.append(left * needs[name] / sum(needs.values()))
            self.widths[name] = min(widest[name], least[name] + max(0, min(shares)))

    def _length(self, name: str, text: str) -> float:
        if name not in self.sheet.numbers:
            return self.size.letter * (tex_text.letters(text) + sum(map(str.isupper, text)) / 2)
        parts = text.replace(" ± ", " ±").split(" ", 1) if self.size.stacks and "±" in text else [text]
        is_bold = any(name == column for _, column in self.sheet.best)
        # A point is narrow, and a sign or a power of ten is wide.
        widths = (
            len(p) - p.count(".") / 2 + 2.2 * p.count("e") + 0.8 * len(re.findall("[-±≤]", p)) for p in parts
        )
        return self.size.letter * max(widths) * (1.08 if is_bold else 1)

    def heading_lines(self, name: str) -> list[str]:
        words = self.headings[name]
        if words in vocabulary().tex:
            return [words]
        lines = re.sub(r"(?<=\w{6}–)", " ", re.sub(r"(?<= to) (?=gap)| (?=\(s\))", "\0", words)).split()
        return [line.replace("\0", " ") for line in lines]

    def _heading_width(self, name: str) -> float:
        return max((self._length("", line) for line in self.heading_lines(name)), default=0)

    def _blocks(self) -> list[list[str]]:
        def width(names: list[str]) -> float:
            return sum(self.widths[name] + _GUTTER for name in names)

        if width(list(self.widths)) <= self.room:
            return [list(self.widths)]
        labels = self.sheet.labels if width(self.sheet.labels) < 0.75 * self.room else []
        blocks = [list(labels)]
        for name in (name for name in self.widths if name not in labels):
            if blocks[-1] != labels and width([*blocks[-1], name]) > self.room:
                blocks.append(list(labels))
            blocks[-1].append(name)
        return blocks

    def _height(self, k: int) -> float:
        def lines(name: str) -> int:
            share = self.lengths[name][k] / self.widths[name]
            if name in self.wrapped and share > 1:
                return math.ceil(1.2 * share)
            return 2 if self.size.stacks else 1

        return sum(
            self.size.line * max(map(lines, block)) + (3 if self.is_cramped else 0) for block in self.blocks
        )

    def pages(self) -> list[range]:
        """A page ends where the first label changes, if it can."""
        cells = self.sheet.cells
        caption = 12 * math.ceil(len(_caption(self.sheet)) / (self.room / 5.3))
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
            return tex_text.number(text, (k, name) in self.sheet.best, self.size.stacks)
        if name in self.wrapped and self.is_cramped:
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
        end = r" \\[3pt]" if self.is_cramped else r" \\"
        first_mean = len(self.sheet.cells) - self.sheet.summary_rows
        body = []
        for k in rows:
            body += [r"\midrule"] if k == first_mean else []
            body.append(" & ".join(self._cell(k, name) for name in names) + end)
        return [
            rf"\begin{{tabular}}{{{kinds}}}",
            r"\toprule",
            *self._spanners(names),
            " & ".join(heads) + r" \\",
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
        ]

    def _spanners(self, names: list[str]) -> list[str]:
        """The row of the groups' names, and the rules under them."""
        heads, rules, first = [], [], 1
        for group, members in groupby(self.sheet.groups.get(name, "") for name in names):
            count = len(list(members))
            heads.append(rf"\multicolumn{{{count}}}{{c}}{{{tex_text.text(group)}}}")
            rules += [rf"\cmidrule(lr){{{first}-{first + count - 1}}}"] if group else []
            first += count
        return [" & ".join(heads) + r" \\", "".join(rules)] if rules else []


def _turned(sheet: Sheet) -> Sheet:
    """With its columns as rows."""
    first, *others = sheet.cells
    cells = sheet.cells.set_index(first).T.reset_index(names=" ")
    numbers = list(cells)[1:] if set(others) <= set(sheet.numbers) else []
    return replace(sheet, cells=pd.DataFrame(cells), labels=[" "], numbers=numbers, groups={}, summary_rows=0)


def _fitted(sheet: Sheet, room: float) -> _Layout:
    for size in _TYPES:
        layout = _Layout(sheet, size, room)
        if len(layout.blocks) == 1 and (size is not _SMALL or not (layout.is_cramped and layout.wrapped[1:])):
            return layout
    # In a table of one's own the columns may be the rivals. As rows, they stay together.
    names = sheet.cells.iloc[:, 0]
    can_turn = (
        not (sheet.has_keys or sheet.best) and len(names) and names.is_unique and not layout.wrapped[1:]
    )
    return _Layout(_turned(sheet), _SMALLER, room) if can_turn else layout


def _caption(sheet: Sheet) -> str:
    return f"{sheet.full_caption} {sheet.bold_note}".strip()


def as_latex(sheet: Sheet) -> str:
    lines = [r"% needs \usepackage{booktabs}"]
    if sheet.cells.columns.empty:
        sheet = replace(sheet, cells=pd.DataFrame(columns=[" "]))
    environment = sheet.float or ("table*" if _Layout(sheet, _SMALL, _COLUMN).is_cramped else "table")
    layout = _fitted(sheet, _COLUMN if environment == "table" else _PAGE)
    setting = rf"{layout.size.command}\setlength{{\tabcolsep}}{{{_GUTTER / 2:g}pt}}"
    if environment == "none":
        lines += [f"% {printable(_caption(sheet))}", "{" + setting]
        blocks = ["\n".join(layout.tabular(range(len(layout.sheet.cells)), names)) for names in layout.blocks]
        return "\n".join([*lines, "\\par\\medskip\n".join(blocks) + "}", ""])
    for rows in layout.pages():
        if rows.start:
            lines += [r"\clearpage", rf"\begin{{{environment}}}[!htbp]"]
            lines.append(r"\addtocounter{table}{-1}\caption[]{Continued.}")
        else:
            lines += [rf"\begin{{{environment}}}[!htbp]", r"\sloppy"]
            lines.append(rf"\caption{{{tex_text.text(_caption(sheet), is_breakable=True)}}}")
            lines += [rf"\label{{{sheet.label}}}"] if sheet.label else []
        lines.append(rf"\medskip\centering{setting}")
        for names in layout.blocks:
            lines += [*layout.tabular(rows, names), r"\par\medskip"]
        lines.append(rf"\end{{{environment}}}")
    return "\n".join([*lines, ""])
