"""SciPy's L-BFGS-B, as a baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dgexp.kernels.rows import Array
from dgexp.methods.base import Iterate, Method
from dgexp.problems import checks
from dgexp.problems.base import Model


@dataclass(frozen=True)
class LBFGSB(Method):
    """SciPy's L-BFGS-B on our energy and gradient. It has no τ.

    Parameters
    ----------
    maxcor
        The number of past steps that it remembers. On pictures a few are faster than SciPy's 10.
    """

    maxcor: int = 3

    _has_tau = False
    _needs_gradient = True
    _settles = True

    def __post_init__(self) -> None:
        checks.count("maxcor", self.maxcor, least=1)

    def _minimise(self, model: Model, start: Iterate, accept: Callable[[Iterate], bool]) -> None:
        """SciPy owns this loop, so each iterate is handed to `accept`, which says whether to go on."""
        from scipy.optimize import minimize

        gradient, previous, latest = model.empty(), start.energy, Iterate(start.x)

        def evaluate(flat: Array) -> tuple[float, Array]:
            latest.x = flat.reshape(model.shape)
            latest.energy, latest.gradient_norm = model.evaluate(latest.x, gradient)
            latest.inner_iterations += 1
            return latest.energy, gradient.flatten()

        def report(intermediate_result: Any) -> None:
            nonlocal previous, latest
            done, latest = latest, Iterate(latest.x)
            done.x, done.change, previous = done.x.copy(), done.energy - previous, done.energy
            if not accept(done):
                raise StopIteration

        options = {"maxcor": self.maxcor, "ftol": 0, "gtol": 0, "maxiter": 2**30, "maxfun": 2**30}
        minimize(evaluate, start.x.ravel(), jac=True, method="L-BFGS-B", callback=report, options=options)
