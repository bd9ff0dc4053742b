"""The penalty J(u), a sum over all pixels, given by its density."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dgexp.compiler.one_variable import derivative_at
from dgexp.energies import valid
from dgexp.energies.convexity import forget_convexity
from dgexp.errors import InputError


class LocalPenalty:
    """J(u) = Σ density(u) over all pixels. Subclass it and write `density`, but no derivative.

    In a density, ``u[i, j]`` is the pixel i rows below and j columns to the right. Beyond the frame the edge
    pixel repeats. A volume has three offsets, and ``u.ndim`` and ``u.spacing`` can be read. A density may
    look 3 pixels away along each axis. In colour, J is the Euclidean norm of the channels' own J.

    A field that is a number can change without compiling again. An array in the picture's shape is a map, and
    must be reached through `self`. It is indexed as u is, as in ``self.weight[0, 0]``, and
    ``self.weight.at(offset)`` reads it between pixels. Penalties can be added, and multiplied by numbers.

    Attributes
    ----------
    is_convex
        Whether J is convex. Tables then measure gaps from the minimum.
    unknowns
        The number of components of each unknown, by name. `density` gets them all. The first is the picture.
    couples_channels
        Whether ``u[i, j]`` holds all the colours. J is then the plain sum of the density.

    Examples
    --------
    >>> import dgexp
    >>> class Laplacian(dgexp.LocalPenalty):
    ...     def density(self, u):
    ...         return (u[1, 0] + u[-1, 0] + u[0, 1] + u[0, -1] - 4 * u[0, 0]) ** 2
    >>> dgexp.Denoising([[0.0, 3.0]], alpha=1, penalty=Laplacian()).energy([[0.0, 3.0]])
    18.0
    """

    is_convex: ClassVar[bool] = False

    unknowns: ClassVar[Mapping[str, int]] = {"u": 1}
    couples_channels: ClassVar[bool] = False
    __array_ufunc__ = None  # so that NumPy's numbers multiply it as Python's do

    def density(self, u: Any) -> Any:
        """One pixel's term, written with arithmetic, comparisons and NumPy's elementary functions."""
        raise InputError(f"{type(self).__name__} has no density(u)")

    def _unknowns_for(self, axes: int) -> Mapping[str, int]:
        return self.unknowns

    def on(self, name: str) -> "LocalPenalty":
        """The same penalty on each component of another unknown, as in ``TotalVariation().on("v")``."""
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"on takes the name of an unknown, such as 'v', not {name!r:.40}")
        return Sum(tuple((weight, On(term, name)) for weight, term in _weighted(self)))

    def __add__(self, other: Any) -> "LocalPenalty":
        if isinstance(other, LocalPenalty):
            return Sum((*_weighted(self), *_weighted(other)))
        return self if isinstance(other, int) and other == 0 else NotImplemented  # as `sum` starts

    def __mul__(self, factor: Any) -> "LocalPenalty":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        if not math.isfinite(factor):
            raise InputError(f"a penalty can be multiplied only by a finite number, not {factor!r}")
        return Sum(tuple((float(factor) * weight, term) for weight, term in _weighted(self)))

    def __truediv__(self, divisor: float) -> "LocalPenalty":
        return self * (1 / divisor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        forget_convexity(cls)


def unknowns_of(penalty: LocalPenalty, axes: int) -> dict[str, int]:
    """Its checked unknowns, on a picture with so many axes."""
    counts = penalty._unknowns_for(axes)  # noqa: SLF001
    name = type(penalty).__name__
    if not (
        isinstance(counts, Mapping)
        and counts
        and all(isinstance(key, str) and key.isidentifier() for key in counts)
    ):
        raise InputError(
            f"{name}.unknowns must be a dictionary such as {{'u': 1, 'w': 2}}, not {counts!r:.40}"
        )
    return {
        key: valid.count(f"the number of components of {key} in {name}.unknowns", count, least=1)
        for key, count in counts.items()
    }


def density_at(penalty: Any, stencils: Mapping[str, Any]) -> Any:
    """Its density gets its unknowns by name if it has their names, and else in their order."""
    own = {name: stencils[name] for name in unknowns_of(penalty, next(iter(stencils.values())).ndim)}
    signature = inspect.signature(penalty.density)
    if set(own) <= set(signature.parameters) and len(own) > 1:
        return penalty.density(**own)
    try:
        signature.bind(*own)
    except TypeError:
        names = ", ".join(signature.parameters)
        raise InputError(
            f"{type(penalty).__name__}.density takes ({names}), but its unknowns are {', '.join(own)}"
        ) from None
    return penalty.density(*own.values())


@dataclass(frozen=True)
class Sum(LocalPenalty):
    """Σ weight·penalty. Unknowns of one name are the same unknown."""

    terms: tuple[tuple[float, LocalPenalty], ...]

    @property
    def is_convex(self) -> bool:  # type: ignore[override]
        return all(weight >= 0 and term.is_convex for weight, term in self.terms)

    @property
    def couples_channels(self) -> bool:  # type: ignore[override]
        return any(term.couples_channels for _, term in self.terms)

    @property
    def unknowns(self) -> Mapping[str, int]:  # type: ignore[override]
        return self._unknowns_for(2)

    def _unknowns_for(self, axes: int) -> Mapping[str, int]:
        counts: dict[str, int] = {}
        terms = [term for _, term in self.terms]
        for term in sorted(
            terms, key=lambda term: isinstance(term, On)
        ):  # The others say how many components.
            own = term.given(counts, axes) if isinstance(term, On) else unknowns_of(term, axes)
            for name, count in own.items():
                if counts.setdefault(name, count) != count:
                    raise InputError(
                        f"{name} has {count} component(s) in {type(term).__name__}, but {counts[name]} in an "
                        "earlier term of the sum"
                    )
        return {name: counts[name] for term in terms for name in unknowns_of(term, axes)}

    def require_linked(self, axes: int, has_fit: bool) -> None:
        """Refuse a packaged penalty on a u that nothing else holds. It was meant for another unknown."""
        names = [(term, unknowns_of(term, axes)) for _, term in self.terms]
        on_u = [term for term, own in names if "u" in own]
        others = [name for _, own in names if "u" not in own for name in own]
        is_linked = any(name in own for _, own in names if "u" in own for name in others)
        is_alone = len(on_u) == 1 or all(type(term).__module__ == __name__ for term in on_u)
        if on_u and others and is_alone and not is_linked and not (has_fit and "u" in names[0][1]):
            raise InputError(
                f"{type(on_u[0]).__name__} is a penalty on u, but the other terms have only "
                f'{", ".join(dict.fromkeys(others))}; write {type(on_u[0]).__name__}(...).on("{others[0]}")'
            )

    def density(self, *unknowns: Any) -> Any:
        fields = dict(zip(self._unknowns_for(unknowns[0].ndim), unknowns, strict=True))
        return sum(weight * self._term(term, fields) for weight, term in self.terms)

    def _term(self, term: LocalPenalty, fields: dict[str, Any]) -> Any:
        """Beside a term that couples the channels, one that does not is added up over them."""
        if term.couples_channels or not self.couples_channels:
            return density_at(term, fields)
        return sum(density_at(term, fields) for _ in next(iter(fields.values())).view.each_channel())


@dataclass(frozen=True)
class On(LocalPenalty):
    """A penalty on each component of an unknown. Any further unknowns of its own it has once for each."""

    term: LocalPenalty
    name: str

    @property
    def is_convex(self) -> bool:  # type: ignore[override]
        return self.term.is_convex

    @property
    def couples_channels(self) -> bool:  # type: ignore[override]
        return self.term.couples_channels

    def given(self, known: Mapping[str, int], axes: int) -> dict[str, int]:
        """Its unknowns, beside those of the other terms."""
        (_, first), *others = unknowns_of(self.term, axes).items()
        count = known.get(self.name, first)
        if count % first or self.name in dict(others):
            raise InputError(
                f"{type(self.term).__name__} cannot be put on {self.name}, with {count} component(s)"
            )
        return {self.name: count} | {name: own * count // first for name, own in others}

    def _unknowns_for(self, axes: int) -> Mapping[str, int]:
        return self.given({}, axes)

    def density(self, *fields: Any) -> Any:
        own = unknowns_of(self.term, fields[0].ndim)
        copies = fields[0].count // next(iter(own.values()))
        return sum(
            density_at(
                self.term,
                {
                    name: field.components(k * own[name], own[name])
                    for name, field in zip(own, fields, strict=True)
                },
            )
            for k in range(copies)
        )


def _weighted(penalty: LocalPenalty) -> tuple[tuple[float, LocalPenalty], ...]:
    return penalty.terms if isinstance(penalty, Sum) else ((1.0, penalty),)


def per(difference: Any, h: float) -> Any:
    """difference/h, without the cost of a division."""
    return difference if h == 1 else difference * (1 / h)


def unit_steps(u: Any) -> Any:
    """The offset of the next pixel along each axis."""
    return np.eye(u.ndim, dtype=int)


def differences(u: Any, at: Any = 0) -> list[Any]:
    """Du, the backward differences, at the pixel with the offset `at`."""
    return [per(u[*(at + 0 * e)] - u[*(at - e)], h) for e, h in zip(unit_steps(u), u.spacing, strict=True)]


def squared_length(vector: list[Any]) -> Any:
    return sum((entry**2 for entry in vector[1:]), vector[0] ** 2)


class Penalty(LocalPenalty):
    """J(u) = Σ ψ(t), with t = |Du|² at each pixel. Subclass it, and write ψ as `value`.

    `LaggedDiffusivity` needs this form. If `value` uses more than NumPy's elementary
    functions it cannot be compiled; write `derivative` too, and NumPy will run both.

    Examples
    --------
    >>> import dgexp, numpy as np
    >>> class Welsch(dgexp.Penalty):
    ...     def value(self, t):
    ...         return 1 - np.exp(-t)
    >>> dgexp.solve(dgexp.Denoising([[0.0, 1.0]], penalty=Welsch())).status
    <Status.CONVERGED: 'converged'>
    """

    def density(self, u: Any) -> Any:
        return self.value(squared_length(differences(u)))

    def value(self, t: Any) -> Any:
        """ψ(t), for an array of t ≥ 0."""
        raise InputError(f"{type(self).__name__} has no value(t)")

    def derivative(self, t: Any) -> Any:
        """ψ′(t), which must be finite at t = 0 too. By default it follows from `value`."""
        raise InputError(f"{type(self).__name__} has no value(t)")

    def second_derivative(self, t: Any) -> Any:
        """ψ″(t). It only guides Newton's method, so differences may stand in."""
        above = np.array(self.derivative(t * (1 + 1e-5)))
        return (above - self.derivative(t * (1 - 1e-5))) / np.maximum(2e-5 * t, 1e-300)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "value" in vars(cls) and "derivative" not in vars(cls):
            cls.derivative = _automatic(cls, 1)  # type: ignore[method-assign]
            if "second_derivative" not in vars(cls):
                cls.second_derivative = _automatic(cls, 2)  # type: ignore[method-assign]


def _automatic(kind: type[Penalty], order: int) -> Callable[..., Any]:
    """A derivative of this very class's `value`, whatever a subclass makes of that."""

    def derivative(self: Penalty, t: Any) -> Any:
        return derivative_at(lambda s: kind.value(self, s), t, order, f"{kind.__name__}.value")

    derivative.is_automatic = True  # type: ignore[attr-defined]
    return derivative
