"""One pixel's Itoh–Abe equation, solved by Halley's method within a bracket.

The pixel moves downhill by the length t > 0 at which the balance

    G(t) = t/τ + q(t),    q(t) = (V(x + t·e) − V(x))/t,

is zero. G(0) is minus the slope's size. Where G ≤ 0 the move lowers V by t²/τ at least, so a pixel that meets
a bound there may stop at it.
"""

import math

from dgexp.compiler.expressions import Expression, State, larger, number, repeat, smaller, square, where
from dgexp.energies.lines import Line, Rise

_TOLERANCE = 1e-10  # of the balance, beside t/τ
_TRUSTED_ROUNDS = 12  # After these, every other round halves the bracket.
# Where rounding hides the slope, a bracket must close in on 0: from 10¹⁵⁰ to 10⁻¹⁵⁰ in 500 quarterings.
_MOST_ROUNDS = 1200


def solved(line: Line, tau_varies: bool, is_smooth: bool) -> State:
    rate = number("rate") * line.here("rates") if tau_varies else number("rate")  # 1/τ
    u = line.here("u")
    lower, upper = line.limits
    sign = where(line.slope > 0, -1, 1)
    room = where(line.slope > 0, u - lower, upper - u)
    steepness = abs(line.slope)
    h = where(abs(line.curvature) < math.inf, abs(line.curvature), 0)
    scale = 1 / (rate + h / 2)
    accuracy = _TOLERANCE * rate * scale

    def halley(t: Expression) -> tuple[Rise, Expression, Expression, Expression, Expression]:
        """V's rise for the length t; G, G′ and G″ there; and Halley's step."""
        rise = line.rise(sign * t)
        over_t = 1 / t
        q = rise.change * over_t
        is_tiny = t < 1e7 * number("resolution")  # The quotients below would be noise.
        q1 = where(is_tiny, rise.curvature / 2, (sign * rise.slope - q) * over_t)
        q2 = where(is_tiny, 0, (rise.curvature - 2 * q1) * over_t)
        balance = rate * t + q
        slope = rate + q1
        return (
            rise,
            balance,
            slope,
            q2,
            -balance * slope / larger(square(slope) - balance * q2 / 2, square(slope) / 2),
        )

    def bracketed(now: State) -> State:
        t = now["t"]
        rise, balance, slope, q2, step = halley(t)
        guess = t + step

        is_short = (balance <= 0) & (balance > -math.inf)
        low = where(is_short, t, now["low"])
        high = where(is_short, now["high"], t)
        resolution = number("resolution") + 4e-16 * t

        # Halley's method cubes the error, so a small step need not be tried. It might cross a corner, though.
        share = abs(step) * (1 / t)
        is_exact = (share * square(share) <= accuracy) & (
            share * square(step * q2) <= accuracy * square(slope)
        )
        is_exact = is_exact if is_smooth else is_exact & (share <= 1e-7)
        is_exact |= (abs(step) <= resolution) & (abs(balance) <= steepness)
        is_found = is_exact & (guess >= low) & (guess <= smaller(high, room))
        is_cornered = (high - low <= resolution) | (low >= room)

        is_trusted = (guess > low) & (guess < smaller(high, 100 * t)) & (now["doubt"] < _TRUSTED_ROUNDS)
        halved = where(low > 0, (low + high) / 2, high / 4)
        return {
            "is open": ~(is_found | is_cornered),
            "t": smaller(where(is_trusted, guess, where(high < math.inf, halved, 4 * t)), room),
            "low": where(is_found, guess, low),
            "high": high,
            "penalty": where(
                is_found | is_short, rise.penalty(where(is_found, sign * step, 0)), now["penalty"]
            ),
            "doubt": where(now["doubt"] < _TRUSTED_ROUNDS, now["doubt"] + 1, _TRUSTED_ROUNDS - 1),
            "rounds": now["rounds"] + 1,
        }

    first = smaller(steepness * scale, room)  # exact if V is the parabola with this slope and curvature
    second = first + halley(first)[-1]  # One step needs no bracket, and most pixels need only one more.
    state = {
        "is open": first > 1e-150,
        "t": where((second > first / 8) & (second < 8 * first), smaller(second, room), first),
        "low": 0.0,
        "high": math.inf,
        "penalty": 0.0,
        "doubt": 0.0,
        "rounds": 1.0,
    }
    end = repeat(state, bracketed, _MOST_ROUNDS)  # type: ignore[arg-type]
    moved = where(
        end["low"] >= room, where(line.slope > 0, lower, upper), line.clipped(u + sign * end["low"])
    )
    return {"u": moved, "penalty": end["penalty"], "evaluations": end["rounds"], "unsolved": end["is open"]}
