"""python -m experiments.manual.gallery: draw the pictures of docs/energies.md by running its code."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dgexp.plotting import style

DOCS = Path(__file__).parents[2] / "docs"


def main() -> None:
    gallery = (DOCS / "energies.md").read_text("utf-8").partition("## What is built in")[0]
    names: dict[str, Any] = {"__name__": "__main__"}
    for code, file in re.findall(r"```python\n(.*?)```\n\n(?:!\[.*?\]\((.*?)\.png\))?", gallery, re.DOTALL):
        exec(code, names)
        if not file:
            continue
        white = 1.0 if names["restored"].max() < 2 else names["restored"].max()
        with style.look():
            figure = Figure((4.6, 2.5))
            for axes, name in zip(figure.subplots(1, 2), ("damaged", "restored"), strict=True):
                style.show(axes, np.clip(255 * names[name] / white, 0, 255).astype("u1"), name, smooth=False)
            print(style.save(figure, DOCS / file, ("png",), dpi=120).name)


if __name__ == "__main__":
    main()
