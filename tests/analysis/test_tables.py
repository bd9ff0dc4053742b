import csv
import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from typesetting import typeset

import dgexp
from dgexp.tables import formats
from dgexp.tables.latex import as_latex
from dgexp.tables.sheet import Sheet

NAMES = [
    "a_b",
    "_x_",
    "5%",
    "p|q",
    "<b>",
    "$x$",
    "=1+1",
    "[r](s)",
    "*a*",
    "a&b",
    "#{~^}",
    "a\\b",
    "--",
    "`c`",
    "é τ 图",
]
SWEEP = ["run", "-m", "picture.size=[12,16]", "grey=true", "noise=0.1", "max_steps=30", "tol=0", "out=store"]


def test_the_comparison_against_a_calculation_by_hand(cli):
    cli(*SWEEP, "method=euler,itoh_abe", "tau=0.05,0.4", "alpha=0.05,0.2", "start=random", "seed=0,1,2")
    table = pd.read_csv(io.StringIO(cli("table", "store", "--format", "csv", "--gap", 0.01).out))
    results = dgexp.load_results("store")
    assert (
        len(table) == 8 and (table.runs == 3).all() and table.groupby("alpha").problem_id.nunique().max() == 1
    )
    for row in table.itertuples():
        problem = results.summary[results.summary.alpha == row.alpha]
        best = problem.minimum.iloc[0]
        assert best <= results.histories[results.histories.run_id.isin(problem.run_id)].energy.min() + 1e-12
        runs = problem[(problem.method == row.method) & (problem.tau0 == row.tau0)]
        assert (row.final_energy, row.final_energy_std) == pytest.approx(
            (runs.final_energy.mean(), runs.final_energy.std())
        )
        assert (row.gap, row.psnr, row.ssim) == pytest.approx(
            ((runs.final_energy - best).mean(), runs.psnr.mean(), runs.ssim.mean())
        )
        histories = [results.histories[results.histories.run_id == run_id] for run_id in runs.run_id]
        assert row.monotone == all(history.energy.is_monotonic_decreasing for history in histories)
        goal = best + 0.01 * (runs.reference_energy.iloc[0] - best)
        assert row.steps_to_gap == pytest.approx(
            np.mean([h.step[h.energy <= goal].min() for h in histories]), nan_ok=True
        )
    assert set(table.monotone) == {True, False} and 0 < table.steps_to_gap.count() < 8
    assert " ± " in cli("table", "store").out


def test_a_store_without_its_runs_still_gives_its_tables(cli):
    cli(*SWEEP, "method=euler,lagged_diffusivity", "alpha=0.05,0.2")
    before = cli("table", "store").out.partition(" Timed on")[0]
    cli("figures", "store")
    assert len(list(Path("store/figures").glob("sweep_*.png"))) == 2
    shutil.rmtree("store/runs")
    assert cli("table", "store").out.strip() == before and len(dgexp.load_results("store").histories) > 60


def test_markdown_shows_every_name_as_it_is():
    tokens = MarkdownIt().enable("table").parse(formats.as_markdown(pd.DataFrame({"name": NAMES})))
    cells = [token.children for token in tokens if token.type == "inline"][1:]
    assert [[(child.type, child.content) for child in cell] for cell in cells] == [
        [("text", name)] for name in NAMES
    ]


@given(st.lists(st.text("=+-@'a,\"\n 1", min_size=1).filter(str.strip), min_size=1))
def test_csv_holds_no_formula_and_reads_back(names):
    text = formats.as_csv(pd.DataFrame({"name": names, "number": -1.5}))
    rows = list(csv.reader(io.StringIO(text)))[1:]
    assert all(name[0] not in "=+-@" and number == "-1.5" for name, number in rows)
    assert formats.read_csv(io.StringIO(text), ["name"]).name.tolist() == names


def test_latex_escapes():
    text = as_latex(Sheet(pd.DataFrame({"a&b": ["5% & <$|", "[1 ± 2]"]})))
    assert (
        r"a\&b \\" in text
        and r"5\% \& \textless{}\$\textbar{} \\" in text
        and r"{[}1 \ensuremath{\pm} 2{]} \\" in text
    )


def test_latex_compiles_and_fits_the_page(cli):
    for name in (long := "a rather long name, 100% of which_is_text_and_has_no_spaces.npy", "b.npy"):
        np.save(name, np.eye(9) * len(name))
    cli(
        "run",
        "-m",
        f"image={long},b.npy",
        "noise=0.1",
        "method=euler,itoh_abe",
        "tau=logspace(1e-3,1,6)",
        "max_steps=20",
    )
    table = cli("table", "--format", "latex").out + cli("table", "--format", "latex", "--by", "method").out
    assert r"\mathbf{" in table and r"{\times}10^{-" in table and r"\caption" in table
    table += as_latex(Sheet(pd.DataFrame({"name": NAMES, "other": NAMES[::-1]}), " ".join(NAMES)))
    assert typeset(table)
