"""For each measured picture: the original, the plain reconstruction, and ours."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from dgexp.analysis.results import Results
from dgexp.analysis.runs import Run
from dgexp.analysis.wording import method_labels, problem_title
from dgexp.plotting import panels, style

_PLAIN = {"fourier": "Zero-filled inverse", "radon": "Filtered back projection"}
_MOST = 12


def draw_reconstructions(results: Results, folder: Path) -> list[style.Plate]:
    """Of each problem's runs, the one that ends lowest."""
    runs = [run for run in results.runs if run.config.get("operator") and "psnr" in run.final]
    lowest: dict[str, Run] = {}
    for run in sorted(runs, key=lambda run: (bool(run.stale), float(run.final["final_energy"]))):
        lowest.setdefault(run.record["problem_id"], run)
    plates = {(plate := _draw(run, folder)).path: plate for run in reversed([*lowest.values()][:_MOST])}
    return list(plates.values())


def _draw(run: Run, folder: Path) -> style.Plate:
    title = problem_title(pd.DataFrame([run.row()]), []) + " (stale)" * bool(run.stale)
    plain = _PLAIN.get(run.config["operator"].partition(":")[0], "Back projection")
    labels = {
        "clean": "Original",
        "input": f"{plain}, {float(run.final['input_psnr']):.1f} dB",
        "result": f"{method_labels([run.method])[run.method]}, {float(run.final['psnr']):.1f} dB",
    }
    with style.look():
        figure = Figure((8.4, 3.3))
        for axes, (name, label) in zip(figure.subplots(1, 3), labels.items(), strict=True):
            if (picture := run.picture(f"{name}.png")) is not None:
                style.show(axes, picture, style.literal(label))
        figure.suptitle(style.literal(title), fontsize=9, wrap=True)
        path = style.save(figure, folder / f"sweep_pictures_{panels.file_name(title)}", dpi=130)
    caption = "Beyond the paper. The measurements are simulated with the operator that reconstructs them."
    return style.Plate(path, title, caption, [run.command])
