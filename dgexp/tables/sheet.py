"""A comparison as it is read: cells of text, a caption for what does not vary, and the best marked."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from dgexp.analysis.comparison import MEASURES, is_model_key, problem_keys, setting_keys
from dgexp.analysis.runs import LAST
from dgexp.analysis.scoring import LOWEST_FOUND, WORK
from dgexp.analysis.ties import Time
from dgexp.analysis.wording import cell, heading, is_idle, method_labels, value_labels

_PRECISION = {
    "final_energy": ".8g",
    "gap": ".2e",
    "relative_gap": ".1e",
    "seconds_to_gap": ".3g",
    "psnr": ".2f",
}
_PRECISION |= {"ssim": ".4f", "evaluations_to_gap": ".0f", "inner_to_gap": ".0f"}
_HIGHER_IS_BETTER = ("psnr", "ssim")
NUMBER = re.compile(r"[-+.\d einf±≤†–]*")  # all that a cell of numbers may hold
LABEL = re.compile(r"[\w:.+-]*", re.ASCII)  # and a label of LaTeX's
_UNSAID = ("problem_id", "problem_name", "gap_floor", "gap_from", "timed_on", "reached")


@dataclass(frozen=True)
class Sheet:
    cells: pd.DataFrame
    caption: str = ""
    labels: list[str] = field(default_factory=list)  # the columns that say which row is which
    numbers: list[str] = field(default_factory=list)  # the columns that hold no text of the user's
    best: set[tuple[int, str]] = field(default_factory=set)
    has_keys: bool = True  # whether the columns are named by keys, which `heading` puts into words
    title: str = ""
    label: str = ""  # for LaTeX's \ref

    @property
    def full_caption(self) -> str:
        """For a table that stands under no heading."""
        stop = "." * self.title[-1:].isalnum() or "." * self.title.endswith((")", "%"))
        return f"{self.title}{stop} {self.caption}".strip()


def _is_measure(name: str) -> bool:
    return name in MEASURES or name.startswith(LAST)


def _figure(row: dict, name: str, decimals: int | None) -> str:
    mean = float(row[name])
    spread = float(row[f"{name}_std"])
    if math.isnan(mean):
        return "–" * (
            name in WORK or (name in ("gap", "relative_gap") and not math.isnan(row["final_energy"]))
        )
    if name in ("gap", "relative_gap") and row["relative_gap"] <= row["gap_floor"] * (1 + 1e-9):
        return f"≤ {mean:.0e}" if mean else "0"
    spec = _PRECISION.get(name, ".0f" if mean >= 1000 else ".4g")
    specs = (spec, ".0f" if 10 < spread < 1e6 else ".2g") if decimals is None else (f".{decimals}f",) * 2
    text = format(mean, specs[0]) + ("" if math.isnan(spread) else f" ± {spread:{specs[1]}}")
    return text + " †" * (name == "seconds_to_gap" and row["timed_on"].startswith("mixed"))


def sheet(
    table: pd.DataFrame,
    gap: float,
    columns: list[str] | None = None,
    in_words: bool = False,
    decimals: Mapping[str, int] = {},
) -> Sheet:
    """`columns` are shown as they are. Without them, all that tell the rows apart are."""
    table = table.reset_index(drop=True)
    rows = table.to_dict("records")
    keys = setting_keys(table)
    spreads = {f"{name}_std" for name in table if _is_measure(name)}
    texts = {
        name: [
            _figure(row, name, decimals.get(name))
            if _is_measure(name)
            else cell(row[name], f".{decimals[name]}f" if name in decimals else ".6g")
            for row in rows
        ]
        for name in table
        if name not in spreads
    }
    for name in keys if in_words else ():
        names = value_labels(table[name].unique())
        texts[name] = [names.get(text, text) for text in texts[name]]
    for name in {"beta", "p"} & set(texts):
        texts[name] = [
            "" if is_idle(row, name) else text for row, text in zip(rows, texts[name], strict=True)
        ]
    texts["method"] = table["method"].map(method_labels(table["method"].unique(), in_words)).tolist()
    texts["reached"] = [f"{row['reached']} of {row['runs']}" for row in rows]
    said = []
    if columns is None:
        columns = [name for name in texts if any(texts[name]) and name not in _UNSAID]
        # Energies of several problems do not add up.
        if table["problem_id"].str.contains("+", regex=False).any():
            columns = [
                name for name in columns if name not in ("final_energy", "gap", "steps", "inner_to_gap")
            ]
        if (table["runs"] > 1).any():
            columns[columns.index("runs")] = "reached"
        columns += [name for name in ("gap_from", "timed_on") if len(set(texts[name]) - {""}) > 1]
        if table.duplicated([key for key in keys if key != "problem_id"]).any():
            columns.append("problem_name")
        kept = [
            "method",
            "cause",
            "stale",
            *(MEASURES if len(rows) == 1 else [*WORK, "relative_gap", "psnr"]),
        ]
        fixed = [name for name in columns if len(set(texts[name])) == 1 and name not in kept]
        columns = [name for name in columns if name not in fixed]
        said = [
            f"{heading(name) if in_words else name} = {texts[name][0]}" for name in fixed if name != "runs"
        ]
    caption = " ".join([f"In every row: {', '.join(said)}."] * bool(said) + _explanation(table, gap, columns))
    numbers = [
        name
        for name in columns
        if all(map(NUMBER.fullmatch, texts[name])) and (_is_measure(name) or table[name].dtype.kind in "fi")
    ]
    cells = pd.DataFrame({name: texts[name] for name in columns})
    best = {
        (k, name)
        for name in set(columns) & set(MEASURES) - {"steps"}
        for k in _winners(table, name, texts[name])
    }
    return Sheet(
        cells, caption, [n for n in columns if n in keys], [n for n in numbers if n != "reached"], best
    )


def _explanation(table: pd.DataFrame, gap: float, columns: list[str]) -> list[str]:
    """Of what is shown, and of nothing else."""
    has_work = bool({*WORK, "reached"} & set(columns))
    origins = set(table["gap_from"]) - {""} if has_work or {"gap", "relative_gap"} & set(columns) else set()
    machines = set(table["timed_on"]) - {""} if "seconds_to_gap" in columns else set()
    lines = [f"The work is counted to a relative gap of {gap:g}."] * has_work
    if any(LOWEST_FOUND in origin for origin in origins):
        where = "" if len(origins) == 1 else " where the table says so"
        lines.append(f"Gaps are from the lowest found energy{where}, which need not be the minimum.")
        if (table["reached"] == 0).all():
            lines.append("A gap counts as reached only if some solve converged there.")
    elif origins:
        lines.append("Gaps are from the minimum, which a reference solve found.")
    if any(table[f"{name}_std"].notna().any() for name in columns if _is_measure(name)):
        lines.append(
            "± is the standard deviation over a row's runs" + (" and any repeats." if machines else ".")
        )
    if any(machine.startswith("mixed") for machine in machines):
        lines.append("† averages times from different processors or thread counts.")
    return lines + [f"Timed on {machine}." for machine in machines if len(machines) == 1]


def _winners(table: pd.DataFrame, name: str, texts: list[str]) -> list[int]:
    """The best rows among those that solve the same problems, unless all are alike.

    Picture quality compares energies, not solvers: a run that stops early may well look better.
    """
    shared = problem_keys(table)
    is_quality = name in _HIGHER_IS_BETTER
    if is_quality and not any(map(is_model_key, shared)):
        return []
    winners = []
    for _, rivals in table.groupby([k for k in shared if not (is_quality and is_model_key(k))], dropna=False):
        arrived = rivals[rivals["reached"] > 0]
        values = (arrived if len(arrived) and not is_quality else rivals)[name].dropna()
        if len(values):
            first = values.idxmax() if is_quality else values.idxmin()
            best = [k for k in values.index if texts[k].split(" ±")[0] == texts[first].split(" ±")[0]]
            if name == "seconds_to_gap":
                times = {k: Time.of(row) for k, row in rivals.loc[values.index].to_dict("index").items()}
                best = [k for k in times if not times[first].leads(times[k])]
            winners += best if len(best) < len(rivals) else []
    return winners
