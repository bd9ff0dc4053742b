"""What a method must know of an energy to say whether it suits it."""

from dataclasses import dataclass

from dgexp.errors import InputError


@dataclass(frozen=True)
class Traits:
    is_picture: bool = False  # whether it is made of densities, as an `Objective` is not
    is_convex: bool = False
    has_branches: bool = False  # whether a density makes a choice, or takes a root of what may be 0
    has_corners: bool = False  # whether one of its norms has β = 0
    other_corner: str = ""  # the place of a non-smooth point that is no norm's
    is_smooth: bool = True  # as it is not if the user has set a β to 0
    is_never_negative: bool = False
    has_norms: bool = False
    has_colour_norm: bool = False  # whether J is the Euclidean norm of the channels' own
    has_holes: bool = False
    has_quadratic_fit: bool = False
    is_denoising: bool = False  # whether the fit is ½‖x − f‖² in all unknowns, and nothing bounds them
    has_gradient: bool = True
    has_bounds: bool = False
    bounds_from: str = ""  # the fit that implies them
    has_identity: bool = False  # whether A is the identity
    has_own_operator: bool = False  # whether A is the user's
    fit: str = ""  # the config name of the fit that its formula is, if any
    is_radial: bool = False  # whether the penalty is Σ ψ(|Du|²)
    metric: str = "l2"

    @property
    def needs_duals(self) -> bool:
        """Whether a norm has a corner and all else is smooth, as the primal–dual methods like it."""
        return self.has_corners and not self.other_corner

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
