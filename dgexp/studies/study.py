"""What a study file says. docs/studies.md describes each key."""

import re
from dataclasses import dataclass
from pathlib import Path

from dgexp.analysis.scoring import DEFAULT_GAP
from dgexp.analysis.tables import TableOptions
from dgexp.errors import unknown
from dgexp.plotting.grid import GridOptions
from dgexp.studies.document import Value, read_document
from dgexp.studies.selection import Where, read_where
from dgexp.studies.sweeps import Line, read_line, read_words

FORMATS = ("csv", "md", "tex")
_KEYS = (
    *(
        "title",
        "about",
        "credits",
        "runs",
        "common",
        "quick",
        "full",
        "tables",
        "figures",
        "claims",
        "answer",
    ),
    *("whole_store", "expect_failures"),
)
_OUR_NAMES = {"table": ("summary", "histories", "claims"), "figure": ("performance_profile", "panels")}


@dataclass(frozen=True)
class Code:
    """FILE.py:NAME or MODULE:NAME of a function that takes the results."""

    spec: str
    place: Value


@dataclass(frozen=True)
class Axes:
    x: str
    y: str


@dataclass(frozen=True)
class Output:
    """A table or a figure."""

    name: str
    recipe: Code | TableOptions | Axes | GridOptions
    place: Value
    title: str
    note: str = ""  # stands before the caption that the recipe gives
    where: tuple[Where, ...] = ()
    gap: float = DEFAULT_GAP
    formats: tuple[str, ...] = FORMATS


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
    title: str
    about: str
    credits: str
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
        title=_text(keys, "title") or (folder.name if path.stem == "study" else path.stem),
        about=_text(keys, "about"),
        credits=_text(keys, "credits"),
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
    name: str, value: Value, keys: dict[str, Value], recipe: Code | TableOptions | Axes | GridOptions
) -> Output:
    formats = _names(keys, "formats") or FORMATS
    for kind in set(formats) - set(FORMATS):
        raise keys["formats"].error(unknown("format", kind, FORMATS))
    title = _text(keys, "title") or name[0].upper() + name[1:].replace("_", " ")
    where = read_where(keys["where"]) if "where" in keys else ()
    return Output(name, recipe, value, title, _text(keys, "note"), where, _gap(keys), formats)


def _gap(keys: dict[str, Value]) -> float:
    gap = keys["gap"].number() if "gap" in keys else DEFAULT_GAP
    if not 0 <= gap <= 1:
        raise keys["gap"].error(f"the gap must lie between 0 and 1, not {gap:g}")
    return gap


def _table(name: str, value: Value) -> Output:
    if not (value.is_mapping or value.is_empty or value.is_list):
        return _output(name, value, {}, _code(value))
    shared = ("title", "note", "formats")
    keys = value.entries(("by", "best", "columns", "gap", "where", "make", *shared))
    if "make" in keys:
        return _output(name, value, value.entries(("make", *shared)), _code(keys["make"]))
    options = TableOptions(
        _names(keys, "by"), _text(keys, "best") or None, _names(keys, "columns") or None, _gap(keys)
    )
    return _output(name, value, keys, options)


def _figure(name: str, value: Value) -> Output:
    if not (value.is_mapping or value.is_empty or value.is_list):
        return _output(name, value, {}, _code(value))
    shared = ("title", "note")
    plot = ("x", "y", "where", "gap")
    grid = ("rows", "columns", "caption", "zoom", "where", "gap")
    keys = value.entries({"draw", *plot, *grid, *shared})
    if "draw" in keys:
        return _output(name, value, value.entries(("draw", *shared)), _code(keys["draw"]))
    if "x" in keys and "y" in keys:
        return _output(name, value, value.entries((*plot, *shared)), Axes(keys["x"].text(), keys["y"].text()))
    if "x" in keys or "y" in keys or not keys.keys() & {"rows", "columns", "caption", "zoom"}:
        raise value.error("a figure needs both x and y; or rows or columns, for a grid; or FILE.py:NAME")
    zoom = _zoom(keys["zoom"]) if "zoom" in keys else None
    options = GridOptions(
        _text(keys, "rows") or None, _text(keys, "columns") or None, _names(keys, "caption"), zoom
    )
    return _output(name, value, keys, options)


def _zoom(value: Value) -> float | tuple[int, int, int, int] | None:
    if value.is_flag:
        return 4.0 if value.flag() else None
    numbers = [item.number() for item in value.items()]
    if len(numbers) == 1 and 1 < numbers[0] < 1e6:
        return numbers[0]
    if len(numbers) == 4 and all(n.is_integer() and n >= 0 for n in numbers) and min(numbers[2:]) > 0:
        top, left, height, width = map(int, numbers)
        return top, left, height, width
    raise value.error("a zoom is a factor above 1, or [top, left, height, width] in pixels")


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
