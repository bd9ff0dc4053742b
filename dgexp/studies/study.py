"""What a study file says. docs/studies.md describes each key."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dgexp.analysis.scoring import DEFAULT_GAP
from dgexp.analysis.selection import Where, read_where
from dgexp.analysis.wording import Vocabulary, listed
from dgexp.errors import InputError, unknown
from dgexp.plotting.grid import GridOptions
from dgexp.plotting.options import PlotOptions
from dgexp.studies.document import Value, read_document
from dgexp.studies.recipes import (
    GRID_KEYS,
    PLOT_KEYS,
    TABLE_KEYS,
    gap_of,
    grid_options,
    plot_options,
    table_options,
)
from dgexp.studies.sweeps import Line, read_line, read_words
from dgexp.tables.comparison import TableOptions
from dgexp.tables.sheet import LABEL

FORMATS = ("csv", "md", "tex")
_KEYS = (
    *("title", "about", "credits", "runs", "common", "quick", "full", "labels"),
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
    note: str = ""  # stands before the caption that the recipe gives
    where: Where = ()
    gap: float = DEFAULT_GAP
    formats: tuple[str, ...] = FORMATS
    label: str = ""  # for LaTeX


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
    if "runs" not in keys or not keys["runs"].items():
        raise keys.get("runs", document).error("a study needs runs: a list of lines, as after dgexp run -m")
    quick = read_words(keys["quick"]) if "quick" in keys else ()
    common = read_words(keys["common"]) if "common" in keys else ()
    tables = [_table(name, value) for name, value in _named(keys, "table").items()]
    figures = [_figure(name, value) for name, value in _named(keys, "figure").items()]
    names = [output.name for output in figures + tables]
    folder = path.absolute().parent
    return Study(
        folder=folder,
        file=path.name,
        title=_text(keys, "title") or (folder.name if path.stem == "study" else path.stem),
        about=_text(keys, "about"),
        credits=_text(keys, "credits"),
        words=_vocabulary(keys["labels"].entries() if "labels" in keys else {}),
        lines=[read_line(value, common, quick) for value in keys["runs"].items()],
        full_lines=[read_line(value, common, ()) for value in _items(keys, "full")],
        tables=tables,
        figures=figures,
        claims=[_claim(value, names) for value in _items(keys, "claims")],
        answer=_code(keys["answer"]) if _text(keys, "answer") else None,
        whole_store="whole_store" in keys and keys["whole_store"].flag(),
        expects_failures="expect_failures" in keys and keys["expect_failures"].flag(),
    )


def _text(keys: dict[str, Value], key: str) -> str:
    return keys[key].text() if key in keys else ""


def _items(keys: dict[str, Value], key: str) -> list[Value]:
    return keys[key].items() if key in keys else []


def _names(keys: dict[str, Value], key: str) -> tuple[str, ...]:
    return keys[key].names() if key in keys else ()


def _code(value: Value) -> Code:
    if value.is_mapping:
        raise value.error("write FILE.py:NAME, without a space after the colon")
    return Code(value.text(), value)


def _vocabulary(entries: dict[str, Value]) -> Vocabulary:
    labels = {}
    tex: dict[str, str] = {}
    for name, value in entries.items():
        keys = value.entries(("text", "tex")) if value.is_mapping else {"text": value}
        labels[name] = _text(keys, "text") or name
        tex |= {labels[name]: _text(keys, "tex")} if "tex" in keys else {}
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
    name: str, value: Value, keys: dict[str, Value], recipe: Code | TableOptions | PlotOptions | GridOptions
) -> Output:
    formats = _names(keys, "formats") or FORMATS
    for kind in set(formats) - set(FORMATS):
        raise keys["formats"].error(unknown("format", kind, FORMATS))
    title = _text(keys, "title") or name[0].upper() + name[1:].replace("_", " ")
    where = read_where(keys["where"]) if "where" in keys else ()
    label = _text(keys, "label") or "tab:" + re.sub(r"[^\w.+-]", "-", name, flags=re.ASCII)
    if not LABEL.fullmatch(label):
        raise keys["label"].error("a label has plain letters, digits and the signs : . _ + - alone")
    return Output(name, recipe, value, title, _text(keys, "note"), where, gap_of(keys), formats, label)


def _table(name: str, value: Value) -> Output:
    if not (value.is_mapping or value.is_empty or value.is_list):
        return _output(name, value, {}, _code(value))
    shared = ("title", "note", "where", "formats", "label")
    keys = value.entries((*TABLE_KEYS, "make", *shared))
    if "make" in keys:
        return _output(name, value, value.entries(("make", *shared)), _code(keys["make"]))
    return _output(name, value, keys, table_options(keys))


def _figure(name: str, value: Value) -> Output:
    if not (value.is_mapping or value.is_empty or value.is_list):
        return _output(name, value, {}, _code(value))
    shared = ("title", "note", "where")
    keys = value.entries({"draw", *PLOT_KEYS, *GRID_KEYS, *shared})
    if "draw" in keys:
        return _output(name, value, value.entries(("draw", *shared)), _code(keys["draw"]))
    if "x" in keys and "y" in keys:
        return _output(name, value, value.entries((*PLOT_KEYS, *shared)), plot_options(keys))
    if "x" in keys or "y" in keys or not keys.keys() & {"rows", "columns", "caption", "zoom"}:
        raise value.error("a figure needs both x and y; or rows or columns, for a grid; or FILE.py:NAME")
    return _output(name, value, value.entries((*GRID_KEYS, *shared)), grid_options(keys))


def _claim(value: Value, outputs: list[str]) -> Claim:
    keys = value.entries(("text", "check", "figure", "paper", "rule"))
    for key in ("text", "check"):
        if key not in keys or keys[key].is_empty:
            raise value.error(f"a claim needs the key {key}")
    for name in set(_names(keys, "figure")) - set(outputs):
        raise keys["figure"].error(unknown("figure or table", name, outputs))
    return Claim(
        keys["text"].text(),
        _code(keys["check"]),
        _names(keys, "figure"),
        _text(keys, "paper"),
        _text(keys, "rule"),
    )
