"""The paper's ten figures, from whichever of its runs a store holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from PIL import Image

from dgexp.analysis.runs import Run
from dgexp.paper.deviations import points_of
from dgexp.paper.plan import PaperRuns
from dgexp.paper.sigmoid import SIGMOID
from dgexp.plotting import style
from dgexp.results.results import Results
from dgexp.runtime.arrays import Array

_WIDTH = 7.2  # inches
_TVP_BETA = 1e-4  # of the runs in figures 9 and 10
_ZOOM = 280  # most rows of figure 8


@dataclass(frozen=True)
class Drawn:
    figure: Figure
    caption: str
    runs: list[Run]


def _of_the_paper(draw: Callable[[PaperRuns], Drawn | None]) -> Callable[[Results], Any]:
    """A figure as a study asks for it, marked with whatever sets it apart from the paper's."""

    def figure(results: Results) -> tuple[Figure, str, list[str]] | None:
        paper = PaperRuns.among(results.runs)
        if (drawn := draw(paper)) is None:
            return None
        original = drawn.runs[0].config["picture"]["stands_in_for"]
        notes = [f"On a stand-in for {original}, which was never published."] if original else []
        notes += [] if paper.are_whole(drawn.runs) else ["Smoke run: not the reproduction."]
        notes += ["From stale runs."] if any(run.stale for run in drawn.runs) else []
        if notes:
            drawn.figure.suptitle(" ".join(notes), fontsize=8, style="italic")
        return drawn.figure, " ".join([drawn.caption, *notes]), [run.folder.name for run in drawn.runs]

    return figure


def _label(run: Run) -> str:
    return style.step_label(run.method, run.tau, run.config["step_rule"])


def _parameters(run: Run) -> str:
    return f"α = {run.config['alpha']:g}, β = {run.config['beta']:g}"


def _after(run: Run, step: int | None = None) -> tuple[Array | None, str]:
    """A run's picture at a step, or at its end if that step was not kept."""
    kept = f"step_{step}.png" in run.record["files"]
    title = f"{_label(run)}, {step if kept else run.final['steps']:,} steps"
    return run.picture(f"step_{step}.png" if kept else "result.png"), title


def _gallery(panels: list[tuple[Array | None, str]], smooth: bool = True) -> Figure:
    """Pictures, two to a row."""
    pictures = [(picture, title) for picture, title in panels if picture is not None]
    height, width = pictures[0][0].shape[:2]
    rows = -(-len(pictures) // 2)
    figure = Figure((_WIDTH, rows * (0.49 * _WIDTH * height / width + 0.3) + 0.25))
    for k, (picture, title) in enumerate(pictures):
        small = Image.fromarray(picture).reduce(max(1, -(-width // 700)))
        style.show(figure.add_subplot(rows, 2, k + 1), np.asarray(small), title, smooth)
    return figure


def _baboon_look(run: Run, eulers: list[Run]) -> dict[str, Any]:
    """The paper's colours and dashes. Shades and markers tell apart the lines that it draws alike."""
    if run.method != "euler":
        return {"color": "blue", "linestyle": "-", "marker": "o"}
    unstable = run.tau > 0.1
    rank = sorted((r.tau for r in eulers if (r.tau > 0.1) == unstable), reverse=True).index(run.tau)
    if unstable:
        colour = ("#00b4c8", "#a00000", "#e01010", "#ff7060")[rank]
        return {"color": colour, "linestyle": "--" if rank else ":", "marker": "Ds^v"[rank]}
    return {"color": ("#005a00", "#109618", "#6cc030")[rank], "linestyle": "-.", "marker": "s^v"[rank]}


def _baboon_curve(axes: Axes, run: Run, look: dict[str, Any]) -> Line2D:
    """Draw a run and the paper's points for it. Returns its entry for the legend."""
    energy = run.column("energy")
    points = points_of(run)
    steps = style.thinned(len(energy))
    if run.method == "euler" and run.tau > 0.1:
        steps = steps[(steps < 9) | (steps % 2 == 1)]
        odd = steps[(steps % 2 == 1) & (steps >= 9) & (steps < len(energy) - 1)]
        axes.fill_between(odd + 1, energy[odd], energy[odd + 1], color=look["color"], alpha=0.2, linewidth=0)
    if run.record["status"] == "converged":
        steps = np.append(steps, 10_000)
    line: dict[str, Any] = {**look, "marker": ""}
    marks: dict[str, Any] = {**look, "markersize": 3.2, "markerfacecolor": "none", "markeredgewidth": 0.6}
    axes.plot(steps + 1, energy[np.minimum(steps, len(energy) - 1)], **line)
    axes.plot(points["step"] + 1, points["value"], **marks)[0].set_linestyle("")
    return Line2D([], [], label=_label(run), **marks)


def _baboon_energies(paper: PaperRuns, experiment: str, limits: tuple[int, int]) -> Drawn | None:
    eulers = paper.find(experiment, "euler")
    runs = eulers + paper.find(experiment, "gonzalez", tau=2.5)
    if not runs:
        return None
    unstable = [run for run in eulers if run.tau > 0.1]
    figure = Figure((_WIDTH, 5.3 if unstable else 4))
    grid = figure.add_gridspec(
        2 if unstable else 1, max(1, len(unstable)), height_ratios=[3.4, 1][: 1 + bool(unstable)]
    )
    axes = figure.add_subplot(grid[0, :])
    handles = [_baboon_curve(axes, run, _baboon_look(run, eulers)) for run in runs]
    axes.set(xscale="log", xlim=(0.75, 11_000), ylim=limits, xlabel="step + 1", ylabel="energy V")
    axes.xaxis.set_major_formatter("{x:.0f}")
    title = "lines: our runs; markers: the paper's points"
    figure.legend(handles=handles, loc="outside lower center", ncols=4, title=title, handlelength=3)
    for k, run in enumerate(unstable):
        _last_steps(figure.add_subplot(grid[1, k]), run, _baboon_look(run, eulers), first=k == 0)
    caption = (
        f"{runs[0].config['problem'].capitalize()} the baboon, {_parameters(runs[0])}. "
        "Lines are our runs and markers the paper's points; "
        "a run that converged stays at its last value. The unstable Euler runs oscillate with period 2, "
        "which the paper's sampling hides: from step 9 their lines follow the odd steps, as its points do, "
        "and a band reaches to the even ones. Their last steps are enlarged below."
    )
    return Drawn(figure, caption, runs)


def _last_steps(axes: Axes, run: Run, look: dict[str, Any], first: bool) -> None:
    energy = run.column("energy")[-9:]
    steps = np.arange(len(energy)) + run.final["steps"] + 1 - len(energy)
    axes.plot(steps, energy - energy.mean(), ".-", color=look["color"], linewidth=0.8)
    axes.set(xticks=[steps[0], steps[-1]], ylabel="V − mean" if first else "")
    axes.set_title(f"Euler, τ = {run.tau:g}", fontsize=8)
    axes.set_xlabel("step", labelpad=-8, fontsize=8)
    axes.xaxis.set_major_formatter("{x:.0f}")
    axes.yaxis.set_major_formatter("{x:.2g}")
    axes.tick_params(labelsize=7)


@_of_the_paper
def denoising_energy(paper: PaperRuns) -> Drawn | None:
    return _baboon_energies(paper, "baboon_denoise", (300, 525))


@_of_the_paper
def deblurring_energy(paper: PaperRuns) -> Drawn | None:
    return _baboon_energies(paper, "baboon_deblur", (500, 550))


@_of_the_paper
def denoising_pictures(paper: PaperRuns) -> Drawn | None:
    eulers = [run for tau in (0.001, 0.3) for run in paper.find("baboon_denoise", "euler", tau=tau)]
    runs = eulers + paper.find("baboon_denoise", "gonzalez", tau=2.5)
    if not runs:
        return None
    panels = [(runs[0].picture("input.png"), "Input"), *(_after(run, 10) for run in runs)]
    caption = f"TV denoising, {_parameters(runs[0])}: Euler at a small and at too large a step, and Gonzalez."
    return Drawn(_gallery(panels, smooth=False), caption, runs)


@_of_the_paper
def deblurring_pictures(paper: PaperRuns) -> Drawn | None:
    runs = paper.find("baboon_deblur", "euler", tau=0.01) + paper.find("baboon_deblur", "gonzalez", tau=2.5)
    if not runs:
        return None
    panels = [(runs[0].picture("clean.png"), "Original"), (runs[0].picture("input.png"), "Blurred")]
    caption = (
        f"The baboon, its blur by {runs[0].config['psf']}, and TV deblurring with {_parameters(runs[0])}."
    )
    return Drawn(_gallery([*panels, *(_after(run, 10) for run in runs)]), caption, runs)


@_of_the_paper
def inpainting_pictures(paper: PaperRuns) -> Drawn | None:
    for run in paper.find("inpainting", "itoh_abe"):
        figure = _gallery([(run.picture("input.png"), "With writing"), _after(run)])
        return Drawn(
            figure, f"Writing is removed by TV inpainting on the unit square, {_parameters(run)}.", [run]
        )
    return None


@_of_the_paper
def inpainting_energy(paper: PaperRuns) -> Drawn | None:
    if not (runs := paper.find("inpainting")):
        return None
    figure = Figure((_WIDTH, 3.2))
    left, right = figure.subplots(1, 2)
    for run in runs:
        adaptive = run.method == "itoh_abe"
        left.plot(run.column("energy"), color="blue" if adaptive else "red", label=_label(run))
        if adaptive:
            right.plot(run.column("tau"), ".-", color="blue", markersize=3)
    left.set(xlabel="step", ylabel="energy V")
    right.set(xlabel="step", ylabel="step size τ taken by Itoh–Abe", ylim=(0, None))
    left.legend()
    caption = (
        "The energy of both methods from the same start, and the step that won each trial of τ against 2τ."
    )
    return Drawn(figure, caption, runs)


def _colour(paper: PaperRuns, zoom: bool) -> Drawn | None:
    for run in paper.find("lice_rgb", "gonzalez")[-1:]:  # the largest
        noisy = run.picture("input.png")
        result, title = _after(run)
        assert noisy is not None and result is not None
        height, width = noisy.shape[:2]
        rows = min(_ZOOM, height // 4)
        top = int(0.62 * height) - rows // 2
        left = int(0.6 * width) - 3 * rows // 4
        window = np.s_[top : top + rows, left : left + 3 * rows // 2] if zoom else np.s_[:]
        figure = _gallery([(noisy[window], "Noisy"), (result[window], title)], smooth=not zoom)
        if zoom:
            return Drawn(figure, "The part that is framed in figure 7.", [run])
        for axes in figure.axes:
            corner = (left / width, 1 - (top + rows) / height)
            extent = (1.5 * rows / width, rows / height)
            axes.add_patch(Rectangle(corner, *extent, transform=axes.transAxes, fill=False, color="white"))
        caption = (
            f"Colour denoising of {width}×{height} pixels with values from 0 to 255, {_parameters(run)}."
        )
        return Drawn(figure, caption, [run])
    return None


@_of_the_paper
def colour_pictures(paper: PaperRuns) -> Drawn | None:
    return _colour(paper, zoom=False)


@_of_the_paper
def colour_zoom(paper: PaperRuns) -> Drawn | None:
    return _colour(paper, zoom=True)


def _start(run: Run) -> str:
    return "from the noisy picture" if run.config["start"] == "data" else "from a random start"


def _exponent(run: Run) -> str:
    return f"p = {run.config['p']:g}, α = {run.config['alpha']:g}"


@_of_the_paper
def tvp_pictures(paper: PaperRuns) -> Drawn | None:
    if not (runs := sorted(paper.find("tvp", "itoh_abe", beta=_TVP_BETA), key=lambda r: r.config["start"])):
        return None
    panels = [(runs[0].picture("clean.png"), "Original"), (runs[0].picture("input.png"), "Noisy")]
    panels += [(run.picture("result.png"), f"{_exponent(run)}, {_start(run)}") for run in runs]
    caption = (
        f"Non-convex TV^p denoising by adaptive Itoh–Abe, from two starts. The noise of "
        f"{runs[0].config['noise']:g} and β = {_TVP_BETA:g} are our choices."
    )
    return Drawn(_gallery(panels), caption, runs)


@_of_the_paper
def tvp_energy(paper: PaperRuns) -> Drawn | None:
    if not (runs := paper.find("tvp", "itoh_abe", beta=_TVP_BETA)):
        return None
    figure = Figure((_WIDTH, 3.2))
    exponents = list(dict.fromkeys(run.config["p"] for run in runs))
    for k, p in enumerate(exponents):
        axes = figure.add_subplot(1, len(exponents), k + 1)
        for run in (run for run in runs if run.config["p"] == p):
            colour = "red" if run.config["start"] == "data" else "blue"
            axes.plot(run.column("energy"), color=colour, label=_start(run))
            axes.set(title=_exponent(run), xlabel="step", ylabel="energy V")
        axes.set_ylim(0, None)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.legend()
    return Drawn(figure, "The energy of the four runs of figure 9.", runs)


@_of_the_paper
def sigmoid_energy(paper: PaperRuns) -> Drawn | None:
    """For claim 11, on which the paper shows no experiment."""
    runs = [run for run in paper.find("tvp") if run.config["penalty"]["name"] == SIGMOID]
    if not runs:
        return None
    figure = Figure((0.7 * _WIDTH, 3))
    axes = figure.subplots()
    for run in runs:
        axes.plot(run.column("energy"), markersize=3, label=_label(run), **style.method_look(run.method))
    axes.set(xlabel="step", ylabel="energy V")
    axes.legend()
    return Drawn(figure, "Denoising with the sigmoid penalty ψ = t²/(t² + κ⁴).", runs)
