"""The dual variables of the primal–dual methods: y for total variation, and p for a fit.

A convex φ is the largest of the lines p·v − φ*(p). A dual step moves p towards the best line at v.
"""

import numpy as np

from dgexp.compiler.expressions import (
    HERE,
    ONE,
    Expression,
    larger,
    number,
    per_channel,
    pixel,
    sqrt,
    square,
    total,
)
from dgexp.compiler.passes import Recipe
from dgexp.energies.models.picture_model import PictureModel
from dgexp.energies.models.recipes import into
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array, aligned


def within(vector: list[Expression], radius: Expression) -> list[Expression]:
    """The nearest point of a ball."""
    factor = radius / larger(sqrt(total(map(square, vector))), larger(radius, 1e-300))
    return [factor * entry for entry in vector]


def _fit_step(name: str, fit: Expression, has_weights: bool) -> Recipe:
    """p′ = prox(p + σ·A x̄) of σφ*. `before` holds the last A x, and takes the new one, which is u."""
    u, f, p, sigma = pixel("u"), pixel("f"), pixel("p"), number("sigma")
    v = u + number("theta") * (u - pixel("before"))
    if name == "l2":
        moved = [(p + sigma * (v - f)) * (1 / (1 + sigma))]
    elif name == "l1":  # √(r² + ε) is the length of (r, √ε), so the dual has two components.
        moved = within([p + sigma * (v - f), pixel("p", HERE, 1) + sigma * sqrt(number("parameter"))], ONE)
    else:
        z = p + sigma * (v + number("parameter"))
        moved = [(1 + z - sqrt(square(z - 1) + 4 * sigma * larger(f, 0))) / 2]
    weighted = {pixel("weighted"): pixel("w") * moved[0]} if has_weights else {}
    return Recipe(into("p", moved) | {pixel("before"): u} | weighted, [fit])


class FitDual:
    def __init__(self, model: PictureModel) -> None:
        self.fit = model.fit
        self.data = model.energy.data
        self.name, self.parameter = model.energy.known_fit
        self.p = aligned((1 + (self.name == "l1"), *self.data.f.shape), is_zero=True)
        self.weighted = self.p[0] if self.data.w is None else self.fit.values.empty()
        self.before: Array | None = None

    def step(self, x: Array, theta: float, sigma: float) -> tuple[float, Array]:
        """After the primal step to x. Returns the fit there, and the force Aᵀwp."""
        v = self.fit.mapped(x)
        self.before = v.copy() if self.before is None else self.before
        run = self.fit.run(_fit_step, self.name, self.fit.terms.fit, self.data.w is not None)
        numbers = {"theta": theta, "sigma": sigma, "parameter": self.parameter}
        (fits,) = run(u=v, p=self.p, before=self.before, weighted=self.weighted, **numbers).tolist()
        return sum(fits), self.fit.pulled_back(self.weighted)

    def line(self, v: Array) -> Array:
        """p·v − φ*(p)."""
        p = self.p[0]
        f = self.data.f
        if self.name == "l2":
            return p * (v - f - p / 2)
        if self.name == "l1":
            return p * (v - f) + self.p[1] * np.sqrt(self.parameter)
        with np.errstate(all="ignore"):
            return p * (v + self.parameter) + np.where(f > 0, f * np.log(1 - p), 0.0)


def _lengths(count: int) -> Recipe:
    return Recipe({pixel("lengths"): sqrt(total(square(pixel("y", HERE, k)) for k in range(count)))})


def _projection(count: int) -> Recipe:
    return Recipe(into("y", within([pixel("y", HERE, k) for k in range(count)], per_channel("radius"))))


def project_in_colour(model: PictureModel, y: Array) -> None:
    """Onto the dual ball of the channels' norm, in place. y has components first, then channels."""
    model.run(_lengths, len(y))(y=y, lengths=(lengths := model.empty()))
    model.run(_projection, len(y))(y=y, radius=_radii(lengths.reshape(len(lengths), -1), model.energy.alpha))


def _radii(lengths: Array, alpha: float) -> Array:
    """The radius to which each channel's dual is cut: of all r with ‖r‖ ≤ α, the one that cuts least.

    At that r, Σ (length − r_c)₊ = λ·r_c in each channel. Given which lengths are cut, that is one equation in
    λ.
    """
    radii = lengths.max(axis=1)
    if not 0 < alpha < np.linalg.norm(radii):
        return radii if alpha else 0 * radii
    brentq = meter.late_import("scipy.optimize").brentq
    cut = lengths > 0
    for _ in range(100):
        sums = np.sum(lengths, axis=1, where=cut)
        counts = np.maximum(cut.sum(axis=1), 1)

        def excess(price: float, sums: Array = sums, counts: Array = counts) -> float:
            return float(np.linalg.norm(sums / (counts + price))) - alpha

        price = brentq(excess, 0, 2 * np.linalg.norm(sums) / alpha, rtol=1e-15) if excess(0) > 0 else 0.0
        radii = sums / (counts + price)
        before = cut
        cut = lengths >= (sums / (counts + price))[:, None] * (1 - 1e-15)
        if (cut == before).all():
            break
    return radii * min(1.0, alpha / np.linalg.norm(radii))
