"""Expressions evaluated by NumPy: for messages, and for formulas that cannot be compiled."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dgexp.compiler.expressions import CONDITIONS, Expression, Offset, Round, in_order
from dgexp.runtime.arrays import Array
from dgexp.runtime.meter import late_import

Own = Callable[[Expression, list[Any]], Any]
"""Gives the value of a node that NumPy does not know, such as a pixel, from those of its arguments."""

_SPECIAL: dict[str, Callable[..., Any]] = {
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "where": np.where,
    "seldom": np.where,
    "strong_product": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    "as_if": lambda value, twin: value,
    "with_derivative": lambda value, *rest: value,
    "erf": lambda a: late_import("scipy.special").erf(a),
}


def evaluate(roots: Sequence[Expression], own: Own, known: Mapping[Expression, Any] = {}) -> list[Any]:
    order = [part for part in in_order(roots, known) if part not in known]
    last_use = {argument: part for part in order for argument in part.arguments}
    values = dict(known)
    with np.errstate(all="ignore"):
        for part in order:
            value = _value(part, [values[argument] for argument in part.arguments], own)
            values[part] = value * 1.0 if part.operation in CONDITIONS else value
            for argument in set(part.arguments).difference(roots):
                if last_use[argument] is part:
                    del values[argument]
    return [values[root] for root in roots]


def _value(part: Expression, arguments: list[Any], own: Own) -> Any:
    match part.operation:
        case "constant":
            return np.float64(part.name)
        case "result":
            return arguments[0][part.name]
        case "repeat":
            return _repeated(part.name, dict(zip(part.arguments, arguments, strict=True)), arguments, own)
    if part.operation in _SPECIAL:
        return _SPECIAL[part.operation](*arguments)
    ufunc = vars(np).get(part.operation)
    return ufunc(*arguments) if isinstance(ufunc, np.ufunc) else own(part, arguments)


def _repeated(body: Round, known: dict[Expression, Any], arguments: list[Any], own: Own) -> list[Any]:
    state = arguments[: len(body.state)]
    for _ in range(body.most):
        if not np.any(state[0]):
            break
        after = evaluate(body.following, own, known | dict(zip(body.state, state, strict=True)))
        state = [np.where(state[0], new, old) for old, new in zip(state, after, strict=True)]
    return state


def from_table(given: Mapping[Any, Any]) -> Own:
    """For expressions whose leaves and functions are all here, by their names."""
    return lambda part, arguments: given[part.name](*arguments) if arguments else given[part.name]


def on_grid(given: Mapping[Any, Any], shape: tuple[int, ...]) -> Own:
    """For arrays whose every component has the shape (channels, slabs, lines, columns)."""
    *places, channel = (np.indices(shape, sparse=True)[axis] for axis in (1, 2, 3, 0))

    def own(part: Expression, arguments: list[Any]) -> Any:
        match part.operation:
            case "pixel":
                array, offset, component = part.name
                return _moved(given[array].reshape(-1, *shape)[component], offset, "edge")
            case "shifted":
                return _moved(np.broadcast_to(arguments[0], shape), part.name, "constant")
            case "outside":
                axis, step = part.name
                return (places[axis] + step < 0) | (places[axis] + step >= shape[axis + 1])
            case "coordinate":
                return 1.0 * [*places, channel][part.name]
            case "per_channel":
                return given[part.name][channel]
            case "look_up":
                return given[part.name].ravel()[np.nan_to_num(arguments[0]).astype(int)]
        return from_table(given)(part, arguments)

    return own


def at_pixels(given: Mapping[Any, Any], shape: tuple[int, ...], indices: Array) -> Own:
    """As `on_grid`, but only for the pixels at these flat indices."""
    channel, *places = np.unravel_index(indices, shape)

    def own(part: Expression, arguments: list[Any]) -> Any:
        match part.operation:
            case "pixel":
                array, offset, component = part.name
                moved = (
                    np.clip(at + step, 0, n - 1)
                    for at, step, n in zip(places, offset, shape[1:], strict=True)
                )
                return given[array].reshape(-1, *shape)[component, channel, *moved]
            case "coordinate":
                return 1.0 * [*places, channel][part.name]
        return on_grid(given, (1, 1, 1, 1))(part, arguments)

    return own


def _moved(values: Array, offset: Offset, beyond: Any) -> Array:
    """values[pixel + offset]."""
    padded = np.pad(values, [(0, 0), *((max(-step, 0), max(step, 0)) for step in offset)], beyond)
    return padded[
        :, *(slice(max(step, 0), max(step, 0) + n) for step, n in zip(offset, values.shape[1:], strict=True))
    ]
