"""Why a picture's energy is not finite at the start of a run, in words that name the user's line."""

import numpy as np

from dgexp.compiler.diagnosis import place_of_fault
from dgexp.compiler.expressions import ZERO
from dgexp.energies.models import recipes
from dgexp.energies.models.picture_model import PictureModel
from dgexp.errors import UndefinedStart
from dgexp.runtime.arrays import Array

_GUARD = "keep a root's or a logarithm's argument positive, as β does in √(t + β), or start elsewhere with x0"


def explain(model: PictureModel, x: Array) -> None:
    """Raise the reason, if a density is at fault."""
    energy = model.energy
    fit = model.fit
    v = fit.mapped(x).copy()
    for kind, run, terms, u in (
        ("fit", fit.run, fit.terms, v),
        ("penalty", model.run, recipes.Terms(ZERO, model.terms.penalty), x),
    ):
        name = energy.names[kind]
        formula = getattr(energy, kind)
        values = np.empty(run.shape)
        run(recipes.each_term, terms)(u=u, out=values)
        if not np.isfinite(values).all():
            first = _first_fault(values)
            if kind == "fit":
                _require_reachable(model, first)
            line = place_of_fault(formula, energy.given | {"u": u}, run.shape, first)
            raise UndefinedStart(
                f"{name}.density is {values.flat[first]} at the start, first for the pixel "
                f"{_pixel(first, values)}{line}; {_GUARD}"
            )

        slopes = fit.gradient(x)[1] if kind == "fit" else model.penalty_gradient(x)
        if model.has_gradient and not np.isfinite(slopes).all():
            raise UndefinedStart(
                f"the slope of {name}.density is not finite at the start, first for the pixel "
                f"{_pixel(_first_fault(slopes), slopes)}{formula.places.get(formula.root, '')}; {_GUARD}"
            )


def _require_reachable(model: PictureModel, index: int) -> None:
    """Refuse a measurement that depends on no pixel that is free to move."""
    unit = np.eye(1, model.fit.values.size, index).reshape(model.fit.values.shape)
    is_seen = np.abs(row := model.fit.pulled_back(unit)) > 1e-12 * np.abs(row).max()
    bounds = model.bounds
    is_free = np.broadcast_to(True if bounds is None else bounds.lower < bounds.upper, model.shape)
    if not (is_seen & is_free[: len(is_seen)]).any():
        cause = (
            "the bounds fix all pixels that it sees"
            if is_seen.any()
            else "the operator gives 0 there for all"
        )
        raise UndefinedStart(
            f"no image explains the measurement {model.energy.data.f.flat[index]:g} at index {index}: "
            f"{cause}, "
            f"and {model.energy.names['fit']} is not finite there; give it the weight 0, or allow for a "
            "background, as in Poisson(background=0.1)"
        )


def _first_fault(values: Array) -> int:
    return int(np.argmin(np.isfinite(values)))


def _pixel(index: int, values: Array) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(index, values.shape)[1:]))
