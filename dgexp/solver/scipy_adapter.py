"""The methods as a `method` for `scipy.optimize.minimize`."""

import inspect
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from dgexp.energies.bounds import GivenBounds
from dgexp.energies.objective import Objective
from dgexp.errors import InputError, UndefinedStart
from dgexp.methods.base import Method
from dgexp.runtime.arrays import Array
from dgexp.solver import driver
from dgexp.solver.result import Result, Row, Status

_CODES = {Status.CONVERGED: 0, Status.MAX_STEPS: 1, Status.FAILED: 2, Status.DIVERGED: 3}
_STOPPED_BY_CALLBACK = 99  # SciPy's own code


def scipy_method(
    method: Method | str | None = None, tau: driver.Tau = None, *, bounds: GivenBounds = None
) -> Callable[..., OptimizeResult]:
    """Wrap a method for `scipy.optimize.minimize`.

    It honours `jac`, `hess`, `hessp`, `args`, `bounds`, `tol` (as in `solve`), `callback`, and the options
    `maxiter`, `seed` and `disp`. The result also has `history`. The bounds may instead be given here, as
    (lower, upper).

    Examples
    --------
    >>> import dgexp
    >>> from scipy.optimize import minimize
    >>> method = dgexp.scipy_method(dgexp.ItohAbe(), tau=1.0)
    >>> minimize(lambda x, c: ((x - c) ** 2).sum(), [0.0, 1.0], args=(3.0,), method=method).x.round(4)
    array([3., 3.])
    """

    def minimise(
        fun: Callable[..., Any], x0: Array, args: tuple[Any, ...] = (), **given: Any
    ) -> OptimizeResult:
        if given.pop("constraints", None):
            raise InputError(
                "discrete gradient methods take bounds but no constraints; add a barrier to the energy"
            )
        box = _box(given.pop("bounds", None), np.size(x0))
        if box is not None and bounds is not None:
            raise InputError("bounds are given to both scipy_method and minimize; leave one out")
        calls: Counter[str] = Counter()

        def counted(name: str, function: Any) -> Any:
            def call(*arrays: Array) -> Any:
                calls[name] += 1
                return function(*arrays, *args)

            return call if callable(function) else None

        hess = counted("nhev", given.pop("hess", None))
        hessp = counted("nhev", given.pop("hessp", None))
        product = _product(hess) if hess else hessp
        problem = Objective(
            counted("nfev", fun), counted("njev", given.pop("jac", None)), product, bounds=box or bounds
        )
        limit = given.pop("maxiter", None)
        tol = given.pop("tol", None)
        stopping = driver.Stopping(10_000 if limit is None else limit, 1e-6 if tol is None else tol)
        observer = _observer(given.pop("callback", None))
        seed = given.pop("seed", 0)
        disp = given.pop("disp", False)
        if given:
            warnings.warn(f"Unknown solver options: {', '.join(given)}", OptimizeWarning, stacklevel=3)
        try:
            result = driver.run(problem, method, tau, x0, stopping, observer, seed)
        except UndefinedStart as cause:  # SciPy's methods report this, and `basinhopping` hops on.
            row = Row(0, np.nan, problem.energy(x0), np.nan, np.nan, 0, 0.0, 0, 0)
            result = Result(np.array(x0, float), Status.FAILED, str(cause), [row])
        stopped = result.status == Status.MAX_STEPS and result.steps < stopping.step_limit
        slope = (
            {"jac": problem.gradient(result.x)} if problem.has_gradient and np.isfinite(result.energy) else {}
        )
        if disp:
            print(f"{result.message}; V = {result.energy:.10g}")
        return OptimizeResult(
            x=result.x,
            fun=result.energy,
            success=result.status == Status.CONVERGED,
            status=_STOPPED_BY_CALLBACK if stopped else _CODES[result.status],
            message=result.message,
            nit=result.steps,
            history=result.history,
            **{name: calls[name] for name in ("nfev", "njev", "nhev")},
            **slope,
        )

    return minimise


def _box(bounds: Any, size: int) -> GivenBounds:
    """SciPy's are a `Bounds`, or a pair for each unknown."""
    if bounds is None or hasattr(bounds, "lb"):
        return bounds
    pairs = np.array(bounds, float)  # None becomes NaN.
    if pairs.shape not in ((size, 2), (1, 2)):
        raise InputError(f"bounds must have a pair (lower, upper) for each of the {size} unknowns")
    return np.fmax(pairs[:, 0], -np.inf), np.fmin(pairs[:, 1], np.inf)


def _product(hess: Callable[[Array], Any]) -> Callable[[Array, Array], Array]:
    """Products with what `hess` returns: an array, a number, a sparse matrix or an operator."""
    place = np.empty(0)
    matrix = np.empty(0)

    def product(x: Array, v: Array) -> Array:
        nonlocal place, matrix
        if not np.array_equal(x, place):
            place = x.copy()
            matrix = hess(x)
            if not (issparse(matrix) or isinstance(matrix, LinearOperator)):
                matrix = np.atleast_2d(np.asarray(matrix))
        return matrix @ v

    return product


def _observer(callback: Callable[..., Any] | None) -> driver.Observer | None:
    """SciPy tells its two kinds of callback apart by the name of the parameter."""
    if callback is None:
        return None
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False

    def observe(row: Row, x: Array, change: float) -> None:
        if row.step > 0 and wants_result:
            callback(intermediate_result=OptimizeResult(x=np.copy(x), fun=row.energy, nit=row.step))
        elif row.step > 0:
            callback(np.copy(x))

    return observe
