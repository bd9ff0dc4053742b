"""The runs of a store that has its tables and no `runs/`, as in version control. They lack their images."""

import ast
import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from dgexp.analysis.columns import FLAGS, LAST, RECORDED
from dgexp.analysis.summary import ALIASES
from dgexp.harness.config.keys import KEYS, stored
from dgexp.store.run import Run, mended, with_time
from dgexp.tables import formats


def published_runs(folder: Path) -> list[Run]:
    texts = ["run_id", "experiment", "problem_id", "stale", "version"]
    summary = formats.read_csv(folder / "tables/summary.csv", texts)
    summary = summary.drop(
        columns=[key for alias, key in ALIASES.items() if alias in summary and key in summary]
    )
    steps = pd.read_parquet(io.BytesIO((folder / "tables/histories.parquet").read_bytes()))
    steps = steps.drop(columns=["experiment", "method", "tau0"])
    histories = {
        run_id: with_time({name: own[name].to_numpy() for name in own if name != "run_id"})
        for run_id, own in steps.groupby("run_id")
    }
    rows = summary.rename(columns=ALIASES).astype(object).to_dict("records")
    rows = [{name: None if pd.isna(value) else value for name, value in row.items()} for row in rows]
    return [
        Run(row["run_id"], _record(row), histories.get(row["run_id"]), {}, row["stale"] or "") for row in rows
    ]


def _record(row: dict[Any, Any]) -> dict[str, Any]:
    config: dict[str, Any] = {"experiment": row["experiment"]}
    for name, value in row.items():
        group, _, option = name.partition(".")
        if (key := stored(name)) is None or (value is None and name not in KEYS):
            continue
        if key.holds_list and isinstance(value, str):
            with suppress(ValueError, SyntaxError):
                value = ast.literal_eval(value)
        if KEYS[group].has_options:
            config.setdefault(group, {})[option or "name"] = value
        else:
            config[name] = value
    final = {name: row.get(name) for name in (*RECORDED, *FLAGS)}
    final["measures"] = {
        name.removeprefix(LAST): value for name, value in row.items() if name.startswith(LAST)
    }
    return {
        **{name: row.get(name) for name in ("status", "message", "problem_id", "version")},
        **{"config": config, "final": final, "files": {}, "provenance": {"command": mended(row["command"])}},
    }
