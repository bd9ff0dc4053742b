"""The histories that a reader can pick from and plot, packed for curves.js."""

from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from dgexp.analysis.ranking import Choice, best_runs
from dgexp.analysis.scoring import Curve
from dgexp.analysis.summary import swept, with_role
from dgexp.harness.config.keys import Role
from dgexp.plotting import palette, style
from dgexp.plotting.plot import axis_label
from dgexp.plotting.points import history_column, history_columns
from dgexp.report.embedding import packed

_ALL_POINTS = 60_000
_FIRST_PICKS = 8
_LEFT_OUT = ("steps", "gap")  # The step is there, and the gap is the energy less a constant.


def curves_of(runs: pd.DataFrame, curves: dict[str, Curve], choice: Choice) -> dict[str, Any]:
    """From scored runs. The numbers are those of each run in turn, a column after another."""
    rows = runs.to_dict("records")
    lengths = np.array([len(curves[row["run_id"]]["energy"]) for row in rows])
    most = int(lengths.max())
    while most > 40 and np.minimum(lengths, most).sum() > _ALL_POINTS:
        most = int(0.9 * most)
    names = [name for name in dict.fromkeys(history_columns(runs)) if name not in _LEFT_OUT]
    blocks = []
    for row, length in zip(rows, lengths, strict=True):
        kept = style.thinned(length, most // 2) if length > most else np.arange(length)
        blocks.append(np.array([history_column(row, curves[row["run_id"]], name)[kept] for name in names]))
    is_known = np.any([np.isfinite(block).any(axis=1) for block in blocks], axis=0)
    return {
        "columns": {
            name: axis_label(name, runs) for name, known in zip(names, is_known, strict=True) if known
        },
        "counts": [block.shape[1] for block in blocks],
        "colours": [palette.method_look(method)["color"] for method in runs["method"]],
        "is_thinned": bool(lengths.max() > most),
        "picks": _first_picks(runs, choice),
        "numbers": packed(b"".join(block[is_known].astype("<f8").tobytes() for block in blocks)),
    }


def _first_picks(runs: pd.DataFrame, choice: Choice) -> list[str]:
    """All of a few runs. Of many, each method's best setting, on the problem that has the most."""
    if len(runs.dropna(subset="final_energy")) > _FIRST_PICKS:
        settings = tuple(key for key in with_role(swept(runs), Role.SOLVER) if key != "method")
        best = best_runs(runs, Choice(best=settings, score=choice.score)).runs
        runs = best[best["problem_id"] == best["problem_id"].mode().min()].drop_duplicates("method")
    return runs.dropna(subset="final_energy")["run_id"].head(_FIRST_PICKS).tolist()


def library() -> str:
    """Plotly, which is under the MIT licence and says so in its first lines."""
    return packed((files("plotly") / "package_data/plotly.min.js").read_bytes())
