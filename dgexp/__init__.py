"""Discrete gradient methods for total variation problems in image processing.

A discrete gradient method lowers an energy at every step, whatever the step size. The names in
`__all__` are the public interface; every module behind them is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dgexp.version import VERSION

if TYPE_CHECKING:
    from dgexp.catalogue import reproduce
    from dgexp.energies.fits import L1, Fit, LeastSquares, Poisson
    from dgexp.energies.objective import Objective
    from dgexp.energies.penalties import (
        TGV,
        Elastica,
        Huber,
        LocalPenalty,
        Penalty,
        PeronaMalik,
        SecondOrder,
        TotalVariation,
        VectorialTV,
    )
    from dgexp.energies.problems import Deblurring, Denoising, Inpainting, Reconstruction, Variational
    from dgexp.errors import ConvergenceWarning, InputError
    from dgexp.methods.base import Method, Step
    from dgexp.methods.baselines.chambolle_pock import ChambollePock
    from dgexp.methods.baselines.euler import ExplicitEuler
    from dgexp.methods.baselines.fista import Fista
    from dgexp.methods.baselines.lagged_diffusivity import LaggedDiffusivity
    from dgexp.methods.baselines.lbfgsb import LBFGSB
    from dgexp.methods.baselines.nesterov import Nesterov
    from dgexp.methods.defaults.momentum_sor import MomentumSOR
    from dgexp.methods.defaults.multilevel import Multilevel
    from dgexp.methods.defaults.primal_dual import PrimalDual
    from dgexp.methods.discrete_gradient.adaptive_itoh_abe import AdaptiveItohAbe
    from dgexp.methods.discrete_gradient.base import DiscreteGradient
    from dgexp.methods.discrete_gradient.gonzalez import Gonzalez
    from dgexp.methods.discrete_gradient.itoh_abe import ItohAbe
    from dgexp.methods.discrete_gradient.itoh_abe_search import ItohAbeSearch
    from dgexp.methods.discrete_gradient.mean_value import MeanValue
    from dgexp.restoration.functions import deblur, denoise, inpaint
    from dgexp.results.results import Results, load_results
    from dgexp.results.sweeping import sweep
    from dgexp.solver.driver import solve
    from dgexp.solver.result import Progress, Result, Status
    from dgexp.solver.scipy_adapter import scipy_method
    from dgexp.solver.step_rules import DoubleOrHalve, StepRule

__version__ = VERSION

__all__ = [
    "L1",
    "LBFGSB",
    "TGV",
    "AdaptiveItohAbe",
    "ChambollePock",
    "ConvergenceWarning",
    "Deblurring",
    "Denoising",
    "DiscreteGradient",
    "DoubleOrHalve",
    "Elastica",
    "ExplicitEuler",
    "Fista",
    "Fit",
    "Gonzalez",
    "Huber",
    "Inpainting",
    "InputError",
    "ItohAbe",
    "ItohAbeSearch",
    "LaggedDiffusivity",
    "LeastSquares",
    "LocalPenalty",
    "MeanValue",
    "Method",
    "MomentumSOR",
    "Multilevel",
    "Nesterov",
    "Objective",
    "Penalty",
    "PeronaMalik",
    "Poisson",
    "PrimalDual",
    "Progress",
    "Reconstruction",
    "Result",
    "Results",
    "SecondOrder",
    "Status",
    "Step",
    "StepRule",
    "TotalVariation",
    "Variational",
    "VectorialTV",
    "deblur",
    "denoise",
    "inpaint",
    "load_results",
    "reproduce",
    "scipy_method",
    "solve",
    "sweep",
]

# Names load on first use, so that `dgexp --help` does not wait for NumPy and LLVM.
_HOMES = {
    "results.results": ("load_results", "Results"),
    "results.sweeping": ("sweep",),
    "catalogue": ("reproduce",),
    "energies.fits": ("Fit", "L1", "LeastSquares", "Poisson"),
    "energies.objective": ("Objective",),
    "energies.penalties": (
        "LocalPenalty",
        "Penalty",
        "TotalVariation",
        "SecondOrder",
        "Elastica",
        "Huber",
        "PeronaMalik",
        "TGV",
        "VectorialTV",
    ),
    "energies.problems": ("Deblurring", "Denoising", "Inpainting", "Reconstruction", "Variational"),
    "errors": ("ConvergenceWarning", "InputError"),
    "methods.discrete_gradient.adaptive_itoh_abe": ("AdaptiveItohAbe",),
    "methods.base": ("Method", "Step"),
    "methods.baselines.chambolle_pock": ("ChambollePock",),
    "methods.discrete_gradient.base": ("DiscreteGradient",),
    "methods.baselines.euler": ("ExplicitEuler",),
    "methods.baselines.fista": ("Fista",),
    "methods.discrete_gradient.gonzalez": ("Gonzalez",),
    "methods.discrete_gradient.itoh_abe": ("ItohAbe",),
    "methods.discrete_gradient.itoh_abe_search": ("ItohAbeSearch",),
    "methods.baselines.lagged_diffusivity": ("LaggedDiffusivity",),
    "methods.baselines.lbfgsb": ("LBFGSB",),
    "methods.discrete_gradient.mean_value": ("MeanValue",),
    "methods.defaults.momentum_sor": ("MomentumSOR",),
    "methods.defaults.multilevel": ("Multilevel",),
    "methods.baselines.nesterov": ("Nesterov",),
    "methods.defaults.primal_dual": ("PrimalDual",),
    "restoration.functions": ("deblur", "denoise", "inpaint"),
    "solver.driver": ("solve",),
    "solver.result": ("Progress", "Result", "Status"),
    "solver.scipy_adapter": ("scipy_method",),
    "solver.step_rules": ("DoubleOrHalve", "StepRule"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f"dgexp.{home}"), name)
            return value
    raise AttributeError(f"module 'dgexp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
