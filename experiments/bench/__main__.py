"""python -m experiments.bench [PART...]: print the tables, and keep them with the plot in results/bench."""

import warnings
from pathlib import Path

import click
import pandas as pd
from matplotlib.figure import Figure

import dgexp
from dgexp.files import write_text
from dgexp.harness.execution.provenance import environment
from dgexp.plotting import style
from dgexp.runtime.threads import thread_count
from dgexp.tables.formats import as_markdown
from experiments.bench import (
    beside,
    costs,
    default,
    formulas,
    holes,
    methods,
    own_code,
    quality,
    scaling,
    unknowns,
    unsmoothed,
    volume,
)
from experiments.bench.races import Lap, run_races

OUT = Path("results/bench")


def _plot(laps: list[Lap]) -> None:
    colours = {"dgexp": "black", "L-BFGS-B": "#E69F00", "scikit-image": "#0072B2", "PyProximal": "#009E73"}
    works = list(dict.fromkeys(lap.work for lap in laps))
    with style.look():
        figure = Figure((11, 3.4))
        for axes, work in zip(figure.subplots(1, len(works)), works, strict=True):
            for lap in (lap for lap in laps if lap.work == work and lap.curve):
                name = lap.solver.split()[0]
                axes.loglog(*zip(*lap.curve, strict=True), ".-", color=colours[name], label=name)
                axes.set(title=f"{work}, {lap.picture}", xlabel="seconds", ylabel="relative energy gap")
            axes.grid(alpha=0.25)
        lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
        figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=len(lines))
        style.save(figure, OUT / "gap_against_seconds", ("png",), dpi=120)


def races() -> pd.DataFrame:
    laps = []
    for lap in run_races():
        print(
            f"  {lap.work}, {lap.picture}: {lap.solver}, {lap.steps} steps, {1e3 * lap.seconds:.1f} ms",
            flush=True,
        )
        laps.append(lap)
    _plot(laps)
    own = {(lap.work, lap.picture): lap for lap in laps if lap.solver == "dgexp"}
    rows = [
        (
            *(peer.work, peer.picture, f"{1e3 * lap.seconds:.1f} ({lap.steps})"),
            *(peer.solver, f"{1e3 * peer.seconds:.0f} ({peer.steps})", f"{peer.seconds / lap.seconds:.0f}×"),
        )
        for peer in sorted(laps, key=lambda lap: (lap.work, lap.solver.split()[0]))
        if (lap := own[peer.work, peer.picture]) is not peer
    ]
    return pd.DataFrame(rows, columns=["Work", "Picture", "dgexp, ms (steps)", "Peer", "ms (steps)", "Ratio"])


PARTS = {
    "races": races,
    "methods": methods.paper_methods,
    "rivals": methods.rivals,
    "unsmoothed": unsmoothed.races,
    "beside": beside.steps,
    "beside_start": beside.first_solves,
    "beside_commands": beside.commands,
    "sweeps": costs.sweeps,
    "objective": own_code.default_and_compare,
    "jax": formulas.against_jax,
    "matrices": formulas.matrices,
    "first_solves": formulas.first_solves,
    "memory": formulas.memory,
    "wrappers": own_code.wrappers,
    "small_steps": own_code.small_steps,
    "volume": volume.volume,
    "euler": costs.euler_steps,
    "kernels": costs.kernels,
    "scaling": scaling.scaling,
    "start": costs.start_up,
    "colour": costs.colour_run,
    "denoise": quality.denoising,
    "deblur": quality.deblurring,
    "impulses": quality.impulses,
    "inpaint": quality.inpainting,
    "inpaint_speed": holes.against_biharmonic,
    "multilevel": holes.multilevel_steps,
    "photograph": holes.large_photograph,
    "default": default.choices,
    "unknowns": unknowns.speed,
    "registration": unknowns.registration,
    "penalties": unknowns.quality,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Run the benchmark, or the named parts of it."""
    warnings.simplefilter("ignore", dgexp.ConvergenceWarning)  # Runs are cut off at the gap on purpose.
    machine = environment()
    print(f"{machine['processor']}, {thread_count()} threads; {machine['versions']}\n")
    for name in parts or PARTS:
        table = as_markdown(PARTS[name]())
        write_text(OUT / f"{name}.md", table)
        print(table, flush=True)


if __name__ == "__main__":
    main()
