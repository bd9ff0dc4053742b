"""The names that configs know the methods by, and the method that a problem gets by default."""

from dgexp.energies.traits import Traits
from dgexp.errors import InputError, unknown
from dgexp.methods.base import Method
from dgexp.methods.baselines.chambolle_pock import ChambollePock
from dgexp.methods.baselines.euler import ExplicitEuler
from dgexp.methods.baselines.fista import Fista
from dgexp.methods.baselines.lagged_diffusivity import LaggedDiffusivity
from dgexp.methods.baselines.lbfgsb import LBFGSB
from dgexp.methods.baselines.nesterov import Nesterov
from dgexp.methods.defaults.automatic import Automatic
from dgexp.methods.defaults.momentum_sor import MomentumSOR
from dgexp.methods.defaults.multilevel import Multilevel
from dgexp.methods.defaults.primal_dual import PrimalDual
from dgexp.methods.defaults.quasi_newton import QuasiNewton
from dgexp.methods.discrete_gradient.adaptive_itoh_abe import AdaptiveItohAbe
from dgexp.methods.discrete_gradient.gonzalez import Gonzalez
from dgexp.methods.discrete_gradient.itoh_abe import ItohAbe
from dgexp.methods.discrete_gradient.itoh_abe_search import ItohAbeSearch
from dgexp.methods.discrete_gradient.mean_value import MeanValue

METHODS: dict[str, type[Method]] = {
    "euler": ExplicitEuler,
    "gonzalez": Gonzalez,
    "mean_value": MeanValue,
    "itoh_abe": ItohAbe,
    "lagged_diffusivity": LaggedDiffusivity,
    "momentum_sor": MomentumSOR,
    "itoh_abe_search": ItohAbeSearch,
    "quasi_newton": QuasiNewton,
    "lbfgsb": LBFGSB,
    "nesterov": Nesterov,
    "primal_dual": PrimalDual,
    "chambolle_pock": ChambollePock,
    "fista": Fista,
    "adaptive_itoh_abe": AdaptiveItohAbe,
    "multilevel": Multilevel,
    "automatic": Automatic,
}


def default_for(traits: Traits, has_tau: bool) -> Method:
    if traits.metric != "l2":
        return MeanValue()
    if traits.needs_duals or not traits.is_smooth:
        return PrimalDual()
    if has_tau:
        return ItohAbe()
    if not traits.is_picture:
        return QuasiNewton() if traits.has_gradient else ItohAbeSearch()
    return Automatic()


def chosen(method: Method | str | None, traits: Traits, has_tau: bool) -> Method:
    if isinstance(method, str):
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        return METHODS[method]()
    if method is None:
        return default_for(traits, has_tau)
    if not isinstance(method, Method):
        raise InputError(f"method must be an instance such as dgexp.Gonzalez(), or its name, not {method!r}")
    return method


def name_of(method: Method) -> str:
    """Its config name, or that of its class."""
    return next((name for name, kind in METHODS.items() if type(method) is kind), type(method).__name__)
