"""The report: one HTML file that needs nothing else."""

import base64
import io
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

from dgexp.analysis import comparison
from dgexp.analysis.results import Run
from dgexp.files import write_text
from dgexp.report.findings import Findings

_MOST_SLIDERS = 12


@dataclass(frozen=True)
class Slider:
    title: str
    before: str
    after: str
    command: str


def _embedded(image: Image.Image, longest: int = 1400) -> str:
    image = image.convert("RGB")
    image.thumbnail((longest, longest))
    buffer = io.BytesIO()
    image.save(buffer, "webp", quality=80, method=2)
    return f"data:image/webp;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _embedded_file(path: Path) -> str:
    with Image.open(path) as image:
        return _embedded(image)


def _sliders(findings: Findings) -> list[Slider]:
    """For each problem, the paper's own run of it, or else the one that ends lowest."""
    featured = [run for run in findings.paper.runs if run.method in ("gonzalez", "itoh_abe")]
    pictured = [run for run in findings.results.runs if "result.png" in run.record["files"]]
    chosen: dict[str, Run] = {}
    for run in featured + sorted(pictured, key=lambda run: (bool(run.stale), run.final["final_energy"])):
        chosen.setdefault(run.record["problem_id"], run)
    sliders = []
    for run in list(chosen.values())[:_MOST_SLIDERS]:
        pictures = [run.picture(name) for name in ("input.png", "result.png")]
        before, after = (
            _embedded(Image.fromarray(picture), 800) for picture in pictures if picture is not None
        )
        original = run.config["picture"]["stands_in_for"]
        title = f"{run.config['experiment']}, {run.method}, α = {run.config['alpha']:g}"
        title += f", p = {run.config['p']:g}" * (run.config["p"] != 1)
        title += f", on a stand-in for {original}" * bool(original) + " (stale)" * bool(run.stale)
        sliders.append(Slider(title, before, after, run.command))
    return sliders


def _deviations(frame: pd.DataFrame) -> pd.DataFrame:
    percent = {name: frame[name].map("{:.3%}".format) for name in ("max_relative_deviation", "target")}
    shown = frame.assign(**percent).map(lambda value: comparison.cell(value, ".7g"))
    return shown if frame["stale"].any() else shown.drop(columns="stale")


def _comparison(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One experiment's table, without the keys that only other experiments sweep."""
    fixed = [key for key in ("experiment", *keys) if key in rows and rows[key].nunique(dropna=False) == 1]
    return comparison.readable(rows.drop(columns=fixed))


def write_page(findings: Findings) -> Path:
    results = findings.results
    environment = Environment(
        loader=PackageLoader("dgexp.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["embedded"] = _embedded_file
    table, keys = comparison.compare(results), comparison.swept(results.summary)
    runs = results.summary[["run_id", "status", "stale", "final_energy", "seconds", "command"]]
    machines = {
        f"dgexp {made['versions']['dgexp']} (commit {made['commit'] or 'unknown'}) on {made['processor']}"
        for made in (run.record["provenance"] for run in results.runs)
    }
    page = environment.get_template("page.html").render(
        findings=findings,
        about_paper=bool(findings.paper.runs),
        claims=list(zip(findings.claims.to_dict("records"), findings.claim_commands, strict=True)),
        deviations=_deviations(findings.deviations),
        sliders=_sliders(findings),
        gap=comparison.DEFAULT_GAP,
        tables={name: _comparison(rows, keys) for name, rows in table.groupby("experiment")},
        runs=runs.map(comparison.cell).drop(columns=[] if runs["stale"].any() else ["stale"]),
        machines=sorted(machines),
    )
    write_text(path := results.folder / "report.html", page)
    return path
