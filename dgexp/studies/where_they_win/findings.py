"""The tables, claims and answer of the study where-they-win."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dgexp.analysis.averages import averages
from dgexp.analysis.columns import LOWER
from dgexp.analysis.ranking import SPEED, Estimate, Score, ranked
from dgexp.analysis.wording import energy_name, listed, method_labels
from dgexp.results.results import Results

DISCRETE = ["itoh_abe", "adaptive_itoh_abe", "gonzalez", "mean_value"]
BASELINES = ["fista", "chambolle_pock", "lbfgsb"]
NAMES = method_labels([*DISCRETE, *BASELINES, "euler", "momentum_sor", "multilevel"])
NAMES["primal_dual"] = "PrimalDual"


def _is_exact(run: pd.Series) -> bool:
    return 0 in (run["beta"], run.get("penalty.beta"))


def _name(run: pd.Series) -> str:
    name = energy_name(run.to_dict())
    if _is_exact(run):
        return f"{name}, unsmoothed"
    if run["problem"] != "denoising":
        return "Poisson deblurring" if run["problem"] == "deblurring" else "a wide hole"
    return f"TV, β = 1e{np.log10(run['beta']):.0f}" if name == "TV" else name


def runs_of(results: Results) -> pd.DataFrame:
    """The scored runs, with their energy's name, their setting, and how far above the lowest they end."""
    runs = results.scored()
    above = (runs["final_energy"] - runs["best_energy"]) / runs["gap_scale"]
    return runs.assign(
        name=runs.apply(_name, axis=1),
        setting=runs["tau"].fillna(runs["method.maxcor"]).fillna(0),
        is_convex=~(runs["p"] < 1) & (runs["penalty"] != "elastica"),
        milliseconds=1000 * runs["seconds_to_gap"].fillna(np.inf),
        percent=100 * above.fillna(np.inf),
    )


def best_settings(runs: pd.DataFrame) -> pd.DataFrame:
    """For each energy and method, the setting that is fastest where V is convex, and else ends lowest."""
    keys = ["is_convex", "name", "method", "setting"]
    table, _ = averages(runs, keys, [*SPEED.needs, "percent"])
    table["milliseconds"] = 1000 * table["seconds_to_gap"].fillna(np.inf)
    table["noise"] = 1000 * table["seconds_to_gap_noise"]
    table["score"] = table["milliseconds"].where(table["is_convex"], table["percent"])
    is_convex = table["is_convex"].astype(bool)
    best = [ranked(table[is_convex], SPEED), ranked(table[~is_convex], Score("percent", LOWER))]
    return pd.concat(best).drop_duplicates(["name", "method"])


def _by_energy(best: pd.DataFrame, column: str) -> pd.DataFrame:
    table = best.pivot(index="name", columns="method", values=column)
    return table.reindex(index=sorted(table.index, key=str.swapcase), columns=list(NAMES)).dropna(
        axis=1, how="all"
    )


def scores(results: Results, is_convex: bool) -> pd.DataFrame:
    """Milliseconds or percent, for each energy and method; inf for never, and NaN where it was not run."""
    best = best_settings(runs_of(results))
    return _by_energy(best[best["is_convex"] == is_convex], "score")


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=NAMES).rename_axis(index="energy")


def _as_table(table: pd.DataFrame, spec: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    texts = table.map(
        lambda value: "" if np.isnan(value) else "–" if np.isinf(value) else format(value, spec)
    )
    return table.rename_axis(index="energy"), _shown(texts)


def time_table(results: Results) -> tuple[pd.DataFrame, pd.DataFrame]:
    best = best_settings(runs_of(results))
    numbers, shown = _as_table(scores(results, is_convex=True), ".2f")
    noise = _by_energy(best[best["is_convex"]], "noise").where(np.isfinite(numbers))
    spreads = _shown(noise.map(lambda value: "" if np.isnan(value) else f" ± {value:.2f}"))
    return numbers.join(noise.add_suffix("_std")), shown.astype(object) + spreads.astype(object)


def energy_table(results: Results) -> tuple[pd.DataFrame, pd.DataFrame]:
    return _as_table(scores(results, is_convex=False), ".3f")


def settings_table(results: Results) -> pd.DataFrame:
    runs = runs_of(results)
    best = best_settings(runs)
    best = best[(best["setting"] > 0) & np.isfinite(best["score"])]
    tried = runs.groupby("method")["setting"].agg(["min", "max"])
    texts = [
        f"{'memory' if method == 'lbfgsb' else 'τ ='} {setting:.3g}"
        + (" *" if setting in tried.loc[method].values and method != "lbfgsb" else "")
        for method, setting in zip(best["method"], best["setting"], strict=True)
    ]
    return _shown(_by_energy(best.assign(text=texts), "text").fillna(""))


class _Entry(NamedTuple):
    method: str
    time: Estimate  # in milliseconds
    percent: float


def _fields(results: Results, is_convex: bool = True, is_exact: bool = False) -> dict[str, list[_Entry]]:
    """For each energy, the methods at their best settings, the best first."""
    runs = runs_of(results)
    best = best_settings(runs[runs.apply(_is_exact, axis=1) == is_exact])
    fields: dict[str, list[_Entry]] = {}
    for row in best[best["is_convex"] == is_convex].to_dict("records"):
        entry = _Entry(row["method"], Estimate(row["milliseconds"], row["noise"]), row["percent"])
        fields.setdefault(row["name"], []).append(entry)
    return {name: fields[name] for name in sorted(fields, key=str.swapcase)}


def _duel(field: list[_Entry]) -> tuple[_Entry, _Entry]:
    """The best discrete gradient method, and the best baseline."""
    ours = next(entry for entry in field if entry.method in DISCRETE)
    return ours, next(entry for entry in field if entry.method in BASELINES)


def _margin(*pair: _Entry) -> str:
    first, second = sorted(pair, key=lambda entry: entry.time.mean)
    ahead, behind = NAMES[first.method], NAMES[second.method]
    if np.isinf(second.time.mean):
        return (
            "neither reaches the gap"
            if np.isinf(first.time.mean)
            else f"{ahead} reaches the gap and {behind} does not"
        )
    ratio = f"{second.time.mean / first.time.mean:.1f} times as fast"
    if first.time.leads(second.time):
        return f"{ahead} is {ratio} as {behind}, beyond the noise"
    return f"{ahead} and {behind} are tied ({ratio}, within the noise)"


def _decided(results: Results) -> tuple[list[str], list[str]]:
    """The convex energies on which a discrete gradient method is the faster, and those where it is not."""
    duels = {name: _duel(field) for name, field in _fields(results).items()}
    wins = [name for name, (ours, baseline) in duels.items() if ours.time.leads(baseline.time)]
    return wins, [name for name, (ours, baseline) in duels.items() if baseline.time.leads(ours.time)]


def _on_each(results: Results, names: list[str]) -> str:
    fields = _fields(results)
    return "; ".join(f"on {name}, where {_margin(*_duel(fields[name]))}" for name in names)


def _race(name: str, field: list[_Entry]) -> str:
    duel = _duel(field)
    if np.isinf(field[0].time.mean):
        return f"On {name}, no method reaches the gap in the time allowed."
    also = (
        ""
        if set(duel) == set(field[:2])
        else f"; of discrete gradients and their baselines, {_margin(*duel)}"
    )
    return f"On {name}, {_margin(*field[:2])}{also}."


def _ends(name: str, field: list[_Entry]) -> str:
    ends = [
        f"{NAMES[entry.method]} {entry.percent:.3f}%" for entry in dict.fromkeys([field[0], *_duel(field)])
    ]
    return f"On {name}, which is not convex, the ends above the lowest energy found are {listed(ends)}."


def answer(results: Results) -> list[str]:
    fields = _fields(results)
    wins, losses = _decided(results)
    return [
        f"Of {len(fields)} smooth convex energies, a discrete gradient method beats every baseline on "
        f"{len(wins)}, "
        f"is tied with the best on {len(fields) - len(wins) - len(losses)}, and loses on {len(losses)}.",
        *(_race(name, field) for name, field in fields.items()),
        *(f"On {name}, {_margin(*field)}." for name, field in _fields(results, is_exact=True).items()),
        *(_ends(name, field) for name, field in _fields(results, is_convex=False).items()),
    ]


def never_rise(results: Results) -> tuple[bool, str]:
    runs = results.summary
    ours = runs[runs["method"].isin(DISCRETE)]
    euler = runs[runs["method"] == "euler"]
    rises = ours["monotone"].eq(False).sum()
    return rises == 0, (
        f"V rises in {rises} of their {len(ours)} runs, and in {euler['monotone'].eq(False).sum()} of "
        f"Euler's {len(euler)}. Of their runs, {(ours['status'] == 'failed').sum()} met a step that could "
        f"not be solved, and {ours['final_energy'].isna().sum()} were stuck in one at the time limit."
    )


def win_somewhere(results: Results) -> tuple[bool, str]:
    wins, _ = _decided(results)
    return bool(wins), f"It is so {_on_each(results, wins)}." if wins else "None is."


def win_everywhere(results: Results) -> tuple[bool, str]:
    _, losses = _decided(results)
    return (
        not losses,
        f"It fails {_on_each(results, losses)}." if losses else "No baseline is faster anywhere.",
    )


def implicit_wins(results: Results) -> tuple[bool, str]:
    pairs = []
    for field in _fields(results).values():
        implicit = [entry.time for entry in field if entry.method in ("gonzalez", "mean_value")]
        sweeping = next(entry.time for entry in field if entry.method in DISCRETE[:2])
        pairs += [(time, sweeping) for time in implicit if np.isfinite(time.mean)]
    if not pairs:
        return False, "They never reach the gap."
    ratio = min(time.mean / sweeping.mean for time, sweeping in pairs)
    holds = any(time.leads(sweeping) for time, sweeping in pairs)
    return holds, f"At best they take {ratio:.1f} times as long as an Itoh–Abe method."


def end_lowest(results: Results) -> tuple[bool, str]:
    fields = _fields(results, is_convex=False)
    duels = {name: _duel(field) for name, field in fields.items()}
    higher = [name for name, (ours, baseline) in duels.items() if ours.percent >= baseline.percent]
    lead = [f"It fails on {listed(higher)}."] if higher else []
    return not higher, " ".join([*lead, *(_ends(name, field) for name, field in fields.items())])
