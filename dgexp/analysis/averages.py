"""The mean of each figure over the runs of a setting, with its spread and its noise."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from dgexp.analysis.columns import GAPS, WORK, column
from dgexp.analysis.scoring import NOISE
from dgexp.analysis.summary import config_keys, group_numbers, key_of
from dgexp.analysis.wording import ranks

LOST = ("failed", "diverged")


def figures_of(runs: pd.DataFrame) -> list[str]:
    return [name for name in runs if column(name)]


def averages(
    runs: pd.DataFrame, keys: Sequence[str], figures: Sequence[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """A row for each value of the keys, in their order; and each run's row.

    NAME_std is the standard deviation over the row's runs and their repeats. NAME_noise leaves out how the
    images differ from each other, which is no chance. The mean of a work is over the runs that reach the gap.
    """
    numbers = group_numbers(runs, keys)
    firsts = runs.iloc[np.unique(numbers, return_index=True)[1]]
    order = np.lexsort([np.arange(len(firsts)), *(ranks(firsts[key]) for key in reversed(keys))])
    rows = np.argsort(order)[numbers]
    firsts = firsts.iloc[order].reset_index(drop=True)

    values = runs[list(figures)].astype(float)
    groups = values.groupby(rows)
    samples = group_numbers(
        runs.assign(row=rows), ["row", *(k for k in config_keys(runs) if key_of(k).names_image)]
    )
    row_of_sample = pd.Series(rows).groupby(samples).first().to_numpy()
    with np.errstate(all="ignore"):
        means, variances, chance = (
            groups.mean(),
            groups.var(),
            values.groupby(samples).var().groupby(row_of_sample).mean(),
        )
    if "seconds_to_gap" in figures:
        of_repeats = runs[NOISE].groupby(rows).mean() ** 2
        for squares in (variances, chance):
            squares["seconds_to_gap"] = squares["seconds_to_gap"].add(of_repeats, fill_value=0)
    counts = {
        "runs": groups.size(),
        "reached": runs["steps_to_gap"].groupby(rows).count(),
        "lost": runs["status"].isin(LOST).groupby(rows).sum(),
        "gap_floor": runs["gap_floor"].groupby(rows).max(),
    }
    # A mean over the lucky runs would flatter.
    is_partial = groups.count().lt(counts["runs"], axis=0)
    partial = means.add_suffix("_so_far")[[f"{name}_so_far" for name in figures if name in WORK]]
    spreads = [
        part.mask(is_partial)
        for part in (means, np.sqrt(variances), _noise(means, chance, counts["gap_floor"]))
    ]
    named = [part.add_suffix(suffix) for part, suffix in zip(spreads, ("", "_std", "_noise"), strict=True)]
    labels = firsts[list(dict.fromkeys([*keys, "step_rule"]))]
    return pd.concat([labels, pd.DataFrame(counts), *named, partial], axis=1), rows


def _noise(means: pd.DataFrame, variances: pd.DataFrame, floor: pd.Series) -> pd.DataFrame:
    """A single time is trusted to a tenth, none to less than a twentieth, and a gap only as far as V* is."""
    noise = np.sqrt(variances)
    for name in noise:
        if name.startswith("seconds"):
            noise[name] = np.maximum(noise[name].fillna(0.1 * means[name]), 0.05 * means[name])
        elif name in GAPS and "relative_gap" in means:
            noise[name] = np.fmax(noise[name], (floor * means[name] / means["relative_gap"]) / 2)
    return noise.fillna(0.0)


def joined(values: pd.Series, rows: np.ndarray, join: Callable[[list[str], int], str]) -> list[str]:
    """For each row, `join` of its runs' texts that are not empty, and of the number of its runs."""
    texts = values.to_numpy(object)
    groups = pd.Series(rows).groupby(rows).indices.values()
    return [
        join([text for text in texts[places] if isinstance(text, str) and text], len(places))
        for places in groups
    ]


def counted(texts: list[str], count: int) -> str:
    """As in "converged ×3, failed ×1"."""
    counts = sorted(Counter(texts).items())
    if len(counts) == 1 and len(texts) == count:
        return texts[0]
    return ", ".join(f"{text} ×{n}" for text, n in counts)
