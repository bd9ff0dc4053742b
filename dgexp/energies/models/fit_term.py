"""The fit Σ w·φ(A u, f) as a function of the picture u, apart from the penalty."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dgexp.compiler.density import density_of
from dgexp.compiler.expressions import ZERO
from dgexp.compiler.passes import Passes
from dgexp.energies.models import recipes
from dgexp.energies.models.energy import Energy
from dgexp.energies.models.recipes import Terms
from dgexp.numerics.vectors import Space
from dgexp.runtime.arrays import Array

WHOLE_SEGMENT = {"begin": 0.0, "length": 1.0}


class FitTerm:
    """Its functions take a model's x. The arrays that they return are overwritten by later calls."""

    def __init__(self, energy: Energy) -> None:
        self.energy = energy
        self.A = energy.data.new_operator()
        self.terms = Terms(energy.fit_root, ZERO)
        self.values = Space(energy.data.f.shape)  # those of A u
        self.run = Passes(energy.data.f.shape, energy.given)
        self.is_quadratic = density_of(energy.fit_root).is_quadratic
        self.channels = len(energy.data.picture)

    @cached_property
    def _mapped(self) -> Array:
        return self.values.empty()

    @cached_property
    def _mapped_move(self) -> Array:
        return self.values.empty()

    @cached_property
    def _pulled_back(self) -> Array:
        return Space(self.energy.data.picture.shape).empty()

    def mapped(self, x: Array, out: Array | None = None) -> Array:
        """A u."""
        return self.A.apply(x[: self.channels], self._mapped if out is None else out)

    def mapped_move(self, d: Array) -> Array:
        return self.mapped(d, self._mapped_move)

    def pulled_back(self, v: Array) -> Array:
        """Aᵀv."""
        return self.A.adjoint(v, self._pulled_back)

    def value(self, x: Array) -> float:
        return float(self.run(recipes.energy, self.terms)(u=self.mapped(x))[0].sum())

    def gradient(self, x: Array) -> tuple[float, Array]:
        """The value, and Aᵀ(w·φ′)."""
        (totals,) = self.run(recipes.slopes_of_fit, self.terms)(u=self.mapped(x), out=self._mapped)
        return sum(totals.tolist()), self.pulled_back(self._mapped)

    def at_midpoint(self, x: Array) -> Callable[[Array], tuple[float, Array]]:
        """The function of d that gives the value at x + d, and the gradient at x + d/2."""
        here = self.mapped(x, self.values.empty())

        def at(d: Array) -> tuple[float, Array]:
            run = self.run(recipes.midpoint_slopes, self.terms)
            return float(run(u=here, d=self.mapped(d), out=self._mapped).sum()), self.pulled_back(
                self._mapped
            )

        return at

    def mean_gradient(self, x: Array, d: Array) -> Array:
        """From x to x + d."""
        arrays = {"u": self.mapped(x), "d": self.mapped_move(d), "out": self._mapped}
        self.run(recipes.mean_gradient, self.terms, 0, False)(**arrays, **WHOLE_SEGMENT)
        return self.pulled_back(self._mapped)

    def curvatures(self, v: Array, scale: float, damping: float) -> Array:
        """scale·w·φ″ at each of these values, or one number for all."""
        if self.energy.traits.is_least_squares and self.energy.data.w is None:
            return np.array(scale)
        out = self.values.empty()
        self.run(recipes.curvatures_of_fit, self.terms, False)(u=v, out=out, scale=scale, damping=damping)
        return out

    def mean_curvatures(self, x: Array, d: Array, damping: float) -> Array:
        """∫ s·w·φ″ ds at each value, which gives the derivative of `mean_gradient` by d."""
        if self.is_quadratic:
            return self.curvatures(self.energy.data.f, 0.5, damping)
        tensor = np.empty((recipes.tensor_size(self.terms), *self.values.shape))
        arrays = {"u": self.mapped(x), "d": self.mapped_move(d), "tensor": tensor}
        self.run(recipes.mean_tensor, self.terms, 0, False)(**arrays, **WHOLE_SEGMENT, damping=damping)
        self.run(recipes.curvatures_of_fit, self.terms, True)(**arrays, out=(out := self.values.empty()))
        return out

    def diagonal_above(self, curvatures: Array) -> Array:
        """A diagonal that lies above Aᵀ diag(|curvatures|) A, in the picture's shape."""
        bound = Space(self.energy.data.picture.shape).empty()
        bound[...] = self.A.diagonal_above(np.abs(curvatures))
        return bound

    def bound_at(self, x: Array) -> Array:
        """That diagonal for the curvatures at x, with a damping of 1."""
        return (
            self._fixed_bound
            if self.is_quadratic
            else self.diagonal_above(self.curvatures(self.mapped(x), 1.0, 1.0))
        )

    @cached_property
    def _fixed_bound(self) -> Array:
        return self.diagonal_above(self.curvatures(self.energy.data.f, 1.0, 1.0))

    @cached_property
    def largest_weight(self) -> float:
        """A bound of AᵀwA."""
        w = self.energy.data.w
        is_known = self.energy.traits.is_least_squares and not self.energy.data.has_identity
        return float(
            (self._fixed_bound if is_known else self.A.diagonal_above(np.ones(()) if w is None else w)).max()
        )
