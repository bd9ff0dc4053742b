"""From scored runs to a table with a row for each setting."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgexp.analysis.averages import averages, counted, figures_of, joined
from dgexp.analysis.ranking import MARKS, Choice, best_runs
from dgexp.analysis.summary import key_named, key_of, swept, with_role
from dgexp.analysis.wording import problem_names
from dgexp.errors import InputError
from dgexp.harness.config.keys import Role


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame  # as of `averages`, with the rows' statuses and problems
    keys: list[str]  # the columns that say which row is which
    runs: pd.DataFrame  # those behind it, each with its `row`
    choice: Choice
    notes: list[str]
    ends: list[str]


def compare(
    runs: pd.DataFrame, choice: Choice, by: Sequence[str] = (), without: Sequence[str] = ()
) -> Comparison:
    """Seeds are averaged over, and with `by` the images too. Any other swept key keeps its rows.

    The keys `without` tell no rows apart either.
    """
    choice = choice.among(runs)
    by = [key_named(name, runs) for name in by]
    for key in set(by) & set(choice.over):
        raise InputError(f"{key} tells the rows apart, so it cannot be averaged over")
    varying = swept(runs)
    runs, notes, ends = best_runs(runs, choice)
    kept = [
        key
        for key in varying
        if key not in (*choice.over, *without)
        and key_of(key).role is not Role.SEED
        and not (by and key_of(key).names_image)
    ]
    of_problem = with_role(kept, Role.DATA, Role.ENERGY)
    of_solver = [key for key in kept if key not in ("tau", *of_problem)]
    keys = [
        key
        for key in dict.fromkeys([*by, "experiment", *of_problem, "method", *of_solver, "tau", *MARKS])
        if key not in without
    ]
    table, rows = averages(runs, keys, figures_of(runs))

    def distinct(joint: str, lead: str = "") -> Callable[[list[str], int], str]:
        return lambda texts, count: (lead if len(set(texts)) > 1 else "") + joint.join(sorted(set(texts)))

    rose = runs["monotone"].map({True: 0.0, False: 1.0}).astype(float).groupby(rows).max()
    texts = {
        "status": joined(runs["status"], rows, counted),
        "cause": joined(runs["message"].where(runs["status"] == "failed"), rows, counted),
        "problem_id": joined(runs["problem_id"], rows, distinct("+")),
        "gap_from": joined(runs["gap_from"], rows, distinct(" or ")),
        "timed_on": joined(runs["timed_on"], rows, distinct("; ", "mixed: ")),
        "problem_name": problem_names(runs, rows, of_problem),
        "monotone": rose.map({0.0: True, 1.0: False}).astype(object).where(rose.notna(), np.nan),
    }
    table = pd.concat(
        [table, pd.DataFrame({name: texts[name] for name in texts if name not in keys})], axis=1
    )
    return Comparison(table, keys, runs.assign(row=rows), choice, notes, ends)
