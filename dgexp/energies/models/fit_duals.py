"""The dual variables of a fit, for each value v of A u.

A convex φ is the largest of the lines below it. A dual step moves a slope towards that of the best line at v.
Each norm of the fit has a dual variable, and so has its smooth rest. Their force on the image is Aᵀ(w·p),
where p is the sum of their slopes.
"""

import math
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dgexp.compiler.density import UNKNOWN, density_of, row_of
from dgexp.compiler.expressions import (
    HERE,
    ONE,
    ZERO,
    Expression,
    State,
    larger,
    number,
    pixel,
    repeat,
    sqrt,
    square,
    substitution,
    total,
    where,
)
from dgexp.compiler.interpreter import at_pixels, evaluate
from dgexp.compiler.norms import Norm
from dgexp.compiler.passes import Recipe
from dgexp.energies.models.recipes import into
from dgexp.runtime.arrays import Array, aligned, aligned_copy

if TYPE_CHECKING:
    from dgexp.energies.models.picture_model import PictureModel

V = pixel(UNKNOWN)
TOUCH = pixel("touch")  # where the line of the rest touches it


class _Fit(NamedTuple):
    root: Expression  # w·φ
    w: Expression
    norms: tuple[Norm, ...]
    rest: Expression
    kind: str  # of the rest: "quadratic", "poisson", "convex" or "other"

    def duals(self) -> list[list[Expression]]:
        """Those of the norms. The rest's is the first component."""
        ends = np.cumsum([1, *(len(norm.parts) for norm in self.norms)]).tolist()
        return [[pixel("p", HERE, k) for k in range(*ends[n : n + 2])] for n in range(len(self.norms))]

    def force(self, of_rest: Expression, duals: list[list[Expression]]) -> Expression:
        pairs = (
            pair
            for norm, y in zip(self.norms, duals, strict=True)
            for pair in zip(norm.parts, y, strict=True)
        )
        return self.weighted(of_rest + total(slope_of(part) * y for part, y in pairs))

    def weighted(self, value: Expression) -> Expression:
        return value if self.w is ONE else where(self.w > 0, self.w * value, 0)


def slope_of(affine: Expression) -> Expression:
    return total(row_of(affine).values())


@cache
def derivatives(rest: Expression) -> tuple[Expression, Expression]:
    density = density_of(rest)
    return density.pulled_back(density.slopes)[0], density.matrix(density.hessian(0))[0, 0, HERE]


def _touching(fit: _Fit, ahead: Expression, p: Expression, sigma: Expression) -> Expression:
    """The t with φ′(t) + σ·(t − ahead) = p, for the rest φ. By Moreau's identity it gives the dual step."""
    slope, bend = derivatives(fit.rest)
    if fit.kind == "quadratic":
        return ahead - (substitution({V: ahead})(slope) - p) / (bend + sigma)
    if fit.kind == "poisson":
        z = p + sigma * (ahead + number("background"))
        return ahead + (p - (1 + z - sqrt(square(z - 1) + 4 * sigma * larger(pixel("f"), 0))) / 2) / sigma

    def newton(now: State) -> State:
        """Within a bracket. A trial where φ is not defined lies beyond the root."""
        t = now["trial"]
        at = substitution({V: t})
        excess = at(slope) + sigma * (t - ahead) - p
        is_defined = abs(at(fit.rest) + excess) < math.inf
        is_above = (is_defined & (excess > 0)) | (~is_defined & (t > now["t"]))
        low, high = where(is_above, now["low"], t), where(is_above, t, now["high"])
        guess = t - excess / (larger(at(bend), 0) + sigma)
        resolution = 1e-13 * (abs(t) + abs(ahead))
        is_found = (is_defined & (abs(guess - t) <= resolution)) | ~(high - low > resolution)
        is_inside = is_defined & (guess > low) & (guess < high)
        following = where(is_inside, guess, (low + high) / 2)
        return {
            "is open": ~is_found,
            "t": where(is_defined, t, now["t"]),
            "trial": following,
            "low": low,
            "high": high,
        }

    first = {"is open": fit.w > 0, "t": TOUCH, "trial": TOUCH, "low": -math.inf, "high": math.inf}
    return repeat(first, newton, 80)["t"]  # type: ignore[arg-type]


def _step(fit: _Fit) -> Recipe:
    """u is A x̃, and `before` is A x. It sums the fit at x̃."""
    before, p = pixel("before"), pixel("p")
    ahead = V + number("theta") * (V - before)
    has_dual = fit.rest is not ZERO and fit.kind != "other"
    squares = total(square(slope_of(part)) for norm in fit.norms for part in norm.parts) + (
        ONE if has_dual else ZERO
    )
    sigma = number("sigma") / larger(squares, 1e-300)

    def relaxed(old: Expression, new: Expression) -> Expression:
        return old + number("relaxation") * (new - old)

    duals = []
    for norm, old in zip(fit.norms, fit.duals(), strict=True):
        moved = [y + sigma * substitution({V: ahead})(part) for y, part in zip(old, norm.parts, strict=True)]
        duals.append(list(map(relaxed, old, norm.projected(moved, ONE))))
    touch = _touching(fit, ahead, p, sigma) if has_dual else relaxed(before, V)
    slope = (
        relaxed(p, p + sigma * (ahead - touch))
        if has_dual
        else substitution({V: touch})(derivatives(fit.rest)[0])
    )
    writes = into("p", [slope, *(y for own in duals for y in own)]) | {
        before: relaxed(before, V),
        TOUCH: touch,
    }
    return Recipe(
        writes if fit.w is ONE and not duals else writes | {pixel("force"): fit.force(slope, duals)},
        [fit.root],
    )


def _lines(fit: _Fit) -> Recipe:
    """The sum of the lines at u, and their force."""
    at = substitution({V: TOUCH})
    slope = at(derivatives(fit.rest)[0])
    duals = [norm.projected(y, ONE) for norm, y in zip(fit.norms, fit.duals(), strict=True)]
    of_norms = total(
        y * part
        for norm, own in zip(fit.norms, duals, strict=True)
        for y, part in zip(own, norm.parts, strict=True)
    )
    return Recipe(
        {pixel("force"): fit.force(slope, duals)},
        [fit.weighted(at(fit.rest) + slope * (V - TOUCH) + of_norms)],
    )


class FitDuals:
    def __init__(self, model: "PictureModel") -> None:
        energy = model.energy
        parts = energy.splits["fit"][0]
        self.term = model.fit
        self.w = energy.data.w
        self.is_least_squares = energy.traits.is_least_squares
        self.background = energy.known_fit.parameter
        self.curvature = 0.0  # that a gradient step must allow for
        kind = (
            "quadratic" if parts.is_convex else "poisson" if energy.known_fit.name == "poisson" else "convex"
        )
        if kind == "convex" and not energy.is_convex_in("fit"):
            lowest, highest = self._curvatures(parts.rest)
            if lowest < -1e-9 * highest:  # No line lies below it, so it gets a gradient step.
                kind, self.curvature = "other", max(-lowest, highest) * self.term.largest_weight
        self.fit = _Fit(energy.fit_root, ONE if self.w is None else pixel("w"), parts.norms, parts.rest, kind)

    def _curvatures(self, rest: Expression) -> tuple[float, float]:
        """The least and the largest of the rest, near some of the data and far from them."""
        energy = self.term.energy
        f = energy.data.f.ravel()
        indices = np.linspace(0, f.size - 1, 2000).astype(int)
        moves = (np.ptp(f) or 1.0) * np.geomspace(1e-7, 10, 2000) * np.resize([1, -1], 2000)
        leaves = at_pixels(energy.given, energy.grids["fit"], indices)
        values, bends = evaluate([rest, derivatives(rest)[1]], leaves, {V: f[indices] + moves})
        bends = np.where(np.isfinite(values + bends), bends, 0.0)
        return float(bends.min()), float(bends.max())

    def begin(self, x: Array) -> None:
        v = self.term.mapped(x)
        p = aligned((1 + sum(len(norm.parts) for norm in self.fit.norms), *v.shape), is_zero=True)
        self.force = p[0] if self.w is None and not self.fit.norms else aligned(v.shape, is_zero=True)
        self.arrays = {"p": p, "force": self.force, "before": aligned_copy(v), "touch": aligned_copy(v)}
        self.arrays["background"] = np.array(self.background)

    def step(self, x: Array, sigma: float, theta: float, relaxation: float) -> tuple[float, Array]:
        """After the primal step to x. Returns the fit there, and the force on the image."""
        run = self.term.run(_step, self.fit)
        (fits,) = run(
            u=self.term.mapped(x), sigma=sigma, theta=theta, relaxation=relaxation, **self.arrays
        ).tolist()
        return sum(fits), self.term.pulled_back(self.force)

    def slopes(self) -> Array:
        """p, in the units in which A has the norm √`largest_weight`."""
        return self.force.copy() if self.w is None else self.force / np.sqrt(np.where(self.w > 0, self.w, 1))

    def lines(self, x: Array, change: Array | None) -> tuple[float, Array]:
        """An affine function below the fit: its value at x, and its gradient. `change` lowers p."""
        arrays = self.arrays | {"force": self.term.values.empty()}
        if change is not None:
            arrays["touch"] = arrays["touch"] - change
        value = float(self.term.run(_lines, self.fit)(u=self.term.mapped(x), **arrays).sum())
        return value, self.term.A.adjoint(arrays["force"])
