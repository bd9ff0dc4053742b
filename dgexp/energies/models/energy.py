"""What defines a picture's energy: V(u) = Σ w·φ(A u, f) + α J(u), with lower ≤ u ≤ upper."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dgexp.compiler.calculus import sign_of
from dgexp.compiler.corners import branches, corner_in
from dgexp.compiler.density import density_of
from dgexp.compiler.expressions import ZERO, Expression, in_space, pixel, where
from dgexp.compiler.fields import state_of
from dgexp.compiler.norms import Split, split
from dgexp.compiler.tracing import Formula
from dgexp.energies import bounds, penalties
from dgexp.energies.fits import Fit
from dgexp.energies.models import forms, recording
from dgexp.energies.operators import Convolution, Identity, Operator, UserOperator
from dgexp.energies.penalties import LocalPenalty
from dgexp.energies.regularisers import TotalVariation
from dgexp.energies.traits import Traits
from dgexp.energies.unknowns import Frame, Unknowns
from dgexp.errors import InputError
from dgexp.runtime.arrays import Array, aligned, aligned_copy


@dataclass(frozen=True)
class Data:
    """All arrays have the channels first."""

    picture: Array  # f or, for a user's operator, the back projection: always in the shape of u
    frame: Frame
    spacing: tuple[float, ...]
    known: Array | None = None  # 1 where there are data, and else 0
    weights: Array | None = None  # the user's, in the layout of A u
    psf: Array | None = None  # one for all channels, or one for each
    operator: UserOperator | None = None
    measured: Array | None = None  # f, for that operator

    @property
    def f(self) -> Array:
        return self.picture if self.measured is None else self.measured

    @cached_property
    def w(self) -> Array | None:
        """The weights of the fit, which are 0 where there are no data."""
        if self.known is None:
            return self.weights
        return aligned_copy(
            np.broadcast_to(self.known if self.weights is None else self.known * self.weights, self.f.shape)
        )

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self.picture)) or 1.0

    @property
    def has_identity(self) -> bool:
        return self.psf is None and self.operator is None

    def new_operator(self) -> Operator:
        return self.operator or (
            Identity() if self.psf is None else Convolution(self.psf, self.picture.shape)
        )

    def like_f(self, array: Array) -> Array | None:
        """A map in the layout of f, or None if the array has not the shape of one."""
        if self.operator is None:
            return self.frame.planes_of(array)
        factor = 1 + 1j if self.operator.is_complex else 1
        return self.operator.as_real(factor * array) if array.size == self.operator.linear.shape[0] else None


class Energy:
    """A snapshot: the densities are recorded here, once, and their objects are not used again."""

    def __init__(self, data: Data, alpha: float, fit: Fit | None, penalty: LocalPenalty, limits: Any) -> None:
        self.data = data
        self.alpha = alpha
        self.unknowns = Unknowns(
            penalties.unknowns_of(penalty, len(data.spacing)), data.picture.shape, data.frame.axis
        )
        if isinstance(penalty, penalties.Sum):
            penalty.require_linked(len(data.spacing), has_fit=fit is not None)
        self.couples_channels = bool(penalty.couples_channels)
        self.lower_bound = None if fit is None else fit.lower_bound
        self.channels = 1 if self.couples_channels else len(data.picture)  # of a model; see `PictureModel`
        self._said_convex = {"fit": fit is None or fit.is_convex, "penalty": penalty.is_convex}
        self.names = {"fit": type(fit).__name__, "penalty": type(penalty).__name__}
        self.beta_and_p = (
            (penalty.beta, penalty.p) if isinstance(penalty, TotalVariation) else (np.nan, np.nan)
        )
        self.sources = {"fit": fit, "penalty": penalty}
        self._states = {kind: state_of(term, kind) for kind, term in self.sources.items()}

        self.fit = Formula("fit")
        if fit is not None:
            name, count = next(iter(self.unknowns.counts.items()))
            if count != 1:
                raise InputError(
                    f"the first unknown of {self.names['penalty']} is the picture, so {name} must have 1 "
                    "component, not "
                    f"{count}; to see all colours at once, set couples_channels = True"
                )
            fit.check_data(data.f if data.w is None else data.f[data.w > 0])
            self.fit = recording.fit_formula(fit, data.frame.shape, data.like_f, data.f)
            if data.operator is not None and data.operator.is_complex and self.known_fit.name != "l2":
                raise InputError(f"complex measurements need the fit LeastSquares, not {self.names['fit']}")
        self.penalty = recording.penalty_formula(
            penalty, data.frame, self.unknowns, data.spacing, data.picture
        )
        self.bounds = bounds.of_unknowns(limits, self.unknowns, data.frame, self.lower_bound)

    def changed_fields(self) -> list[str]:
        """Those of the fit and of the penalty that are no longer as they were recorded."""
        changed = []
        for kind, term in self.sources.items():
            now = state_of(term, kind)
            changed += [path for path, value in self._states[kind].items() if now.get(path) != value]
        return changed

    def weighted(self, term: Expression) -> Expression:
        """w times a term of the fit. Where there are no data, that may be anything."""
        return term if self.data.w is None or term is ZERO else where(pixel("w") > 0, pixel("w") * term, 0)

    @cached_property
    def fit_root(self) -> Expression:
        return self.weighted(self.fit.root)

    @cached_property
    def given(self) -> dict[Any, Any]:
        """All that the two formulas name, but for the unknown."""
        weights = {} if self.data.w is None else {"w": self.data.w}
        return {**self.fit.given, **self.penalty.given, "f": self.data.f, **weights}

    @cached_property
    def start(self) -> Array:
        """The data within the bounds, and 0 for any other unknown."""
        picture = self.data.picture
        if self.bounds is None and self.unknowns.count == 1:
            return picture
        if self.lower_bound is not None and not self.data.has_identity:  # V may be infinite at that bound.
            picture = np.maximum(picture, self.lower_bound + 1e-3 * np.abs(picture - self.lower_bound).mean())
        start = aligned(self.unknowns.shape, is_zero=True)
        start[: len(picture)] = picture
        return start if self.bounds is None else self.bounds.project(start)

    # What the formulas are

    @cached_property
    def grids(self) -> dict[str, tuple[int, ...]]:
        """The shapes on which the two densities are summed, as the compiler has them."""
        channels, *sides = self.data.f.shape
        return {
            "fit": (channels, *in_space(sides, 1)),
            "penalty": (self.channels, *in_space(self.data.picture.shape[1:], 1)),
        }

    def _corner(self, kind: str, root: Expression) -> str:
        data = self.data.f if kind == "fit" else self.data.picture
        place = corner_in(root, getattr(self, kind), self.given, self.grids[kind], data)
        return "" if place is None else f"{self.names[kind]}.density{place}"

    @cached_property
    def splits(self) -> dict[str, tuple[Split, str]]:
        """Each density's norms and its rest, and the place of a corner in that."""
        found = {}
        for kind, grid in self.grids.items():
            root = getattr(self, kind).root
            parts = split(root, self.given, grid)
            corner = self._corner(kind, parts.rest)
            if corner and parts.has_corner and not self._corner(kind, root):  # The corners cancel.
                parts, corner = Split(rest=root, is_convex=False), ""
            found[kind] = parts, corner
        return found

    def is_convex_in(self, kind: str) -> bool:
        return bool(self._said_convex[kind] or self.splits[kind][0].is_convex)

    @cached_property
    def is_convex(self) -> bool:
        return self.is_convex_in("fit") and (self.alpha == 0 or self.is_convex_in("penalty"))

    @property
    def is_smooth(self) -> bool:
        """β = 0 asks for exact norms. A corner that is written by hand may be tried by any method."""
        return not any(parts.has_zero_beta for parts, _ in self.splits.values())

    @cached_property
    def known_fit(self) -> forms.KnownFit:
        return forms.known_fit(self.fit)

    @cached_property
    def tv_beta(self) -> float | None:
        return (
            forms.total_variation_beta(self.penalty, self.data.spacing) if self.unknowns.count == 1 else None
        )

    @cached_property
    def radial(self) -> forms.RadialForm | None:
        return forms.radial_form(self.penalty, self.data.spacing) if self.unknowns.count == 1 else None

    @cached_property
    def radial_curvatures(self) -> Array | None:
        largest = self.data.span**2 * sum(h**-2 for h in self.data.spacing)
        return self.radial and self.radial.curvatures(self.given, largest)

    @cached_property
    def seems_convex(self) -> bool:
        """For the choice of a method's constants, where samples will do for a proof."""
        if self.is_convex or not self.is_convex_in("fit") or (found := self.radial_curvatures) is None:
            return self.is_convex
        return not (found < -1e-4 * np.abs(found[0])).any()

    @cached_property
    def traits(self) -> Traits:
        return Traits(
            is_picture=True,
            is_smooth=self.is_smooth,
            has_gradient=self.is_smooth,
            has_bounds=self.bounds is not None,
            bounds_from="" if self.lower_bound is None else self.names["fit"],
            has_identity=self.data.has_identity,
            has_own_operator=self.data.operator is not None,
            fit=self.known_fit.name,
            is_radial=self.radial is not None,
            is_convex=self.is_convex,
            has_branches=any(branches(formula.root, self.given) for formula in (self.fit, self.penalty)),
            has_norms=any(parts.norms for parts, _ in self.splits.values()),
            is_never_negative=all(sign_of(parts.rest, {}) > 0 for parts, _ in self.splits.values()),
            has_corners=any(parts.has_corner for parts, _ in self.splits.values()),
            other_corner=self.splits["fit"][1] or self.splits["penalty"][1],
            has_colour_norm=self.channels > 1,
            has_holes=self.data.known is not None and self.data.psf is None,
            has_quadratic_fit=density_of(self.fit_root).is_quadratic,
            is_denoising=self.is_denoising,
        )

    @cached_property
    def is_denoising(self) -> bool:
        """Whether the fit is ½‖x − f‖² in all unknowns, and nothing bounds them."""
        is_plain = self.data.w is None and self.bounds is None and self.unknowns.count == 1
        return is_plain and self.data.has_identity and self.known_fit.name == "l2"
