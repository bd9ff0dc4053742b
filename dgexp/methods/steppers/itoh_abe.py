"""Itoh–Abe sweeps: each coordinate in turn moves by the δ that solves δ/τ + (V(x + δe) − V(x))/δ = 0."""

import numpy as np

from dgexp.errors import Unsolved
from dgexp.kernels import roots, sweep
from dgexp.kernels.arguments import NOTHING
from dgexp.methods.steppers import orders
from dgexp.methods.steppers.base import Iterate, Stepper
from dgexp.methods.steppers.class_sweep import ClassSweep
from dgexp.numerics.scalar import descent_probe, dissipating_length
from dgexp.problems.base import Model
from dgexp.problems.general_model import GeneralModel
from dgexp.problems.image_model import ImageModel
from dgexp.problems.objective_model import ObjectiveModel
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

_NO_BLUR = np.empty((1, 0, 0), np.float32), np.empty((0, 0)), *np.empty((2, 0, 0), np.int64), NOTHING


def sweep_stepper(model: Model, order: str, seed: int) -> Stepper:
    rng = np.random.default_rng(seed)
    if isinstance(model, GeneralModel):
        return ClassSweep(model, order, rng)
    return (
        _PixelSweep(model, order, rng)
        if isinstance(model, ImageModel)
        else _CoordinateSweep(model, order, rng)
    )


class _PixelSweep(Stepper):
    model: ImageModel

    def __init__(self, model: ImageModel, order: str, rng: np.random.Generator) -> None:
        super().__init__(model)
        self.order, self.rng = order, rng
        self.schedule = orders.schedule(model, order, rng)
        self.parts = model.parts if order == "parallel" and not model.coupled else 1
        self.lanes, self.counts = np.zeros((self.parts, roots.WORK_SIZE)), np.zeros((self.parts, 8))
        self.work = model.empty()

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        model, terms = self.model, self.model.terms
        out.x[...] = current.x
        self.counts.fill(0.0)
        data, blur = terms.data, _NO_BLUR
        if model.blur is not None:
            data, blur = self.work, model.blur.footprints
            model.blur.residual(out.x, terms.data, data)
        totals = model.variations(out.x) if model.coupled else np.ones(1)
        energy = model.parameters, terms.alpha, totals, model.fit, data, model.mass, *blur
        pixels, groups = self.schedule
        # Threads must all finish one group before any begins the next.
        for bounds in [groups] if self.parts == 1 else (groups[k : k + 2] for k in range(len(groups) - 1)):
            sweep.sweep(self.parts, self.lanes, self.counts, out.x, *energy, pixels, bounds, tau)
        evaluations, unsolved = self.counts[:, :2].sum(axis=0)
        if unsolved:
            raise Unsolved(f"the equations of {unsolved:.0f} pixels have no root that could be found")
        if self.order == "random":
            self.schedule = orders.schedule(model, self.order, self.rng)
        out.inner_iterations = round(evaluations / model.size)
        meter.count(energies=out.inner_iterations)
        self.measure_dissipative(current, tau, out, self.work)


class _CoordinateSweep(Stepper):
    model: ObjectiveModel

    def __init__(self, model: Model, order: str, rng: np.random.Generator) -> None:
        super().__init__(model)
        self.order, self.rng = order, rng
        self.hints, self.work = np.zeros(model.size), model.empty()

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        model = self.model
        out.x[...] = current.x
        self.evaluations = 0
        scale = float(np.abs(out.x).max()) or 1.0
        for k in orders.visits(model, self.order, self.rng):
            move = self._move(out.x, k, tau, scale)
            out.x[k] += move
            self.hints[k] = move / 4
        out.inner_iterations = round(self.evaluations / model.size)
        self.measure_dissipative(current, tau, out, self.work)

    def _move(self, x: Array, k: int, tau: float, scale: float) -> float:
        origin, here = x[k], self.model.value(x)
        noise = self.model.change_noise(here)

        def change(move: float) -> float:
            self.evaluations += 1
            x[k] = origin + move
            value, x[k] = self.model.value(x), origin
            return value - here

        probe = descent_probe(lambda t: -np.inf < change(t) < -t * t / tau - noise, scale, self.hints[k])
        if probe == 0:
            return 0.0
        return probe * dissipating_length(lambda t: change(t * probe), probe * probe / tau, 1.0, noise)
