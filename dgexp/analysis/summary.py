"""Runs as the rows of a table, in which each key has one name; and which of its keys tell them apart."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from dgexp.analysis.columns import FLAGS, LAST, RECORDED, TEXTS
from dgexp.errors import unknown
from dgexp.harness.config.keys import KEYS, Key, Role, has_role, stored
from dgexp.harness.config.settings import Settings
from dgexp.solver.result import Status
from dgexp.solver.stopping import has_blown_up
from dgexp.store.run import SOLVER_CHANGED, Run

LABELS = ["run_id", "experiment", "method", "tau"]
ALIASES = {"tau0": "tau", "picture.name": "picture", "penalty.name": "penalty", "fit.name": "fit"}
"""Other names that the manual shows for some keys."""


def flattened(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A group's name stands under the group's own key, and a list is a text."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            is_name = key == "name" and prefix[:-1] in KEYS and prefix != "params."
            flat[prefix[:-1] if is_name else prefix + key] = (
                str(value).replace(" ", "") if isinstance(value, list) else value
            )
    return flat


@cache
def defaults() -> dict[str, Any]:
    """What a key means in a run that does not state it."""
    sparse = {name: getattr(Settings(), name) for name, key in KEYS.items() if key.is_sparse}
    return flattened(Settings().config() | sparse)


def row_of(run: Run) -> dict[str, Any]:
    figures = {name: run.final.get(name) for name in RECORDED}
    figures |= {LAST + name: value for name, value in run.final.get("measures", {}).items()}
    status = str(run.record["status"])
    energy = run.column("energy")
    if len(energy) and has_blown_up(energy[0], energy.min(), energy[-1]):  # Not every record says so.
        status = str(Status.DIVERGED)
    return {
        **dict.fromkeys(LABELS),
        **defaults(),
        **flattened(run.config),
        **{"run_id": run.id, "tau": run.tau, "status": status, "message": run.record["message"]},
        **{"stale": run.stale, "problem_id": run.record.get("problem_id"), "command": run.command},
        **{name: float("nan" if value is None else value) for name, value in figures.items()},
        **{name: run.final.get(name) for name in FLAGS},
    }


def summary_of(runs: list[Run]) -> pd.DataFrame:
    rows = [row_of(run) for run in runs]
    names = dict.fromkeys([*defaults(), *(name for row in rows for name in row)])
    keys = [name for name in names if stored(name) and name not in LABELS]
    for key in keys:  # To pandas, true is 1.
        kinds = {type(row.get(key)) for row in rows}
        for row in rows if bool in kinds and kinds & {int, float} else ():
            row[key] = str(row[key]).lower() if isinstance(row.get(key), bool) else row.get(key)
    measures = [name for name in names if name.startswith(LAST)]
    frame = pd.DataFrame(rows, columns=[*LABELS, *keys, *TEXTS, *RECORDED, *FLAGS, "command", *measures])
    counts = [name for name, kind in RECORDED.items() if kind.decimals == 0 and frame[name].notna().all()]
    return frame.astype(dict.fromkeys(counts, int)).assign(version=_versions(runs))


def _versions(runs: list[Run]) -> list[str]:
    """For each run, its version of the files that exist in several: "mine.py:Fista v2", or nothing.

    Versions are numbered by their first run. The solver counts as a file among the runs of earlier ones.
    """

    def contents(run: Run) -> dict[tuple[str, str], str]:
        inputs = run.record.get("inputs")
        solver = run.record.get("solver", "")
        named = inputs if isinstance(inputs, dict) else {}
        # A packaged file changes with the release, which says nothing new.
        files = {(name, solver if name.startswith("dgexp.") else ""): named[name] for name in named}
        return files | ({("solver", ""): solver} if run.stale == SOLVER_CHANGED else {})

    known: defaultdict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for run in sorted(runs, key=lambda run: (str(run.record["provenance"].get("created")), run.id)):
        for file, digest in contents(run).items():
            known[file].setdefault(digest, len(known[file]) + 1)
    return [
        run.record.get("version")
        or ", ".join(
            f"{file[0]} v{known[file][d]}" for file, d in contents(run).items() if len(known[file]) > 1
        )
        for run in runs
    ]


def key_of(name: str) -> Key:
    """Runs of two experiments or of two versions count as runs on different data."""
    return stored(name) or Key(Role.DATA)


def config_keys(runs: pd.DataFrame) -> list[str]:
    return [name for name in runs if stored(name)]


def with_role(keys: Iterable[str], *roles: Role) -> list[str]:
    return [name for name in keys if key_of(name).role in roles]


def group_numbers(runs: pd.DataFrame, keys: Sequence[str]) -> np.ndarray:
    """For each run, a number that it shares with those that agree in these keys."""
    numbers = np.zeros(len(runs), int)
    for key in keys:
        codes, values = pd.factorize(runs[key], use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(values) + codes)[0]
    return numbers


def count_of(runs: pd.DataFrame, keys: Sequence[str]) -> int:
    """How many different values these keys have together."""
    return int(group_numbers(runs, keys).max(initial=-1)) + 1


def swept(runs: pd.DataFrame) -> list[str]:
    """The keys that tell these runs apart. One that only follows the experiment or its owner does not."""
    keys = [
        name for name in config_keys(runs) if not has_role(name, Role.OUTPUT) and count_of(runs, [name]) > 1
    ]
    found = []
    for name in keys:
        within = ["experiment", *filter(None, [key_of(name).owner if name != "tau" else ""])]
        if name in LABELS or count_of(runs, [*within, name]) > count_of(runs, within):
            found.append(name)
    return [*(name for name in ("experiment",) if count_of(runs, [name]) > 1), *found]


def spelt_out(name: str, runs: pd.DataFrame) -> str:
    """A column's one name, such as tau for tau0, or last.error for the measure error."""
    name = name.strip()
    return LAST + name if LAST + name in runs and name not in runs else ALIASES.get(name, name)


def key_named(name: str, runs: pd.DataFrame) -> str:
    """The column of a key as the user spells it."""
    known = ["experiment", "problem_id", *config_keys(runs)]
    if (key := spelt_out(name, runs)) not in known:
        raise unknown("key", name, known)
    return key


Names = str | Sequence[str] | None
"""One name, several with commas between them, or a list."""


def names_in(given: Names) -> tuple[str, ...]:
    texts = [given] if isinstance(given, str) else given or ()
    return tuple(name.strip() for text in texts for name in text.split(",") if name.strip())
