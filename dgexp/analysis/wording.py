"""Methods, keys, figures and problems in words."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dgexp.energies.penalties import PENALTIES
from dgexp.harness.config.settings import TV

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
_HEADINGS = {
    **{"tau0": "τ", "alpha": "α", "beta": "β", "psnr": "PSNR", "ssim": "SSIM", "input_psnr": "input PSNR"},
    **{"picture.name": "picture", "picture.size": "size", "inner_to_gap": "inner iterations to gap"},
    "problem_id": "problem's id",
    "problem_name": "problem",
    "penalty.name": "penalty",
    "fit.name": "fit",
}


SPELLINGS = {"tau": "tau0", "picture": "picture.name", "penalty": "penalty.name", "fit": "fit.name"}
"""The keys whose columns have a longer name too."""


@dataclass(frozen=True)
class Vocabulary:
    """What a study says of its keys, values and columns."""

    labels: Mapping[str, str] = field(default_factory=dict)
    tex: Mapping[str, str] = field(default_factory=dict)  # for some of the labels' texts
    order: Mapping[str, list[str]] = field(default_factory=dict)  # each key's values, as it lists them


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
    names = [name, name.removeprefix("last."), *(short for short, long in SPELLINGS.items() if long == name)]
    return next(filter(None, map(vocabulary().labels.get, names)), "")


def heading(name: str) -> str:
    return own_label(name) or _HEADINGS.get(name) or name.rpartition(".")[2].replace("_", " ")


def value_labels(values: Iterable[Any]) -> dict[str, str]:
    """By each value's `cell`. A user's code goes by its name, unless two files have one of that name."""
    short = {text: re.sub(r"^.*\.py:|^\w+(\.\w+)+:", "", text) for text in map(cell, values)}
    names = {text: name if [*short.values()].count(name) == 1 else text for text, name in short.items()}
    return {text: vocabulary().labels.get(text, name) for text, name in names.items()}


def method_labels(methods: Iterable[str], built_in: bool = True) -> dict[str, str]:
    usual = _METHODS if built_in else {}
    return {name: own_label(name) or usual.get(name, label) for name, label in value_labels(methods).items()}


def ranks(values: pd.Series) -> pd.Series:
    """In the study's order; else numbers by size and texts by their letters, even in one column."""
    listed = {text: k for k, text in enumerate(vocabulary().order.get(str(values.name), []))}

    def place(value: Any) -> tuple[Any, ...]:
        return listed.get(cell(value), math.inf), *(
            (1, 0, value) if isinstance(value, str) else (0, value, "")
        )

    in_order = sorted(values.dropna().unique(), key=place)
    return (
        values.map({value: rank for rank, value in enumerate(in_order)}).astype(float).fillna(len(in_order))
    )


def cell(value: Any, spec: str = ".6g") -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    return format(value, spec) if isinstance(value, float) else str(value)


def is_idle(row: Mapping[Any, Any], key: str) -> bool:
    """β and p belong to total variation. Beside another penalty they mean nothing."""
    return key in ("beta", "p") and row.get("penalty.name", TV) != TV


def facts(row: Mapping[Any, Any], keys: Iterable[str]) -> list[str]:
    texts = {key: cell(row.get(key)) for key in keys if not is_idle(row, key)}
    return [f"{heading(key)} = {vocabulary().labels.get(text, text)}" for key, text in texts.items() if text]


def descriptions(runs: pd.DataFrame, keys: list[str]) -> list[str]:
    """For each run, the words for these keys. A name speaks for itself, and a number gets its key."""
    names = {key: (method_labels if key == "method" else value_labels)(runs[key].unique()) for key in keys}

    def told(row: Mapping[Any, Any], key: str) -> str:
        text = names[key][cell(row[key])].replace("inf", "∞") if key == "tau0" else names[key][cell(row[key])]
        speaks = key in ("method", "experiment", "image", "energy") or key.endswith(".name")
        return "" if is_idle(row, key) else text if speaks or not text else f"{heading(key)} = {text}"

    return [", ".join(filter(None, (told(row, key) for key in keys))) for row in runs.to_dict("records")]


def energy_name(row: Mapping[Any, Any]) -> str:
    """As the field calls it, such as TV-L1."""
    penalty, fit = (value_labels([row[key]])[row[key]] for key in ("penalty.name", "fit.name"))
    usual = {TV: "TV" if row["p"] == 1 else "TV^p", "tgv": "TGV", "vectorial_tv": "vectorial TV"}
    penalty = usual.get(penalty, penalty.replace("_", " ") if penalty in PENALTIES else penalty)
    return penalty + {"l2": "", "l1": "-L1", "poisson": "-Poisson"}.get(fit, f" with {fit}")


def problem_title(runs: pd.DataFrame, swept: list[str]) -> str:
    """What these runs minimise, as far as they agree on it. `swept` are the keys that set them apart."""
    fixed = {str(key): runs[key].iloc[0] for key in runs if runs[key].nunique(dropna=False) == 1}
    if cell(fixed.get("energy")):
        return ", ".join(
            [
                own_label(fixed["energy"]) or fixed["energy"],
                *facts(fixed, (key for key in fixed if key.startswith("params."))),
            ]
        )
    picture = cell(fixed.get("image")) or cell(fixed.get("data")) or cell(fixed.get("picture.name"))
    picture = vocabulary().labels.get(picture, picture)
    words = [f"{cell(fixed.get('problem')).capitalize() or 'Restoring'} {picture}".strip()]
    usual = [key for key in ("noise", "salt_and_pepper", "photons") if fixed.get(key)]
    usual += ["psf", "operator", "weights", "bounds", "alpha"]
    usual += [key for key in fixed if key.startswith("fit.") and fixed.get("fit.name") != "l2"]
    if fixed.get("penalty.name") == TV:
        usual += ["beta"] + ["p"] * bool(fixed.get("p") != 1)
    else:
        usual += [key for key in fixed if key.startswith("penalty.")]
    said = ("image", "data", "fit.name", "picture.name", "beta", "p", "penalty.name")
    words += facts(fixed, dict.fromkeys([*usual, *(key for key in swept if key not in said)]))
    return ", ".join(words)


def problem_names(runs: pd.DataFrame, groups: pd.Series, swept: list[str]) -> pd.Series:
    """For each group of runs, what it minimises. Problems whose words are the same are numbered."""
    names = {}
    known: dict[str, list[frozenset[str]]] = {}
    titles: dict[frozenset[str], str] = {}
    for group, members in runs.groupby(groups):
        problems = frozenset(members["problem_id"].dropna())
        if problems not in titles:
            title = problem_title(members, swept)
            known.setdefault(title, []).append(problems)
            titles[problems] = title if len(known[title]) == 1 else f"{title} ({len(known[title])})"
        names[group] = titles[problems] if problems else ""
    return pd.Series(names, dtype=object)


def listed(words: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def percent(share: float) -> str:
    return f"{100 * share:#.3g}%"
