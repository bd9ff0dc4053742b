"""Powers that vectorise. A call to the C library's `pow` would keep a loop scalar."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from dgexp.kernels.compiler import helper

_LOG2 = tuple(2 / (math.log(2) * (2 * k + 1)) for k in range(10, -1, -1))  # of (1 + z)/(1 − z), over z
_EXP2 = tuple(math.log(2) ** k / math.factorial(k) for k in range(13, -1, -1))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _reinterpret(source: Any, target: Any) -> Any:
    def typed(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


_bits = _reinterpret(types.float64, types.int64)
_float = _reinterpret(types.int64, types.float64)


@helper
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    value = 0.0
    for k in range(len(coefficients)):
        value = value * x + coefficients[k]
    return value


@helper
def power(base: float, exponent: float) -> float:
    """base**exponent to about 10⁻¹⁵, for a normal base > 0 and |exponent| < 1."""
    bits = _bits(base)
    octave = (bits - _ROOT_HALF) >> 52
    mantissa = _float(bits - (octave << 52))  # between √½ and √2
    z = (mantissa - 1.0) / (mantissa + 1.0)
    log2 = exponent * (float(np.int32(octave)) + z * _horner(_LOG2, z * z))
    whole = np.floor(log2 + 0.5)
    return _horner(_EXP2, log2 - whole) * _float((np.int64(np.int32(whole)) + 1023) << 52)


@helper
def power_secant(s: float, s_power: float, t: float, rise: float, h: float) -> float:
    """(t**h − s**h)/(t − s) without cancellation, given s_power = s**h and rise = t − s."""
    z = rise / s
    series = 1.0
    for k in range(8, 0, -1):
        series = 1.0 + series * z * (h - k) * (1.0 / (k + 1))
    near = abs(z) < 0.02
    return (h * s_power * series if near else power(t, h) - s_power) / (s if near else rise)
