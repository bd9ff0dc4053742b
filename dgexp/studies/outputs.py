"""Making a study's tables and figures from its runs, and deciding its claims."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dgexp.analysis.columns import Column
from dgexp.analysis.selection import Where, picked
from dgexp.analysis.summary import LABELS
from dgexp.analysis.wording import cell
from dgexp.errors import InputError, located
from dgexp.harness.execution.provenance import scrubbed
from dgexp.harness.usercode import sources
from dgexp.plotting import style
from dgexp.plotting.grid import Grid, GridOptions
from dgexp.plotting.options import PlotOptions
from dgexp.plotting.plot import Plot
from dgexp.report.findings import DEPENDS, FAILS, HOLDS, NOT_RUN, Findings, Table, Verdict
from dgexp.results.results import Results, with_aliases
from dgexp.store.outputs import Outputs
from dgexp.studies.document import Value
from dgexp.studies.study import Claim, Code, Output, Study
from dgexp.tables import formats
from dgexp.tables.comparison import ComparisonTable, TableOptions
from dgexp.tables.latex import as_latex
from dgexp.tables.numbers import aligned, format_for
from dgexp.tables.sheet import Sheet

SMOKE = "Smoke run: the runs were cut short by --quick."
_FIGURE = re.compile(r"(-?(inf|\d+\.?\d*(e[-+]\d+)?)( ± [\d.e+-]+)?|–)?")


class Maker:
    """One output that breaks costs none of the others. Its error is kept in `failures`."""

    def __init__(
        self, study: Study, results: Results, is_quick: bool = False, notes: Sequence[str] = ()
    ) -> None:
        """`notes` go into the caption of each table and figure."""
        self.study = study
        self.results = results
        self.is_quick = is_quick
        # A study that reads the whole store must judge for itself which runs are long enough.
        self.is_smoke = is_quick and not study.whole_store
        self.notes = notes
        self.outputs = Outputs(results.folder)
        self.failures: list[str] = []

    def findings(self) -> Findings:
        study = self.study
        found = Findings(study.title, study.about, study.credits, [SMOKE] if self.is_smoke else [])
        for output in study.tables:
            with self._surviving(output.place):
                found.tables += self._table(output)
        for output in study.figures:
            with self._surviving(output.place), style.look(getattr(output.recipe, "font", None)):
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
            self.failures.append(scrubbed(str(place.error(located(error)))))

    def _call(self, code: Code, where: Where = ()) -> Any:
        """Each function gets tables of its own, which it may change."""
        rows = picked(self.results.rows, where)
        runs = [self.results.runs[k] for k in rows.index[~rows["trial"].astype(bool)]]
        if where and not runs and self.study.whole_store:
            return None
        if where and not runs:
            raise InputError("no run meets its where")
        own = Results(self.results.folder, runs)
        own.overrides = self.results.overrides
        with sources.running([code.spec]):
            return sources.load(code.spec)(own)

    def _commands(self, run_ids: Any) -> list[str]:
        commands = {run.id: run.command for run in self.results.runs}
        return [commands[name] for name in dict.fromkeys(run_ids) if name in commands]

    def _caption(self, output: Output, own: str) -> str:
        return " ".join(filter(None, [SMOKE if self.is_smoke else "", output.note, own, *self.notes]))

    def _table(self, output: Output) -> list[Table]:
        if isinstance(output.recipe, TableOptions):
            table = ComparisonTable(
                self.results.chosen(output.choice, is_strict=False), output.choice, output.recipe
            )
            frame = with_aliases(table.numbers())
            sheet = table.sheet()
        else:
            assert isinstance(output.recipe, Code)
            made = self._call(output.recipe, output.choice.where)
            if made is None:
                return []
            frame, shown = made if isinstance(made, tuple) and len(made) == 2 else (made, made)
            frame = _flat(frame, len(self.results.runs))
            sheet = _sheet_of(_flat(shown, len(self.results.runs)))
        sheet = replace(
            sheet,
            caption=self._caption(output, sheet.caption),
            title=output.title,
            label=output.label,
            float=output.float,
        )
        cells = sheet.cells.rename(columns=sheet.headings())
        texts = {
            "csv": formats.as_csv(frame.assign(smoke_run=True) if self.is_quick else frame),
            "md": formats.as_markdown(cells, sheet.full_caption),
            "tex": as_latex(sheet),
        }
        for kind in output.formats:
            self.outputs.write_text(f"tables/{output.name}.{kind}", texts[kind])
        return [Table(output.name, output.title, sheet, texts["csv"])]

    def _figure(self, output: Output) -> list[style.Plate]:
        drawn = self._drawn(output)
        if drawn is None:
            return []
        if self.is_smoke:
            drawn.figure.text(
                0.5, 0.5, "smoke run", size=30, color="red", alpha=0.3, ha="center", rotation=20
            )
        path = style.save(
            drawn.figure, self.results.folder / "figures" / output.name, write=self.outputs.writing
        )
        if "matplotlib.pyplot" in sys.modules:
            sys.modules["matplotlib.pyplot"].close(drawn.figure)
        return [style.Plate(path, output.title, self._caption(output, drawn.caption), drawn.commands)]

    def _drawn(self, output: Output) -> style.Drawn | None:
        if isinstance(output.recipe, PlotOptions):
            runs = self.results.chosen(output.choice, is_strict=False)
            return Plot(runs, output.choice, output.recipe).drawn(self.results.curves())
        if isinstance(output.recipe, GridOptions):
            runs = self.results.chosen(output.choice, is_strict=False)
            return Grid(runs, output.choice, output.recipe).drawn(self.results.by_id)
        assert isinstance(output.recipe, Code)
        made = self._call(output.recipe, output.choice.where)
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
    def texts(values: pd.Series) -> list[str]:
        plain = [cell(value) for value in values]
        if values.dtype.kind != "f":
            return plain
        if all(len(text.partition(".")[2]) <= 4 and "e" not in text for text in plain):
            return aligned(plain)
        spec = format_for(values, Column(digits=4))
        return [cell(value, spec) for value in values]

    cells = pd.DataFrame({name: texts(frame[name]) for name in frame}, dtype=object)
    numbers = [name for name in frame if all(map(_FIGURE.fullmatch, cells[name]))]
    return Sheet(cells, labels=list(frame)[:1], numbers=numbers, has_keys=False)
