"""A user's own energy."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies import valid
from dgexp.energies.base import Problem
from dgexp.energies.bounds import GivenBounds, checked, pair_of
from dgexp.energies.checks.examination import examine
from dgexp.energies.models.objective_model import ObjectiveModel, differenced
from dgexp.errors import InputError, unknown
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array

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
    bounds
        (lower, upper), each a number, an array in the shape of x, or None. A start beyond them is moved in.
    Examples
    --------
    >>> import dgexp
    >>> kinked = dgexp.Objective(lambda x: abs(x - 2).sum())
    >>> dgexp.solve(kinked, x0=[0.0, 5.0]).x.round(6)
    array([2., 2.])
    """

    _bounds: GivenBounds = None

    def __init__(
        self,
        energy: Callable[[Array], Any],
        gradient: Callable[[Array], ArrayLike] | None = None,
        hessian_product: Callable[[Array, Array], ArrayLike] | None = None,
        *,
        bounds: GivenBounds = None,
    ) -> None:
        for name, function in (
            ("energy", energy),
            ("gradient", gradient),
            ("hessian_product", hessian_product),
        ):
            if not callable(function) and (function is not None or name == "energy"):
                raise InputError(f"{name} must be a function, not {type(function).__name__}")
        self._bounds = pair_of(bounds)
        self._energy = energy
        self._gradient = gradient
        self._hessian_product = hessian_product

    def replace(self, **changes: Any) -> "Objective":
        """A problem with some of its arguments changed. It keeps `clean`, but not `minimum`."""
        arguments = {
            name: getattr(self, f"_{name}") for name in ("energy", "gradient", "hessian_product", "bounds")
        }
        for name in changes.keys() - arguments.keys():
            raise unknown("argument", name, arguments)
        twin = Objective(**arguments | changes)
        twin.clean = self.clean
        return twin

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "bounds":
            raise AttributeError("a problem's bounds cannot be changed; use problem.replace(bounds=...)")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        parts = [
            name
            for name in ("gradient", "hessian_product", "bounds")
            if getattr(self, f"_{name}") is not None
        ]
        name = getattr(self._energy, "__name__", type(self._energy).__name__).strip("<>")
        return f"<Objective {name}{', with ' if parts else ''}{' and '.join(parts)}>"

    # The user's functions get copies, which they may keep or change. Trial points may lie where the
    # energy is not defined, so NumPy's warnings about that are no news.

    def energy(self, u: ArrayLike) -> float:
        meter.count(energies=1)
        try:
            with np.errstate(all="ignore"), meter.opaque():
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
        meter.count(gradients=1)
        with np.errstate(all="ignore"), meter.opaque():
            return valid.shaped("gradient", self._gradient(np.array(u, dtype=np.float64)), np.shape(u))

    def hessian_product(self, u: ArrayLike, v: ArrayLike) -> Array:
        x = np.array(u, dtype=np.float64)
        direction = np.array(v, dtype=np.float64)
        if self._hessian_product is not None:
            meter.count(gradients=1)
            with meter.opaque():
                return valid.shaped("Hessian product", self._hessian_product(x, direction), x.shape)
        return differenced(self.gradient, x, direction, 1e-6)

    @property
    def has_bounds(self) -> bool:
        return self._bounds is not None

    @property
    def has_hessian(self) -> bool:
        return self._hessian_product is not None

    @property
    def has_gradient(self) -> bool:
        return self._gradient is not None

    def begin(self, x0: ArrayLike | None) -> tuple[ObjectiveModel, Array]:
        if x0 is None:
            raise InputError("an Objective has no data to start from; pass x0")
        given = valid.real_array("x0", x0)
        valid.require_finite("x0", given)

        def spread(name: str, side: Array) -> Array:
            try:
                return np.broadcast_to(side, given.shape).flatten()
            except ValueError:
                raise InputError(f"{name} has shape {side.shape}, but x has shape {given.shape}") from None

        bounds = checked(self._bounds, spread)
        model = ObjectiveModel(self, given.shape, self.has_gradient, self.has_hessian, bounds)
        start = model.project(model.inward(given, "x0"))
        examine(model, start)
        return model, start
