"""Powers that vectorise. A call to the C library's `pow` would keep a loop scalar."""

import math
from typing import Any

import numpy as np
from llvmlite import ir

from dgexp.kernels.compiler import helper
from dgexp.kernels.lanes import call, instruction

_LOG2 = tuple(2 / (math.log(2) * (2 * k + 1)) for k in range(10, -1, -1))  # of (1 + z)/(1 − z), over z
_EXP2 = tuple(math.log(2) ** k / math.factorial(k) for k in range(13, -1, -1))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _like(value: Any, kind: Any) -> Any:
    """LLVM's type `kind`, in as many lanes as `value` has."""
    return ir.VectorType(kind, value.type.count) if isinstance(value.type, ir.VectorType) else kind


@instruction()
def _octave(builder: Any, value: Any) -> Any:
    """The whole k for which value/2ᵏ lies between √½ and √2."""
    long, word = _like(value, ir.IntType(64)), _like(value, ir.IntType(32))
    k = builder.ashr(builder.sub(builder.bitcast(value, long), long(_ROOT_HALF)), long(52))
    return builder.sitofp(builder.trunc(k, word), value.type)


@instruction()
def _mantissa(builder: Any, value: Any) -> Any:
    """value/2ᵏ for that k."""
    long = _like(value, ir.IntType(64))
    fraction = builder.and_(builder.sub(builder.bitcast(value, long), long(_ROOT_HALF)), long(2**52 - 1))
    return builder.bitcast(builder.add(fraction, long(_ROOT_HALF)), value.type)


@instruction()
def _rounded(builder: Any, value: Any) -> Any:
    lanes = f"v{value.type.count}" if isinstance(value.type, ir.VectorType) else ""
    return call(builder, f"rint.{lanes}f64", value.type, value)


@instruction()
def _two_to(builder: Any, whole: Any) -> Any:
    long, word = _like(whole, ir.IntType(64)), _like(whole, ir.IntType(32))
    k = builder.sext(builder.fptosi(whole, word), long)
    return builder.bitcast(builder.shl(builder.add(k, long(1023)), long(52)), whole.type)


@helper
def _horner(coefficients: tuple[float, ...], x: Any) -> Any:
    value = coefficients[0] * x + coefficients[1]
    for k in range(2, len(coefficients)):
        value = value * x + coefficients[k]
    return value


@helper
def power(base: Any, exponent: float) -> Any:
    """base**exponent to about 10⁻¹⁵, for a float or lanes of a normal base > 0, and |exponent| < 1."""
    mantissa = _mantissa(base)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    log2 = exponent * (_octave(base) + z * _horner(_LOG2, z * z))
    whole = _rounded(log2)
    return _horner(_EXP2, log2 - whole) * _two_to(whole)


@instruction()
def _if_small(builder: Any, z: Any, near: Any, far: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", builder.fmul(z, z), z.type(0.02**2)), near, far)


@helper
def power_secant(s: Any, s_power: Any, t: Any, rise: Any, h: float) -> Any:
    """(t**h − s**h)/(t − s) without cancellation, given s_power = s**h and rise = t − s."""
    z = rise / s
    series = 1.0 + z * ((h - 8) / 9)
    for k in range(7, 0, -1):
        series = 1.0 + series * z * ((h - k) * (1.0 / (k + 1)))
    return _if_small(z, h * s_power * series, power(t, h) - s_power) / _if_small(z, s, rise)
