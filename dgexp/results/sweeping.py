"""`dgexp run -m`, from Python."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

from dgexp.energies.fits import FITS
from dgexp.energies.regularisers import PENALTIES, TotalVariation
from dgexp.errors import InputError
from dgexp.harness.config.keys import declared
from dgexp.harness.config.overrides import file_values, quoted, takes_path
from dgexp.harness.config.settings import STEP_RULES
from dgexp.harness.execution.launching import Batch, run_jobs
from dgexp.harness.planning import planner
from dgexp.harness.usercode.objects import options_of, source_of
from dgexp.methods.names import METHODS
from dgexp.results.results import Results, read_results
from dgexp.solver.step_rules import StepRule

_GROUPS: dict[str, Mapping[str, type]] = {
    "method": METHODS,
    "penalty": PENALTIES,
    "fit": FITS,
    "step_rule": STEP_RULES,
}


def _holds_list(name: str) -> bool:
    return (key := declared(name)) is not None and key.holds_list


def sweep(
    *overrides: str | DictConfig, config_dir: str | os.PathLike[str] | None = None, **keys: Any
) -> Results:
    """Run a sweep into the store `out`, as ``dgexp run -m`` does, and return its runs.

    Parameters
    ----------
    overrides
        Words of the command line, such as ``"hydra/launcher=joblib"``. The first may be a config from
        `hydra.compose`.
    config_dir
        A folder with experiments of your own.
    keys
        The config keys. A list, range or array is swept, and a dict holds a group's keys, as in
        ``params={"n": [5, 50]}``. A key that itself holds a list, such as `spacing`, takes a tuple. A method,
        a fit, a penalty or a step rule is a name, ``"FILE.py:CLASS"``, or an object whose class is in a file.

    Examples
    --------
    >>> import dgexp, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     keys = {"picture": {"size": (16, 16)}, "method": "euler", "max_steps": 99}
    ...     results = dgexp.sweep(**keys, tau=[1e-6, 0.1], out=out)
    >>> results.table(by="method", best="tau")[["method", "tau"]]
      method  tau
    0  euler  0.1
    """
    if isinstance(keys.get("tau"), StepRule):  # as `solve` takes it
        keys["step_rule"] = keys.pop("tau")
    groups = [
        _choices(group, keys.pop(group)) for group in _GROUPS if not isinstance(keys.get(group, {}), Mapping)
    ]
    config = overrides[0] if overrides and isinstance(overrides[0], DictConfig) else None
    words = [*(overrides if config is None else overrides[1:]), *_overrides(keys)]
    if not all(isinstance(word, str) for word in words):
        raise InputError("a sweep takes words such as 'method=euler', and one config before them")
    lines = [[*chain(*chosen), *map(str, words)] for chosen in product(*groups)]
    with planner(None if config_dir is None else os.fspath(config_dir)) as plan:
        first = [] if config is None else plan.overrides_for(config)
        planned = [job for line in lines for job in plan.jobs(_overridden(first, line))]
        jobs = list({(job.config_id, job.settings.out): job for job in planned}.values())
        plan.require_effects()
        for message in plan.warnings:
            warnings.warn(message, stacklevel=2)
        outcomes = run_jobs([Batch.of(jobs, plan.launcher(jobs[0]))])
    for outcome in (outcome for outcome in outcomes if outcome.failed):
        warnings.warn(f"{outcome.job.title} failed: {outcome.message}", stacklevel=2)
    stored = read_results(*dict.fromkeys(Path(job.settings.out) for job in jobs))
    return Results(stored.folder, stored.only(job.run_id() for job in jobs).runs)


def _overridden(first: list[str], line: list[str]) -> list[str]:
    """A group that the line chooses anew loses its earlier options."""
    chosen = {word.partition("=")[0] for word in line}
    return [
        word for word in first if word.partition("=")[0].lstrip("+").partition(".")[0] not in chosen
    ] + line


def _values(key: str, given: Any) -> list[Any]:
    single = isinstance(given, str | bytes) or (isinstance(given, tuple) and _holds_list(key))
    values = [given] if single or not isinstance(given, Iterable) else list(given)
    is_one_list = key in ("shape", "measures") or (key in ("picture.size", "bounds") and len(values) == 2)
    if is_one_list and not single and all(np.ndim(value) == 0 for value in values):
        return [values]
    if not values:
        raise InputError(f"{key} has no values to sweep over")
    return values


def _overrides(keys: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, given in keys.items():
        key = prefix + name
        if isinstance(given, Mapping):
            yield from _overrides(given, f"{key}.")
        else:
            yield f"{key}={','.join(_spelt(key, value) for value in _values(key, given))}"


def _spelt(key: str, value: Any) -> str:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if key in ("energy", "operator", "measures") and hasattr(value, "__qualname__"):
        value = source_of(value)
    if key == "measures" and isinstance(value, str) and not value.startswith("["):
        return quoted(value)
    if isinstance(value, list | tuple) and not takes_path(key):
        return f"[{','.join(_spelt(key, item) for item in value)}]"
    if isinstance(value, str | os.PathLike):
        text = os.fsdecode(value)
        is_sweep = text.startswith(("logspace(", "range(")) or (not takes_path(key) and text.startswith("["))
        return text if is_sweep else file_values(key, [text])
    if value is None or (isinstance(value, int | float) and not takes_path(key)):
        return "null" if value is None else repr(value).lower()
    raise InputError(
        f"{key} must be {'a file name' if takes_path(key) else 'a number or text'}, not {value!r:.40}"
    )


def _choices(group: str, given: Any) -> list[list[str]]:
    """The overrides for each of a group's values. Names alone share a line, and so its warnings."""
    values = _values(group, given)
    if all(isinstance(value, str) for value in values):
        return [list(_overrides({group: values}))]
    return [list(_object_overrides(group, value)) for value in values]


def _object_overrides(group: str, value: Any) -> Iterator[str]:
    if isinstance(value, str | int | float | None):
        yield from _overrides({group: value})
        return
    kind = value if isinstance(value, type) else type(value)
    if kind is TotalVariation:
        yield from _overrides({"penalty": "tv", **({} if value is kind else options_of(value))})
        return
    names = {built_in: name for name, built_in in _GROUPS[group].items()}
    yield from _overrides({group: names.get(kind) or source_of(kind)})
    for name, option in ({} if value is kind else options_of(value)).items():
        key = "tau" if (group, name) == ("step_rule", "tau") else f"{group}.{name}"
        yield f"{key}={_literal(key, option)}"


def _literal(key: str, value: Any) -> str:
    """One value, which is never read as a sweep."""
    if isinstance(value, list | tuple):
        return f"[{','.join(_literal(key, item) for item in value)}]"
    if isinstance(value, np.ndarray):
        raise InputError(f"{key} is an array, which a config cannot hold; save it, and give {key}=FILE.npy")
    return quoted(value) if isinstance(value, str) else _spelt(key, value)
