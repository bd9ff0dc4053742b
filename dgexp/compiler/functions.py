"""The functions that a density may use, each with NumPy's value, edges included, and its derivatives."""

import math
import operator
from collections.abc import Callable

from dgexp.compiler.expressions import (
    COMPARISONS,
    ONE,
    Expression,
    as_if,
    constant,
    node,
    seldom,
    sqrt,
    square,
    strong_product,
    where,
)

CONCAVE = "concave"
"""The name of a power whose exponent lies between 0 and 1."""


def named(name: str) -> Callable[..., Expression]:
    return lambda *arguments: node(name, *arguments)


exp, expm1, log, log1p, sin, cos, floor, rint = map(
    named, ["exp", "expm1", "log", "log1p", "sin", "cos", "floor", "rint"]
)


def is_nan(x: Expression) -> Expression:
    return node("not_equal", x, x)


def is_ordinary(x: Expression) -> Expression:
    """Whether it is far from zero and from overflow."""
    return (abs(x) > 1e-290) & (abs(x) < 1e290)


def _power_slope(y: Expression, x: Expression, p: Expression) -> Expression:
    return strong_product(p, seldom(~(is_ordinary(y) & is_ordinary(x)), node("power", x, p - 1), y * (1 / x)))


DERIVATIVES: dict[str, tuple[Callable[..., Expression], ...]] = {
    "exp": (lambda y, x: y,),
    "expm1": (lambda y, x: exp(x),),
    "log": (lambda y, x: 1 / x,),
    "log1p": (lambda y, x: 1 / (1 + x),),
    "log2": (lambda y, x: (1 / math.log(2)) / x,),
    "log10": (lambda y, x: (1 / math.log(10)) / x,),
    "cbrt": (lambda y, x: 1 / (3 * square(y)),),
    "sin": (lambda y, x: cos(x),),
    "cos": (lambda y, x: -sin(x),),
    "tan": (lambda y, x: 1 + square(y),),
    "sinh": (lambda y, x: node("cosh", x),),
    "cosh": (lambda y, x: node("sinh", x),),
    "tanh": (lambda y, x: 1 - square(y),),
    "arcsin": (lambda y, x: 1 / sqrt(1 - square(x)),),
    "arccos": (lambda y, x: -1 / sqrt(1 - square(x)),),
    "arctan": (lambda y, x: 1 / (1 + square(x)),),
    "arcsinh": (lambda y, x: 1 / sqrt(1 + square(x)),),
    "arccosh": (lambda y, x: 1 / sqrt(square(x) - 1),),
    "arctanh": (lambda y, x: 1 / (1 - square(x)),),
    "erf": (lambda y, x: 2 / math.sqrt(math.pi) * exp(-square(x)),),
    "power": (_power_slope, lambda y, x, p: strong_product(y, log(x))),
    "arctan2": (lambda y, a, b: b / (square(a) + square(b)), lambda y, a, b: -a / (square(a) + square(b))),
}
"""By each argument, as a function of the value y and the arguments."""


def power(base: Expression, exponent: float, as_number: Callable[[float], Expression]) -> Expression:
    """Whole and half powers become products and roots, which are far cheaper than the general function."""
    if not (abs(exponent) <= 16 and float(2 * exponent).is_integer()):
        return node("power", base, as_number(exponent), name=CONCAVE if 0 < exponent < 1 else None)
    if exponent < 0:
        return 1 / power(base, -exponent, as_number)
    if exponent in (0, 0.5, 1):
        return {0: ONE, 0.5: sqrt(base), 1: base}[exponent]
    if exponent % 2 == 0:
        return square(power(base, exponent / 2, as_number))
    if exponent == 1.5:  # As a product, its curvature at 0 would be ∞·0.
        return node("power", base, constant(exponent))
    rest = exponent % 1 or 1
    return power(base, exponent - rest, as_number) * power(base, rest, as_number)


def absolute(x: Expression) -> Expression:
    return where(x < 0, -x, where(x > 0, x, x - x))  # The last has the slope 0, and keeps a NaN.


def _truncated(x: Expression) -> Expression:
    return where(x < 0, -floor(-x), floor(x))


def _with_quotient(rest: Expression, a: Expression, b: Expression) -> Expression:
    """A remainder is a − q·b for a whole number q."""
    return as_if(rest, a - strong_product(b, rint((a - rest) / b)))


def _wraps(a: Expression, b: Expression) -> Expression:
    """Whether C's remainder has the other sign than Python's, which is that of b."""
    rest = node("fmod", a, b)
    return ((rest < 0) & (b > 0)) | ((rest > 0) & (b < 0))


def _remainder(a: Expression, b: Expression) -> Expression:
    rest = node("fmod", a, b)
    return _with_quotient(where(_wraps(a, b), rest + b, rest), a, b)


def _floor_divide(a: Expression, b: Expression) -> Expression:
    quotient = rint((a - node("fmod", a, b)) / b) - where(_wraps(a, b), 1, 0)
    return where(node("equal", b, 0), floor(a / b), quotient)


def _log_add_exp(a: Expression, b: Expression) -> Expression:
    is_less = a < b
    twin = where(is_less, b, a) + log1p(exp(where(is_less, a - b, b - a)))
    return as_if(where(node("equal", a, b), a + math.log(2), twin), twin)  # Both may be infinite.


def _expit(x: Expression) -> Expression:
    small = exp(where(x < 0, x, -x))
    return where(x < 0, small, 1) / (1 + small)


def _hypot(a: Expression, b: Expression) -> Expression:
    squares = square(a) + square(b)
    is_zero = node("equal", a, 0) & node("equal", b, 0)
    return as_if(seldom(~(is_ordinary(squares) | is_zero), node("hypot", a, b), sqrt(squares)), sqrt(squares))


UFUNCS: dict[str, Callable[..., Expression]] = {
    **{name: named(name) for name in (*DERIVATIVES, *COMPARISONS, "floor", "rint")},
    **{f"{kind}_{name}": named(name) for kind in ("logical", "bitwise") for name in ("and", "or")},
    **dict.fromkeys(["logical_not", "invert"], operator.invert),
    **dict.fromkeys(["logical_xor", "bitwise_xor"], lambda a, b: (a | b) & ~(a & b)),
    **dict.fromkeys(["absolute", "fabs"], absolute),
    **dict.fromkeys(["positive", "conjugate"], lambda x: x),
    "maximum": lambda a, b: where((a < b) | is_nan(b), b, a),
    "minimum": lambda a, b: where((b < a) | is_nan(b), b, a),
    "fmax": lambda a, b: where((a < b) | is_nan(a), b, a),
    "fmin": lambda a, b: where((b < a) | is_nan(a), b, a),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "square": square,
    "sqrt": sqrt,
    "reciprocal": lambda x: 1 / x,
    "float_power": named("power"),
    "hypot": _hypot,
    "sign": lambda x: where(x < 0, -1, where(x > 0, 1, x - x)),
    "heaviside": lambda x, middle: where(x < 0, 0, where(x > 0, 1, middle + (x - x))),
    "ceil": lambda x: -floor(-x),
    "trunc": _truncated,
    "floor_divide": _floor_divide,
    "remainder": _remainder,
    "fmod": lambda a, b: _with_quotient(node("fmod", a, b), a, b),
    "exp2": lambda x: node("power", 2, x),
    "logaddexp": _log_add_exp,
    "expit": _expit,
    "xlogy": lambda x, y: where(node("equal", x, 0) & ~is_nan(y), 0, x * log(y)),
}
"""By the name that NumPy or SciPy gives each."""
