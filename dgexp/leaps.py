"""Taking several steps in one pass over memory, while nobody looks at the iterates between.

A leap is scouted first, and stands only if the run would have taken all its steps one by one. Otherwise it
is cut short and scouted again. So leaps change the time that a run takes, and nothing else.
"""

import math

from dgexp.log import Log
from dgexp.methods.base import CLOSE, Iterate, Leaper
from dgexp.problems.base import Figures
from dgexp.steps import FixedSteps


def run_in_leaps(stepper: Leaper, steps: FixedSteps, log: Log) -> None:
    """Run to the end. After a surprise the leaps begin again from single steps, so that few are wasted."""
    stride, going = stepper.depth, True
    while going:
        before, count = log.current.energy, min(stride, _steps_in_sight(log))
        found = stepper.scout(log.current, steps.tau, count, steps.spare.x) if count > 1 else []
        calm = _calm_steps(log, before, found)
        if 1 < calm < count:
            stepper.scout(log.current, steps.tau, calm, steps.spare.x)
        if calm > 1:
            going = _land(stepper, steps, log, found[:calm])
        else:
            going = log.accept(steps.advance(log.current))
        expected = calm == count if found else _is_calm(log, before, log.current.energy)
        stride = min(2 * stride, stepper.depth) if expected else 1


def _steps_in_sight(log: Log) -> int:
    """How many steps are left before the limit and, at the recent rate, before the run may end."""
    left, recent = log.stopping.max_steps - log.rows[-1].step, log.rows[-4:]
    now, goal = recent[-1].gradient_norm, log.stopping.tol * log.rows[0].gradient_norm
    if not 0 < now < recent[0].gradient_norm:
        return left
    if log.settles and log.current.change < 0:  # A step's gain falls as the square of the gradient.
        goal = max(goal, now * math.sqrt(CLOSE * abs(log.current.energy) / -log.current.change))
    rate = math.log(recent[0].gradient_norm / now) / (len(recent) - 1)
    return int(min(left, math.log(now / goal) / rate)) if 0 < goal < math.inf and rate > 0 else left


def _is_calm(log: Log, before: float, energy: float) -> bool:
    """Whether a step between these energies needs no look at its iterate."""
    return energy < before - CLOSE * abs(before) if log.settles else energy <= log.rows[0].energy


def _calm_steps(log: Log, before: float, found: list[Figures]) -> int:
    """How many of the scouted steps can be taken unseen. One that ends the run must be the last."""
    for taken, (energy, gradient_norm) in enumerate(found):
        if not (_is_calm(log, before, energy) and math.isfinite(gradient_norm)):
            return taken
        if gradient_norm <= log.stopping.tol * log.rows[0].gradient_norm:
            return taken + 1
        before = energy
    return len(found)


def _land(stepper: Leaper, steps: FixedSteps, log: Log, found: list[Figures]) -> bool:
    """Record a leap's steps, which share its time equally. Only the last one's `x` is its own."""
    x = steps.spare.x
    steps.recycle(log.current)
    since, share = log.rows[-1].seconds, (log.elapsed() - log.rows[-1].seconds) / len(found)
    for taken, (energy, gradient_norm) in enumerate(found, 1):
        state = Iterate(x, energy, gradient_norm, steps.tau)
        stepper.describe(log.current, state)
        going = log.accept(state, since + taken * share)
    stepper.land(log.current)
    return going
