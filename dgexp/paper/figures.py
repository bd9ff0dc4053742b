"""The paper's ten figures, from whichever of its runs a store holds."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from PIL import Image

from dgexp.analysis.summary import summary_of, swept
from dgexp.analysis.wording import descriptions, method_labels, problem_title
from dgexp.paper.deviations import points_of
from dgexp.paper.plan import PaperRuns
from dgexp.paper.sigmoid import SIGMOID
from dgexp.plotting import palette, style
from dgexp.plotting.lines import telling
from dgexp.results.results import Results
from dgexp.runtime.arrays import Array
from dgexp.store.run import Run

_WIDTH = 7.2  # inches
_TVP_BETA = 1e-4  # of the runs in figures 9 and 10
_ZOOM = 280  # most rows of figure 8


@dataclass(frozen=True)
class Drawn:
    figure: Figure
    caption: str


Selection = Callable[[PaperRuns], list[Run]]


def _of_the_paper(
    select: Selection,
) -> Callable[[Callable[[list[Run], bool], Drawn]], Callable[[Results], Any]]:
    """A figure as a study asks for it, marked with whatever sets it apart from the paper's.

    It is drawn from the paper's runs that it selects or, with other keys, from all that it gets.
    """

    def decorate(draw: Callable[[list[Run], bool], Drawn]) -> Callable[[Results], Any]:
        def figure(results: Results) -> tuple[Figure, str, list[str]] | None:
            paper = PaperRuns.of(results)
            if not (runs := paper.runs if paper.is_variant else select(paper)):
                return None
            drawn = draw(runs, not paper.is_variant)
            original = None if paper.is_variant else runs[0].config["picture"].get("stands_in_for")
            notes = [f"On a stand-in for {original}, which was never published."] if original else []
            notes += [] if paper.are_whole(runs) else ["Smoke run: not the reproduction."]
            notes += ["From stale runs."] if any(run.stale for run in runs) else []
            if notes:
                drawn.figure.suptitle(" ".join(notes), fontsize=8, style="italic")
            return drawn.figure, " ".join([drawn.caption, *notes]), [run.id for run in runs]

        return figure

    return decorate


def _labels(runs: list[Run], keys: tuple[str, ...] = ("method", "tau")) -> list[str]:
    """These keys, and any others that tell the runs apart."""
    rows = summary_of(runs)
    told = [*keys, *telling(rows, swept(rows), keys)]
    return [style.literal(words) for words in descriptions(rows, told)]


def _shades(runs: list[Run]) -> list[dict[str, Any]]:
    """Each method has its own colour. Its runs differ in their shades, markers and dashes."""
    looks = []
    for run in runs:
        peers = sorted((other for other in runs if other.method == run.method), key=lambda r: (r.tau, r.id))
        look = palette.method_look(run.method)
        if len(peers) > 1:
            rank = [other.id for other in peers].index(run.id)
            colour = np.array(to_rgb(look["color"]))
            light = 1.1 * rank / (len(peers) - 1) - 0.7  # towards black, or white
            look = {
                "color": colour + light * (1 - colour if light > 0 else colour),
                "marker": "v^s<>Dph"[rank % 8],
            }
            look["linestyle"] = ("-.", "--", ":")[rank % 3]
        looks.append(look)
    return looks


def _results(runs: list[Run], step: int | None = None) -> list[tuple[Array | None, str]]:
    """Each run's image at a step, or at its end if that step was not kept."""
    tiles = []
    for run, label in zip(runs, _labels(runs), strict=True):
        kept = f"step_{step}.png" in run.contents
        title = f"{label}, {step if kept else run.final['steps']:,} steps"
        tiles.append((run.picture(f"step_{step}.png" if kept else "result.png"), title))
    return tiles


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


def _oscillates(run: Run) -> bool:
    """With period 2, over its last steps."""
    changes = np.diff(run.column("energy")[-9:])
    is_visible = np.abs(changes) > 1e-12 * abs(run.column("energy")[-1])
    return len(changes) == 8 and bool((changes[1:] * changes[:-1] < 0).all() and is_visible.all())


def _energy_curve(axes: Axes, run: Run, look: dict[str, Any], last: int, has_points: bool) -> dict[str, Any]:
    """Draw a run, and perhaps the paper's points for it. Returns its look in the legend."""
    energy = run.column("energy")
    steps = style.thinned(len(energy))
    if _oscillates(run):
        steps = steps[(steps < 9) | (steps % 2 == 1)]
        odd = steps[(steps % 2 == 1) & (steps >= 9) & (steps < len(energy) - 1)]
        axes.fill_between(odd + 1, energy[odd], energy[odd + 1], color=look["color"], alpha=0.2, linewidth=0)
    if run.record["status"] == "converged":
        steps = np.append(steps, last)
    marks: dict[str, Any] = look | {"markersize": 3.2, "markerfacecolor": "none", "markeredgewidth": 0.6}
    line: dict[str, Any] = marks | ({"marker": ""} if has_points else {"markevery": 0.2})
    axes.plot(steps + 1, energy[np.minimum(steps, len(energy) - 1)], **line)
    if has_points:
        points = points_of(run)
        axes.plot(points["step"] + 1, points["value"], **marks)[0].set_linestyle("")
    return marks


def _energies(runs: list[Run], limits: tuple[int, int] | None) -> Drawn:
    """Only the paper's own runs have its `limits` and its points."""
    looks = _shades(runs)
    unstable = [k for k, run in enumerate(runs) if _oscillates(run)][:5]
    figure = Figure((_WIDTH, 5.3 if unstable else 4))
    grid = (
        figure.add_gridspec(2, len(unstable), height_ratios=[3.4, 1]) if unstable else figure.add_gridspec()
    )
    axes = figure.add_subplot(grid[0, :])
    last = 10_000 if limits else max(run.final["steps"] for run in runs)
    labels = _labels(runs)
    handles = [
        Line2D([], [], label=label, **_energy_curve(axes, run, look, last, has_points=limits is not None))
        for run, look, label in zip(runs, looks, labels, strict=True)
    ]
    if limits is None:  # A run that diverges leaves at the top.
        low = min(run.column("energy").min() for run in runs)
        high = max(
            run.column("energy")[[0, 0 if run.record["status"] == "diverged" else -1]].max() for run in runs
        )
        margin = 0.06 * (high - low or 1.0)
        axes.set_ylim(low - margin, high + margin)
    else:
        axes.set_ylim(limits)
    axes.set(xscale="log", xlim=(0.75, 1.1 * (last + 1)), xlabel="step + 1", ylabel="energy V")
    axes.xaxis.set_major_formatter("{x:.0f}")
    if len(handles) > 12:  # Then each method's shades go from its smallest τ to its largest.
        names = method_labels(run.method for run in runs)
        handles = [
            Line2D([], [], label=style.literal(names[name]), color=palette.method_look(name)["color"])
            for name in names
        ]
    title = "lines: our runs; markers: the paper's points" if limits else None
    columns = max(1, min(4, 100 // (8 + max(len(str(handle.get_label())) for handle in handles))))
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, title=title, handlelength=3)
    for place, k in enumerate(unstable):
        _last_steps(figure.add_subplot(grid[1, place]), runs[k], looks[k], labels[k], first=place == 0)
    caption = f"{problem_title(summary_of(runs))}. "
    caption += "Lines are our runs and markers the paper's points. " if limits else ""
    caption += "A run that converged stays at its last value."
    if unstable:
        caption += (
            " The unstable runs oscillate with period 2, which the paper's sampling hides: from step 9 their "
            "lines follow the odd steps, and a band reaches to the even ones. Their last steps are enlarged "
            "below."
        )
    return Drawn(figure, caption)


def _last_steps(axes: Axes, run: Run, look: dict[str, Any], label: str, first: bool) -> None:
    energy = run.column("energy")[-9:]
    steps = np.arange(len(energy)) + run.final["steps"] + 1 - len(energy)
    axes.plot(steps, energy - energy.mean(), ".-", color=look["color"], linewidth=0.8)
    axes.set(xticks=[steps[0], steps[-1]], ylabel="V − mean" if first else "")
    axes.set_title(textwrap.fill(label, 22), fontsize=8)
    axes.set_xlabel("step", labelpad=-8, fontsize=8)
    axes.xaxis.set_major_formatter("{x:.0f}")
    axes.yaxis.set_major_formatter("{x:.2g}")
    axes.tick_params(labelsize=7)


def _baboon(experiment: str, *taus: float) -> Selection:
    """Euler at these τ or at all, and Gonzalez."""

    def select(paper: PaperRuns) -> list[Run]:
        eulers = [run for run in paper.find(experiment, "euler") if not taus or run.tau in taus]
        return sorted(eulers, key=lambda run: run.tau) + paper.find(experiment, "gonzalez", tau=2.5)

    return select


@_of_the_paper(_baboon("baboon_denoise"))
def denoising_energy(runs: list[Run], is_papers: bool) -> Drawn:
    return _energies(runs, (300, 525) if is_papers else None)


@_of_the_paper(_baboon("baboon_deblur"))
def deblurring_energy(runs: list[Run], is_papers: bool) -> Drawn:
    return _energies(runs, (500, 550) if is_papers else None)


@_of_the_paper(_baboon("baboon_denoise", 0.001, 0.3))
def denoising_pictures(runs: list[Run], is_papers: bool) -> Drawn:
    figure = _gallery([(runs[0].picture("input.png"), "Input"), *_results(runs, 10)], smooth=False)
    return Drawn(figure, f"{problem_title(summary_of(runs))}.")


@_of_the_paper(_baboon("baboon_deblur", 0.01))
def deblurring_pictures(runs: list[Run], is_papers: bool) -> Drawn:
    sources = [(runs[0].picture("clean.png"), "Original"), (runs[0].picture("input.png"), "Blurred")]
    return Drawn(_gallery([*sources, *_results(runs, 10)]), f"{problem_title(summary_of(runs))}.")


@_of_the_paper(lambda paper: paper.find("inpainting", "itoh_abe"))
def inpainting_pictures(runs: list[Run], is_papers: bool) -> Drawn:
    figure = _gallery(
        [(runs[0].picture("input.png"), "With writing" if is_papers else "Input"), *_results(runs)]
    )
    return Drawn(figure, f"{problem_title(summary_of(runs))}{', on the unit square' if is_papers else ''}.")


@_of_the_paper(lambda paper: paper.find("inpainting"))
def inpainting_energy(runs: list[Run], is_papers: bool) -> Drawn:
    adaptive = [run for run in runs if run.config["step_rule"] != "fixed"]
    figure = Figure((_WIDTH, 3.2))
    left, *right = figure.subplots(1, 2 if adaptive else 1, squeeze=False)[0]
    for run, look, label in zip(runs, _shades(runs), _labels(runs), strict=True):
        left.plot(run.column("energy"), label=label, markersize=3, markevery=0.1, **look)
        if run.config["step_rule"] != "fixed":
            right[0].plot(run.column("tau"), markersize=3, **look)
            right[0].set(xlabel="step", ylabel="step size τ that was taken")
    for axes in right:
        axes.set_ylim(0, None)
    left.set(xlabel="step", ylabel="energy V")
    left.legend()
    caption = "The energy from the same start" + (
        ", and the step that won each trial of τ against 2τ." if adaptive else "."
    )
    return Drawn(figure, caption)


def _colour(runs: list[Run], zoom: bool) -> Drawn:
    noisy = runs[0].picture("input.png")
    assert noisy is not None
    height, width = noisy.shape[:2]
    rows = max(1, min(_ZOOM, height // 4, width // 3))
    top = int(0.62 * height) - rows // 2
    left = int(0.6 * width) - 3 * rows // 4
    window = np.s_[top : top + rows, left : left + 3 * rows // 2] if zoom else np.s_[:]
    tiles = [
        (image[window], title) for image, title in [(noisy, "Noisy"), *_results(runs)] if image is not None
    ]
    figure = _gallery(list(tiles), smooth=not zoom)
    if zoom:
        return Drawn(figure, "The part that is framed in figure 7.")
    for axes in figure.axes:
        corner = (left / width, 1 - (top + rows) / height)
        extent = (1.5 * rows / width, rows / height)
        axes.add_patch(Rectangle(corner, *extent, transform=axes.transAxes, fill=False, color="white"))
    size = f"{width}×{height} pixels with values from 0 to {runs[0].config['scale']:g}"
    return Drawn(figure, f"{problem_title(summary_of(runs))}: {size}.")


def _largest_colour_run(paper: PaperRuns) -> list[Run]:
    return paper.find("lice_rgb", "gonzalez")[-1:]


@_of_the_paper(_largest_colour_run)
def colour_pictures(runs: list[Run], is_papers: bool) -> Drawn:
    return _colour(runs, zoom=False)


@_of_the_paper(_largest_colour_run)
def colour_zoom(runs: list[Run], is_papers: bool) -> Drawn:
    return _colour(runs, zoom=True)


def _tvp(paper: PaperRuns) -> list[Run]:
    return sorted(paper.find("tvp", "itoh_abe", beta=_TVP_BETA), key=lambda run: run.config["start"])


def _start(words: str) -> str:
    return words.replace("start = data", "from the noisy image").replace(
        "start = random", "from a random start"
    )


@_of_the_paper(_tvp)
def tvp_pictures(runs: list[Run], is_papers: bool) -> Drawn:
    tiles = [(runs[0].picture("clean.png"), "Original"), (runs[0].picture("input.png"), "Noisy")]
    titles = _labels(runs, ("p", "alpha", "start"))
    tiles += [(run.picture("result.png"), _start(title)) for run, title in zip(runs, titles, strict=True)]
    caption = f"{problem_title(summary_of(runs))}."
    caption += " The method is adaptive Itoh–Abe. The noise and β are our choices." if is_papers else ""
    return Drawn(_gallery(tiles), caption)


@_of_the_paper(_tvp)
def tvp_energy(runs: list[Run], is_papers: bool) -> Drawn:
    problems = list(dict.fromkeys(run.record["problem_id"] for run in runs))
    rows = -(-len(problems) // 2)
    figure = Figure((_WIDTH, 3.2 * rows))
    for k, problem in enumerate(problems):
        axes = figure.add_subplot(rows, min(2, len(problems)), k + 1)
        own = [run for run in runs if run.record["problem_id"] == problem]
        for run, label in zip(own, _labels(own, ("start",)), strict=True):
            look: dict[str, Any] = palette.method_look(run.method) | {
                "linestyle": "-" if run.config["start"] == "data" else "--"
            }
            axes.plot(run.column("energy"), label=_start(label), **look)[0].set_marker("")
        axes.set(title=_labels(own[:1], ("p", "alpha"))[0], xlabel="step", ylabel="energy V", ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.legend()
    return Drawn(figure, "The energy of the runs of figure 9.")


@_of_the_paper(lambda paper: [run for run in paper.find("tvp") if run.config["penalty"]["name"] == SIGMOID])
def sigmoid_energy(runs: list[Run], is_papers: bool) -> Drawn:
    """For claim 11, on which the paper shows no experiment."""
    figure = Figure((0.7 * _WIDTH, 3))
    axes = figure.subplots()
    for run, look, label in zip(runs, _shades(runs), _labels(runs), strict=True):
        axes.plot(run.column("energy"), markersize=3, label=label, **look)
    axes.set(xlabel="step", ylabel="energy V")
    axes.legend()
    return Drawn(
        figure,
        "Denoising with the sigmoid penalty ψ = t²/(t² + κ⁴)."
        if is_papers
        else f"{problem_title(summary_of(runs))}.",
    )
