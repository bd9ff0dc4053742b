"""Itoh–Abe with a step size of its own for every move: the default when only values of V are known.

A move δ along a unit direction that changes V by ΔV < 0 is an exact Itoh–Abe move for τ = −δ²/ΔV. This
method chooses each τ so that the move ends at the lowest point of its line. One shared τ cannot do that
at a kink, which needs a tiny τ while the smooth coordinates need a large one.
"""

from dataclasses import dataclass

import numpy as np

from dgexp.energies.base import Model
from dgexp.energies.traits import Traits
from dgexp.errors import InputError
from dgexp.methods.base import Scheme, StepSize
from dgexp.methods.discrete_gradient.line_searches import SearchStepper
from dgexp.methods.stepper import Stepper


@dataclass(frozen=True)
class ItohAbeSearch(Scheme):
    """x ← x + δe with δ = argmin V(x + δe), for each coordinate e and then along the recent steps.

    For an `Objective`, from values alone. At a standstill it tries other directions. It has no τ, and never
    raises V.
    """

    has_tau = False
    takes_bounds = True

    def check(self, traits: Traits) -> None:
        super().check(traits)
        if traits.is_picture:
            raise InputError("ItohAbeSearch is for an Objective; on a picture problem use ItohAbe")

    def stepper(self, model: Model, rng: np.random.Generator, tau: StepSize) -> Stepper:
        return SearchStepper(model, rng)
