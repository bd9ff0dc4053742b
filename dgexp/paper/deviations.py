"""Our baboon curves against the points that the paper plots. The points are only ever compared with."""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from dgexp.analysis.wording import method_labels, percent
from dgexp.paper.plan import PaperRuns
from dgexp.results.results import Results
from dgexp.store.run import Run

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


def table(results: Results) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """In full, and as it is shown."""
    frame = deviations(PaperRuns.among(results.runs))
    if frame.empty or results.overrides:
        return None
    shown = {
        "method": frame["method"].map(method_labels(frame["method"].unique())),
        "figure": frame["figure"],
        "τ": frame["tau0"],
        "points compared": frame["points_compared"],
        "largest deviation": frame["max_relative_deviation"].map(percent),
        "at step": frame["worst_step"],
        "the paper's energy there": frame["paper"].map("{:.7g}".format),
        "ours": frame["ours"].map("{:.7g}".format),
    }
    return frame, pd.DataFrame(shown | ({"stale": frame["stale"]} if frame["stale"].any() else {}))


def headlines(results: Results) -> list[str]:
    """The sentences that the report opens with."""
    paper = PaperRuns.among(results.runs)
    frame = deviations(paper)
    lines = []
    if paper.partial:
        lines.append("Smoke run: some runs were cut short or made smaller, so this is not the reproduction.")
    elif len(frame):
        worst = percent(frame["max_relative_deviation"].max())
        lines.append(
            f"{frame['points_compared'].sum()} points of the paper's curves are matched within {worst}."
        )
    for figure, curves in frame.groupby("figure"):
        unstable = (curves["method"] == "euler") & (curves["tau0"] > 0.1)
        kinds = [
            f"{percent(deviation)} for the {'unstable' if kind else 'stable'} runs"
            for kind, deviation in curves.groupby(unstable)["max_relative_deviation"].max().items()
        ]
        compared = f"{curves['points_compared'].sum()} of {curves['points'].sum()} points"
        lines.append(f"Figure {figure}, worst deviation from the paper over {compared}: {', '.join(kinds)}.")
    return lines
