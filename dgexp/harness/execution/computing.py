"""From a solve to a run: its history, its last figures and its images."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dgexp.harness.execution import metrics
from dgexp.harness.inputs.building import Inputs
from dgexp.pictures.page import quantised
from dgexp.runtime.arrays import Array
from dgexp.solver.result import Result, Row, Status
from dgexp.store.run import Content, Run
from dgexp.store.store import FIELDS, Record


@dataclass
class Recorder:
    """Watches one solve of these inputs."""

    given: Inputs
    white: float = 1.0
    own_peak: float | None = None
    snapshots: tuple[int, ...] = ()
    on_row: Callable[[Row], None] | None = None

    def __post_init__(self) -> None:
        black, white = self.given.levels or (0.0, self.white)
        self.peak = self.own_peak or white - black
        self.psnr: list[float] = []
        self.contents: dict[str, Content] = {}

    def __call__(self, row: Row, x: Array, change: float) -> None:
        given = self.given
        if given.clean is not None:
            self.psnr.append(metrics.psnr(given.picture_of(x), given.clean, self.peak))
        if given.shown is not None and row.step in self.snapshots:
            self.contents[f"step_{row.step}.png"] = self._view(given.picture_of(x)).view
        if self.on_row is not None:
            self.on_row(row)

    def _view(self, image: Array) -> Array:
        """In 8 bits, as grey or RGB. Of a volume it is the middle slice."""
        shown = image[len(image) // 2] if self.given.is_volume else image
        shown = shown if shown.ndim == 2 or shown.shape[2] == 3 else shown.mean(axis=2)
        black, white = self.given.levels or (0.0, float(shown.max()) or 1.0)
        strips = np.array_split(shown, 1 + shown.size // 2**20)
        return np.concatenate([quantised((s - black) / (white - black), np.dtype("u1"), 255) for s in strips])

    def run(self, result: Result, references: dict[str, Any]) -> Run:
        """It has no id and no config yet."""
        given = self.given
        history = result.columns() | ({"psnr": np.array(self.psnr)} if self.psnr else {})
        final = _final_figures(result, history) | references
        final |= {"reference_energy": given.problem.energy(given.data), "unknowns": given.data.size}
        found = given.crop(result.x)
        contents = self.contents | {"result.npy": found.view}
        if len(result.fields) > 1:
            contents[FIELDS] = {name: given.crop(field) for name, field in result.fields.items()}.copy
        if given.clean is not None:
            final |= {"psnr": self.psnr[-1]} | ({} if self.peak == self.white else {"psnr_peak": self.peak})
        if given.shown is not None:
            images = {"input.png": given.shown, "result.png": found, "clean.png": given.clean}
            contents |= {name: partial(self._view, x) for name, x in images.items() if x is not None}
            axes = 3 if given.is_volume else 2
            final["flat_share"] = metrics.flat_share(found, self.peak, axes)
            if given.clean is not None:
                final["ssim"] = metrics.ssim(found, given.clean, self.peak, axes)
                final["input_psnr"] = metrics.psnr(given.shown, given.clean, self.peak)
        record: Record = {"status": result.status, "message": result.message, "problem_id": given.problem_id}
        return Run("", record | {"final": final, "levels": given.levels}, history, contents)


def _final_figures(result: Result, history: dict[str, Array]) -> dict[str, Any]:
    energy = history["energy"]
    # Summing an energy rounds it, so a rise counts from well above that.
    rises = np.diff(energy) > 1e-13 * np.abs(energy[:-1])
    inner = history["inner_iterations"].sum()
    return {
        "steps": result.steps,
        "initial_energy": float(energy[0]),
        "final_energy": result.energy,
        "gradient_norm": result.gradient_norm,
        "monotone": not rises.any() and result.status != Status.DIVERGED,
        "inner_iterations": None if math.isnan(inner) else int(inner),
        "seconds": float(history["seconds"][-1]),
        "energy_evaluations": int(history["energy_evaluations"][-1]),
        "gradient_evaluations": int(history["gradient_evaluations"][-1]),
        "measures": {
            name: float(history[name][-1]) for name in history if name not in (*Row._fields, "psnr")
        },
    }


def starts_slowly(seconds: Array) -> bool:
    """Whether the first step dwarfs the others, as when JAX compiles."""
    laps = np.diff(seconds[1:], prepend=0.0)
    return len(laps) > 2 and bool(laps[0] > max(0.05, 30 * np.median(laps), 0.3 * laps.sum()))
