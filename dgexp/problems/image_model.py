"""The picture energies on the kernels: work space, the fit term, and the coupling of channels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from dgexp.errors import InputError
from dgexp.kernels import energy, fused, mean, probe
from dgexp.kernels.arguments import GIVEN, MASKED, NOTHING, PLAIN, Parameters, scratch_for
from dgexp.numerics.blur import Blur
from dgexp.numerics.conjugate_gradients import Matrix, Recurrence
from dgexp.numerics.stencil_matrix import FusedRecurrence, Grid, StencilMatrix
from dgexp.numerics.vectors import EPSILON
from dgexp.problems import checks
from dgexp.problems.base import Figures, Model, Pair, Problem
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

# From values at the Gauss nodes to the coefficients of the polynomial through them.
_TO_POWERS = np.linalg.inv(np.vander(2 * mean.NODES - 1))
_AT_ENDS = np.vander([-1.0, 1.0], len(mean.NODES))


@dataclass(frozen=True)
class Terms:
    """What defines a picture energy, in the kernels' layout."""

    data: Array
    channel_axis: int | None
    alpha: float
    penalty: Parameters
    known: Array | None
    psf: Array | None


def channels_first(picture: Array, axis: int | None) -> Array:
    return picture[None] if axis is None else np.moveaxis(picture, axis, 0)


class ImageModel(Model, Grid):
    """A picture energy on arrays of shape (channels, rows, columns)."""

    def __init__(self, problem: Problem, terms: Terms) -> None:
        super().__init__(problem, terms.data.shape)
        self.terms, self.parameters = terms, terms.penalty
        self.coupled = self.shape[0] > 1
        self.blur = None if terms.psf is None else Blur(terms.psf, self.shape)
        # Without a blur or channels' totals, the gradient at a pixel depends on its neighbours alone.
        self.local = self.blur is None and not self.coupled
        self.reach = fused.reach_for(self.parts, self.shape) if self.local else 1
        *self._tiles, self._tile_sums = fused.work_space(self.parts, self.shape, max(self.reach, 2))
        self._partition = 0.0, [0.0, 1.0]
        if self.blur is not None:
            self.fit, self.mass = GIVEN, self.blur.curvature_bound()
        elif terms.known is not None:
            self.fit, self.mass = MASKED, terms.known
        else:
            self.fit, self.mass = PLAIN, np.ones((1, 1, self.shape[2]), np.float32)
        self.strongly_convex = self.fit == PLAIN and bool(terms.penalty[3] == 1)

    def lends(self, x: Array) -> bool:
        return x is self.terms.data

    def inward(self, u: ArrayLike, name: str, copy: bool = True) -> Array:
        array, wanted = checks.real_array(name, u), self.outward(self.terms.data).shape
        if array.shape != wanted:
            raise InputError(f"{name} has shape {array.shape}, but the picture has shape {wanted}")
        planes = channels_first(array, self.terms.channel_axis)
        return (
            np.array(planes, np.float64, order="C")
            if copy
            else np.require(planes, np.float64, ["C", "A", "W"])
        )

    def outward(self, x: Array) -> Array:
        return x[0] if self.terms.channel_axis is None else np.moveaxis(x, 0, self.terms.channel_axis)

    @cached_property
    def _scratch(self) -> Array:
        return scratch_for(self.parts, self.shape[2], mean.SCRATCH_ROWS)

    @cached_property
    def blurred(self) -> Array:
        """Work space for K u."""
        return self.empty()

    @cached_property
    def _pulled_back(self) -> Array:
        return self.empty()

    @cached_property
    def _slopes(self) -> Array:
        return self.empty()

    @cached_property
    def _segment(self) -> tuple[Array, Array]:
        return self.empty(), np.empty((4, *self.shape))

    def variations(self, x: Array) -> Array:
        """Each channel's J."""
        energy.variation(self.parts, self.lines, self.sums, x, self.terms.penalty)
        return self.sums[0].sum(axis=1)

    def _gains(self, x: Array) -> Array:
        """∂V/∂J of each channel."""
        if not self.coupled:
            return np.array([self.terms.alpha])
        totals = self.variations(x)
        with np.errstate(invalid="ignore"):
            return self.terms.alpha * totals / math.hypot(*totals)

    def _fit(self, x: Array) -> tuple[int, Array, Array]:
        """The stencil kernels' arguments for the fit."""
        if self.blur is None:
            return self.fit, self.terms.data, self.mass
        self.blur.pull_back(x, self.terms.data, self._pulled_back)
        return self.fit, self._pulled_back, self.mass

    def fused_steps(
        self,
        x: Array,
        steps: list[tuple[float, float]],
        out: Array,
        swept: Array = NOTHING,
        swept_out: Array = NOTHING,
        last_measured: Array = NOTHING,
    ) -> list[Figures]:
        """Take steps within `reach` as `kernels.fused` does, and return the figures before each."""
        gains, outputs = self._gains(x), (swept, out, swept_out, last_measured)

        def stage(top: int, bottom: int, data: Array) -> None:
            arguments = self.terms.penalty, gains, self.fit, data, self.mass, np.array(steps, np.float64)
            fused.fused_steps(self.parts, *self._tiles, self._tile_sums, top, bottom, x, *arguments, *outputs)

        if self.blur is None:
            stage(0, self.shape[1], self.terms.data)
        else:
            outside = 0.5 * self.blur.pull_back_in_stages(x, self.terms.data, stage)
        with np.errstate(over="ignore", invalid="ignore"):
            sums = self._tile_sums[: len(steps)].sum(axis=(3, 4)).tolist()
        return [
            (
                (outside if self.blur else 0.5 * sum(misfits)) + self.terms.alpha * math.hypot(*totals),
                math.sqrt(sum(squares)),
            )
            for totals, misfits, squares in sums
        ]

    def evaluate(self, x: Array, out: Array | None = None, keep: float = 0.0, scale: float = 1.0) -> Figures:
        meter.count(1, 1)
        return self.fused_steps(x, [(keep, scale)], NOTHING if out is None else out)[0]

    def usual_start(self, x0: Array) -> Figures | None:
        data, psf = self.terms.data, self.terms.psf
        if psf is not None and abs(gain := psf.sum()) > 1 + 1e-6:
            return self.evaluate(data / gain)
        return None if x0 is data else self.evaluate(data)

    def gradient_along(self, x: Array, t: float, d: Array, point: Array, out: Array) -> float:
        if not self.local:
            self.combine(1.0, x, t, d, point)
            x, t, point = point, 0.0, NOTHING
        return self._probe(x, t, d, 0.0, (d, d), point, out)[0]

    def slopes(
        self, x: Array, t: float, d: Array, tilt: float, towards: Pair, work: Pair
    ) -> tuple[float, float]:
        if not self.local:
            self.combine(1.0, x, t, d, work[0])
            x, t = work[0], 0.0
        return self._probe(x, t, d, tilt, towards, NOTHING, NOTHING)

    def _probe(
        self, x: Array, t: float, d: Array, tilt: float, towards: Pair, *outputs: Array
    ) -> tuple[float, float]:
        meter.count(gradients=1)
        fit = self._fit(x)
        arguments = x, float(t), d, self.terms.penalty, self._gains(x), *fit, float(tilt), *towards, *outputs
        probe.probe(self.parts, self.lines, self.sums, *arguments)
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self.sums[0].sum()), float(self.sums[1].sum())

    def along(self, x: Array, direction: Array) -> Callable[[float], float]:
        terms, slope, bend = self.terms, 0.0, 0.0
        if self.blur is not None:
            self.blur.residual(x, terms.data, self.blurred)
            self.blur.apply(direction, self._pulled_back)
            slope, bend = self.dot(self.blurred, self._pulled_back), self.norm(self._pulled_back) ** 2

        def change(t: float) -> float:
            meter.count(energies=1)
            fit = self.fit, terms.data, self.mass
            energy.change(self.parts, self.lines, self.sums, x, float(t), direction, terms.penalty, *fit)
            with np.errstate(over="ignore", invalid="ignore"):
                before, misfit, rise = self.sums.sum(axis=2)
                after = before + rise
                penalty = np.sum(rise * (before + after)) / (math.hypot(*before) + math.hypot(*after))
                return float(t * (slope + 0.5 * t * bend) + misfit.sum() + terms.alpha * penalty)

        return change

    def change_noise(self, energy: float) -> float:
        return 0.0

    def gradient_noise(self, x: Array) -> float:
        return EPSILON * self.stiffness(x) * self.norm(x)

    def stiffness(self, x: Array) -> float:
        sy, sx, beta, p = self.terms.penalty.tolist()
        return self._largest_mass + 4 * (sy * sy + sx * sx) * self.terms.alpha * p * beta ** (p / 2 - 1)

    @cached_property
    def _largest_mass(self) -> float:
        return float(self.mass.max())

    def curvature(self, x: Array, shift: float, scale: float, damping: float) -> Matrix:
        gains = scale * self._gains(x)
        coupling = self._coupling(x, scale * (1 - damping))
        return StencilMatrix(self, x[None], gains, 1.0 - damping, float(shift), float(scale), coupling)

    def recurrence(self) -> Recurrence:
        return FusedRecurrence(self) if self.blur is None else Recurrence(self)

    def _coupling(self, x: Array, scale: float) -> tuple[Array, Array] | None:
        """The Hessian's part that joins the channels, Σ M_ab ∇J_a ∇J_bᵀ, as (∇J, M)."""
        if not self.coupled or scale == 0:
            return None
        no_fit = MASKED, self.terms.data, np.zeros((1, 1, self.shape[2]), np.float32)
        arguments = self.terms.penalty, np.ones(self.shape[0]), *no_fit, np.array([[0.0, 1.0]])
        arrays = NOTHING, self._slopes, NOTHING, NOTHING
        fused.fused_steps(self.parts, *self._tiles, self._tile_sums, 0, self.shape[1], x, *arguments, *arrays)
        totals = self._tile_sums[0, 0].sum(axis=(1, 2))
        norm = math.hypot(*totals)
        matrix = np.eye(len(totals)) - np.outer(totals, totals) / norm**2
        return self._slopes, scale * self.terms.alpha / norm * matrix

    def mean_gradient(self, x: Array, step: Array, out: Array) -> Callable[[float, float], Matrix]:
        meter.count(gradients=len(mean.NODES))
        point, tensor = self._segment
        breaks, gains = self._gains_along(x, step, point)
        self.combine(1.0, x, 0.5, step, point)
        arguments = self.terms.penalty, breaks, gains, *self._fit(point), out, tensor
        mean.mean_gradient(self.parts, self._scratch, x, step, point, *arguments)

        def derivative(shift: float, damping: float) -> Matrix:
            # The channels' coupling is taken at the centre of mass of s ds; the rest is exact.
            self.combine(1.0, x, 2 / 3, step, point)
            coupling = self._coupling(point, 0.5 * (1 - damping))
            return StencilMatrix(
                self, tensor, np.ones(self.shape[0]), 1.0 - damping, float(shift), 0.5, coupling
            )

        return derivative

    def _gains_along(self, x: Array, step: Array, point: Array) -> tuple[Array, Array]:
        """The channels' gains on a segment as piecewise polynomials, halving pieces until they fit."""
        if not self.coupled:
            return np.array([0.0, 1.0]), np.full((1, 1, 1), self.terms.alpha)
        # Pieces that came and went as Newton's method settles would make its residual jump.
        length, (last_length, last_breaks) = self.norm(step), self._partition
        breaks = last_breaks if abs(length - last_length) < 1e-3 * length else [0.0, 1.0]
        pending, breaks, pieces = list(pairwise(breaks))[::-1], [0.0], []
        while pending:
            start, end = pending.pop()
            values = []
            for s in (start, *(start + (end - start) * mean.NODES), end):
                self.combine(1.0, x, s, step, point)
                values.append(self._gains(point))
            # The polynomial through the Gauss nodes is at its worst at the ends.
            powers = _TO_POWERS @ values[1:-1]
            error = np.abs(_AT_ENDS @ powers - [values[0], values[-1]]).max()
            if error * (end - start) > 5e-9 * self.terms.alpha:
                pending += [((start + end) / 2, end), (start, (start + end) / 2)]
            else:
                breaks.append(end)
                pieces.append(powers.T)
        self._partition = length, breaks
        return np.array(breaks), np.ascontiguousarray(np.stack(pieces, axis=1))
