"""What the picture problems share: V = fit + αJ, checked at the boundary and recorded once."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies import valid
from dgexp.energies.base import Problem
from dgexp.energies.checks import soundness
from dgexp.energies.fits import Fit, LeastSquares
from dgexp.energies.models.energy import Energy
from dgexp.energies.models.picture_model import PictureModel
from dgexp.energies.penalties import LocalPenalty, On, Sum
from dgexp.energies.regularisers import TotalVariation
from dgexp.energies.unknowns import channels_back
from dgexp.errors import InputError, unknown
from dgexp.runtime.arrays import Array, aligned

Spacing = float | tuple[float, ...]
BETA = 1e-3
_ARGUMENTS = (
    *("f", "psf", "mask", "operator", "shape", "alpha", "beta", "p", "spacing", "channel_axis"),
    *("penalty", "fit", "weights", "bounds", "boundary", "adjoint"),
)


def brief(term: object) -> str:
    """A fit or a penalty with its numbers, and without its maps."""
    if isinstance(term, Sum):
        return " + ".join(
            brief(part) if weight == 1 else f"{weight:g}·{brief(part)}" for weight, part in term.terms
        )
    if isinstance(term, On):
        return f"{brief(term.term)}.on({term.name!r})"
    numbers = {
        name: value for name, value in getattr(term, "__dict__", {}).items() if isinstance(value, int | float)
    }
    return f"{type(term).__name__}({', '.join(f'{name}={value:g}' for name, value in numbers.items())})"


def kept(arguments: dict[str, Any]) -> dict[str, Any]:
    """Of a constructor's `locals()`, for `replace`."""
    return {name: value for name, value in arguments.items() if name in _ARGUMENTS}


def chosen_penalty(penalty: LocalPenalty | None, beta: float, p: float) -> LocalPenalty:
    if penalty is None:
        return TotalVariation(valid.number("beta", beta, zero=True), valid.exponent(p))
    for name, value, usual in (("beta", beta, BETA), ("p", p, 1)):
        if value != usual:
            raise InputError(
                f"{name} is an option of the default penalty; beside another, give it to that one"
            )
    if not isinstance(penalty, LocalPenalty):
        raise InputError(f"penalty must be an instance such as dgexp.Huber(0.02), not {penalty!r:.40}")
    return penalty


def chosen_fit(fit: Fit | None) -> Fit:
    if not isinstance(fit, Fit | None):
        raise InputError(f"fit must be an instance such as dgexp.L1(), not {fit!r:.40}")
    return LeastSquares() if fit is None else fit


class PictureProblem(Problem):
    """V(u) = Σ w·φ(A u, f) + α J(u), with lower ≤ u ≤ upper. See `Denoising` for the terms.

    With several unknowns, u is a dictionary of them by name, or the one array that `join` makes of that.
    """

    _arguments: dict[str, Any] = MappingProxyType({})  # type: ignore[assignment]

    def __init__(self, terms: Energy, frame: tuple[slice, ...] = ()) -> None:
        self.terms = terms
        self._frame = frame
        self._idle: list[PictureModel] = []
        # The user may go on to change their arrays. Of an image without holes we have a copy already.
        data = terms.data
        for name, value in self._arguments.items():
            if name == "f" and data.operator is None and data.known is None:
                self._arguments[name] = channels_back(data.picture, data.frame.axis)
            elif isinstance(value, np.ndarray) and name != "operator":
                self._arguments[name] = value.copy()

    def __setattr__(self, name: str, value: Any) -> None:
        """The energy is recorded once, so a new argument would have no effect."""
        if "terms" in vars(self) and name in _ARGUMENTS:
            raise AttributeError(f"a problem's {name} cannot be changed; use problem.replace({name}=...)")
        super().__setattr__(name, value)

    def replace(self, **changes: Any) -> Self:
        """A problem with some of its arguments changed, as in ``problem.replace(alpha=0.2)``.

        It keeps `clean`, but not `minimum`.
        """
        for name in changes.keys() - self._arguments.keys():
            raise unknown("argument", name, self._arguments)
        # β and p belong to the default penalty, and go with it.
        dropped = (
            {"beta": BETA, "p": 1.0}
            if changes.get("penalty") is not None and "beta" in self._arguments
            else {}
        )
        kind = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("dgexp."))
        twin = copy.copy(self)
        del twin.terms
        vars(twin).pop("minimum", None)
        kind.__init__(twin, **self._arguments | dropped | changes)  # type: ignore[misc]
        return twin

    def __repr__(self) -> str:
        terms = self.terms
        parts = ["×".join(map(str, terms.data.frame.shape))]
        parts += [f"alpha={self.alpha:g}"] if "alpha" in self._arguments else []
        parts += [brief(term) for term in terms.sources.values() if term is not None]
        parts += [name for name in ("weights", "bounds") if self._arguments.get(name) is not None]
        return f"<{type(self).__name__} {', '.join(parts)}>"

    @property
    def alpha(self) -> float:
        return self.terms.alpha

    @property
    def beta(self) -> float:
        """NaN with a penalty of another kind than `TotalVariation`, as `p` is."""
        return self.terms.beta_and_p[0]

    @property
    def p(self) -> float:
        return self.terms.beta_and_p[1]

    @property
    def has_bounds(self) -> bool:
        return self.terms.bounds is not None

    @property
    def start(self) -> Array:
        """Where `solve` starts by default, as a view that cannot be written to."""
        view = self.terms.unknowns.outward(self.terms.start).view()
        view.flags.writeable = False
        return view

    def crop(self, u: Array) -> Array:
        """The part of u that lies within the data's frame. It is all of u, unless the boundary is unknown."""
        return u[self._frame]

    def split(self, x: ArrayLike) -> dict[str, Array]:
        return self.terms.unknowns.split(self.terms.unknowns.checked(x, "x"))

    def join(self, fields: Mapping[str, ArrayLike]) -> Array:
        """The reverse of `split`."""
        return self.terms.unknowns.join(fields, "fields")

    @contextmanager
    def _model(self) -> Iterator[PictureModel]:
        """Work space for one call. Making it anew would cost more than a gradient does."""
        try:
            model = self._idle.pop()
        except IndexError:
            model = PictureModel(self, self.terms)
        yield model
        self._idle.append(model)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    def energy(self, u: Any) -> float:
        with self._model() as model:
            return model.value(model.inward(u, "u", copy=False))

    def gradient(self, u: Any) -> Any:
        self._require_smooth()
        with self._model() as model:
            model.gradient_into(model.inward(u, "u", copy=False), out := aligned(model.shape))
            return self._as_given(model.outward(out), u)

    def hessian_product(self, u: Any, v: Any) -> Any:
        self._require_smooth()
        with self._model() as model:
            hessian = model.curvature(model.inward(u, "u", copy=False), 0.0, 1.0, 0.0)
            hessian.apply(model.inward(v, "v", copy=False), out := aligned(model.shape))
            return self._as_given(model.outward(out), v)

    def _as_given(self, joined: Array, given: Any) -> Any:
        return self.terms.unknowns.split(joined) if isinstance(given, Mapping) else joined

    def _require_smooth(self) -> None:
        if not self.terms.is_smooth:
            raise InputError("with beta=0 the energy has no gradient; give a beta > 0")

    def explain_fault(self, x: Array) -> None:
        with self._model() as model:
            soundness.explain(model, model.inward(x, "x0"))

    def begin(self, x0: Any) -> tuple[PictureModel, Array]:
        if changed := self.terms.changed_fields():
            raise InputError(
                f"{', '.join(changed[:5])} changed after the problem was made; make a new problem, as "
                "problem.replace() does"
            )
        model = PictureModel(self, self.terms)
        start = self.terms.start if x0 is None else self._checked_start(model, x0)
        if model.coupled and not self.terms.tv_beta and model.variations(start).min() < 0:
            name = self.terms.names["penalty"]
            raise InputError(f"in colour J is the norm of the channels' own, so {name}.density must be ≥ 0")
        return model, start

    def _checked_start(self, model: PictureModel, x0: Any) -> Array:
        def widened(u: Any) -> Any:
            axes = len(self._frame)
            if not axes or np.shape(u)[:axes] != self.crop(self.start).shape[:axes]:
                return u
            margins = [
                (part.start, n - part.stop) for part, n in zip(self._frame, self.start.shape, strict=False)
            ]
            return np.pad(valid.real_array("x0", u), margins + [(0, 0)] * (np.ndim(u) - axes), "edge")

        unknowns = self.terms.unknowns
        x0 = (
            {name: widened(u) for name, u in x0.items()}
            if isinstance(x0, Mapping)
            else unknowns.as_fields(widened(x0))
        )
        start = model.inward(unknowns.join(x0, "x0", self.start) if isinstance(x0, Mapping) else x0, "x0")
        valid.require_finite("x0", model.outward(start))
        return model.project(start)
