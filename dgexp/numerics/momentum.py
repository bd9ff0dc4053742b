"""How hard to relax, and how much momentum to add, in red–black sweeps."""

import math


def schedule(streak: int, stiffness: float, strongly_convex: bool) -> tuple[float, float]:
    """The relaxation factor ω and the momentum m, `streak` steps after the momentum was last dropped.

    The momentum grows like Nesterov's k/(k + 3), and more slowly for a mild problem. If the curvature lies
    between 1 and the stiffness L, it stops at his (√κ − 1)/(√κ + 1), where sweeps make κ about L/11.

    A sweep multiplies its fastest modes by 1 − ω, and with momentum they stay stable while
    (ω − 1)(1 + 2m) < 1. Within that, a stiff problem wants a large ω, as in the theory of SOR.

    Only the forms come from theory. Their constants were fitted to the fewest steps on the benchmark's
    problems. A poor value costs steps and nothing else, since a step that would raise V is thrown away.
    """
    ease = 1 / math.sqrt(stiffness)
    if strongly_convex:
        most = max(0.0, (1 - 3.3 * ease) / (1 + 3.3 * ease))
        momentum = min(streak / (streak + 2.7 + 12 * ease), most)
        least = 1.3 - 0.3 / stiffness
    else:
        momentum = streak / (streak + min(3 + 20 * ease, 7))
        least = 1.3
    omega = max(least, min(2 / (1 + 2.6 * ease), 1 + 0.78 / (1 + 2 * momentum)))
    return omega if streak else min(omega, 1.25), momentum
