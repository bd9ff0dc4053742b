"""Making a study's tables and figures from its runs, and deciding its claims."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dgexp.analysis.runs import LABELS
from dgexp.analysis.selection import Where, picked
from dgexp.analysis.wording import cell, heading
from dgexp.errors import InputError, located
from dgexp.files import write_text
from dgexp.harness.usercode import sources
from dgexp.plotting import style
from dgexp.plotting.axes import draw_axes
from dgexp.plotting.grid import GridOptions, draw_grid
from dgexp.plotting.options import PlotOptions
from dgexp.report.findings import DEPENDS, FAILS, HOLDS, NOT_RUN, Findings, Table, Verdict
from dgexp.results.results import Results
from dgexp.studies.document import Value
from dgexp.studies.study import Claim, Code, Output, Study
from dgexp.tables import formats
from dgexp.tables.comparison import ChosenTable, TableOptions
from dgexp.tables.latex import as_latex
from dgexp.tables.sheet import Sheet

SMOKE = "Smoke run: the runs were cut short by --quick."
_FIGURE = re.compile(r"(-?(inf|\d+\.?\d*(e[-+]\d+)?)( ± [\d.e+-]+)?|–)?")


class Maker:
    """One output that breaks costs none of the others. Its error is kept in `failures`."""

    def __init__(self, study: Study, results: Results, is_smoke: bool = False) -> None:
        self.study = study
        self.results = results
        self.is_smoke = is_smoke
        self.failures: list[str] = []

    def findings(self) -> Findings:
        study = self.study
        found = Findings(study.title, study.about, study.credits, [SMOKE] if self.is_smoke else [])
        for output in study.tables:
            with self._surviving(output.place):
                found.tables += self._table(output)
        for output in study.figures:
            with self._surviving(output.place), style.look():
                found.figures += self._figure(output)
        found.claims = [self._verdict(claim) for claim in study.claims]
        if study.answer is not None:
            with self._surviving(study.answer.place):
                answer = self._call(study.answer)
                found.answer = [answer] if isinstance(answer, str) else [str(sentence) for sentence in answer]
        if self.is_smoke and found.answer:
            found.answer = ["A smoke run answers nothing."]
        found.notices += [f"Left out: {failure}" for failure in self.failures]
        return found

    @contextmanager
    def _surviving(self, place: Value) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            self.failures.append(str(place.error(located(error))))

    def _call(self, code: Code, where: Where = ()) -> Any:
        """Each function gets tables of its own, which it may change."""
        runs = [self.results.runs[k] for k in picked(self.results.summary, where).index]
        if where and not runs and self.study.whole_store:
            return None
        if where and not runs:
            raise InputError("no run meets its where")
        with sources.running([code.spec]):
            return sources.load(code.spec)(Results(self.results.folder, runs, []))

    def _runs(self, output: Output) -> pd.DataFrame:
        runs = picked(self.results.scored(output.gap), output.where)
        if runs.empty:
            raise InputError("no run meets its where")
        return runs

    def _commands(self, run_ids: Any) -> list[str]:
        commands = {run.folder.name: run.command for run in self.results.runs}
        return [commands[name] for name in dict.fromkeys(run_ids) if name in commands]

    def _caption(self, output: Output, own: str) -> str:
        return " ".join(filter(None, [SMOKE if self.is_smoke else "", output.note, own]))

    def _table(self, output: Output) -> list[Table]:
        if isinstance(output.recipe, TableOptions):
            chosen = ChosenTable(self._runs(output), output.recipe)
            frame = chosen.numbers()
            sheet = chosen.sheet(in_words=True)
        else:
            assert isinstance(output.recipe, Code)
            made = self._call(output.recipe, output.where)
            if made is None:
                return []
            frame, shown = made if isinstance(made, tuple) and len(made) == 2 else (made, made)
            frame = _flat(frame, len(self.results.runs))
            sheet = _sheet_of(_flat(shown, len(self.results.runs)))
        sheet = replace(
            sheet, caption=self._caption(output, sheet.caption), title=output.title, label=output.label
        )
        cells = sheet.cells.rename(columns=heading) if sheet.has_keys else sheet.cells
        texts = {
            "csv": formats.as_csv(frame),
            "md": formats.as_markdown(cells, sheet.full_caption),
            "tex": as_latex(sheet),
        }
        for kind in output.formats:
            write_text(self.results.folder / "tables" / f"{output.name}.{kind}", texts[kind])
        return [Table(output.name, output.title, sheet, texts["csv"])]

    def _figure(self, output: Output) -> list[style.Plate]:
        drawn = self._drawn(output)
        if drawn is None:
            return []
        if self.is_smoke:
            drawn.figure.text(
                0.5, 0.5, "smoke run", size=30, color="red", alpha=0.3, ha="center", rotation=20
            )
        path = style.save(drawn.figure, self.results.folder / "figures" / output.name)
        if "matplotlib.pyplot" in sys.modules:
            sys.modules["matplotlib.pyplot"].close(drawn.figure)
        return [style.Plate(path, output.title, self._caption(output, drawn.caption), drawn.commands)]

    def _drawn(self, output: Output) -> style.Drawn | None:
        if isinstance(output.recipe, PlotOptions):
            return draw_axes(self._runs(output), self.results.curves(), output.recipe)
        if isinstance(output.recipe, GridOptions):
            return draw_grid(
                self._runs(output), {run.folder.name: run for run in self.results.runs}, output.recipe
            )
        assert isinstance(output.recipe, Code)
        made = self._call(output.recipe, output.where)
        if made is None and self.study.whole_store:  # The store holds none of its runs.
            return None
        figure, *more = made if isinstance(made, tuple) and made else [made]
        figure = getattr(figure, "figure", figure)  # pandas gives the axes.
        if not isinstance(figure, Figure):
            raise InputError(
                f"{output.recipe.spec} must return a Matplotlib figure, not {type(figure).__name__}"
            )
        caption = more[0] if more and isinstance(more[0], str) else ""
        return style.Drawn(figure, caption, self._commands(more[1]) if len(more) > 1 else [])

    def _verdict(self, claim: Claim) -> Verdict:
        verdict = NOT_RUN
        evidence = "Its check broke off."
        commands = []
        with self._surviving(claim.check.place):
            made = self._call(claim.check)
            if not (isinstance(made, tuple) and len(made) in (2, 3) and isinstance(made[1], str)):
                raise InputError(f"{claim.check.spec} must return whether the claim holds, and a sentence")
            verdict = verdict_of(made[0])
            evidence = made[1]
            commands = self._commands(made[2]) if len(made) == 3 else []
        if self.is_smoke:
            verdict = NOT_RUN
            evidence = f"A smoke run decides nothing. {evidence}"
        return Verdict(
            claim.text, verdict, evidence, claim.published, claim.rule, list(claim.figures), commands
        )


def verdict_of(holds: Any) -> str:
    """From True, False or None for "not run"; or from a list of these, one for each setting."""
    answers = holds if isinstance(holds, list) else [holds]
    for answer in answers:
        if not (answer is None or isinstance(answer, bool | np.bool_)):  # NaN or a text would pass for true.
            raise InputError(f"whether a claim holds must be True or False, not {type(answer).__name__}")
    if {True, False} <= set(answers):
        return DEPENDS
    if None in answers or not answers:
        return NOT_RUN
    return HOLDS if all(answers) else FAILS


def _flat(table: Any, run_count: int) -> pd.DataFrame:
    """With an index that means something as columns, and a text as the name of each column.

    An index means nothing if it has no name and just numbers the rows, its own or those of the summary.
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"a table must be a pandas DataFrame, not {type(table).__name__}")
    frame = pd.DataFrame(table)
    places = range(max(len(frame), run_count if set(frame) & {*LABELS} else 0))
    is_count = (
        not any(frame.index.names) and frame.index.dtype.kind == "i" and set(frame.index) <= set(places)
    )
    frame = frame.reset_index(drop=is_count or (frame.index.empty and not any(frame.index.names)))
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame]
    if len(set(names)) < len(names):
        raise InputError("two columns of the table have one name")
    return frame.set_axis(names, axis=1)


def _sheet_of(frame: pd.DataFrame) -> Sheet:
    cells = pd.DataFrame({name: [cell(value) for value in frame[name]] for name in frame}, dtype=object)
    numbers = [name for name in frame if all(map(_FIGURE.fullmatch, cells[name]))]
    return Sheet(cells, labels=list(frame)[:1], numbers=numbers, has_keys=False)
