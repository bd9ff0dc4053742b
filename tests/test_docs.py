"""The manual's Python runs, and so does the whole tutorial. `make docs` checks the links."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typesetting import typeset

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "docs/tutorial.md"
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {TUTORIAL})]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("error::dgexp.ConvergenceWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "python" in dict(blocks(page))], ids=lambda page: page.name
)
def test_a_pages_python_runs(page, cli):
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)


def test_the_tutorial(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    names = {"__name__": "__main__"}
    printed = ""
    for language, code in blocks(TUTORIAL):
        if file := re.match(r"[#%] (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                call = cli(*shlex.split(line)[1:], *["--jobs", "1"] * ("reproduce" in line))
                assert call.status == 0 and all("end of its range" in line for line in call.errors), call.err
                printed += call.out
    del sys.modules["mine"]

    assert "6 already finished" in printed
    assert len(pd.read_csv("results/fair/tables/tuning.csv")) >= 3
    text = "".join(typeset(Path("results/fair/tables/quality.tex").read_text("utf-8"), options="twocolumn"))
    assert all(word in text for word in ("TGV", "Mixed", "cameraman", "dB"))
    assert len(pd.read_csv("results/tables/race.csv")) == 6
    assert pd.read_csv("results/tables/claims.csv").verdict.tolist() == ["holds"]
    assert (
        "FISTA" in Path("results/tables/race.tex").read_text()
        and Path("results/figures/pictures.pdf").exists()
    )


def test_the_repository_is_light():
    if not (ROOT / ".git").exists():
        pytest.skip("this is no checkout")
    names = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True).split("\0")[:-1]
    sizes = [(ROOT / name).stat().st_size for name in names if (ROOT / name).exists()]
    assert max(sizes) < 3e6 and sum(sizes) < 15e6
