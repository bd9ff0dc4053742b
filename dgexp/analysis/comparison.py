"""From scored runs to a table with a row for each setting."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dgexp.analysis.runs import LABELS, LAST, OUTCOME
from dgexp.analysis.scoring import NOISE, SCORES, WORK
from dgexp.analysis.wording import SPELLINGS, problem_names, ranks
from dgexp.errors import InputError, unknown

MEASURES = ["final_energy", "gap", "relative_gap", "steps", *WORK, "psnr", "ssim"]
LOST = ("failed", "diverged")
SEEDS = ["seed", "noise_seed"]
PICTURES = ["image", "clean", "picture.name"]
_SOLVER_KEYS = (
    "tau0",
    "step_rule",
    "metric",
    "start",
    "seed",
    "max_steps",
    "tol",
    "final_time",
    "max_seconds",
    "repeats",
)


def config_keys(runs: pd.DataFrame) -> list[str]:
    ignored = (
        *LABELS,
        *OUTCOME,
        *SCORES,
        *SPELLINGS,
        "snapshots",
        "measures",
        "picture.source",
        "picture.stands_in_for",
    )
    return [name for name in runs if name not in ignored and not name.startswith(LAST)]


def is_solver_key(key: str) -> bool:
    """Whether runs that differ in this key alone minimise the same energy."""
    return key.startswith(("method", "step_rule")) or key in (*_SOLVER_KEYS, "version")


def is_model_key(key: str) -> bool:
    """Whether runs that differ in this key alone restore the same data, by other energies."""
    return key in ("alpha", "beta", "p", "bounds", "weights") or key.startswith(("penalty", "fit"))


def swept(runs: pd.DataFrame) -> list[str]:
    """The keys that tell these runs apart, beyond experiment, method and τ."""

    def varies(key: str) -> bool:
        group = key.partition(".")[0]
        within = [
            "experiment",
            *([{"params": "energy", **SPELLINGS}.get(group, group)] if "." in key else []),
        ]
        groups = runs.groupby([name for name in within if name != key and name in runs], dropna=False)
        return bool((groups[key].nunique(dropna=False) > 1).any())

    return [key for key in config_keys(runs) if varies(key)]


def spelt_out(name: str, runs: pd.DataFrame) -> str:
    """A column's full name, such as tau0 for tau, or last.error for the measure error."""
    name = name.strip()
    return LAST + name if LAST + name in runs and name not in runs else SPELLINGS.get(name, name)


def column_of(key: str, runs: pd.DataFrame) -> str:
    """The column of a key as the user spells it."""
    known = ["experiment", "method", "tau0", "problem_id", *config_keys(runs)]
    if (name := spelt_out(key, runs)) not in known:
        raise unknown("key", key, {*known, *SPELLINGS} - {*SPELLINGS.values()})
    return name


Keys = str | Sequence[str] | None
"""One key, several with commas between them, or a list."""


def _columns_of(keys: Keys, runs: pd.DataFrame) -> list[str]:
    return [
        column_of(key, runs)
        for some in ([keys] if isinstance(keys, str) else keys or ())
        for key in some.split(",")
    ]


def _with_setting(runs: pd.DataFrame, by: Keys, over: Keys) -> tuple[pd.DataFrame, list[str]]:
    """The runs, and the columns in which those of one row agree."""
    named = _columns_of(by, runs)
    averaged = SEEDS + PICTURES * bool(named) + _columns_of(over, runs)
    for key in set(_columns_of(over, runs)) & {"experiment", "method", "tau0", *named}:
        raise InputError(f"{key} tells the rows apart, so it cannot be averaged over")
    keys = [*named, *(key for key in swept(runs) if key not in averaged)]
    # Two results of one config and seed, from other files or another solver, are not two seeds.
    config, version = (runs["run_id"].str.partition("-")[k] for k in (0, 2))
    repeated = version.groupby(config).transform("nunique") > 1
    runs = runs.assign(version=runs["version"].where(runs["version"] != "", version.where(repeated, "")))
    return runs, list(dict.fromkeys(["experiment", "method", "tau0", *keys, "stale", "version"]))


def compare(runs: pd.DataFrame, by: Keys = None, best: Keys = None, over: Keys = None) -> pd.DataFrame:
    """See `Results.table`. Any other swept key than those that are averaged over keeps its rows."""
    runs, setting = _with_setting(runs, by, over)
    keys = setting[3:-2]
    of_problem = [key for key in keys if not is_solver_key(key)]
    table = _averages(runs, setting)
    table["problem_name"] = problem_names(
        runs, runs.groupby(setting, dropna=False, sort=False).ngroup(), of_problem
    )
    table = _best(table, setting, _columns_of(best, runs))

    order = [*_columns_of(by, runs), "experiment", *of_problem, "method", *keys, "tau0"]
    table = table.sort_values([*dict.fromkeys(order), "stale", "version"], key=ranks, kind="stable")
    figures = [column for name in _measures(runs) for column in (name, f"{name}_std")]
    keys += ["version"] * bool(table["version"].any())
    front = dict.fromkeys(["experiment", "problem_id", "method", "tau0", *keys, "runs", "status", "stale"])
    back = ["cause", "reached", "gap_from", "gap_floor", "timed_on", "problem_name"]
    return table[[*front, *figures[:6], "monotone", *figures[6:], *back]].reset_index(drop=True)


def best_runs(runs: pd.DataFrame, by: Keys, best: Keys, over: Keys = None) -> pd.DataFrame:
    """Those behind the rows that `compare` keeps."""
    if not best:
        return runs
    versioned, setting = _with_setting(runs, by, over)
    kept = _best(_averages(versioned, setting), setting, _columns_of(best, runs)).index
    return runs[versioned.groupby(setting, dropna=False, sort=False).ngroup().isin(kept)]


def with_short_names(frame: pd.DataFrame) -> pd.DataFrame:
    """With a column under each key's own name too, such as tau beside tau0."""
    return frame.assign(**{short: frame[long] for short, long in SPELLINGS.items() if long in frame})


def setting_keys(table: pd.DataFrame) -> list[str]:
    """The columns of a comparison that say which row is which."""
    return list(table)[: list(table).index("runs")]


def problem_keys(table: pd.DataFrame) -> list[str]:
    """The columns of a comparison in which rows must agree to be rivals."""
    return [key for key in setting_keys(table) if not is_solver_key(key) and key != "problem_id"]


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """A comparison with the rivals for each problem together, the best first."""
    merits = {
        "_problem": table.groupby(problem_keys(table), dropna=False, sort=False).ngroup(),
        "_lost": table["status"].str.contains("|".join(LOST)),
        "_missed": 1 - table["reached"] / table["runs"],
    }
    order = table.assign(**merits).sort_values([*merits, "seconds_to_gap", "relative_gap"], kind="stable")
    return table.loc[order.index].reset_index(drop=True)


def _measures(runs: pd.DataFrame) -> list[str]:
    return [*MEASURES, *(name for name in runs if name.startswith(LAST))]


def _counted(values: pd.Series) -> str:
    counts = Counter(value for value in values if isinstance(value, str) and value)
    if list(counts.values()) == [len(values)]:
        return str(values.iloc[0])
    return ", ".join(f"{value} ×{count}" if len(values) > 1 else value for value, count in counts.items())


def _distinct(values: pd.Series, joint: str, lead: str = "") -> str:
    kinds = sorted({value for value in values if isinstance(value, str) and value})
    return lead * (len(kinds) > 1) + joint.join(kinds)


def _averages(runs: pd.DataFrame, setting: list[str]) -> pd.DataFrame:
    rose = runs["monotone"].map({True: 0.0, False: 1.0})
    cause = runs["message"].where(runs["status"] == "failed", "")
    runs = runs.assign(rose=rose, cause=cause, lost=runs["status"].isin(LOST))
    groups = runs.groupby(setting, dropna=False, sort=False)
    measures = _measures(runs)
    table = groups[measures].mean()
    table[[f"{name}_std" for name in measures]] = groups[measures].std().to_numpy()
    variances = [table["seconds_to_gap_std"].to_numpy() ** 2, groups[NOISE].mean().to_numpy() ** 2]
    table["seconds_to_gap_std"] = np.sqrt(pd.DataFrame(variances).sum(min_count=1).to_numpy())
    texts: dict[str, Any] = {
        "status": _counted,
        "cause": _counted,
        "problem_id": lambda values: _distinct(values, "+"),
        "gap_from": lambda values: _distinct(values, " or "),
        "timed_on": lambda values: _distinct(values, "; ", "mixed: "),
    }
    for name, join in texts.items():
        if name not in setting:
            table[name] = np.array(
                [join(values) for _, values in runs[name].groupby(groups.ngroup())], object
            )
    table["runs"] = groups.size().to_numpy()
    table["reached"] = groups["steps_to_gap"].count().to_numpy()
    table["gap_floor"] = groups["gap_floor"].max().to_numpy()
    table["monotone"] = groups["rose"].max().map({0.0: True, 1.0: False}).to_numpy()
    table["lost"] = groups["lost"].mean().to_numpy()
    table["soonest"] = table["seconds_to_gap"]
    # A mean over the lucky runs would flatter.
    table.loc[(table["reached"] < table["runs"]).to_numpy(), [*WORK, *(f"{name}_std" for name in WORK)]] = (
        np.nan
    )
    return table.reset_index()


def _best(table: pd.DataFrame, setting: list[str], keys: list[str]) -> pd.DataFrame:
    """First the best solver for each energy, and then the energy with the best picture."""
    for key in (key for key in keys if key not in setting):
        raise InputError(f"there is no best {key}: these runs do not differ in it, or are averaged over it")
    of_solver = [key for key in keys if is_solver_key(key)]
    if of_solver:
        merits = {"lost": True, "reached": False, "soonest": True, "relative_gap": True}
        table = _firsts(table.sort_values([*merits], ascending=[*merits.values()]), setting, of_solver)
    if len(of_solver) == len(keys):
        return table
    if table["psnr"].isna().all():
        key = next(key for key in keys if key not in of_solver)
        raise InputError(
            f"the best {key} is the one with the best PSNR, but these runs have no clean picture"
        )
    return _firsts(table.sort_values(["lost", "psnr"], ascending=[True, False]), setting, keys)


def _firsts(table: pd.DataFrame, setting: list[str], keys: list[str]) -> pd.DataFrame:
    """Of the rows that differ only in these keys, and in the options that belong to them."""
    owned = {"method": ("method.", "tau0"), "penalty.name": ("penalty.", "beta"), "fit.name": ("fit.",)}
    prefixes = tuple(prefix for key in keys for prefix in owned.get(key, ()))
    return table.drop_duplicates(
        [name for name in setting if name not in keys and not name.startswith(prefixes)]
    )
