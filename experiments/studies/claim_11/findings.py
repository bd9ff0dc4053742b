"""Claim 11: does lagged diffusivity lose monotonicity on TV^p?"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dgexp import Results

STARTS = {True: "the last image", False: "zero"}


def runs_of(results: Results) -> pd.DataFrame:
    """With each run's largest relative rise of V."""
    runs = results.summary.dropna(subset="final_energy")
    curves = results.curves()
    energies = [curves[run_id]["energy"] for run_id in runs["run_id"]]
    return runs.assign(rise=[np.max(np.diff(energy) / energy[:-1], initial=0.0) for energy in energies])


def rising(runs: pd.DataFrame) -> str:
    return f"{runs['monotone'].eq(False).sum()} of {len(runs)}"


def table(results: Results) -> pd.DataFrame:
    rows = [
        {
            "CG starts at": STARTS[warm],
            "rtol": f"{rtol:g}",
            "runs that rise, p < 1": rising(runs[runs["p"] < 1]),
            "runs that rise, p = 1": rising(runs[runs["p"] == 1]),
        }
        for (warm, rtol), runs in runs_of(results).groupby(["method.warm_start", "method.rtol"])
    ]
    return pd.DataFrame(rows)


def draw(results: Results) -> Figure:
    runs = runs_of(results)
    figure = Figure((8, 3.3))
    for axes, (warm, start) in zip(figure.subplots(1, 2, sharey=True), STARTS.items(), strict=True):
        for k, (rtol, group) in enumerate(runs[runs["method.warm_start"] == warm].groupby("method.rtol")):
            places = group["p"] + 0.02 * (k - 1)
            axes.plot(places, group["rise"], "osD"[k % 3], markersize=3.5, label=f"rtol = {rtol:g}")
        axes.set_yscale("symlog", linthresh=1e-13)
        axes.set(title=f"CG starts at {start}", xlabel="p")
        axes.set(yticks=[0, 1e-12, 1e-8, 1e-4, 1], ylim=(-1e-13, 1e3))
    figure.axes[0].set_ylabel("largest relative rise of V in a run")
    figure.axes[0].legend()
    return figure


def warm_start_is_safe(results: Results) -> tuple[bool, str]:
    runs = runs_of(results)
    warm = runs[runs["method.warm_start"].astype(bool)]
    return bool(warm["monotone"].all()), f"V rises in {rising(warm)} such runs."
