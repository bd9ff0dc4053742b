"""The scalar equations of Itoh–Abe, solved for up to LANES pixels side by side.

Moving one pixel by δ changes the fit by δ(r + dδ/2) and three terms of J from s^(p/2) to
(s + δ(b + aδ))^(p/2). The equation is F(δ) = δ/τ + (change of V)/δ = 0. The secant method solves it
inside a bracket; bisection takes over when it strays or stalls. For p = 1, Newton's method in single
precision comes first, after which one step in double precision is nearly always enough.
"""

from typing import Any

import numpy as np

from dgexp.kernels.power import power, power_secant
from dgexp.runtime.arrays import Array
from dgexp.runtime.compiler import helper
from dgexp.runtime.lanes import unknown

LANES = 64

# Offsets into the flat work array. Constant offsets prove to the compiler that nothing overlaps.
S, B, A, _ROOT = (3 * LANES * k for k in range(4))  # three terms each
R, D, MOVE, QUOTIENT, _SIGN, _LOW, _HIGH, _LAST, _LAST_F, _OPEN, GAIN, _BEND = (
    LANES * k for k in range(12, 24)
)
WORK_SIZE = 24 * LANES

_TOLERANCE = 1e-11  # of F, relative to δ/τ: the pixel's dissipation defect relative to its decrease
_ROUNDING = 4e-16


@helper
def _start(w: Array, n: int, p: float, rate: float) -> None:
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
        for t in range(0, 3 * LANES, LANES):
            weight = w[GAIN + k] * 0.5 * p * w[_ROOT + t + k] / w[S + t + k]
            slope += weight * w[B + t + k]
            stiffness += weight * w[A + t + k]
            held += w[_ROOT + t + k]
        sign = -1.0 if slope > 0 else 1.0
        for t in range(0, 3 * LANES, LANES):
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
        move, penalty = w[MOVE + k], w[GAIN + k] * w[QUOTIENT + k]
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
def _secants(w: Array, n: int, beta: Any) -> None:
    """For p = 1, the quotient Σ (√(s + δ(b + aδ)) − √s)/δ and its derivative, in the precision of w.

    A loop for each term is short enough for the processor to overlap many of its slow roots.
    """
    for term in range(3):
        t = term * LANES
        for k in range(n):
            a, root, move = w[A + t + k], w[_ROOT + t + k], w[MOVE + k]
            slope = w[B + t + k] + a * move
            after = np.sqrt(max(w[S + t + k] + move * slope, beta))
            inverse = np.float32(1) / (after * (root + after))
            quotient = slope * after * inverse
            bend = (a * after - np.float32(0.5) * quotient * (slope + a * move)) * inverse
            w[QUOTIENT + k] = w[QUOTIENT + k] + quotient if term else quotient
            w[_BEND + k] = w[_BEND + k] + bend if term else bend


@helper
def _balance(w: Array, k: int) -> tuple[Any, Any]:
    """F and F′."""
    rate, gain = w[D + k], w[GAIN + k]
    return rate * w[MOVE + k] + w[R + k] + gain * w[QUOTIENT + k], rate + gain * w[_BEND + k]


@helper
def _newton(w: Array, single: Array, n: int, beta: float, rate: float) -> int:
    """Solve every lane, and return the evaluations of F in each; or leave all as they were, and return 0."""
    given, n = n, (n + 15) // 16 * 16  # The lanes beyond hold what is left of earlier equations.
    for k in range(LANES):
        single[R + k], single[D + k], single[GAIN + k] = w[R + k], rate + 0.5 * w[D + k], w[GAIN + k]
    for k in range(min(unknown(3 * LANES), 3 * LANES)):
        w[_ROOT + k] = np.sqrt(w[S + k])
    for k in range(unknown(R)):  # The compiler would unroll a loop of known length whole.
        single[k] = w[k]
    half, rounds = np.float32(0.5), 0
    for k in range(n):
        gain, k1, k2 = half * single[GAIN + k], k + LANES, k + 2 * LANES
        w0, w1, w2 = gain / single[_ROOT + k], gain / single[_ROOT + k1], gain / single[_ROOT + k2]
        slope = single[R + k] + w0 * single[B + k] + w1 * single[B + k1] + w2 * single[B + k2]
        stiffness = single[D + k] + w0 * single[A + k] + w1 * single[A + k1] + w2 * single[A + k2]
        # The lagged diffusivity's move falls short of the root, and that of the fit alone lies beyond it.
        near, far = -slope / stiffness, -slope / single[D + k]
        single[MOVE + k], single[_LOW + k], single[_HIGH + k] = near, min(near, far), max(near, far)
    while rounds < 8:
        rounds, moving = rounds + 1, np.int32(0)
        _secants(single, n, np.float32(beta))
        for k in range(n):
            move = single[MOVE + k]
            f, rise = _balance(single, k)
            low, high = move if f < 0 else single[_LOW + k], single[_HIGH + k] if f < 0 else move
            guess = move - f / rise
            guess = guess if (low <= guess) & (guess <= high) else half * (low + high)
            single[MOVE + k], single[_LOW + k], single[_HIGH + k] = guess, low, high
            is_far = abs(guess - move) > np.float32(1e-3) * abs(move)
            moving = np.int32(moving | np.int32(is_far & (np.int32(k) < np.int32(given))))
        if not moving:
            break
    for k in range(n):
        w[MOVE + k], w[_LAST + k], w[D + k] = single[MOVE + k], w[D + k], rate + 0.5 * w[D + k]
    for polish in range(1, 4):
        unsolved = 0
        _secants(w, n, beta)
        for k in range(n):
            move = w[MOVE + k]
            f, rise = _balance(w, k)
            step = -f / rise
            w[MOVE + k], w[QUOTIENT + k] = move + step, w[QUOTIENT + k] + w[_BEND + k] * step
            # Newton's step leaves F″·step²/2 of F, and F′ changes by about itself over the move's length.
            allowed = _TOLERANCE * rate * abs(move) + _ROUNDING * abs(w[R + k])
            unsolved += (not abs(f * step) <= allowed * abs(move)) & (k < given)
        if not unsolved:
            return rounds + polish
    for k in range(n):
        w[D + k] = w[_LAST + k]
    return 0


@helper
def solve_moves(
    w: Array, single: Array, n: int, beta: float, p: float, colour: tuple[float, float, float], tau: float
) -> tuple[float, float]:
    """Given S, B, A, R, D and GAIN, leave each pixel's δ in MOVE and (change of J)/δ in QUOTIENT.

    If a lone pixel's gain is to follow its move, `colour` is α, its channel's J, and the sum of the others'
    squares; else the last is 0. Returns the evaluations of F, and the number of equations left unsolved.
    """
    rate, (alpha, own, others) = 1.0 / tau, colour
    if p == 1.0 and others == 0 and n > 3:
        rounds = _newton(w, single, n, beta, rate)
        if rounds > 0:
            return float(n * rounds), 0.0
    _start(w, n, p, rate)
    norm = np.sqrt(own * own + others)
    for k in range(n):
        # J cannot lose more than these three terms hold, which bounds the move.
        w[_HIGH + k] = 1.001 * (abs(w[R + k]) / w[D + k] + np.sqrt(alpha * w[_HIGH + k] / w[D + k]))
    evaluations, still = 0.0, float(n)
    for iteration in range(600):
        _quotients(w, n, beta, p)
        if others > 0:
            after = own + w[MOVE] * w[QUOTIENT]
            w[GAIN] = alpha * (own + after) / (norm + np.sqrt(after * after + others))
        evaluations += still
        still = _advance(w, n, rate, iteration > 10 and iteration % 2 == 0)
        if still == 0:
            break
    for k in range(n):
        w[MOVE + k] *= w[_SIGN + k]
        w[QUOTIENT + k] *= w[_SIGN + k]
    return evaluations, still
