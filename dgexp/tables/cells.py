"""A comparison's cells, its bold type, and what its caption must explain."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from dgexp.analysis.columns import GAPS, WORK, column
from dgexp.analysis.comparison import Comparison
from dgexp.analysis.ranking import Score, contests, leaders
from dgexp.analysis.scoring import LOWEST_FOUND
from dgexp.analysis.summary import count_of, with_role
from dgexp.analysis.wording import cell, is_first_tau, label, listed, peak_note, records, value_labels
from dgexp.harness.config.keys import Role
from dgexp.tables.numbers import aligned, format_for


def texts_of(table: pd.DataFrame, name: str, in_words: bool, decimals: Mapping[str, int]) -> list[str]:
    """One column."""
    if (kind := column(name)) is not None:
        spec = f".{decimals[name]}f" if name in decimals else format_for(table[name], kind)
        needed = [name, f"{name}_std", "final_energy", "relative_gap", "gap_floor", "timed_on", "unresolved"]
        return [
            _figure(row, name, spec) for row in records(table, dict.fromkeys(n for n in needed if n in table))
        ]
    if name == "reached":
        return [f"{reached} of {runs}" for reached, runs in zip(table["reached"], table["runs"], strict=True)]
    if name in decimals:
        return [cell(value, f".{decimals[name]}f") for value in table[name].astype(float)]
    names = value_labels(table[name].unique(), name if in_words else "")
    is_named = name in ("method", "version") or (in_words and name not in ("cause", "status", "problem_name"))
    texts = [
        names.get(value, "") if is_named or isinstance(value, float) else cell(value) for value in table[name]
    ]
    texts = aligned(texts) if table[name].dtype.kind == "f" else texts
    if name == "tau":
        rows = records(table, ["tau", "step_rule"])
        return [f"from {text}" if is_first_tau(row) else text for row, text in zip(rows, texts, strict=True)]
    return texts


def _figure(row: dict[str, Any], name: str, spec: str) -> str:
    mean, spread = row[name], row.get(f"{name}_std", math.nan)
    if math.isnan(mean):
        if name in ("flow_error", "order") and row.get("unresolved"):
            return "?"
        return "–" if name in WORK or (name in GAPS and not math.isnan(row["final_energy"])) else ""
    text = format(mean, spec)
    if name in GAPS:  # Gaps span decades, where a standard deviation says little.
        return f"≤ {text}" if mean and row["relative_gap"] <= row["gap_floor"] * (1 + 1e-9) else text
    if not math.isnan(spread):
        text += f" ± {spread:{spec}}"
    return f"{text} †" if name.startswith("seconds") and row["timed_on"].startswith("mixed") else text


def bold_cells(
    table: pd.DataFrame, compared: Comparison, texts: dict[str, list[str]]
) -> set[tuple[int, str]]:
    """The best of each group of rivals and those that tie with it, unless all do.

    With a score, that is in its column alone. Image quality otherwise compares only energies: a solver that
    stops early may well look better.
    """
    if compared.choice.score is not None:
        scores = [compared.choice.score]
    else:
        scores = [Score(name, kind.better) for name in texts if (kind := column(name)) and kind.better]
        if count_of(table, with_role(compared.keys, Role.ENERGY)) == 1:
            scores = [score for score in scores if Role.ENERGY not in score.roles]
    bold = set()
    for score in (score for score in scores if score.column in texts):
        means = [text.split(" ±")[0] for text in texts[score.column]]
        for rivals in contests(table, compared.keys, score):
            is_uncounted = (
                score.column in WORK and (rivals["reached"] == rivals["runs"]) & rivals[score.column].isna()
            )
            if len(rivals) > 1 and not pd.Series(is_uncounted).any():
                best = {means[k] for k in leaders(rivals, score).index}
                tied = [k for k in rivals.index if means[k] in best and rivals.at[k, "lost"] == 0]
                bold |= {(k, score.column) for k in tied} if len(tied) < len(rivals) else set()
    return bold


def bold_note(bold: set[tuple[int, str]], score: Score | None) -> str:
    if not bold:
        return ""
    return (
        f"Bold marks the {score or 'best'} for each problem, and all that tie with it within the noise "
        "of seeds "
        "and timing."
    )


def explanation(table: pd.DataFrame, compared: Comparison, texts: dict[str, list[str]]) -> list[str]:
    """Of what is shown, and of nothing else."""
    shown = set(texts)
    everything = " ".join(text for name in texts if column(name) for text in texts[name])
    has_work = bool({*WORK, "reached"} & shown)
    lines = [*compared.notes, *compared.ends]
    if has_work:
        lines.append(f"The work is counted to a relative gap of {compared.choice.gap:g}.")
        if any("–" in texts[name] for name in shown & {*WORK}):
            lines.append(
                "A dash means that some run does not reach it, or that its work could not be counted."
            )
    origins = set(table["gap_from"].dropna()) - {""} if has_work or shown & {*GAPS} else set()
    if any(LOWEST_FOUND in origin for origin in origins):
        where = "" if len(origins) == 1 else " where the table says so"
        lines.append(f"Gaps are from the lowest found energy{where}, which need not be the minimum.")
        if (table["reached"] == 0).all():
            lines.append("A gap counts as reached only if some solve converged there.")
    elif origins:
        lines.append("Gaps are from the minimum.")
    if any(text.startswith("from ") for text in texts.get("tau", ())):
        rules = value_labels(table["step_rule"][[text.startswith("from ") for text in texts["tau"]]].unique())
        lines.append(
            f"“from” marks the first {label('tau')} of the rule {listed(rules.values())}, which adapts it."
        )
    if "±" in everything:
        repeats = " and any repeats" if "seconds_to_gap" in shown else ""
        lines.append(f"± is the standard deviation over a row's runs{repeats}.")
    if "unresolved" in table and table["unresolved"].any() and shown & {"flow_error", "order"}:
        lines.append(
            "The reference flow is not accurate enough for the errors of some runs, which get no number."
        )
    if shown & {"psnr", "ssim", "input_psnr"}:
        lines += peak_note(compared.runs)
    machines = set(table["timed_on"].dropna()) - {""} if shown & {"seconds", "seconds_to_gap"} else set()
    if "†" in everything:
        lines.append("† averages times from different processors or thread counts.")
    return lines + [f"Timed on {machine}." for machine in machines if len(machines) == 1]
