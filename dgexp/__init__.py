"""Discrete gradient methods for total variation problems in image processing.

A discrete gradient method lowers an energy at every step, whatever the step size. The names in
`__all__` are the public interface; every module behind them is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dgexp.driver import solve
    from dgexp.errors import ConvergenceWarning, InputError
    from dgexp.harness.results import load_results
    from dgexp.methods import (
        LBFGSB,
        ExplicitEuler,
        Gonzalez,
        ItohAbe,
        ItohAbeSearch,
        LaggedDiffusivity,
        MeanValue,
        Method,
        MomentumSOR,
    )
    from dgexp.problems.image import Deblurring, Denoising, Inpainting
    from dgexp.problems.objective import Objective
    from dgexp.restore import deblur, denoise, inpaint
    from dgexp.result import Progress, Result, Status
    from dgexp.scipy_adapter import scipy_method
    from dgexp.steps import DoubleOrHalve

__version__ = "0.1.0"

__all__ = [
    "LBFGSB",
    "ConvergenceWarning",
    "Deblurring",
    "Denoising",
    "DoubleOrHalve",
    "ExplicitEuler",
    "Gonzalez",
    "Inpainting",
    "InputError",
    "ItohAbe",
    "ItohAbeSearch",
    "LaggedDiffusivity",
    "MeanValue",
    "Method",
    "MomentumSOR",
    "Objective",
    "Progress",
    "Result",
    "Status",
    "deblur",
    "denoise",
    "inpaint",
    "load_results",
    "scipy_method",
    "solve",
]

# Names load on first use, so that `dgexp --help` does not wait for Numba. The methods are the rest.
_HOMES = {
    "driver": ("solve",),
    "errors": ("ConvergenceWarning", "InputError"),
    "harness.results": ("load_results",),
    "problems.image": ("Deblurring", "Denoising", "Inpainting"),
    "problems.objective": ("Objective",),
    "restore": ("deblur", "denoise", "inpaint"),
    "result": ("Progress", "Result", "Status"),
    "scipy_adapter": ("scipy_method",),
    "steps": ("DoubleOrHalve",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dgexp' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), "methods")
    value = globals()[name] = getattr(import_module(f"dgexp.{home}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
