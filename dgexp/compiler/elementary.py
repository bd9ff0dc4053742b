"""exp, log, powers, sine and cosine on whole vectors, as formulas of simpler operations.

Each brings its argument into a short interval, and sums a Taylor series there, to within a few units of the
last place. An unusual argument, such as NaN or one near overflow, is left to C's function, lane by lane.
"""

import math
from collections.abc import Callable, Sequence

from dgexp.compiler.expressions import Expression, Operand, lifted, node, seldom, square, where
from dgexp.compiler.functions import DERIVATIVES, expm1, floor, is_ordinary, log, rint

# Each constant is a sum of doubles, to keep its multiples exact.
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)


def in_c(name: str, *arguments: Expression) -> Expression:
    return node("C", *arguments, name={"power": "pow"}.get(name, name.replace("arc", "a")))


def _fma(a: Operand, b: Operand, c: Operand) -> Expression:
    """a·b + c, rounded once."""
    return node("fma", a, b, c)


def polynomial(x: Expression, coefficients: Sequence[float]) -> Expression:
    """Lowest power first. Pairing the terms, as Estrin does, lets the processor find several at a time."""
    terms = [lifted(c) for c in coefficients]
    while len(terms) > 1:
        pairs = [node("fmuladd", high, x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = pairs + terms[2 * len(pairs) :]
        x = square(x)
    return terms[0]


def _reduced(x: Expression, period: Sequence[float]) -> tuple[Expression, Expression]:
    """The whole n and the small r with x = n·period + r."""
    n = rint(x * (1 / period[0]))
    for part in period:
        x = _fma(n, -part, x)
    return n, x


def _exp_parts(x: Expression) -> tuple[Expression, Expression]:
    """n and q with eˣ = 2ⁿ(1 + q)."""
    n, r = _reduced(x, _LN2)
    return n, node("fmuladd", square(r), polynomial(r, [1 / math.factorial(k) for k in range(2, 14)]), r)


def _exp(x: Expression) -> Expression:
    n, q = _exp_parts(x)
    scale = node("two_to", n)
    vanishes = x < -746
    return seldom(~((abs(x) < 700) | vanishes), in_c("exp", x), where(vanishes, 0, _fma(scale, q, scale)))


def _expm1(x: Expression) -> Expression:
    n, q = _exp_parts(where(x < -50, -50, x))
    scale = node("two_to", n)
    return seldom(~(x < 700), in_c("expm1", x), _fma(scale, q, scale - 1))


def _log_of_mantissa(x: Expression) -> Expression:
    """log m, where x = 2ᵏm with m between √½ and √2. It is 2·artanh(s) for s = (m − 1)/(m + 1)."""
    f = node("mantissa", x) - 1
    s = f / (f + 2)
    series = square(s) * polynomial(square(s), [2 / k for k in range(3, 23, 2)])
    return node("fmuladd", s, series - f, f)


def _log(x: Expression) -> Expression:
    """A branch that is not taken often has the logarithm of 0, or worse. So those are quick too."""
    k = node("exponent", x)
    usual = _fma(k, _LN2[0], _fma(k, _LN2[1], _log_of_mantissa(x)))
    special = where(node("equal", x, 0), -math.inf, where(x < 0, math.nan, x))
    return seldom((x > 0) & (x < 1e-300), in_c("log", x), where((x > 0) & (x < math.inf), usual, special))


def _log1p(x: Expression) -> Expression:
    rounded = 1 + x
    return log(rounded) + where(is_ordinary(rounded), (x - (rounded - 1)) / rounded, 0)


def _power(x: Expression, p: Expression) -> Expression:
    """xᵖ = 2^(p·k)·mᵖ. The whole part of p·k is split off exactly, since its rounding would grow with k."""
    k = node("exponent", x)
    whole = rint(p * k)
    n, q = _exp_parts(_fma(_fma(p, k, -whole), _LN2[0], p * _log_of_mantissa(x)))
    scale = node("two_to", n + whole)
    is_usual = (x > 1e-300) & (x < math.inf) & (abs(p) < 16) & (abs(whole) < 980)
    vanishes = node("equal", x, 0) & (p > 0)
    return seldom(~(is_usual | vanishes), in_c("power", x, p), where(vanishes, 0, _fma(scale, q, scale)))


def _wave(name: str, x: Expression, quarter_turns: int) -> Expression:
    """sin(x + quarter_turns·π/2)."""
    n, r = _reduced(x, _HALF_PI)
    odd, even = ([(-1) ** (k // 2) / math.factorial(k) for k in range(first, 18, 2)] for first in (3, 2))
    sine = node("fmuladd", r * square(r), polynomial(square(r), odd), r)
    cosine = node("fmuladd", square(r), polynomial(square(r), even), 1)
    turns = (n + quarter_turns) / 4
    share = turns - floor(turns)
    size = where(node("equal", share, 0) | node("equal", share, 0.5), sine, cosine)
    return seldom(~(abs(x) < 1e9), in_c(name, x), where(share < 0.5, size, -size))


def _tanh(x: Expression) -> Expression:
    less_one = expm1(-2 * abs(x))
    size = less_one / (-2 - less_one)
    return where(x < 0, -size, size)


def _fmod(a: Expression, b: Expression) -> Expression:
    rest = _fma(-floor(abs(a / b)), abs(b), abs(a))
    return seldom(~((rest >= 0) & (rest < abs(b))), in_c("fmod", a, b), where(a < 0, -rest, rest))


def _by_c(name: str) -> Callable[..., Expression]:
    return lambda *arguments: in_c(name, *arguments)


SPELT_OUT: dict[str, Callable[..., Expression]] = {
    **{name: _by_c(name) for name in (*DERIVATIVES, "hypot")},
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "power": _power,
    "sin": lambda x: _wave("sin", x, 0),
    "cos": lambda x: _wave("cos", x, 1),
    "tanh": _tanh,
    "fmod": _fmod,
}
