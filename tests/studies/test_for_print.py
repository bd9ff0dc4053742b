"""Figures and tables that can go into a paper."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typesetting import typeset

import dgexp
from dgexp.analysis.ranking import Estimate
from dgexp.plotting import style
from dgexp.tables import tex_text
from dgexp.tables.latex import as_latex
from dgexp.tables.sheet import Sheet

ROOT = Path(__file__).parents[2]
COMMON = (
    "common: picture=cameraman picture.size=[20,20] grey=true noise=0.1 method=fista max_steps=25 tol=0\n"
)
THREE = COMMON + (
    "runs: ['penalty=tv,model.py:Mine,huber alpha=0.2,0.01,0.07 noise_seed=0,1']\n"
    "labels: {'model.py:Mine': Ours, alpha: {text: λ, tex: '$\\mu$'}}\n"
)


@pytest.fixture
def study(cli, monkeypatch):
    """Run a study. Its figures are kept by name in `study.figures`."""
    Path("model.py").write_text("import dgexp\nclass Mine(dgexp.PeronaMalik): pass\n")
    save = style.save

    def run(text, *options, file="study.yaml"):
        Path(file).write_text(text, encoding="utf-8")
        return cli("reproduce", file, "--jobs", "1", *options)

    def keeping(figure, path, *others, **options):
        run.figures[path.name] = figure
        return save(figure, path, *others, **options)

    run.figures = {}
    monkeypatch.setattr(style, "save", keeping)
    return run


def test_figures_and_tables_follow_the_study(study, cli):
    done = study(
        THREE
        + "tables:\n  t: {by: penalty, best: [tau, alpha], columns: [penalty, alpha, psnr], title: In dB ≈,"
        " decimals: {psnr: 1}, label: 'tab:q'}\n"
        "figures:\n  c: {x: step, y: energy, best: alpha, xlim: [0, 9], yscale: log, size: [3.3, 2.4]}\n"
        "  a: {x: alpha, y: psnr, band: range}\n  g: {columns: penalty, best: alpha}\n"
    )
    assert done.status == 0, done.err
    results = dgexp.load_results("results")
    means = results.summary.groupby(["penalty", "alpha"]).psnr.mean()
    table = pd.read_csv("results/tables/t.csv")
    assert table.penalty.tolist() == ["tv", "model.py:Mine", "huber"]
    assert table.psnr.tolist() == pytest.approx([means[name].max() for name in table.penalty])

    for name in "ca":
        figure = study.figures[name]
        (axes,) = figure.axes
        assert [text.get_text().split(",")[0] for text in figure.legends[0].texts] == ["tv", "Ours", "huber"]
        assert len({line.get_color() for line in axes.lines}) == len(axes.lines) == len(axes.collections) == 3
        assert not figure.get_suptitle() and not axes.get_title()
    curves, against = (study.figures[name].axes[0] for name in "ca")
    assert (curves.get_xlim(), curves.get_yscale(), *curves.figure.get_size_inches()) == (
        (0, 9),
        "log",
        3.3,
        2.4,
    )
    best = results.summary.query(f"penalty == 'tv' and alpha == {table.alpha[0]}")
    assert curves.lines[0].get_ydata()[-1] == pytest.approx(best.final_energy.mean())
    np.testing.assert_allclose(against.lines[0].get_ydata(), means["tv"])
    assert [axes.get_title() for axes in study.figures["g"].axes][2:] == ["tv", "Ours", "huber"]

    tex = Path("results/tables/t.tex").read_text(encoding="utf-8")
    assert (
        r"\label{tab:q}" in tex
        and r"$\mu$" in tex
        and "gap" not in tex
        and f"{table.psnr[0]:.1f} " in tex.replace("}", "")
    )
    assert "In dB ≈" in typeset(tex)[0]
    assert cli("report", "results").status == 0 and "Ours, λ = 0.2" in Path("results/report.html").read_text(
        "utf-8"
    )
    picked = cli("table", "results", "--where", "penalty=tv,huber", "--where", "alpha=0.2", "--format", "csv")
    assert len(picked.out.splitlines()) == 3 and cli("table", "results", "--where", "alpha=9").status == 2


def test_methods_with_their_own_step_sizes_are_not_joined(study):
    runs = "runs: ['method=euler tau=0.01,0.02', 'method=itoh_abe tau=1,2']\n"
    assert study(COMMON + runs + "figures: {f: {x: tau, y: psnr}}\n").status == 0
    assert [list(line.get_xdata()) for line in study.figures["f"].axes[0].lines] == [[0.01, 0.02], [1, 2]]


def test_only_makes_one_output_from_its_own_runs(study):
    text = (
        THREE
        + "tables: {all: {}}\nfigures: {fig1_tv: {x: step, y: energy, where: {penalty: tv, alpha: 0.2}}}\n"
    )
    assert "2 computed" in study(text, "--only", "fig1").out
    assert not Path("results/tables/all.csv").exists()
    assert "16 computed" in study(text, "--only", "all").out and Path("results/figures/fig1_tv.pdf").exists()
    assert "fig1_tv" in study(text, "--only", "fig2").err


def test_one_figure_of_the_paper_and_its_shipped_curves(cli):
    assert "1 computed" in cli("reproduce", "--only", "fig05", "--quick", "--jobs", "1", "--out", "one").out
    assert sorted(path.name[:5] for path in Path("one/figures").iterdir()) == ["fig05", "fig05"]
    shutil.copytree(ROOT / "results/paper/tables", "results/paper/tables")
    assert cli("figures").status == 0
    drawn = {path.name[:5] for path in Path("results/paper/figures").glob("*.pdf")}
    assert drawn == {"fig01", "fig03", "fig06", "fig10", "sigmo"}


def test_another_study_in_the_store_keeps_its_tables(study):
    runs = COMMON + "runs: [alpha=0.1]\n"
    study(runs + "tables: {one: {}}\n", "--out", "both", file="a.yaml")
    assert "one stay" in study(runs + "tables: {two: {}}\n", "--out", "both", file="b.yaml").err
    study(runs + "tables: {three: {}}\n", "--out", "both", file="b.yaml")
    assert sorted(path.stem for path in Path("both/tables").glob("*.tex")) == ["one", "three"]


def test_tables_of_ones_own_keep_their_labels_and_may_be_empty(study):
    Path("own.py").write_text(
        "import pandas as pd\n"
        "def sizes(results): return pd.DataFrame({'psnr': [20.5, 21.5]}, index=[64, 256])\n"
        "def none(results): return results.summary.query('psnr < 0')[['method', 'psnr']]\n"
    )
    assert study(COMMON + "runs: [alpha=0.1]\ntables: {s: own.py:sizes, n: own.py:none}\n").status == 0
    assert list(pd.read_csv("results/tables/n.csv")) == ["method", "psnr"]
    assert "256" in typeset(*(Path(f"results/tables/{name}.tex").read_text() for name in "sn"))[0]


def test_a_full_disk_while_drawing_is_named(study, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(style, "_save_png", full)
    done = study(COMMON + "runs: [alpha=0.1]\n")
    assert done.status == 1 and "No space left" in done.err and "Traceback" not in done.err


def test_repeats_give_a_time_its_spread(study):
    assert study(COMMON + "runs: [alpha=0.1 repeats=3 max_steps=80]\n").status == 0
    row = dgexp.load_results("results").table().iloc[0]
    assert 0 < row.seconds_to_gap_std < np.inf
    assert not Estimate(0.0065, 0.0036).leads(Estimate(0.011, 0.009))
    assert Estimate(0.0065, 0.001).leads(Estimate(0.011, 0.001))


def test_every_sign_and_every_shipped_table_is_typeset(cli):
    signs = [tex_text.text(chr(code)) for code in range(32, 0x2B00)]
    known = "\n\n".join(sign for sign in signs if "(U+" not in sign)
    shipped = sorted(ROOT.glob("results/paper/tables/*.tex")) + sorted(
        ROOT.glob("results/where-they-win/tables/*.tex")
    )
    assert shipped and typeset(known, *(path.read_text("utf-8") + r"\clearpage" for path in shipped))
    assert len(typeset((ROOT / "results/paper/tables/claims.tex").read_text("utf-8"))) <= 3


def test_rivals_stay_together_in_a_wide_table(cli):
    cells = pd.DataFrame({"energy": ["TV", "TGV"], **{f"rival{k}": ["1.234 ± 0.12"] * 2 for k in range(12)}})
    tex = as_latex(Sheet(cells, labels=["energy"], numbers=list(cells)[1:], has_keys=False))
    assert tex.count(r"\toprule") == 1 and typeset(tex)[0].count("rival") == 12
