"""Running pdfLaTeX on tables, in the current folder."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest


def typeset(*tables, options=""):
    """The text of each page. Nothing may stick out of one."""
    if not shutil.which("pdflatex"):
        assert not os.environ.get("CI"), "CI must install TeX"
        pytest.skip("pdflatex was not found")
    head = rf"\documentclass[{options}]" + r"{article}\usepackage{booktabs}\begin{document}"
    Path("paper.tex").write_text("\n".join([head, *tables, r"\end{document}"]), encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], capture_output=True, stdin=subprocess.DEVNULL
    )
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0 and "Overfull" not in log and "too large" not in log, log[-2000:]
    return subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], text=True).split("\f")[:-1]
