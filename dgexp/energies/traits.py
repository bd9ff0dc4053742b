"""What a method must know of an energy to say whether it suits it."""

from dataclasses import dataclass

from dgexp.errors import InputError


@dataclass(frozen=True)
class Traits:
    is_picture: bool = False  # whether it is made of densities, as an `Objective` is not
    is_smooth: bool = True  # as exact total variation is not
    has_gradient: bool = True
    has_bounds: bool = False
    bounds_from: str = ""  # the fit that implies them
    has_identity: bool = False  # whether A is the identity
    has_own_operator: bool = False  # whether A is the user's
    fit: str = ""  # the config name of the fit that its formula is, if any
    is_radial: bool = False  # whether the penalty is Σ ψ(|Du|²)
    is_total_variation: bool = False
    metric: str = "l2"

    @property
    def is_least_squares(self) -> bool:
        return self.fit == "l2"

    @property
    def has_diffusivity(self) -> bool:
        """Whether ∇V is a linear term plus a diffusion with the weights ψ′."""
        return self.is_least_squares and self.is_radial

    def require_flow(self) -> None:
        if self.has_bounds or not self.has_gradient:
            raise InputError("reference=flow follows x′ = −∇V, so it needs a gradient and no bounds")
