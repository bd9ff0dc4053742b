"""`dgexp run -m`, from Python."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dgexp.analysis.results import Results, read_results
from dgexp.errors import InputError
from dgexp.harness import launching
from dgexp.harness.overrides import PATH_KEYS, file_values
from dgexp.harness.planning import planner
from dgexp.harness.runner import Outcome
from dgexp.methods.base import Method
from dgexp.methods.names import METHODS

_HOLD_LISTS = ("picture.size", "spacing", "snapshots")


def sweep(*overrides: str, config_dir: str | os.PathLike[str] | None = None, **keys: Any) -> Results:
    """Run a sweep into the store `out`, as ``dgexp run -m`` does, and return its runs.

    Parameters
    ----------
    overrides
        Words of the command line, such as ``"hydra/launcher=joblib"``.
    config_dir
        A folder with experiments of your own.
    keys
        The config keys. A list, range or array is swept, and a dict holds a group's keys, as in
        ``params={"n": [5, 50]}``. A key that itself holds a list, such as `spacing`, takes a tuple. A method
        is a name, ``"FILE.py:CLASS"``, or an object whose class is in a file.

    Examples
    --------
    >>> import dgexp, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     keys = {"picture": {"size": (16, 16)}, "method": "euler", "max_steps": 99}
    ...     results = dgexp.sweep(**keys, tau=[1e-6, 0.1], out=out)
    >>> results.table(by="method", best="tau")[["method", "tau0"]]
      method  tau0
    0  euler   0.1
    """
    methods = _values("method", keys.pop("method")) if not isinstance(keys.get("method", {}), Mapping) else []
    words = [*overrides, *_overrides(keys)]
    if all(isinstance(method, str) for method in methods):
        lines = [[*_overrides({"method": methods} if methods else {}), *words]]
    else:
        lines = [[*_method_overrides(method), *words] for method in methods]
    with planner(None if config_dir is None else os.fspath(config_dir)) as plan:
        jobs = list({job.run_id(): job for line in lines for job in plan.jobs(line)}.values())
        for message in plan.warnings:
            warnings.warn(message, stacklevel=2)
        outcomes, pending = launching.sort_out(jobs)
        outcomes += launching.launch(plan, pending, _unheard) if pending else []
    for outcome in (outcome for outcome in outcomes if outcome.failed):
        warnings.warn(f"{outcome.job.title} failed: {outcome.message}", stacklevel=2)
    stored = read_results(*dict.fromkeys(Path(job.settings.out) for job in jobs))
    ours = {j.run_id() for j in jobs}
    return Results(stored.folder, [run for run in stored.runs if run.folder.name in ours], [])


def _unheard(outcome: Outcome) -> None:
    """The failures are told at the end."""


def _values(key: str, given: Any) -> list[Any]:
    single = isinstance(given, str | bytes) or (isinstance(given, tuple) and key in _HOLD_LISTS)
    values = [given] if single or not isinstance(given, Iterable) else list(given)
    if key == "picture.size" and len(values) == 2 and all(np.ndim(value) == 0 for value in values):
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
    if key in ("energy", "operator", "penalty") and hasattr(value, "__qualname__"):
        value = _source(value)
    if isinstance(value, list | tuple) and key not in PATH_KEYS:
        return f"[{','.join(_spelt(key, item) for item in value)}]"
    if isinstance(value, str | os.PathLike):
        text = os.fsdecode(value)
        is_sweep = text.startswith(("logspace(", "range(")) or (key not in PATH_KEYS and text.startswith("["))
        return text if is_sweep else file_values(key, [text])
    if value is None or (isinstance(value, int | float) and key not in PATH_KEYS):
        return "null" if value is None else repr(value).lower()
    raise InputError(
        f"{key} must be {'a file name' if key in PATH_KEYS else 'a number or text'}, not {value!r:.40}"
    )


def _source(code: Any) -> str:
    """FILE.py:NAME, by which a run can be repeated."""
    file = getattr(inspect.getmodule(code), "__file__", None)
    if file is None or code.__module__ == "__main__" or "." in code.__qualname__:
        raise InputError(
            f"a sweep must be able to import {code.__name__}; put it in a file, and pass 'FILE.py:NAME'"
        )
    return f"{file}:{code.__name__}"


def _method_overrides(method: Any) -> Iterator[str]:
    kind = type(method) if isinstance(method, Method) else method
    names = {built_in: name for name, built_in in METHODS.items()}
    yield from _overrides({"method": names.get(kind) or (_source(kind) if isinstance(kind, type) else kind)})
    if isinstance(method, Method):
        if not is_dataclass(method) and inspect.signature(kind).parameters:
            raise InputError(f"the options of this {kind.__name__} cannot be read; make it a dataclass")
        yield from _overrides(asdict(method) if is_dataclass(method) else {}, "method.")
