"""A user's own energy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dgexp.errors import InputError
from dgexp.kernels.rows import Array
from dgexp.problems import checks
from dgexp.problems.base import EPSILON, Model, Problem
from dgexp.problems.recurrence import Matrix

_NO_GRADIENT = "this Objective has no gradient; pass gradient=, or use ItohAbe, which needs values alone"


class Objective(Problem):
    """Any energy V, on arrays of any shape. `solve` needs `x0` for it.

    Parameters
    ----------
    energy
        V(x), a number. It may be NaN or infinite where it is not defined; no step lands there.
    gradient
        ∇V(x), in the shape of x. Without it only the Itoh–Abe methods apply.
    hessian_product
        (x, v) ↦ ∇²V(x) v. Without it, differences of the gradient stand in.

    Examples
    --------
    >>> import dgexp
    >>> kinked = dgexp.Objective(lambda x: abs(x - 2).sum())
    >>> dgexp.solve(kinked, x0=[0.0, 5.0]).x.round(6)
    array([2., 2.])
    """

    def __init__(
        self,
        energy: Callable[[Array], Any],
        gradient: Callable[[Array], ArrayLike] | None = None,
        hessian_product: Callable[[Array, Array], ArrayLike] | None = None,
    ) -> None:
        for name, function in (
            ("energy", energy),
            ("gradient", gradient),
            ("hessian_product", hessian_product),
        ):
            if not callable(function) and (function is not None or name == "energy"):
                raise InputError(f"{name} must be a function, not {type(function).__name__}")
        self._energy, self._gradient, self._hessian_product = energy, gradient, hessian_product

    # The user's functions get copies, which they may keep or change. Trial points may lie where the
    # energy is not defined, so NumPy's warnings about that are no news.

    def energy(self, u: ArrayLike) -> float:
        try:
            with np.errstate(all="ignore"):
                value = np.asarray(self._energy(np.array(u, dtype=np.float64)))
        except (OverflowError, ZeroDivisionError):
            return math.inf
        except ValueError as error:
            if not str(error).startswith(("math domain error", "expected a ")):  # math.log(-1), and its kind
                raise
            return math.nan
        if value.size != 1 or value.dtype.kind not in "biuf":
            raise InputError(
                f"the energy must return one real number, not {value.dtype} of shape {value.shape}"
            )
        return float(value.item())

    def gradient(self, u: ArrayLike) -> Array:
        if self._gradient is None:
            raise InputError(_NO_GRADIENT)
        with np.errstate(all="ignore"):
            return _shaped("gradient", self._gradient(np.array(u, dtype=np.float64)), np.shape(u))

    def hessian_product(self, u: ArrayLike, v: ArrayLike) -> Array:
        x, direction = np.array(u, dtype=np.float64), np.array(v, dtype=np.float64)
        if self._hessian_product is not None:
            return _shaped("Hessian product", self._hessian_product(x, direction), x.shape)
        if not direction.any():
            return direction
        h = 1e-6 * (np.abs(x).max() or 1.0) / np.abs(direction).max()
        for _ in range(5):
            product = (self.gradient(x + h * direction) - self.gradient(x - h * direction)) / (2 * h)
            if np.isfinite(product).all():
                break
            h /= 100
        return product

    def _begin(self, x0: ArrayLike | None) -> tuple["ObjectiveModel", Array]:
        if x0 is None:
            raise InputError("an Objective has no data to start from; pass x0")
        given = checks.real_array("x0", x0)
        checks.require_finite("x0", given)
        model = ObjectiveModel(self, given.shape)
        start = model.inward(given, "x0")
        if not math.isfinite(value := model.value(start)):
            raise InputError(f"the energy at x0 is {value}; start where it is finite")
        if model.has_gradient:
            _check_gradient(model, start, value)
        return model, start


def _shaped(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = np.array(values, dtype=np.float64)
    if array.shape != shape and not array.size == math.prod(shape) == 1:
        raise InputError(f"the {name} has shape {array.shape}, but x has shape {shape}")
    return array.reshape(shape)


def _check_gradient(model: "ObjectiveModel", x: Array, value: float) -> None:
    """Compare the gradient with differences of the energy, at x and nearby.

    A slope passes if, at some step length, it lies between the two one-sided differences or near their
    mean; so a kink passes. The second point catches terms that happen to vanish at the start.
    """
    if not np.isfinite(model.slope(x)).all():
        raise InputError("the gradient at x0 has NaN or infinity")
    rng = np.random.default_rng(0)
    size = float(np.abs(x).max()) or 1.0
    nearby = x + size * rng.uniform(0.02, 0.05, x.shape) * rng.choice([-1, 1], x.shape)
    for point, here, where in ((x, value, "at x0"), (nearby, model.value(nearby), "near x0")):
        gradient = model.slope(point) if math.isfinite(here) else np.full(x.shape, np.nan)
        if not np.isfinite(gradient).all():
            continue
        for direction in (gradient, *rng.standard_normal((2, x.size))):
            if not direction.any():
                continue
            unit = direction / np.abs(direction).max()
            claimed, seen = model.dot(gradient, unit), list[float]()
            for h in size * 10.0 ** -np.arange(2, 10):
                ahead = (model.value(point + h * unit) - here) / h
                behind = (here - model.value(point - h * unit)) / h
                noise = 100 * EPSILON * abs(here) / h
                if not math.isfinite(ahead + behind) or (seen and noise > 0.01 * abs(claimed)):
                    continue
                seen.append((ahead + behind) / 2)
                slack = 1e-3 * (abs(claimed) + model.norm(gradient)) + noise
                kinked = h < 2e-6 * size and min(ahead, behind) <= claimed <= max(ahead, behind)
                if kinked or abs(seen[-1] - claimed) <= slack + 1e-3 * abs(ahead - behind):
                    break
            else:
                if seen:
                    raise InputError(
                        f"the gradient disagrees with the energy {where}: along one direction it gives the "
                        f"slope {claimed:.6g}, but differences of the energy give {seen[len(seen) // 2]:.6g}"
                    )


class ObjectiveModel(Model):
    """A user's energy on flat arrays."""

    problem: Objective

    def __init__(self, problem: Objective, shape: tuple[int, ...]) -> None:
        super().__init__(problem, (math.prod(shape),))
        self.user_shape = shape
        self.has_gradient = problem._gradient is not None
        self._stiffness = 0.0

    def inward(self, u: ArrayLike, name: str) -> Array:
        return _shaped(name, u, self.user_shape).ravel()

    def outward(self, x: Array) -> Array:
        return x.reshape(self.user_shape)

    def value(self, x: Array) -> float:
        return self.problem.energy(self.outward(x))

    def slope(self, x: Array) -> Array:
        return self.problem.gradient(self.outward(x)).ravel()

    def bent(self, x: Array, v: Array) -> Array:
        return self.problem.hessian_product(self.outward(x), self.outward(v)).ravel()

    def evaluate(
        self, x: Array, out: Array | None = None, keep: float = 0.0, scale: float = 1.0
    ) -> tuple[float, float]:
        value = self.value(x)
        if not self.has_gradient:
            return value, math.nan
        gradient = self.slope(x) if math.isfinite(value) else np.full(self.shape, np.nan)
        if out is not None:
            self.combine(keep, x, scale, gradient, out)
        return value, self.norm(gradient)

    def along(self, x: Array, direction: Array) -> Callable[[float], float]:
        here = self.value(x)
        return lambda t: self.value(x + t * direction) - here

    def change_noise(self, energy: float) -> float:
        return 4 * EPSILON * abs(energy)

    def gradient_noise(self, x: Array) -> float:
        return EPSILON * (self._stiffness or self.stiffness(x)) * self.norm(x)

    def stiffness(self, x: Array) -> float:
        v = np.random.default_rng(0).standard_normal(self.shape)
        for _ in range(6):  # the power method
            v = self.bent(x, v / self.norm(v))
            if not 0 < self.norm(v) < math.inf:
                break
        self._stiffness = self.norm(v) if 0 < self.norm(v) < math.inf else 1.0
        return self._stiffness

    def curvature(self, x: Array, shift: float, scale: float, damping: float) -> Matrix:
        return self._matrix(x, shift, damping, [(scale, x.copy())])

    def _matrix(self, x: Array, shift: float, damping: float, points: list[tuple[float, Array]]) -> Matrix:
        if damping == 1:
            self.stiffness(x)
        # The whole stiffness is a heavy hand, so it fades faster than the damping does.
        metric = damping**2 * self._stiffness * sum(weight for weight, _ in points)
        return _Products(self, shift + metric, [] if damping == 1 else points)

    def mean_gradient(self, x: Array, step: Array, out: Array) -> Callable[[float, float], Matrix]:
        from scipy.integrate import quad_vec

        pieces = np.array([[0.0, 1.0]])
        if not math.isfinite(self.value(x + step)):
            out[:] = np.nan
        else:
            with np.errstate(all="ignore"):
                out[:], _, details = quad_vec(
                    lambda s: self.slope(x + s * step),
                    *(0, 1),
                    epsabs=self.gradient_noise(x) + 1e-300,
                    epsrel=1e-10,
                    limit=200,
                    quadrature="gk15",
                    full_output=True,
                )
            pieces = details.intervals
        nodes, weights = np.polynomial.legendre.leggauss(3)
        points = [
            (s * weight * (end - start) / 2, x + s * step)
            for start, end in pieces
            for s, weight in zip(start + (end - start) * (nodes + 1) / 2, weights, strict=True)
        ]
        return lambda shift, damping: self._matrix(x, shift, damping, points)


@dataclass(frozen=True)
class _Products:
    """shift + a weighted sum of Hessians."""

    model: ObjectiveModel
    shift: float
    points: list[tuple[float, Array]]

    def apply(self, v: Array, out: Array) -> float:
        np.multiply(v, self.shift, out=out)
        for weight, point in self.points:
            out += weight * self.model.bent(point, v)
        return self.model.dot(v, out)

    def precondition(self, out: Array) -> None:
        out[:] = 1.0
