"""python -m experiments.manual.gallery: draw the manual's figures, by running its code and its studies."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageOps

from dgexp.plotting import style

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
_OF_STUDIES = {
    "claim_11": "claim_11",
    "gradient_systems": "registration",
    "methods": "seconds_to_gap_against_tau",
    "random_starts": "random_starts",
}


def _energies() -> None:
    gallery = (DOCS / "energies.md").read_text("utf-8").partition("## What is built in")[0]
    names: dict[str, Any] = {"__name__": "__main__"}
    for code, file in re.findall(r"```python\n(.*?)```\n\n(?:!\[.*?\]\((.*?)\.png\))?", gallery, re.DOTALL):
        exec(code, names)
        if not file:
            continue
        white = 1.0 if names["restored"].max() < 2 else names["restored"].max()
        with style.look():
            figure = Figure((4.6, 2.5))
            for axes, name in zip(figure.subplots(1, 2), ("degraded", "restored"), strict=True):
                style.show(axes, np.clip(255 * names[name] / white, 0, 255).astype("u1"), name, smooth=False)
            print(style.save(figure, DOCS / file, ("png",), dpi=120).name)


def _dgexp(folder: Path, *words: str) -> None:
    subprocess.run([sys.executable, "-m", "dgexp", *words], cwd=folder, check=True)


def _tutorial(folder: Path) -> None:
    """Its last figure is a page of an article, which needs pdfLaTeX and pdftoppm."""
    text = (DOCS / "tutorial.md").read_text("utf-8")
    for code, name in re.findall(r"^```\w+\n([#%] (\w+\.\w+)\n.*?)^```", text, re.DOTALL | re.MULTILINE):
        (folder / name).write_text(code, encoding="utf-8")
    for study in ("study.yaml", "fair.yaml"):
        _dgexp(folder, "reproduce", study)
    shutil.copy(folder / "results/figures/pictures.png", DOCS / "figures/tutorial.png")
    for line in (
        "pdflatex paper",
        "pdflatex paper",
        "pdftoppm -f 2 -r 110 -gray -png -singlefile paper.pdf page",
    ):
        subprocess.run(line.split(), cwd=folder, check=True, capture_output=True, stdin=subprocess.DEVNULL)
    page = Image.open(folder / "page.png").convert("L")
    page = page.crop((0, 0, page.width, int(0.85 * page.height)))  # without its number
    ImageOps.expand(page.crop(ImageOps.invert(page).getbbox()), 12, 255).save(
        DOCS / "figures/tutorial_page.png"
    )


def _operators(folder: Path) -> None:
    for name in ("mri", "tomography"):
        (folder / f"{name}.yaml").write_text(
            f"runs: [experiment={name}]\nfigures: {{grid: {{columns: method, caption: psnr}}}}"
        )
        _dgexp(folder, "reproduce", f"{name}.yaml")
        shutil.copy(folder / f"results/{name}/figures/grid.png", DOCS / f"figures/{name}.png")


def _studies() -> None:
    for study, figure in _OF_STUDIES.items():
        _dgexp(ROOT, "reproduce", f"experiments/studies/{study}", "--out", f"results/{study}")
        shutil.copy(ROOT / f"results/{study}/figures/{figure}.png", DOCS / "figures")


def main() -> None:
    _energies()
    with tempfile.TemporaryDirectory() as folder:
        _tutorial(Path(folder))
        _operators(Path(folder))
    _studies()


if __name__ == "__main__":
    main()
