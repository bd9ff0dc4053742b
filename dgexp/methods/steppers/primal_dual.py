"""Chambolle and Pock's steps: in NumPy for any convex total variation problem, and compiled for grey planes.

√(|Du|² + β) is the length of (Du, √β), so for β > 0 the dual has one more component. A fit that is not
diagonal takes a gradient step, as in Condat's and Vũ's variant. Each pass measures an iterate and writes the
next.
"""

import math

import numpy as np

from dgexp.kernels import primal_dual
from dgexp.methods.steppers.base import Iterate, Stepper
from dgexp.numerics.differences import Differences
from dgexp.problems.fits import Masked
from dgexp.problems.general_model import fit_of
from dgexp.problems.image_model import ImageModel
from dgexp.problems.picture_model import PictureModel
from dgexp.runtime import bands, meter
from dgexp.runtime.arrays import Array, aligned

_CONVEXITY = 0.5  # γ. Denoising has 1, but claiming less is faster.

Found = tuple[float, float, float]
"""V(x), the dual's value if the problem has one, and ‖x′ − x‖²."""


class PrimalDualStepper(Stepper):
    settles = False
    model: PictureModel

    def __init__(self, model: PictureModel, beta: float) -> None:
        super().__init__(model)
        self.beta, self.D, self.tau = beta, Differences(model.terms.spacing), math.nan
        self.is_tuned = isinstance(model, ImageModel) and not model.coupled
        self.is_diagonal = model.terms.psf is None and model.terms.operator is None
        # The Lipschitz constant of an explicit fit.
        self.pull = 0.0 if self.is_diagonal else model.largest_mass
        count = len(self.D.spacing) + (beta > 0)
        if self.is_tuned:
            _, height, width = model.shape
            self.dual = aligned((count, height + 1, width // 8 * 8 + 8), np.zeros)
            self.sums = np.zeros((4, height))
        else:
            self.dual, self.fit = np.zeros((count, *model.shape)), fit_of(model.terms)
        model.reserve(3)
        self.ahead = model.empty()

    def start(self, state: Iterate) -> None:
        super().start(state)
        state.gradient_norm = state.gradient_norm if self.model.is_smooth else math.nan

    def step(self, current: Iterate, tau: float, out: Iterate) -> None:
        if math.isnan(self.tau):
            self.tau, self.theta = min(tau, 1 / self.pull) if self.pull else tau, 0.0
            self._look_ahead(current.x, current.x)
        out.x, self.ahead = self.ahead, out.x
        out.energy, dual_value, moved = self._look_ahead(out.x, current.x)
        out.change = out.energy - current.energy
        meter.count(gradients=1)
        if self.model.terms.is_denoising:
            out.gap, out.gradient_norm = max(out.energy - dual_value, 0.0), math.nan
        else:
            out.gradient_norm = math.sqrt(moved) / self.tau
        if self.model.is_smooth:
            with meter.paused():
                out.gap, out.gradient_norm = math.nan, self.model.evaluate(out.x)[1]

    def _look_ahead(self, x: Array, old: Array) -> Found:
        sigma = (1 / self.tau - self.pull / 2) / self.D.norm_squared
        found = (self._compiled if self.is_tuned else self._plain)(x, old, sigma)
        self.theta = (
            1 / math.sqrt(1 + 2 * _CONVEXITY * self.tau)
            if self.model.strongly_convex and not self.beta
            else 1.0
        )
        self.tau *= self.theta
        return found

    def _plain(self, x: Array, old: Array, sigma: float) -> Found:
        model, dual, fit, axes = self.model, self.dual, self.fit, len(self.D.spacing)
        dual[:axes] += sigma * self.D.apply(x + self.theta * (x - old))
        dual[axes:] += sigma * math.sqrt(self.beta)
        lengths = np.linalg.norm(dual, axis=0)
        radii = np.expand_dims(
            _radii(lengths.reshape(len(x), -1), model.terms.alpha), tuple(range(1, x.ndim))
        )
        dual *= np.minimum(1.0, radii / np.maximum(lengths, 1e-300))
        force = self.D.adjoint(dual[:axes])
        move = self.tau * (fit.adjoint(fit.misfit(x)) + force)
        move /= 1 + self.tau * fit.mass if isinstance(fit, Masked) else 1.0
        np.subtract(x, move, out=self.ahead)
        with meter.paused():
            value = np.vdot(force, model.terms.data - force / 2) + math.sqrt(self.beta) * dual[axes:].sum()
            return model.evaluate(x)[0], float(value), float(np.vdot(move, move))

    def _compiled(self, x: Array, old: Array, sigma: float) -> Found:
        model, terms = self.model, self.model.terms
        assert isinstance(model, ImageModel)
        data, cuts = terms.data, bands.LATEST[model.parts]
        if model.blur is not None:
            square = model.blur.pull_back(x, terms.data, data := model.blurred)
        edges = self.dual.take([last for _, last in bands.ranges(cuts, model.shape[1])], axis=1)
        steps = terms.alpha, self.theta, sigma, self.tau
        arguments = x, old, self.dual, edges, model.parameters, steps, model.fit, data, model.mass, self.ahead
        primal_dual.step(model.parts, self.sums, *arguments, cuts=cuts)
        variation, misfits, value, moved = self.sums.sum(axis=1).tolist()
        return (misfits if model.blur is None else square) / 2 + terms.alpha * variation, value, moved


def _radii(lengths: Array, alpha: float) -> Array:
    """The radius to which each channel's dual is cut: of all r with ‖r‖ ≤ α, the one that cuts least.

    At that r, Σ (length − r_c)₊ = λ·r_c in each channel. Given which lengths are cut, that is one equation in
    λ.
    """
    radii = lengths.max(axis=1)
    if len(radii) == 1 or not 0 < alpha < np.linalg.norm(radii):
        return np.full(len(radii), alpha) if len(radii) == 1 or alpha == 0 else radii
    brentq, cut = meter.late_import("scipy.optimize").brentq, lengths > 0
    for _ in range(100):
        sums, counts = np.sum(lengths, axis=1, where=cut), np.maximum(cut.sum(axis=1), 1)

        def excess(price: float, sums: Array = sums, counts: Array = counts) -> float:
            return float(np.linalg.norm(sums / (counts + price))) - alpha

        price = brentq(excess, 0, 2 * np.linalg.norm(sums) / alpha, rtol=1e-15) if excess(0) > 0 else 0.0
        radii = sums / (counts + price)
        before = cut
        cut = lengths >= (sums / (counts + price))[:, None] * (1 - 1e-15)
        if (cut == before).all():
            break
    return radii * min(1.0, alpha / np.linalg.norm(radii))
