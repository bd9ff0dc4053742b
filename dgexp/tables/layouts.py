"""Other layouts of a comparison: with rows of means, and with one key's values side by side."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dgexp.analysis.columns import column
from dgexp.analysis.ranking import MARKS
from dgexp.analysis.summary import count_of, group_numbers, key_of
from dgexp.analysis.wording import cell, descriptions, heading, ranks, value_labels
from dgexp.errors import InputError
from dgexp.tables.sheet import Sheet

MEAN = "mean"


def with_means(table: pd.DataFrame, over: Sequence[str], keys: Sequence[str]) -> pd.DataFrame:
    """With further rows, where the keys `over` read "mean". A setting that lacks some of them has none."""
    if not over:
        raise InputError("a mean needs several rows")
    # A key that only follows those, as a weight that differs between images does, tells no means apart.
    others = [key for key in keys if key not in over]
    names = [key for key in others if key_of(key).has_options or key in MARKS]
    for key in others:
        if count_of(table, [*over, *names, key]) > count_of(table, [*over, *names]):
            names.append(key)
    groups = table.groupby(group_numbers(table, names))
    means = groups.first().mask(groups.nunique(dropna=False) > 1).assign(**dict.fromkeys(over, MEAN))
    is_whole = groups.size() == count_of(table, over)
    for name in table:
        if name.endswith("_std"):
            means[name] = np.nan
        elif name.endswith("_noise"):
            means[name] = groups[name].mean() / np.sqrt(groups.size())
        elif name in ("runs", "reached", "lost"):
            means[name] = groups[name].sum()
        elif column(name.removesuffix("_so_far")) or name == "gap_floor":
            means[name] = groups[name].mean().where(is_whole & (groups[name].count() == groups.size()))
    texts = dict.fromkeys(("status", "cause", "timed_on", "gap_from", "problem_id", "problem_name"), "")
    return pd.concat([table, means.fillna(texts | {"unresolved": False})], ignore_index=True)


class Across:
    def __init__(self, table: pd.DataFrame, key: str, keys: Sequence[str], by: Sequence[str]) -> None:
        """Rows are told apart `by` some keys, and by whichever others they need."""
        self.table = table
        self.key = key
        self.row_keys = list(by)
        for other in (other for other in keys if other != key):
            if count_of(table, [key, *self.row_keys, other]) > count_of(table, [key, *self.row_keys]):
                self.row_keys.append(other)
        self.keys = keys
        self.rows = group_numbers(table, self.row_keys)
        places = ranks(table[key])
        self.values = [table[key][places == place].iloc[0] for place in np.unique(places)]
        self.members = [np.flatnonzero(places == place) for place in np.unique(places)]

    def _spread(self, cells: pd.DataFrame, name: str, members: np.ndarray, blank: object) -> list[object]:
        found = dict(zip(self.rows[members], cells[name].iloc[members], strict=True))
        return [found.get(row, blank) for row in range(self.rows.max() + 1)]

    def _labels(self, cells: pd.DataFrame) -> pd.DataFrame:
        firsts = np.unique(self.rows, return_index=True)[1]
        return cells[[key for key in self.row_keys if key in cells]].iloc[firsts].reset_index(drop=True)

    def _inner(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name not in (*self.row_keys, self.key)]

    def numbers(self, names: Sequence[str]) -> pd.DataFrame:
        """A column is named by its figure and its value, as in psnr_tgv."""
        parts = [part for name in self._inner(names) for part in (name, f"{name}_std") if part in self.table]
        columns = {
            f"{name}_{cell(value)}": self._spread(self.table, name, members, np.nan)
            for value, members in zip(self.values, self.members, strict=True)
            for name in parts
            if not name.endswith("_std") or self.table[name].notna().any()
        }
        return pd.concat([self._labels(self.table), pd.DataFrame(columns)], axis=1)

    def sheet(self, long: Sheet, in_words: bool) -> Sheet:
        """Keys that follow the one across, as tuned weights do, go into the caption."""
        table = self.table.iloc[: len(self.table) - long.summary_rows]
        following = [
            key
            for key in self.keys
            if key not in (*self.row_keys, self.key, *MARKS)
            and count_of(table, [key]) > 1
            and count_of(table, [self.key, key]) == len(self.values)
        ]
        names = [name for name in self._inner(list(long.cells)) if name not in following]
        names = [name for name in names if name not in self.keys or count_of(table, [name]) > 1]
        firsts = table.iloc[[members[0] for members in self.members]]
        titles = descriptions(firsts, [self.key])
        labels = self._labels(pd.DataFrame({key: self._words(long, key) for key in self.row_keys}))
        columns = {heading(key, in_words): labels[key] for key in labels}
        wide = replace(long, labels=list(columns), numbers=[], best=set(), has_keys=False, groups={})
        for title, members in zip(titles, self.members, strict=True):
            for name in names:
                place = f"{title}, {heading(name, in_words)}" if len(names) > 1 else title
                columns[place] = self._spread(long.cells, name, members, "")
                wide.groups.update({place: title} if len(names) > 1 else {})
                wide.numbers.extend([place] if name in long.numbers else [])
                wide.best.update((int(self.rows[k]), place) for k in members if (k, name) in long.best)
        caption = [f"The figures are the {heading(name, in_words)}." for name in names if len(names) == 1]
        caption += [
            f"{title} has {words}."
            for title, words in zip(titles, descriptions(firsts, following), strict=True)
            if words
        ]
        means = len(set(self.rows[len(table) :]))
        return replace(
            wide, cells=pd.DataFrame(columns), caption=" ".join([long.caption, *caption]), summary_rows=means
        )

    def _words(self, long: Sheet, key: str) -> list[str]:
        if key in long.cells:
            return list(long.cells[key])
        names = value_labels(self.table[key].unique(), key)
        return [names.get(value, "") for value in self.table[key]]
