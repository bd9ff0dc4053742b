"""The methods, one to a file, and the names that configs know them by."""

from dgexp.methods.base import Method
from dgexp.methods.euler import ExplicitEuler
from dgexp.methods.gonzalez import Gonzalez
from dgexp.methods.itoh_abe import ItohAbe
from dgexp.methods.itoh_abe_search import ItohAbeSearch
from dgexp.methods.lagged_diffusivity import LaggedDiffusivity
from dgexp.methods.lbfgsb import LBFGSB
from dgexp.methods.mean_value import MeanValue
from dgexp.methods.momentum_sor import MomentumSOR

METHODS: dict[str, type[Method]] = {
    "euler": ExplicitEuler,
    "gonzalez": Gonzalez,
    "mean_value": MeanValue,
    "itoh_abe": ItohAbe,
    "lagged_diffusivity": LaggedDiffusivity,
    "momentum_sor": MomentumSOR,
    "itoh_abe_search": ItohAbeSearch,
    "lbfgsb": LBFGSB,
}
