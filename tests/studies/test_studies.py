"""Study files, as people write them and get them wrong."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import dgexp
from dgexp import catalogue
from dgexp.analysis.ranking import Choice
from dgexp.plotting import grid
from dgexp.studies import running

STUDY = """\
title: Größe & <b>$x$</b>
runs:
  - dgexp run -m picture=cameraman,coffee picture.size=[12, 16] grey=true noise=0.1 alpha=0.05,0.1
    method=euler,momentum_sor max_steps=200
quick: max_steps=2
tables:
  best: {by: "alpha,method", columns: [alpha, method, psnr, noise]}
  own: plots.py:table
figures:
  curves: {x: seconds, y: gap, where: {alpha: 5e-2, picture: coffee}}
  grid: {rows: picture, columns: alpha, caption: psnr, zoom: 2, where: {method: euler}}
claims:
  - {text: Denoising helps, check: plots.py:helps, figure: grid}
  - {text: It harms, check: plots.py:harms}
"""
PLOTS = """
from pathlib import Path
Path("imported").touch()

def table(results):
    return results.summary.groupby("method").steps.max()

def helps(results):
    return (results.summary.psnr > 0).all(), "All PSNR are positive."

def harms(results):
    return False, "No."
"""


def write(text=STUDY, encoding="utf-8", newline="\n"):
    Path("my study").mkdir(exist_ok=True)
    Path("my study/study.yaml").write_text(text, encoding, newline=newline)
    Path("my study/plots.py").write_text(PLOTS)
    return "my study/study.yaml"


def files(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_a_study_writes_its_own_outputs_and_its_report_runs_no_code(cli):
    results = dgexp.reproduce(write(encoding="utf-16", newline="\r\n"))
    store = Path("my study/results")
    assert len(results.summary) == 8 and results.folder.samefile(store)
    tables = {f"{name}.{kind}" for name in ("best", "own") for kind in ("csv", "md", "tex")}
    assert files(store / "tables") == {
        *tables,
        "summary.csv",
        "histories.parquet",
        "claims.csv",
        "claims.tex",
    }
    assert files(store / "figures") == {"curves.png", "curves.pdf", "grid.png", "grid.pdf"}
    assert pd.read_csv(store / "tables/claims.csv").verdict.tolist() == ["holds", "does not hold"]
    expected = results.summary.groupby(["alpha", "method"]).psnr.mean()
    assert pd.read_csv(store / "tables/best.csv").psnr.tolist() == pytest.approx(expected.tolist())
    page = (store / "report.html").read_text("utf-8")
    assert "<title>Größe &amp; &lt;b&gt;$x$&lt;/b&gt;</title>" in page and "surfing" not in page

    Path("my study/imported").unlink()
    assert cli("report", store).status == 0 and not Path("my study/imported").exists()
    assert (store / "report.html").read_text("utf-8") == page

    write(STUDY.replace("  own: plots.py:table\n", "").replace("euler,momentum_sor", "euler"))
    call = cli("reproduce", "my study")
    assert "0 computed, 4 already" in call.out and "own.csv" not in files(store / "tables")
    assert "Momentum" not in (store / "report.html").read_text("utf-8")

    record = json.loads((store / "study.json").read_text())
    record["figures"][0]["path"] = "../../secret"
    (store / "study.json").write_text(json.dumps(record))
    assert "not the name" in cli("report", store).err


def test_a_smoke_run_decides_nothing_and_a_broken_function_costs_only_its_output(cli):
    name = write(STUDY.partition("figures:")[0] + "claims: [{text: It harms, check: plots.py:harms}]")
    Path("my study/plots.py").write_text(PLOTS.replace("steps.max()", "stepz"))
    with pytest.raises(dgexp.InputError, match=r"line 8 \(tables.own\): plots.py, line 6: AttributeError"):
        dgexp.reproduce(name, quick=True, out="out")
    assert pd.read_csv("out/tables/claims.csv").verdict.tolist() == ["not run"]
    assert "Smoke run" in Path("out/tables/best.tex").read_text() and Path("out/report.html").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("tables:", "tabels:", ["line 6", "did you mean 'tables'"]),
        ("  own:", "\town:", ["line 8", "tabs"]),
        ("  own:", "  best:", ["line 8", "twice"]),
        ("  own:", "  ../own:", ["line 8", "letters"]),
        ("  own:", "  summary:", ["line 8", "itself"]),
        ("Größe", "A study: Größe", ["line 1", "quote"]),
        ("noise=0.1", "nois=0.1", ["line 3", "did you mean 'noise'"]),
        ("noise=0.1", "out=elsewhere", ["line 3", "--out"]),
        ("noise=0.1", "noise=0.1 clean=absent.png", ["line 3", "absent.png"]),
        ("psnr, noise]", "pnsr]", ["line 7", "did you mean 'psnr'"]),
        ("plots.py:table", "plots.py:tabel", ["line 8", "did you mean 'table'"]),
        ("y: gap", "y: gapp", ["line 10", "did you mean 'gap'"]),
        ("x: seconds, ", "", ["line 10", "both x and y"]),
        ("method: euler", "method: fista", ["line 11", "no run has method = fista"]),
        ("columns: alpha, ", "", ["line 11", "differ in alpha"]),
        ("zoom: 2", "zoom: [0, 0, 20, 5]", ["line 11", "12×16"]),
        ("figure: grid", "figure: gird", ["line 13", "did you mean 'grid'"]),
        ("It harms", "It harms, a lot", ["line 14", "quotes"]),
    ],
)
def test_a_mistake_is_named_with_its_place_before_any_run(cli, old, new, words):
    call = cli("reproduce", write(STUDY.replace(old, new)))
    assert call.status == 2 and len(call.errors) == 1 and all(word in call.err for word in words), call.err
    assert not Path("my study/results").exists()


def test_a_new_study_runs_and_is_never_overwritten(cli):
    assert "dgexp reproduce mine/study.yaml" in cli("new", "mine").out
    Path("mine/study.yaml").write_text(Path("mine/study.yaml").read_text().replace("[192,256]", "[24,32]"))
    assert len(dgexp.reproduce("mine").summary) == 8 and len(files("mine/results/figures")) == 6
    Path("mine/study.yaml").write_text("title: Edited")
    assert cli("new", "mine").status == 2 and Path("mine/study.yaml").read_text() == "title: Edited"


def test_a_grid_shows_each_input_where_it_belongs(cli):
    results = dgexp.sweep(
        picture={"size": (9, 9)}, grey=True, noise=[0.1, 0.3], alpha=[0.05, 0.1], max_steps=1
    )
    stored = {run.id: run for run in results.runs}

    def drawn(**options):
        figure = grid.Grid(results.scored(), Choice(), grid.GridOptions(**options)).drawn(stored).figure
        return [axes for axes in figure.axes if axes.images]

    beside = drawn(rows="noise", columns="alpha")
    assert [axes.get_title() for axes in beside[:4]] == ["Original", "Input", "α = 0.05", "α = 0.1"]
    assert {axes.images[0].get_clim() for axes in beside} == {(0, 255)} and len(beside) == 8
    above = drawn(rows="alpha", columns="noise")
    inputs = [
        next(run for run in results.runs if run.config["noise"] == n).picture("input.png") for n in (0.1, 0.3)
    ]
    assert all(
        (axes.images[0].get_array() == input).all() for axes, input in zip(above, inputs, strict=False)
    )


def test_the_packaged_race_makes_all_its_outputs(cli):
    request = catalogue.request_for(["where-they-win"], "out", True, False, False)
    lines = [
        replace(
            line, words=(*line.words, "picture=cameraman", "tau=0.1"), quick=(*line.quick, "max_steps=30")
        )
        for line in request.study.lines
    ]
    wanted = [line for line in lines if {"beta=1e-2,1e-4,1e-6,1e-8", "p=0.5"} & set(line.words)]
    request = replace(
        request,
        study=replace(request.study, lines=[replace(x, words=(*x.words, "beta=1e-2")) for x in wanted]),
    )
    ran = running.run_study(request)
    _, record, failures = running.conclude(request, ran)
    assert failures == [] and len(record.findings.figures) == len(record.findings.tables) == 3
    assert "V rises in 0 of their 8 runs" in record.findings.claims[0].evidence
