"""Methods, keys, figures and problems in words."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dgexp.analysis.columns import column
from dgexp.analysis.summary import ALIASES, key_of
from dgexp.energies.regularisers import PENALTIES
from dgexp.harness.config.keys import TV, Role, stored
from dgexp.harness.config.settings import FIXED

_METHODS = {
    "euler": "Euler",
    "gonzalez": "Gonzalez",
    "mean_value": "Mean value",
    "itoh_abe": "Itoh–Abe",
    "lagged_diffusivity": "Lagged diffusivity",
    "momentum_sor": "Momentum SOR",
    "itoh_abe_search": "Itoh–Abe search",
    "quasi_newton": "Quasi-Newton",
    "lbfgsb": "L-BFGS-B",
    "nesterov": "Nesterov",
    "primal_dual": "Primal–dual, dgexp's steps",
    "chambolle_pock": "Chambolle–Pock",
    "fista": "FISTA",
    "adaptive_itoh_abe": "Adaptive Itoh–Abe",
    "multilevel": "Multilevel",
    "automatic": "Automatic choice",
}
_HEADINGS = {"problem_id": "problem's id", "problem_name": "problem"}
_SILENT = {"noise": 0, "salt_and_pepper": 0, "p": 1, "fit": "l2", "penalty": TV}  # values that say nothing

Row = Mapping[Any, Any]


@dataclass(frozen=True)
class Vocabulary:
    """What a study says of its keys, values and columns."""

    labels: Mapping[str, str] = field(default_factory=dict)
    tex: Mapping[str, str] = field(default_factory=dict)  # for some of the labels' texts
    order: Mapping[str, list[str]] = field(default_factory=dict)  # each key's values, as it lists them
    methods: tuple[str, ...] = ()  # all of the store's, among which the colours are shared out


_VOCABULARY = ContextVar("vocabulary", default=Vocabulary())  # noqa: B039
vocabulary = _VOCABULARY.get


@contextmanager
def speaking(words: Vocabulary) -> Iterator[None]:
    token = _VOCABULARY.set(words)
    try:
        yield
    finally:
        _VOCABULARY.reset(token)


def own_label(name: str) -> str:
    """The study's for a column, under any of its names; or nothing."""
    names = [name, name.removeprefix("last."), *(alias for alias, key in ALIASES.items() if key == name)]
    return next(filter(None, map(vocabulary().labels.get, names)), "")


def label(name: str) -> str:
    """A key or a figure in words."""
    name = ALIASES.get(name, name)
    usual = (column(name) or key_of(name)).label or _HEADINGS.get(name)
    return own_label(name) or usual or name.rpartition(".")[2].replace("_", " ")


def heading(name: str, in_words: bool = True) -> str:
    """With its unit, unless a study has worded it. Without `in_words`, it is the name that one types."""
    unit = (column(name) or key_of(name)).unit
    if not in_words:
        return f"{name} ({unit})" if unit and "seconds" not in name else name
    return f"{label(name)} ({unit})" if unit and unit not in re.split(r"\W", label(name)) else label(name)


def value_labels(values: Iterable[Any], key: str = "") -> dict[Any, str]:
    """Words that differ for different values. A user's code goes by its name, unless two files have that."""
    values = [value for value in values if cell(value)]
    digits = next(
        n for n in range(6, 18) if len({cell(v, f".{n}g") for v in values}) >= len(set(values)) or n == 17
    )
    texts = {value: cell(value, f".{digits}g") for value in values}
    short = {value: re.sub(r"^.*\.py:|^\w+(\.\w+)+:", "", text) for value, text in texts.items()}
    usual = _METHODS if key == "method" else {}
    short = {value: usual.get(value, name) for value, name in short.items()}
    counts = Counter(short.values())
    return {
        value: vocabulary().labels.get(text) or (short[value] if counts[short[value]] == 1 else text)
        for value, text in texts.items()
    }


def method_labels(methods: Iterable[str]) -> dict[str, str]:
    return value_labels(dict.fromkeys(methods), "method")


def ranks(values: pd.Series) -> pd.Series:
    """Numbers by size. Names come after them, in the study's order or else by their letters."""
    order = {ALIASES.get(key, key): texts for key, texts in vocabulary().order.items()}
    listed = {text: k for k, text in enumerate(order.get(str(values.name), []))}

    def place(value: Any) -> tuple[Any, ...]:
        return (1, listed.get(value, math.inf), value) if isinstance(value, str) else (0, value, "")

    in_order = sorted(values.dropna().unique(), key=place)
    return (
        values.map({value: rank for rank, value in enumerate(in_order)}).astype(float).fillna(len(in_order))
    )


def cell(value: Any, spec: str = ".6g") -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, float):
        return str(value)
    is_count = spec.endswith("g") and value.is_integer() and abs(value) < 1e15  # as a seed may be
    return str(int(value)) if is_count else format(value, spec)


def is_first_tau(row: Row) -> bool:
    """Whether a run's τ is only where a step rule begins."""
    return bool(cell(row.get("tau"))) and cell(row.get("step_rule")) not in ("", FIXED)


def descriptions(rows: pd.DataFrame, keys: Sequence[str], among: pd.DataFrame | None = None) -> list[str]:
    """For each row, the words for these keys. A name speaks for itself, and a number gets its key.

    They differ wherever values differ `among` those rows, which by default are the same.
    """
    among = rows if among is None else among
    names = {key: value_labels(among[key].unique(), key) for key in keys}
    has_one_rule = "step_rule" in rows and "tau" in keys and len(set(among["step_rule"]) - {FIXED}) < 2

    def told(row: Row, key: str) -> str:
        text = names[key].get(row[key], "")
        kind = key_of(key)
        if not text or (key == "step_rule" and has_one_rule and cell(row["tau"])):
            return ""
        if key == "tau":
            return (
                f"adaptive {label(key)} from {text}"
                if is_first_tau(row)
                else f"{label(key)} = {text}".replace("inf", "∞")
            )
        speaks = kind.names_image or (kind.is_code and key != "step_rule") or key in ("experiment", "version")
        return f"stale: {text}" if key == "stale" else text if speaks else f"{label(key)} = {text}"

    needed = dict.fromkeys([*keys, *(name for name in ("tau", "step_rule") if name in rows)])
    return [", ".join(filter(None, (told(row, key) for key in keys))) for row in records(rows, needed)]


def records(rows: pd.DataFrame, names: Iterable[str]) -> list[dict[str, Any]]:
    """As `to_dict("records")` of these columns, in a fraction of its time."""
    columns = {name: rows[name].tolist() for name in names}
    return [{name: values[k] for name, values in columns.items()} for k in range(len(rows))]


def facts(row: Row, keys: Iterable[str]) -> list[str]:
    """Those that say something."""
    texts = {key: cell(row.get(key)) for key in keys if row.get(key) != _SILENT.get(key)}
    return [f"{label(key)} = {value_labels([text])[text]}" for key, text in texts.items() if text]


def energy_name(row: Row) -> str:
    """As the field calls it, such as TV-L1."""
    penalty, fit = (value_labels([row[key]])[row[key]] for key in ("penalty", "fit"))
    usual = {TV: "TV^p" if row["p"] < 1 else "TV", "tgv": "TGV"}
    penalty = usual.get(
        penalty, penalty.replace("_", " ").replace("tv", "TV") if penalty in PENALTIES else penalty
    )
    return penalty + {"l2": "", "l1": "-L1", "poisson": "-Poisson"}.get(fit, f" with {fit}")


def problem_title(runs: pd.DataFrame, swept: Sequence[str] = ()) -> str:
    """What these runs minimise, as far as they agree on it. `swept` are the keys that set them apart."""
    keys = [key for key in runs if key_of(key).role in (Role.DATA, Role.ENERGY) and stored(key)]
    values = runs[keys].to_numpy(object)
    is_fixed = (values == values[:1]).all(axis=0)
    fixed = {key: values[0, k] for k, key in enumerate(keys) if is_fixed[k] and cell(values[0, k])}
    if "energy" in fixed:
        name = own_label(fixed["energy"]) or fixed["energy"]
        return ", ".join([name, *facts(fixed, (key for key in fixed if key.startswith("params.")))])
    image = fixed.get("image") or fixed.get("data") or fixed.get("picture", "")
    image = vocabulary().labels.get(image, image)
    words = [f"{fixed.get('problem', 'restoring').capitalize()} {image}".strip()]
    if "penalty" in fixed and "fit" in fixed:
        words[0] += f" by {energy_name({'p': 1} | fixed)}"
    told = [
        "noise",
        "salt_and_pepper",
        "photons",
        "psf",
        "operator",
        "weights",
        "bounds",
        "alpha",
        "beta",
        "p",
    ]
    told += [key for key in fixed if key.startswith(("fit.", "penalty."))]
    told += [key for key in swept if not key_of(key).names_image]
    said = ("penalty", "fit") if "penalty" in fixed and "fit" in fixed else ()
    return ", ".join(
        words + facts(fixed, (key for key in dict.fromkeys(told) if key not in (*said, "problem")))
    )


def problem_names(runs: pd.DataFrame, groups: np.ndarray, swept: Sequence[str]) -> list[str]:
    """For each group of runs, what it minimises. Problems whose words are the same are numbered."""
    ids = runs["problem_id"].to_numpy(object)
    titles: dict[frozenset[str], str] = {frozenset(): ""}
    counts: Counter[str] = Counter()
    names = []
    for places in pd.Series(groups).groupby(groups).indices.values():
        problems = frozenset(name for name in ids[places] if isinstance(name, str))
        if problems not in titles:
            counts[title := problem_title(runs.iloc[places], swept)] += 1
            titles[problems] = title if counts[title] == 1 else f"{title} ({counts[title]})"
        names.append(titles[problems])
    return names


def peak_note(runs: pd.DataFrame) -> list[str]:
    """For a caption of PSNR or SSIM: their peak, if that is not white."""
    peaks = sorted(runs["psnr_peak"].dropna().unique())
    if not peaks:
        return []
    told = listed(f"{peak:.4g}" for peak in peaks) if len(peaks) < 4 else f"{peaks[0]:.4g} to {peaks[-1]:.4g}"
    where = " where it is not white" if runs["psnr_peak"].isna().any() else ""
    return [f"The peak of PSNR and SSIM is {told}{where}."]


def listed(words: Iterable[str], most: int = 100) -> str:
    """As in "a, b and c", or in "a, b and 7 more"."""
    *first, last = words
    if len(first) >= most + 1:
        first, last = first[:most], f"{len(first) + 1 - most} more"
    return f"{', '.join(first)} and {last}" if first else last


def percent(share: float) -> str:
    return f"{100 * share:#.3g}%"
