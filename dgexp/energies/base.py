"""What every energy offers: `Problem` to users, `Model` to the methods."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dgexp.compiler.expressions import pixel, square
from dgexp.compiler.passes import Recipe
from dgexp.energies import orders
from dgexp.energies.bounds import Bounds, Kind, free_part
from dgexp.energies.lines import Rule
from dgexp.energies.traits import Traits
from dgexp.numerics import chebyshev
from dgexp.numerics.bfgs import Point
from dgexp.numerics.chebyshev import Residual
from dgexp.numerics.conjugate_gradients import Matrix
from dgexp.numerics.vectors import EPSILON, Space
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

if TYPE_CHECKING:
    from dgexp.energies.models.cycles import Cycles
    from dgexp.energies.models.objective_model import ObjectiveModel
    from dgexp.energies.models.pixel_sweep import PixelSweep
    from dgexp.energies.models.splitting import Splitting

Evaluation = tuple[float, float]
"""V and ‖∇V‖. With bounds, the gradient is projected: it loses the entries that push against one."""


class Problem(ABC):
    """An energy V to be minimised."""

    clean: Array | None = None
    """The true picture, for measures. A sweep sets it when it knows it."""

    minimum: float | None = None
    """V*, where it is known. Tables then measure gaps from it, and no reference solve is made."""

    @abstractmethod
    def energy(self, u: ArrayLike) -> float:
        """V(u)."""

    @abstractmethod
    def gradient(self, u: ArrayLike) -> Array:
        """∇V(u), in the shape of u."""

    @abstractmethod
    def hessian_product(self, u: ArrayLike, v: ArrayLike) -> Array:
        """∇²V(u) v, in the shape of u."""

    def split(self, x: ArrayLike) -> dict[str, Array]:
        """Each unknown by name, from the one array that a `Method` sees."""
        return {"x": np.asarray(x)}

    def explain_fault(self, x: Array) -> None:  # noqa: B027
        """For the solver: raise the reason why V or ∇V is not finite at the start x, if it can be found."""

    @abstractmethod
    def begin(self, x0: Any) -> tuple["Model", Array]:
        """For the solver: a model with its own work space, and the checked start in the model's layout."""


def _free_square(kind: Kind) -> Recipe:
    return Recipe(sums=[square(free_part(pixel("x"), pixel("gradient"), kind))])


class Model(Space, ABC):
    """An energy on contiguous float64 arrays of one shape, written into arrays that the caller owns.

    Newton's method asks for curvature with a `damping` from 0 to 1. At 0 the matrix is exact; at 1 it
    is a positive one that lies above it and can be trusted over long steps.
    """

    strongly_convex = False  # with a curvature of at least 1
    epsilon = EPSILON  # the precision in which V is computed
    span = 1.0  # the range of the data

    def __init__(
        self, problem: Problem, shape: tuple[int, ...], traits: Traits, bounds: Bounds | None = None
    ) -> None:
        super().__init__(shape, {} if bounds is None else vars(bounds))
        self.problem = problem
        self.traits = traits
        self.bounds = bounds
        self.bounds_kind = Kind.NONE if bounds is None else bounds.kind
        self.is_picture = traits.is_picture
        self.is_smooth = traits.is_smooth
        self.has_gradient = traits.has_gradient

    def resume(self, x0: ArrayLike) -> tuple["Model", Array]:
        """As `Problem.begin`, but with this model's work space, and without trying the energy again."""
        return self, self.project(self.inward(x0, "x0"))

    def project(self, x: Array) -> Array:
        """Bring x within the bounds, in place."""
        return x if self.bounds is None else self.bounds.project(x)

    def gradient_size(self, x: Array, gradient: Array) -> float:
        """The length of the projected gradient."""
        return math.sqrt(self.pointwise(_free_square, self.bounds_kind)(x=x, gradient=gradient).item())

    def owns(self, x: Array) -> bool:
        """Whether a start is the problem's own array, which must not be overwritten or handed out."""
        return False

    @abstractmethod
    def inward(self, u: ArrayLike, name: str) -> Array:
        """A copy of a user's array, in the model's layout."""

    @abstractmethod
    def outward(self, x: Array) -> Array:
        """A view of x in the user's layout."""

    @abstractmethod
    def evaluate(
        self, x: Array, out: Array | None = None, keep: float = 0.0, scale: float = 1.0
    ) -> Evaluation:
        """V(x) and ‖∇V(x)‖. If `out` is given, it becomes keep·x + scale·∇V(x)."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """V(x) alone."""

    def gradient_into(self, x: Array, out: Array) -> None:
        """out = ∇V(x) alone."""
        meter.count(energies=-1)
        self.evaluate(x, out)

    def heavy_ball(self, g: Array, step: dict[str, Any]) -> Residual:
        """An iteration on σd + g = 0. `step` has the other arguments of `chebyshev.heavy_ball`."""
        return Residual(*self.pointwise(chebyshev.heavy_ball)(g=g, **step).ravel().tolist())

    def at_midpoint(self, x: Array, work: Array) -> Callable[[dict[str, Any]], tuple[Residual, float]]:
        """The same for g = ∇V(x + d/2), with V(x + d) beside it."""

        def iterate(step: dict[str, Any]) -> tuple[Residual, float]:
            energy = self.value(x + step["d"])
            self.gradient_into(x + step["d"] / 2, work)
            return self.heavy_ball(work, step), energy

        return iterate

    def point(self, flat: Array) -> tuple[Point, float]:
        """V and ∇V for a library that works on flat arrays, and ‖∇V‖."""
        value, size = self.evaluate(flat.reshape(self.shape), gradient := self.empty())
        return Point(flat, value, gradient.ravel()), size

    def gap(self, x: Array, figures: Evaluation) -> float:
        """A proven upper bound on V(x) − V*, or inf."""
        return math.inf

    def named_order(self, name: str, rng: np.random.Generator) -> Array:
        """The places in the flat x, in one of the `orders.ORDERS`."""
        down_the_columns = orders.places(self).ravel(order="F")
        return rng.permutation(down_the_columns) if name == "random" else down_the_columns

    def gradient_step(self, x: Array, tau: float, out: Array) -> Evaluation:
        """out = x − τ∇V(x). V(x) comes with it, but only for the record."""
        figures = self.evaluate(x, out, 1.0, -tau)
        meter.count(energies=-1)
        return figures

    def as_objective(self) -> "ObjectiveModel | None":
        """An `ObjectiveModel` in this model's unknowns, if the energy is a user's and may be of any kind."""
        return None

    def usual_start(self, x0: Array) -> Evaluation | None:
        """The figures of a sensible start, unless x0 is one. A far start must not loosen the tolerance."""
        return None

    def weakest_force(self, x: Array) -> float | None:
        """The length of the fit's gradient or of the penalty's, whichever is less."""
        return None

    @abstractmethod
    def along(self, x: Array, direction: Array) -> Callable[[float], float]:
        """The function t ↦ V(x + t·direction) − V(x), as free of cancellation as the energy allows."""

    @abstractmethod
    def change_noise(self, energy: float) -> float:
        """The rounding error of `along` that does not shrink with the step."""

    @abstractmethod
    def gradient_noise(self, x: Array) -> float:
        """The size of the change in ∇V that rounding x causes."""

    @abstractmethod
    def stiffness(self, x: Array) -> float:
        """The largest curvature of V: a bound if V has a diffusivity, and else an estimate near x."""

    def recent_stiffness(self, x: Array) -> float:
        """The same, but an estimate that was made nearby will do."""
        return self.stiffness(x)

    @abstractmethod
    def curvature(self, x: Array, shift: float, scale: float, damping: float) -> Matrix:
        """shift + scale·∇²V(x)."""

    @abstractmethod
    def mean_gradient(self, x: Array, step: Array, out: Array) -> Callable[[float, float], Matrix]:
        """out = ∫₀¹ ∇V(x + s·step) ds. Returns (shift, damping) ↦ shift + its derivative by `step`."""

    def has_exact_mean(self) -> bool:
        """Whether that integral has a closed form, and costs only a few gradients."""
        return False

    # An energy of densities can do more. Its `traits.is_picture` is true.

    def relax(self, x: Array, arrays: dict[str, Array], **numbers: float) -> Evaluation:
        """A sweep of SOR from x, as in `relaxation.sweep`, and the figures of x."""
        raise NotImplementedError

    def lagged(self, x: Array, shift: float) -> Matrix:
        """shift + fit″ + α DᵀwD, with the diffusivity w = 2ψ′(|Dx|²), whatever its sign."""
        raise NotImplementedError

    def with_holes_filled(self, x: Array) -> Array:
        """A quick guess at what is missing."""
        raise NotImplementedError

    def hessian_entries(self) -> int:
        """How many entries the Hessian of the penalty's density has, or its variables if they are more."""
        raise NotImplementedError

    def pixel_sweep(self, rule: Rule, *options: Hashable) -> "PixelSweep":
        """Moves the pixels one after another, each by the rule."""
        raise NotImplementedError

    def multigrid(self) -> "Cycles":
        """About the inverse of the Hessian with a damping of 1."""
        raise NotImplementedError

    def splitting(self, is_proximal: bool) -> "Splitting":
        """The dual variables of the norms, and the primal–dual step. See `Splitting` for the argument."""
        raise NotImplementedError
