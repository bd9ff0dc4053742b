"""The keys of a study's tables, plots and grids."""

from dataclasses import fields

from dgexp.analysis.ranking import Choice, Score
from dgexp.analysis.scoring import DEFAULT_GAP
from dgexp.analysis.selection import Condition, Text, Where
from dgexp.plotting.grid import GridOptions, Zoom
from dgexp.plotting.options import PlotOptions
from dgexp.studies.document import Value
from dgexp.tables.comparison import TableOptions

CHOICE_KEYS, TABLE_KEYS, PLOT_KEYS, GRID_KEYS = (
    tuple(field.name for field in fields(kind) if field.name != "zooms")
    for kind in (Choice, TableOptions, PlotOptions, GridOptions)
)

Keys = dict[str, Value]


def text_of(keys: Keys, key: str) -> str:
    return keys[key].text() if key in keys else ""


def names_of(keys: Keys, key: str) -> tuple[str, ...]:
    return keys[key].names() if key in keys else ()


def flag_of(keys: Keys, key: str) -> bool:
    return key in keys and keys[key].flag()


def score_of(keys: Keys, otherwise: Score | None) -> Score | None:
    if "score" not in keys:
        return otherwise
    if keys["score"].is_mapping:
        raise keys["score"].error("write highest:psnr, without a space after the colon")
    text = keys["score"].text()
    with keys["score"].blamed():
        return Score.named(text)


def choice_of(keys: Keys, score: Score | None) -> Choice:
    """`score` is the study's."""
    gap = keys["gap"].number() if "gap" in keys else DEFAULT_GAP
    if not 0 <= gap <= 1:
        raise keys["gap"].error(f"the gap must lie between 0 and 1, not {gap:g}")
    where = _where(keys["where"]) if "where" in keys else ()
    return Choice(where, names_of(keys, "best"), names_of(keys, "over"), score_of(keys, score), gap)


def _where(value: Value) -> Where:
    def wanted(item: Value) -> Text:
        return [wanted(part) for part in item.items()] if item.is_list else item.text()

    return tuple(
        tuple(Condition(key, wanted(item), item.error) for key, item in one.entries().items())
        for one in value.items()
    )


def table_options(keys: Keys) -> TableOptions:
    decimals = keys["decimals"].entries() if "decimals" in keys else {}
    for value in decimals.values():
        if value.number() not in range(18):
            raise value.error("decimals are a whole number from 0 to 17")
    return TableOptions(
        by=names_of(keys, "by"),
        columns=names_of(keys, "columns") or None,
        decimals={name: int(value.number()) for name, value in decimals.items()},
        order=text_of(keys, "order") or None,
        across=text_of(keys, "across") or None,
        mean=flag_of(keys, "mean"),
    )


def plot_options(place: Value, keys: Keys) -> PlotOptions:
    texts = {
        key: text_of(keys, key) or None for key in ("along", "colour", "band", "xscale", "yscale", "font")
    }
    numbers = {key: _numbers(keys[key]) for key in ("slopes", "size", "xlim", "ylim") if key in keys}
    x, y = text_of(keys, "x"), text_of(keys, "y")
    with place.blamed():
        return PlotOptions(x, y, **texts, **numbers)  # type: ignore[arg-type]


def grid_options(place: Value, keys: Keys) -> GridOptions:
    each = keys["zoom"].entries() if "zoom" in keys and keys["zoom"].is_mapping else {}
    options = {
        "caption": names_of(keys, "caption"),
        "zoom": _zoom(keys["zoom"]) if "zoom" in keys and not each else None,
        "zooms": {name: _zoom(value) for name, value in each.items()},
        "inset": flag_of(keys, "inset"),
        "size": _numbers(keys["size"]) if "size" in keys else None,
        **{key: text_of(keys, key) or None for key in ("rows", "columns", "font")},
    }
    with place.blamed():
        return GridOptions(**options)  # type: ignore[arg-type]


def _numbers(value: Value) -> tuple[float | None, ...]:
    """Only limits may have null."""
    may_be_open = value.name.endswith("lim")
    return tuple(None if item.is_empty and may_be_open else item.number() for item in value.items())


def _zoom(value: Value) -> Zoom | None:
    if value.is_flag:
        return 4.0 if value.flag() else None
    numbers = [item.number() for item in value.items()]
    if len(numbers) == 1 and 1 < numbers[0] < 1e6:
        return numbers[0]
    if len(numbers) == 4 and all(n.is_integer() and n >= 0 for n in numbers) and min(numbers[2:]) > 0:
        top, left, height, width = map(int, numbers)
        return top, left, height, width
    raise value.error("a zoom is a factor above 1, or [top, left, height, width] in pixels")
