"""Running a density once on stand-ins for its values, which record what is done to them."""

import inspect
import numbers
import traceback
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, NamedTuple, NoReturn

import numpy as np

from dgexp.compiler import expressions as ex
from dgexp.compiler import functions
from dgexp.compiler.expressions import Expression
from dgexp.errors import InputError, is_users, one_line, users_frame
from dgexp.runtime.arrays import Array

_MOST_OPERATIONS = 20_000
_CONSTANTS = (0, 1, 2, 4, 8, 16)  # As plain integers these are part of the formula, since they often cancel.
_TRUTHS = ("less", "greater", "equal", "not_equal", "logical", "bitwise", "invert")  # how such names begin


class Untraceable(InputError):
    """A density does something that cannot be recorded."""


class NumberName(NamedTuple):
    formula: str
    place: int
    sign: int  # It is part of the formula, since it decides which curvatures are positive.


@dataclass
class Formula:
    """A recorded density. Its numbers are not part of the expression, so other values need no new code."""

    name: str  # tells its numbers and arrays from another formula's
    root: Expression = ex.ZERO
    given: dict[Hashable, Any] = field(default_factory=dict)  # its numbers, arrays and functions, by name
    places: dict[Expression, str] = field(default_factory=dict)  # the user's line that made each part
    watch: Callable[[FrameType], None] | None = None  # sees the user's code while that is being traced
    _seen: dict[int, tuple[object, Expression]] = field(default_factory=dict)

    def number(self, value: Any) -> Expression:
        """One number for each Python object: equal values that only happen to be equal stay apart."""
        if type(value) is int and abs(value) in _CONSTANTS:
            return ex.constant(value)
        if id(value) not in self._seen:
            name = NumberName(self.name, len(self._seen), -1 if value < 0 else 1)
            self._seen[id(value)] = value, ex.number(name)
            self.given[name] = float(value)
        return self._seen[id(value)][1]


def refusal(remedy: str) -> Callable[..., NoReturn]:
    def refuse(*arguments: object, **options: object) -> NoReturn:
        raise Untraceable(remedy)

    return refuse


def _method(ufunc: Any, is_reflected: bool = False) -> Callable[..., Any]:
    return lambda self, *others: _apply(
        ufunc.__name__, *((*others, self) if is_reflected else (self, *others))
    )


class Traced:
    """Stands for one value at every pixel."""

    def __init__(self, formula: Formula, expression: Expression, is_truth: bool = False) -> None:
        self.formula = formula
        self.expression = expression
        self.is_truth = is_truth
        frame = inspect.currentframe()
        while frame is not None and frame.f_code is not traced.__code__:
            if is_users(frame.f_code.co_filename) and formula.watch is not None:
                formula.places.setdefault(
                    expression, f", at {frame.f_code.co_filename}, line {frame.f_lineno}"
                )
                formula.watch(frame)
            frame = frame.f_back

    def __array_ufunc__(self, ufunc: Any, how: str, *operands: Any, **options: Any) -> Any:
        if how != "__call__" or options:
            raise Untraceable(f"call {ufunc.__name__} with its plain arguments, and without out= or where=")
        return _apply(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, kinds: Any, arguments: Any, options: Any) -> Any:
        if function.__name__ not in _FUNCTIONS:
            raise Untraceable(
                f"np.{function.__name__} is not among the elementary functions that can be compiled"
            )
        return _FUNCTIONS[function.__name__](*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        """NumPy calls these on the entries of an array of pixels, as in np.sqrt(np.array([a, b]))."""
        if name not in functions.UFUNCS:
            raise AttributeError(f"a pixel's value is one number, and has no attribute {name!r}")
        return lambda *others: _apply(name, self, *others)

    def __getitem__(self, offset: Any) -> "Traced":
        if np.any(offset) or self.expression.operation != "pixel":
            raise Untraceable("this is one value, not a picture or a vector, so it takes no index")
        return self

    def __round__(self, decimals: int | None = None) -> Any:
        return _rounded(self, decimals or 0)

    __iter__ = refusal("this is one value, not a sequence")
    __bool__ = refusal(
        "Python's if, and, or, min and max cannot look at a pixel's value; "
        "use np.where(condition, a, b), &, |, np.minimum and np.maximum"
    )
    __float__ = __int__ = __index__ = refusal(
        "a pixel's value cannot become a Python number; use NumPy's elementary functions, such as np.sqrt "
        "for math.sqrt"
    )
    __neg__ = _method(np.negative)
    __pos__ = _method(np.positive)
    __abs__ = _method(np.absolute)
    __invert__ = _method(np.invert)


for _name, _ufunc in {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power},
    **{"floordiv": np.floor_divide, "mod": np.remainder},
    **{"and": np.logical_and, "or": np.logical_or, "xor": np.logical_xor},
}.items():
    setattr(Traced, f"__{_name}__", _method(_ufunc))
    setattr(Traced, f"__r{_name}__", _method(_ufunc, is_reflected=True))
for _name, _ufunc in {
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal},
}.items():
    setattr(Traced, f"__{_name}__", _method(_ufunc))


class Vector(np.ndarray):
    """A pixel's components. On a plain array of objects, NumPy would ask them for their truth."""

    def __array_ufunc__(self, ufunc: Any, how: Any, /, *operands: Any, **options: Any) -> Any:  # type: ignore[override]
        if options.pop("where", True) is not True:
            raise Untraceable(f"call {ufunc.__name__} without where=, and choose with np.where")
        (out,) = options.pop("out", [None])
        found = self._applied(ufunc, how, operands, options)
        if not isinstance(out, Vector):  # Python's += then takes the result for the array.
            return found
        out[...] = found
        return out

    @staticmethod
    def _applied(ufunc: Any, how: str, operands: tuple[Any, ...], options: dict[str, Any]) -> Any:
        if how == "__call__" and ufunc.__name__ in functions.UFUNCS:
            return _apply(ufunc.__name__, *operands)
        if how == "reduce":
            ufunc = np.frompyfunc(lambda a, b, name=ufunc.__name__: _apply(name, a, b), 2, 1)
            operands = (operands[0] * 1,)  # A sum of truths counts them.
            options.pop("dtype", None)
            if options.get("axis", 0) is None and not options.get("keepdims"):
                operands, options = (operands[0].ravel(),), options | {"axis": 0}
        return _as_vector(getattr(ufunc, how)(*map(np.asarray, operands), **options))

    def __array_function__(self, function: Any, kinds: Any, arguments: Any, options: Any) -> Any:
        if function.__name__ in ("where", "clip", "round", "around"):
            return _FUNCTIONS[function.__name__](*arguments, **options)
        return _as_vector(super().__array_function__(function, kinds, arguments, options))


def _as_vector(value: Any) -> Any:
    is_of_objects = isinstance(value, np.ndarray) and value.dtype == object
    return (value.view(Vector) if value.ndim else value.item()) if is_of_objects else value


def _boxed(operand: Any) -> Array:
    if isinstance(operand, np.ndarray | list | tuple):
        return np.asarray(operand)
    box = np.empty((), object)
    box[()] = operand
    return box


def lifted(formula: Formula, value: Any) -> Expression:
    if isinstance(value, Traced):
        return value.expression
    if isinstance(value, np.ndarray) and value.size == 1:
        return lifted(formula, value.item())
    if isinstance(value, numbers.Real | np.bool_):
        return formula.number(value)
    if isinstance(value, numbers.Complex):
        raise Untraceable("complex numbers cannot be compiled; write it with np.sin, np.cos and np.arctan2")
    if value is None:
        raise Untraceable("it returns nothing")
    if isinstance(value, np.ndarray | list | tuple):
        raise Untraceable(
            f"it gives {np.size(value)} values for a pixel, and not one; add components up with np.sum, and "
            "give "
            "a map the picture's shape"
        )
    raise Untraceable(
        getattr(value, "misuse", f"a {type(value).__name__} cannot be used beside a pixel's value")
    )


def _apply(name: str, *operands: Any) -> Any:
    if name not in functions.UFUNCS and name != "where":
        raise Untraceable(f"{name} is not among the elementary functions that can be compiled")
    if any(isinstance(operand, np.ndarray | list | tuple) for operand in operands):
        if max(np.size(_boxed(operand)) for operand in operands) > _MOST_OPERATIONS // 10:
            raise Untraceable(
                "a large array cannot be used beside a pixel's value; a map must have the picture's shape"
            )
        each = np.frompyfunc(lambda *own: _apply(name, *own), len(operands), 1)
        return _as_vector(each(*map(_boxed, operands)))
    formula = next((operand.formula for operand in operands if isinstance(operand, Traced)), None)
    if formula is None:
        return getattr(np, name)(*operands)

    are_truths = all(
        isinstance(x, bool | np.bool_) or getattr(x, "is_truth", False) for x in operands[name == "where" :]
    )
    if are_truths and name in ("subtract", "negative"):
        raise Untraceable("NumPy does not subtract truths; multiply them by 1 first")
    if are_truths and name in ("add", "multiply"):
        name = {"add": "logical_or", "multiply": "logical_and"}[name]
    is_truth = name.startswith(_TRUTHS) or (
        are_truths and name in ("where", "maximum", "minimum", "absolute")
    )
    return Traced(formula, _expression(formula, name, operands), is_truth)


def _expression(formula: Formula, name: str, operands: tuple[Any, ...]) -> Expression:
    first = lifted(formula, operands[0])
    if name in ("power", "float_power") and isinstance(operands[1], numbers.Real):
        return functions.power(first, float(operands[1]), formula.number)
    function: Any = ex.where if name == "where" else functions.UFUNCS[name]
    return function(first, *(lifted(formula, operand) for operand in operands[1:]))


def _clipped(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, cut in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        x = x if limit is None else cut(x, limit)
    return x


def _rounded(x: Any, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(decimals)
    return np.rint(x * scale) / scale if decimals > 0 else np.rint(x / scale) * scale


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": lambda condition, a, b: _apply("where", condition, a, b),
    "clip": _clipped,
    **dict.fromkeys(["round", "around"], _rounded),
    "zeros_like": lambda x: 0.0,
    "ones_like": lambda x: 1.0,
    **dict.fromkeys(["real", "copy", "sum", "mean"], lambda x: x),
}


def traced(formula: Formula, function: Callable[[], Any], title: str) -> Expression:
    """Run a function of stand-ins, and return what it makes of them."""
    try:
        with np.errstate(all="ignore"):
            root = lifted(formula, function())
    except Exception as error:
        raise Untraceable(_explained(error, title)) from error
    if sum(1 for _ in ex.in_order([root])) > _MOST_OPERATIONS:
        raise Untraceable(f"{title} has more than the {_MOST_OPERATIONS} operations that can be compiled")
    return root


def record(formula: Formula, density: Callable[[], Any], title: str) -> Formula:
    """Make a density the formula's root. Nothing of the user's objects is kept."""
    formula.root = traced(formula, density, title)
    formula.watch = None
    formula._seen.clear()  # noqa: SLF001
    return formula


def _explained(error: BaseException, title: str) -> str:
    cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
    remedy = one_line(cause)
    if "'Stencil'" in remedy or "'Field'" in remedy:
        remedy = "u and a map stand for whole pictures; take single pixels, as in u[0, 0]"
    frame = users_frame(traceback.extract_tb(error.__traceback__))
    place = "" if frame is None else f" at {frame.filename}, line {frame.lineno}"
    code = f" ({frame.line})" if frame is not None and frame.line else ""
    return f"{title} cannot be compiled{place}{code}: {remedy}"
