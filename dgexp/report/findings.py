"""Writing a store's tables and figures."""

from dataclasses import dataclass

import pandas as pd

from dgexp.analysis.formats import as_csv
from dgexp.analysis.results import Results
from dgexp.files import write_text
from dgexp.paper import claims
from dgexp.paper.deviations import deviations
from dgexp.paper.figures import draw_figures
from dgexp.paper.plan import PaperRuns
from dgexp.plotting.style import Plate
from dgexp.plotting.sweeps import draw_sweeps


@dataclass(frozen=True)
class Findings:
    results: Results
    paper: PaperRuns
    claims: pd.DataFrame
    claim_commands: list[list[str]]
    deviations: pd.DataFrame
    figures: list[Plate]
    sweeps: list[Plate]

    @property
    def plates(self) -> list[Plate]:
        return self.figures + self.sweeps

    def headlines(self) -> list[str]:
        lines = []
        for figure, curves in self.deviations.groupby("figure"):
            groups = [
                rows.iloc[int(rows["max_relative_deviation"].argmax())]
                for _, rows in curves.groupby("target")
            ]
            worst = "; ".join(
                f"{row.max_relative_deviation:.3%} ({row.method}, τ = {row.tau0:g}; "
                f"target {100 * row.target:g}%{'' if row.within_target else ', MISSED'})"
                for row in groups
            )
            compared = f"{curves['points_compared'].sum()} of {curves['points'].sum()} points"
            lines.append(f"Figure {figure}, worst deviation from the paper over {compared}: {worst}")
        verdicts = self.claims["verdict"]
        if self.paper.runs or (verdicts != claims.NOT_RUN).any():
            held, failed, open_ = (
                int((verdicts == v).sum()) for v in (claims.HOLDS, claims.FAILS, claims.NOT_RUN)
            )
            lines.append(
                f"Of the paper's {len(verdicts)} claims, {held} hold, {failed} do not, {open_} were not run"
            )
        return lines


def write_findings(results: Results, with_sweeps: bool = True) -> Findings:
    folder, paper = results.folder, PaperRuns.among(results.runs)
    verdicts, commands = claims.judge(paper, results.runs)
    distances = deviations(paper)
    results.write_tables()
    write_text(folder / "tables/claims.csv", as_csv(verdicts))
    write_text(folder / "tables/deviations.csv", as_csv(distances))
    figures = draw_figures(paper, folder / "figures")
    sweeps = draw_sweeps(results, folder / "figures") if with_sweeps else []
    return Findings(results, paper, verdicts, commands, distances, figures, sweeps)
