"""What the user may choose about a restoration. None leaves a choice to dgexp."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgexp.compiler.fields import state_of
from dgexp.energies import valid
from dgexp.energies.bounds import GivenBounds, pair_of
from dgexp.energies.fits import Fit, LeastSquares
from dgexp.energies.penalties import LocalPenalty
from dgexp.energies.picture_problem import BETA, Spacing, chosen_fit, chosen_penalty
from dgexp.energies.problems import BOUNDARIES
from dgexp.errors import InputError, unknown
from dgexp.methods.base import Method
from dgexp.methods.baselines.chambolle_pock import ChambollePock
from dgexp.methods.baselines.lagged_diffusivity import LaggedDiffusivity
from dgexp.methods.defaults.momentum_sor import MomentumSOR
from dgexp.methods.defaults.primal_dual import PrimalDual
from dgexp.methods.names import METHODS
from dgexp.restoration.colour import COLOURS
from dgexp.solver.driver import Tau
from dgexp.solver.stopping import Stopping

TOL = 1e-5


@dataclass(frozen=True)
class Options:
    alpha: float | Sequence[float] | None
    beta: float | None
    p: float | None
    method: Method | str | None
    tau: Tau
    stopping: Stopping
    spacing: Spacing = 1.0
    fit: Fit | None = None
    penalty: LocalPenalty | None = None
    bounds: GivenBounds = None
    colour: str | None = None
    boundary: str = "unknown"

    def __post_init__(self) -> None:
        if len(self.alphas) > 1 and self.colour != "opponent":
            raise InputError("alpha must be one number, unless the colour model is 'opponent'")
        if self.beta is not None:
            valid.number("beta", self.beta, zero=True)
        valid.exponent(self.exponent)
        chosen_fit(self.fit)
        pair_of(self.bounds)
        if self.penalty is not None:
            chosen_penalty(self.penalty, BETA, 1.0)
            if self.beta is not None or self.exponent != 1:
                raise InputError("beta and p describe total variation; give the penalty its own options")
        if self.colour == "opponent" and not self.allows_opponent:
            raise InputError("a fit or bounds apply to the channels as they are; use the colour 'coupled'")
        for name, value, choices in (
            ("colour", self.colour or "coupled", COLOURS),
            ("boundary", self.boundary, BOUNDARIES),
        ):
            if value not in choices:
                raise unknown(name, value, choices)

    @property
    def alphas(self) -> list[float]:
        given = [] if self.alpha is None else np.ravel(self.alpha).tolist()
        return [valid.number("alpha", alpha, zero=True) for alpha in given]

    @property
    def exponent(self) -> float:
        return 1.0 if self.p is None else self.p

    @property
    def other_fit(self) -> Fit | None:
        """The fit, unless it is least squares."""
        return None if type(self.fit) is LeastSquares else self.fit

    @property
    def allows_opponent(self) -> bool:
        return self.other_fit is None and self.bounds is None

    @property
    def filling_tol(self) -> float:
        """The default for holes. While the known pixels are held, it leaves far less than an 8-bit level."""
        return 3e-4 if self.alpha is None and self.method is None and self.tau is None else TOL

    @property
    def asks_for_tv(self) -> bool:
        """Whether an option belongs to total variation."""
        method = METHODS.get(self.method) if isinstance(self.method, str) else type(self.method)
        is_for_tv = method in (MomentumSOR, LaggedDiffusivity, PrimalDual, ChambollePock)
        return is_for_tv or any(option is not None for option in (self.beta, self.p))

    def has_maps(self, grid: tuple[int, ...]) -> bool:
        """Whether the fit or the penalty holds a map, which a part of the picture would not match."""
        shapes = [
            state[0] for state in state_of((self.fit, self.penalty)).values() if isinstance(state, tuple)
        ]
        return any(grid in (shape[: len(grid)], shape[1:]) for shape in shapes)
