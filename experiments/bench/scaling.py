"""How the time and the memory of a whole call grow with the picture."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pandas as pd

import dgexp
from dgexp.energies.base import Problem
from dgexp.pictures.synthetic import text_mask
from dgexp.runtime import arrays
from dgexp.runtime.arrays import Array
from experiments.bench.costs import noisy
from experiments.bench.races import seconds_of

SIDES = 256, 810, 2560  # The first fits in the cache, and each has ten times the pixels of the last.


@cache
def _writing(side: int) -> Array:
    return np.tile(text_mask(512, 512), (side // 512 + 1,) * 2)[:side, :side]


WORKS: dict[str, Callable[[Array], Problem]] = {
    "Denoise": dgexp.Denoising,
    "Inpaint": lambda f: dgexp.Inpainting(f, _writing(len(f))),
    "Deblur": lambda f: dgexp.Deblurring(f, np.full((7, 7), 1 / 49)),
    "Denoise in colour": lambda f: dgexp.Denoising([f, f.T, f[::-1]], channel_axis=0),
}
METHODS = {  # τ and the number of steps
    "momentum_sor": (None, 40),
    "euler": (0.1, 48),
    "primal_dual": (None, 20),
    "itoh_abe": (0.5, 3),
    "gonzalez": (0.5, 2),
    "mean_value": (0.5, 2),
    "lagged_diffusivity": (0.5, 2),
}
CASES = [
    *(("Denoise", method) for method in METHODS),
    *((work, method) for work in list(WORKS)[1:] for method in ("momentum_sor", "gonzalez")),
]


def _seconds(work: str, f: Array, method: str) -> float:
    (tau, steps) = METHODS[method]
    start = time.perf_counter()
    dgexp.solve(WORKS[work](f), method, tau=tau, max_steps=steps, tol=0)
    return time.perf_counter() - start


def _peak_bytes(work: str, f: Array, method: str) -> int:
    _writing(len(f))
    arrays._IDLE.clear()  # noqa: SLF001 (Memory that is used again would not be seen.)
    tracemalloc.start()
    _seconds(work, f, method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth(small: Callable[[], float], large: Callable[[], float], rounds: int) -> float:
    """The median ratio of two times. They are taken in turn, since a shared machine's speed drifts."""
    times = [small()]
    ratios = []
    for _ in range(rounds):
        seconds = large()
        times.append(small())
        ratios.append(seconds / statistics.mean(times[-2:]))
    return statistics.median(ratios)


def _copy_round(arrays: list[Array]) -> None:
    for source, target in pairwise([*arrays, arrays[0]]):
        np.copyto(target, source)


def _growths(timers: list[Callable[[], float]]) -> list[float]:
    def smallest() -> float:
        return statistics.median(timers[0]() for _ in range(5))

    return [_growth(smallest, timers[1], 5), _growth(timers[1], timers[2], 3)]


def scaling() -> pd.DataFrame:
    pictures = [noisy(side) for side in SIDES]
    rows = []
    for work, method in CASES:
        _seconds(work, pictures[0], method)
        peaks = np.array([_peak_bytes(work, f, method) for f in pictures])
        times = _growths([partial(_seconds, work, f, method) for f in pictures])
        cells = (
            f"{t:.1f}× time, {m:.1f}× memory" for t, m in zip(times, peaks[1:] / peaks[:-1], strict=True)
        )
        rows.append((work, method, *cells))
    copies = [partial(seconds_of, partial(_copy_round, [f.copy() for _ in range(3)])) for f in pictures]
    rows.append(("A plain copy", "", *(f"{t:.1f}× time" for t in _growths(list(copies)))))
    return pd.DataFrame(
        rows, columns=["Ten times the pixels", "Method", *(f"{a}² to {b}²" for a, b in pairwise(SIDES))]
    )
