"""Methods, keys, figures and problems in words."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dgexp.harness.settings import TV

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
}
_HEADINGS = {
    **{"tau0": "τ", "alpha": "α", "beta": "β", "psnr": "PSNR", "ssim": "SSIM", "input_psnr": "input PSNR"},
    **{"picture.name": "picture", "picture.size": "size", "inner_to_gap": "inner iterations to gap"},
    "problem_id": "problem's id",
    "problem_name": "problem",
    "penalty.name": "penalty",
    "fit.name": "fit",
}


def heading(name: str) -> str:
    return _HEADINGS.get(name) or name.rpartition(".")[2].replace("_", " ")


def method_labels(methods: Iterable[str], built_in: bool = True) -> dict[str, str]:
    """A user's method goes by its class, unless two files have a class of that name."""
    short = {name: name.rpartition(":")[2] for name in methods}
    labels = {name: label if [*short.values()].count(label) == 1 else name for name, label in short.items()}
    return {name: _METHODS.get(name, label) if built_in else label for name, label in labels.items()}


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
    return [
        f"{heading(key)} = {cell(row[key])}" for key in keys if cell(row.get(key)) and not is_idle(row, key)
    ]


def problem_title(runs: pd.DataFrame, swept: list[str]) -> str:
    """What these runs minimise, as far as they agree on it. `swept` are the keys that set them apart."""
    fixed = {str(key): runs[key].iloc[0] for key in runs if runs[key].nunique(dropna=False) == 1}
    if cell(fixed.get("energy")):
        return ", ".join(
            [fixed["energy"], *facts(fixed, (key for key in fixed if key.startswith("params.")))]
        )
    picture = cell(fixed.get("image")) or cell(fixed.get("data")) or cell(fixed.get("picture.name"))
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
