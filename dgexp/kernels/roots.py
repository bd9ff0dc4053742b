"""The scalar equations of Itoh–Abe, solved for up to LANES pixels side by side.

Moving one pixel by δ changes the fit by δ(r + dδ/2) and three terms of J from s^(p/2) to
(s + δ(b + aδ))^(p/2). The equation is F(δ) = δ/τ + (change of V)/δ = 0. The secant method solves it
inside a bracket; bisection takes over when it strays or stalls.
"""

import numpy as np

from dgexp.kernels.power import power, power_secant
from dgexp.runtime.arrays import Array
from dgexp.runtime.compiler import helper

LANES = 64

# Offsets into the flat work array. Constant offsets prove to the compiler that nothing overlaps.
S, B, A, _ROOT = (3 * LANES * k for k in range(4))  # three terms each
R, D, MOVE, QUOTIENT, _SIGN, _LOW, _HIGH, _LAST, _LAST_F, _OPEN, _GAIN = (LANES * k for k in range(12, 23))
WORK_SIZE = 23 * LANES

_TOLERANCE = 1e-11  # of F, relative to δ/τ: the pixel's dissipation defect relative to its decrease
_ROUNDING = 4e-16


@helper
def _start(w: Array, n: int, p: float, gain: float, rate: float) -> None:
    """Turn each problem so that its move is positive, bracket it, and guess by lagged diffusivity."""
    for term in range(3):
        t = term * LANES
        if p == 1.0:
            for k in range(n):
                w[_ROOT + t + k] = np.sqrt(w[S + t + k])
        else:
            for k in range(n):
                w[_ROOT + t + k] = power(w[S + t + k], 0.5 * p)
    for k in range(n):
        slope, stiffness, held = w[R + k], 0.0, 0.0
        for t in (0, LANES, 2 * LANES):
            weight = gain * 0.5 * p * w[_ROOT + t + k] / w[S + t + k]
            slope += weight * w[B + t + k]
            stiffness += weight * w[A + t + k]
            held += w[_ROOT + t + k]
        sign = -1.0 if slope > 0 else 1.0
        for t in (0, LANES, 2 * LANES):
            w[B + t + k] *= sign
        w[R + k] *= sign
        w[D + k] = rate + 0.5 * w[D + k]
        w[_SIGN + k], w[_LOW + k], w[_LAST + k], w[_LAST_F + k] = sign, 0.0, 0.0, -abs(slope)
        w[_HIGH + k] = held
        w[MOVE + k] = abs(slope) / (w[D + k] + stiffness)
        w[_OPEN + k] = 1.0 if slope != 0 else 0.0


@helper
def _quotients(w: Array, n: int, beta: float, p: float) -> None:
    """(Change of the channel's J)/δ at the current moves."""
    for k in range(n):
        w[QUOTIENT + k] = 0.0
    for term in range(3):
        t = term * LANES
        if p == 1.0:
            for k in range(n):
                slope = w[B + t + k] + w[A + t + k] * w[MOVE + k]
                after = max(w[S + t + k] + w[MOVE + k] * slope, beta)
                w[QUOTIENT + k] += slope / (w[_ROOT + t + k] + np.sqrt(after))
        else:
            for k in range(n):
                slope = w[B + t + k] + w[A + t + k] * w[MOVE + k]
                rise = w[MOVE + k] * slope
                after = max(w[S + t + k] + rise, beta)
                w[QUOTIENT + k] += slope * power_secant(w[S + t + k], w[_ROOT + t + k], after, rise, 0.5 * p)


@helper
def _advance(w: Array, n: int, rate: float, bisect: bool) -> float:
    """One step of the root finder in every open lane. Returns how many stay open."""
    still = 0.0
    for k in range(n):
        move, penalty = w[MOVE + k], w[_GAIN + k] * w[QUOTIENT + k]
        f = w[D + k] * move + w[R + k] + penalty
        low = move if f < 0 else w[_LOW + k]
        high = w[_HIGH + k] if f < 0 else move
        guess = move - f * (move - w[_LAST + k]) / (f - w[_LAST_F + k])
        guess = guess if (low < guess) & (guess < high) & (not bisect) else min(0.5 * (low + high), 8 * move)
        allowed = _TOLERANCE * rate * move + _ROUNDING * (abs(w[R + k]) + abs(penalty) + w[D + k] * move)
        going = (w[_OPEN + k] > 0) & (abs(f) > allowed) & (high - low > _ROUNDING * high) & (move > 1e-150)
        w[_LOW + k], w[_HIGH + k], w[_LAST + k], w[_LAST_F + k] = low, high, move, f
        w[MOVE + k] = guess if going else move
        w[_OPEN + k] = 1.0 if going else 0.0
        still += w[_OPEN + k]
    return still


@helper
def solve_moves(
    w: Array, n: int, beta: float, p: float, alpha: float, own: float, others: float, tau: float
) -> tuple[float, float]:
    """Given S, B, A, R and D, leave each pixel's δ in MOVE and (change of J)/δ in QUOTIENT.

    With several channels, `own` is this channel's J and `others` the sum of the others' squares.
    Returns the evaluations of F, and the number of equations left unsolved.
    """
    rate, norm = 1.0 / tau, np.sqrt(own * own + others)
    _start(w, n, p, alpha * own / norm, rate)
    for k in range(n):
        # J cannot lose more than these three terms hold, which bounds the move.
        w[_HIGH + k] = 1.001 * (abs(w[R + k]) / w[D + k] + np.sqrt(alpha * w[_HIGH + k] / w[D + k]))
        w[_GAIN + k] = alpha
    evaluations, still = 0.0, float(n)
    for iteration in range(600):
        _quotients(w, n, beta, p)
        if others > 0:
            for k in range(n):
                after = own + w[MOVE + k] * w[QUOTIENT + k]
                w[_GAIN + k] = alpha * (own + after) / (norm + np.sqrt(after * after + others))
        evaluations += still
        still = _advance(w, n, rate, iteration > 10 and iteration % 2 == 0)
        if still == 0:
            break
    for k in range(n):
        w[MOVE + k] *= w[_SIGN + k]
        w[QUOTIENT + k] *= w[_SIGN + k]
    return evaluations, still
