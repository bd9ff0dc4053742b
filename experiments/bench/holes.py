"""What filling a hole costs."""

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from skimage import data, restoration, transform

import dgexp
from dgexp.pictures.synthetic import text_mask
from dgexp.runtime import arrays
from experiments.bench import damage
from experiments.bench.formulas import COLUMNS, row
from experiments.bench.races import pictures, seconds_in_turn


def against_biharmonic() -> pd.DataFrame:
    """The whole call of each, at 512×512."""
    clean = pictures()["camera"]
    masks = {
        "writing": text_mask(*clean.shape),
        **{f"{count} scratches": damage.scratches(512, count) for count in (5, 30)},
        "half of the pixels": np.random.default_rng(0).random(clean.shape) < 0.5,
        **{f"a hole {width} wide": damage.hole(clean.shape, width) for width in (80, 170, 340)},
    }
    rows = []
    for name, mask in masks.items():
        calls = [
            partial(fill, clean * ~mask, mask) for fill in (dgexp.inpaint, restoration.inpaint_biharmonic)
        ]
        ours, theirs = seconds_in_turn(calls, 3)
        rows.append(row(name, ours, "biharmonic", theirs))
    return pd.DataFrame(rows, columns=COLUMNS)


def multilevel_steps() -> pd.DataFrame:
    rows = []
    for side in (128, 512, 1024):
        clean = transform.resize(data.camera(), (side, side))
        mask = damage.hole(clean.shape, side // 3)
        penalties = dgexp.TotalVariation(), dgexp.SecondOrder()
        results = [
            dgexp.solve(dgexp.Inpainting(clean * ~mask, mask, penalty=one), "multilevel") for one in penalties
        ]
        rows.append((f"{side}²", *(f"{len(result.history) - 1} ({result.status})" for result in results)))
    return pd.DataFrame(rows, columns=["Multilevel's steps", "TV", "second order"])


def large_photograph() -> pd.DataFrame:
    """Memory is the peak that `tracemalloc` sees, and the picture's own."""
    rows = []
    for shrunk in (np.sqrt(10), 1.0):
        shape = round(3000 / shrunk), round(4000 / shrunk)
        picture = np.rint(transform.resize(data.coffee(), shape, order=1, preserve_range=True)).astype("u1")
        width = round(1000 / shrunk)
        fill = partial(dgexp.inpaint, picture, damage.hole(shape, width), channel_axis=-1)
        arrays._IDLE.clear()  # noqa: SLF001 (Memory that is used again would not be seen.)
        tracemalloc.start()
        fill()
        peak = tracemalloc.get_traced_memory()[1] + picture.nbytes
        tracemalloc.stop()
        began = time.perf_counter()
        fill()
        seconds = time.perf_counter() - began
        rows.append((f"{shape[1]}×{shape[0]}, a hole {width} wide", f"{seconds:.2f}", f"{peak / 2**30:.3f}"))
    return pd.DataFrame(rows, columns=["Colour photograph", "seconds", "GiB"])
