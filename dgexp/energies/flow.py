"""The gradient flow in the H⁻¹ inner product, x′ = x − τ M ∇̄V with M = −Δ = DᵀD.

In the unknown z with x = mean + M^½ z it is the Euclidean flow, and ‖z′ − z‖ is the H⁻¹ norm of x′ − x. So
any method for that flow serves. The cosine transform makes M diagonal, and z is kept in its basis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies.base import Evaluation, Model
from dgexp.energies.models.objective_model import ObjectiveModel
from dgexp.energies.models.picture_model import PictureModel
from dgexp.energies.objective import Objective
from dgexp.numerics.conjugate_gradients import Matrix
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


class FlowModel(Model):
    def __init__(self, inner: Model, x0: Array) -> None:
        super().__init__(inner.problem, (inner.size,), replace(inner.traits, metric="h-1"))
        self.inner = inner
        self.fft = meter.late_import("scipy.fft")
        self.work = inner.empty()
        self.epsilon = inner.epsilon
        self.grid: tuple[int, ...]
        if isinstance(inner, PictureModel):
            self.grid = inner.shape
            spacing = inner.energy.data.spacing
        else:
            self.grid = (1, *(inner.outward(x0).shape or (1,)))
            spacing = (1.0,) * (len(self.grid) - 1)
        self.axes = tuple(range(1, len(self.grid)))
        lines = (
            (2 / h * np.sin(np.pi / 2 * np.arange(n) / n)) ** 2
            for n, h in zip(self.grid[1:], spacing, strict=True)
        )
        self.roots = np.sqrt(sum(np.ix_(*lines)))  # of M's eigenvalues
        self.mean = np.broadcast_to(x0.reshape(self.grid).mean(self.axes, keepdims=True), self.grid).reshape(
            inner.shape
        )
        self.start = self._coordinates(x0)

    def _cosines(self, x: Array) -> Array:
        return self.fft.dctn(x.reshape(self.grid), axes=self.axes, norm="ortho")

    def _coordinates(self, x: Array) -> Array:
        return (self._cosines(x) / np.where(self.roots > 0, self.roots, np.inf)).ravel()

    def spread(self, z: Array) -> Array:
        """The change of x that a change of z makes."""
        return self.fft.idctn(self.roots * z.reshape(self.grid), axes=self.axes, norm="ortho").reshape(
            self.inner.shape
        )

    def gather(self, gradient: Array) -> Array:
        """The adjoint of `spread`."""
        return (self.roots * self._cosines(gradient)).ravel()

    def _point(self, z: Array) -> Array:
        return self.mean + self.spread(z)

    def inward(self, u: ArrayLike, name: str) -> Array:
        return self._coordinates(self.inner.inward(u, name))

    def outward(self, x: Array) -> Array:
        return self.inner.outward(self._point(x))

    def value(self, x: Array) -> float:
        return self.inner.value(self._point(x))

    def owns(self, x: Array) -> bool:
        return x is self.start

    def evaluate(
        self, x: Array, out: Array | None = None, keep: float = 0.0, scale: float = 1.0
    ) -> Evaluation:
        energy, _ = self.inner.evaluate(self._point(x), self.work)
        gradient = self.gather(self.work)
        if out is not None:
            self.combine(keep, x, scale, gradient, out)
        return energy, self.norm(gradient)

    def along(self, x: Array, direction: Array) -> Callable[[float], float]:
        return self.inner.along(self._point(x), self.spread(direction))

    def change_noise(self, energy: float) -> float:
        return self.inner.change_noise(energy)

    def gradient_noise(self, x: Array) -> float:
        return 4 * float(self.roots.max()) * self.inner.gradient_noise(self._point(x))

    def stiffness(self, x: Array) -> float:
        return float(self.roots.max() ** 2 or 1.0) * self.inner.stiffness(self._point(x))

    def curvature(self, x: Array, shift: float, scale: float, damping: float) -> Matrix:
        return _Conjugated(self, shift, self.inner.curvature(self._point(x), 0.0, scale, damping))

    def mean_gradient(self, x: Array, step: Array, out: Array) -> Callable[[float, float], Matrix]:
        derivative = self.inner.mean_gradient(self._point(x), self.spread(step), self.work)
        out[...] = self.gather(self.work)
        return lambda shift, damping: _Conjugated(self, shift, derivative(0.0, damping))

    @cached_property
    def _objective(self) -> ObjectiveModel:
        energy = self.problem.energy
        gradient = self.problem.gradient
        return Objective(
            lambda z: energy(self.outward(z)), lambda z: self.gather(gradient(self.outward(z)))
        ).begin(self.start)[0]

    def as_objective(self) -> ObjectiveModel | None:
        return None if self.is_picture else self._objective


@dataclass(frozen=True)
class _Conjugated:
    """shift + M^½ H M^½."""

    model: FlowModel
    shift: float
    inner: Matrix

    def apply(self, v: Array, out: Array) -> float:
        self.inner.apply(self.model.spread(v), self.model.work)
        out[...] = self.shift * v + self.model.gather(self.model.work)
        return self.model.dot(v, out)

    def precondition(self, out: Array) -> None:
        """As if H were a multiple of I + M, which one product with a rough array measures."""
        model = self.model
        rough = np.resize([1.0, -1.0, -1.0, 1.0, -1.0], model.inner.shape)
        eigenvalues = model.roots**2
        size = abs(self.inner.apply(rough, model.work)) / model.size
        guess = size * (0.1 + eigenvalues / (eigenvalues.mean() or 1.0)) if math.isfinite(size) else 1.0
        out.reshape(model.grid)[...] = 1 / (abs(self.shift) + eigenvalues * guess + 1e-100)
