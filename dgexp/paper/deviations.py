"""Our baboon curves against the points that the paper plots. The points are only ever compared with."""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from dgexp.analysis.runs import Run
from dgexp.paper.plan import PaperRuns

_COLUMNS = [
    *("figure", "experiment", "method", "tau0", "points", "points_compared"),
    *("max_relative_deviation", "worst_step", "paper", "ours", "stale"),
]


@cache
def published() -> pd.DataFrame:
    with (files("dgexp.paper") / "data/curves.csv").open("rb") as file:
        return pd.read_csv(file)


def points_of(run: Run) -> pd.DataFrame:
    """The paper's points for a baboon run, as far as it went. A run that converged stays where it is."""
    points = published()
    points = points[
        (points["experiment"] == run.config["experiment"])
        & (points["method"] == run.method)
        & (points["tau0"] == run.tau)
    ]
    energy = run.column("energy")
    reached = points[(points["step"] < len(energy)) | (run.record["status"] == "converged")]
    return reached.assign(ours=energy[np.minimum(reached["step"], len(energy) - 1)], points=len(points))


def deviations(paper: PaperRuns) -> pd.DataFrame:
    """A row for each of the 16 baboon curves that was run."""
    rows = []
    for run in paper.find("baboon_denoise") + paper.find("baboon_deblur"):
        points = points_of(run)
        if points.empty:
            continue
        deviation = (points["ours"] / points["value"] - 1).abs()
        worst = points.iloc[int(deviation.argmax())]
        curve = *worst[["figure", "experiment", "method", "tau0", "points"]], len(points)
        rows.append((*curve, deviation.max(), *worst[["step", "value", "ours"]], run.stale))
    return pd.DataFrame(rows, columns=_COLUMNS)
