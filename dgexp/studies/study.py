"""What a study file says. docs/studies.md describes each key."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dgexp.analysis.ranking import QUALITY, Choice, Score
from dgexp.analysis.wording import Vocabulary, listed
from dgexp.errors import InputError, unknown
from dgexp.files import without_home
from dgexp.plotting.grid import GridOptions
from dgexp.plotting.options import PlotOptions
from dgexp.studies.document import Value, read_document
from dgexp.studies.recipes import (
    CHOICE_KEYS,
    GRID_KEYS,
    PLOT_KEYS,
    TABLE_KEYS,
    choice_of,
    flag_of,
    grid_options,
    names_of,
    plot_options,
    score_of,
    table_options,
    text_of,
)
from dgexp.studies.sweeps import Line, read_line, read_words
from dgexp.tables.comparison import TableOptions
from dgexp.tables.sheet import FLOATS, LABEL

FORMATS = ("csv", "md", "tex")
_KEYS = (
    *("title", "about", "credits", "runs", "common", "quick", "full", "labels", "score", "tuning"),
    *("tables", "figures", "claims", "answer", "whole_store", "expect_failures"),
)
_OUR_NAMES = {"table": ("summary", "histories", "claims"), "figure": ("performance_profile", "panels")}


@dataclass(frozen=True)
class Code:
    """FILE.py:NAME or MODULE:NAME of a function that takes the results."""

    spec: str
    place: Value


@dataclass(frozen=True)
class Output:
    """A table or a figure."""

    name: str
    recipe: Code | TableOptions | PlotOptions | GridOptions
    place: Value
    title: str
    note: str  # stands before the caption that the recipe gives
    choice: Choice
    formats: tuple[str, ...]
    label: str  # for LaTeX, as `float` is
    float: str


@dataclass(frozen=True)
class Tuning:
    training: tuple[str, ...]  # words that name the images
    score: Score
    place: Value


@dataclass(frozen=True)
class Claim:
    text: str
    check: Code
    figures: tuple[str, ...]
    published: str
    rule: str


@dataclass(frozen=True)
class Study:
    folder: Path  # Its files are named from here.
    file: str
    title: str
    about: str
    credits: str
    words: Vocabulary
    lines: list[Line]
    full_lines: list[Line]  # that --full adds
    tables: list[Output]
    figures: list[Output]
    claims: list[Claim]
    answer: Code | None
    score: Score | None
    tuning: Tuning
    whole_store: bool  # whether its outputs see every run in the store, or only its own
    expects_failures: bool  # whether a step that a method cannot solve is a finding, and no error

    @property
    def code(self) -> list[Code]:
        recipes = [output.recipe for output in self.tables + self.figures]
        named = [*recipes, *(claim.check for claim in self.claims), self.answer]
        return [code for code in named if isinstance(code, Code)]

    def only(self, wishes: Sequence[str]) -> "Study":
        """With these tables and figures alone. Each is given by its name, or by the start of it."""
        names = list(dict.fromkeys(output.name for output in self.tables + self.figures))
        wanted = set()
        for wish in wishes:
            fitting = [wish] if wish in names else [name for name in names if name.startswith(wish)]
            if not fitting:
                raise unknown("table or figure", wish, names)
            if len(fitting) > 1:
                raise InputError(f"--only {wish} fits {listed(fitting)}; write more of the name")
            wanted.add(fitting[0])
        tables = [output for output in self.tables if output.name in wanted]
        figures = [output for output in self.figures if output.name in wanted]
        return replace(self, tables=tables, figures=figures, claims=[], answer=None)


def read_study(path: Path, shown: str) -> Study:
    document = read_document(path, shown)
    keys = document.entries(_KEYS)
    is_home = without_home(str(path.resolve().parent)) == "~"  # whose name is the user's
    if "runs" not in keys or not keys["runs"].items():
        raise keys.get("runs", document).error("a study needs runs: a list of lines, as after dgexp run -m")
    quick = read_words(keys["quick"]) if "quick" in keys else ()
    common = read_words(keys["common"]) if "common" in keys else ()
    tuning = keys["tuning"].entries(("training", "score")) if "tuning" in keys else {}
    score = score_of(keys, score_of(tuning, None))
    tables = [_table(name, value, score) for name, value in _named(keys, "table").items()]
    figures = [_figure(name, value, score) for name, value in _named(keys, "figure").items()]
    training = read_words(tuning["training"]) if "training" in tuning else ()
    names = [output.name for output in figures + tables]
    folder = path.absolute().parent
    return Study(
        folder=folder,
        file=path.name,
        title=text_of(keys, "title") or (folder.name if path.stem == "study" and not is_home else path.stem),
        about=text_of(keys, "about"),
        credits=text_of(keys, "credits"),
        words=_vocabulary(keys["labels"].entries() if "labels" in keys else {}),
        lines=[read_line(value, common, quick) for value in keys["runs"].items()],
        full_lines=[read_line(value, common, ()) for value in _items(keys, "full")],
        tables=tables,
        figures=figures,
        claims=[_claim(value, names) for value in _items(keys, "claims")],
        answer=_code(keys["answer"]) if text_of(keys, "answer") else None,
        score=score,
        tuning=Tuning(training, score_of(tuning, score) or QUALITY, keys.get("tuning", keys["runs"])),
        whole_store=flag_of(keys, "whole_store"),
        expects_failures=flag_of(keys, "expect_failures"),
    )


def _items(keys: dict[str, Value], key: str) -> list[Value]:
    return keys[key].items() if key in keys else []


def _code(value: Value) -> Code:
    if value.is_mapping:
        raise value.error("write FILE.py:NAME, without a space after the colon")
    return Code(value.text(), value)


def _vocabulary(entries: dict[str, Value]) -> Vocabulary:
    labels = {}
    tex: dict[str, str] = {}
    for name, value in entries.items():
        keys = value.entries(("text", "tex")) if value.is_mapping else {"text": value}
        labels[name] = text_of(keys, "text") or name
        tex |= {labels[name]: text_of(keys, "tex")} if "tex" in keys else {}
    return Vocabulary(labels, tex)


def is_file_name(name: str) -> bool:
    return bool(re.fullmatch(r"\w([\w .+-]{0,78}\w)?", name))


def _named(keys: dict[str, Value], kind: str) -> dict[str, Value]:
    named = keys[f"{kind}s"].entries() if f"{kind}s" in keys else {}
    seen = set()
    for name, value in named.items():
        if not is_file_name(name):
            raise value.error(f"the name of a {kind} is that of its files; use letters, digits, - and _")
        if re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", name.lower()):
            raise value.error(
                f"Windows keeps this name for a device, so no {kind} can have it; choose another"
            )
        if name.lower() in _OUR_NAMES[kind] or name.lower().startswith("sweep_"):
            raise value.error(f"dgexp writes a {kind} of this name itself; choose another")
        if name.lower() in seen:
            raise value.error(
                f"another {kind} has this name in other capitals, which some disks take for the same"
            )
        seen.add(name.lower())
    return named


def _output(
    name: str,
    value: Value,
    keys: dict[str, Value],
    recipe: Code | TableOptions | PlotOptions | GridOptions,
    score: Score | None = None,
) -> Output:
    formats = names_of(keys, "formats") or FORMATS
    for kind in set(formats) - set(FORMATS):
        raise keys["formats"].error(unknown("format", kind, FORMATS))
    title = text_of(keys, "title") or name[0].upper() + name[1:].replace("_", " ")
    environment = keys["float"].choice("float", FLOATS) if "float" in keys else ""
    label = text_of(keys, "label") or "tab:" + re.sub(r"[^\w.+-]", "-", name, flags=re.ASCII)
    if not LABEL.fullmatch(label):
        raise keys["label"].error("a label has plain letters, digits and the signs : . _ + - alone")
    return Output(
        name, recipe, value, title, text_of(keys, "note"), choice_of(keys, score), formats, label, environment
    )


def _table(name: str, value: Value, score: Score | None) -> Output:
    if not (value.is_mapping or value.is_empty or value.is_list):
        return _output(name, value, {}, _code(value))
    shared = ("title", "note", "where", "formats", "label", "float")
    keys = value.entries({*CHOICE_KEYS, *TABLE_KEYS, "make", *shared})
    if "make" in keys:
        return _output(name, value, value.entries(("make", *shared)), _code(keys["make"]))
    return _output(name, value, keys, table_options(keys), score)


def _figure(name: str, value: Value, score: Score | None) -> Output:
    if not (value.is_mapping or value.is_empty or value.is_list):
        return _output(name, value, {}, _code(value))
    shared = ("title", "note", "where")
    keys = value.entries({"draw", *CHOICE_KEYS, *PLOT_KEYS, *GRID_KEYS, *shared})
    if "draw" in keys:
        return _output(name, value, value.entries(("draw", *shared)), _code(keys["draw"]))
    if "x" in keys and "y" in keys:
        return _output(
            name, value, value.entries({*CHOICE_KEYS, *PLOT_KEYS, *shared}), plot_options(value, keys), score
        )
    if "x" in keys or "y" in keys or not keys.keys() & {"rows", "columns", "caption", "zoom", "inset"}:
        raise value.error("a figure needs both x and y; or rows or columns, for a grid; or FILE.py:NAME")
    return _output(
        name,
        value,
        value.entries({*CHOICE_KEYS, *GRID_KEYS, *shared} - {"over"}),
        grid_options(value, keys),
        score,
    )


def _claim(value: Value, outputs: list[str]) -> Claim:
    keys = value.entries(("text", "check", "figure", "paper", "rule"))
    for key in ("text", "check"):
        if key not in keys or keys[key].is_empty:
            raise value.error(f"a claim needs the key {key}")
    for name in set(names_of(keys, "figure")) - set(outputs):
        raise keys["figure"].error(unknown("figure or table", name, outputs))
    return Claim(
        keys["text"].text(),
        _code(keys["check"]),
        names_of(keys, "figure"),
        text_of(keys, "paper"),
        text_of(keys, "rule"),
    )
