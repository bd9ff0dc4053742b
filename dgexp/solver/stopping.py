"""When a run ends, and with which status."""

import math
from dataclasses import dataclass

from dgexp.energies import valid
from dgexp.errors import InputError, Unsolved
from dgexp.methods.stepper import CLOSE, Iterate, Stepper
from dgexp.runtime.arrays import Array
from dgexp.solver.minimum import FEW, second_opinion
from dgexp.solver.result import Row, Status
from dgexp.solver.second_look import lower_point

Ending = tuple[Status, str]

GRACE = 1.0
"""The seconds beyond `max_seconds` in which a step may still finish."""

_MOST_STEPS_OF_A_FLOW = 10**7
_SHORTEST_REST = 30  # steps. A method that draws random numbers may pause for a few.
_KINK = (
    "a density has a corner here; leave a norm to PrimalDual, and round any other off, as √(r² + ε) does |r|"
)
_STUCK = "the run is stuck at a wall where the energy is not finite, and may be short of the minimum"


@dataclass(frozen=True)
class Stopping:
    max_steps: int | None
    tol: float
    final_time: float | None = None
    max_seconds: float | None = None
    ftol: float | None = None

    def __post_init__(self) -> None:
        valid.count("max_steps", self.step_limit)
        valid.number("tol", self.tol, zero=True)
        if self.final_time is not None:
            valid.number("final_time", self.final_time, zero=True)
        if self.max_seconds is not None:
            valid.number("max_seconds", self.max_seconds, infinite=True)
        if self.ftol is not None:
            valid.number("ftol", self.ftol)

    @property
    def step_limit(self) -> int:
        if self.max_steps is not None:
            return self.max_steps
        return 10_000 if self.final_time is None else _MOST_STEPS_OF_A_FLOW

    def require_reachable(self, tau: float) -> None:
        """Refuse at once a final time that steps of this size would take too many to reach."""
        if self.step_limit == _MOST_STEPS_OF_A_FLOW and (self.final_time or 0) / tau > self.step_limit:
            raise InputError(
                f"final_time takes more than {self.step_limit:,} steps of tau = {tau:g}; raise tau, or set "
                "max_steps"
            )

    def shortened(self, time: float, tau: float) -> float:
        """τ, or what is left until the final time. A sliver that rounding would leave joins this step."""
        left = math.inf if self.final_time is None else self.final_time - time
        return left if left <= tau * (1 + 1e-9) else tau

    def time_after(self, time: float, tau: float) -> float:
        is_last = self.final_time is not None and tau == self.final_time - time
        return self.final_time or 0.0 if is_last else time + tau


def has_blown_up(first: float, lowest: float, last: float) -> bool:
    """Whether V has risen a thousandfold: of its first value or, if that is more, of all that it fell."""
    return last - first > 1e3 * max(abs(first), first - lowest) > 0


class StoppingTest:
    """Judges one run. Its methods return whether the run goes on."""

    def __init__(self, stopping: Stopping, stepper: Stepper, start: Iterate, has_tau: bool) -> None:
        model = stepper.model
        self.model = model
        self.stopping = stopping
        self.settles = stepper.settles
        # Such a run may as well follow the search for a lower point to its end.
        self._follows_search = stepper.free_to_jump and model.size <= FEW and not model.is_picture
        self._may_jump = stepper.free_to_jump
        self._claim = ""
        self._at_wall = False
        self.has_tau = has_tau
        self.has_duals = stepper.has_duals
        self.first_energy = start.energy
        self.first_norm = start.gradient_norm
        self.goal = stopping.tol * start.gradient_norm  # for ‖∇V‖
        energy, norm = model.usual_start(start.x) or (start.energy, start.gradient_norm)
        self._usual_energy = energy
        self._energy_scale = min(abs(start.energy), abs(energy))
        if stopping.tol > 0 and not self.has_duals and norm < start.gradient_norm:
            self.goal = min(self.goal, max(stopping.tol * norm, 2 * model.gradient_noise(start.x)))
        self._least_goal = model.epsilon * self.goal / (stopping.tol or 1.0)  # All forces may fall to zero.
        self.ending: Ending | None = None
        self.lower: Array | None = None  # proof that the run is not at a minimum
        self._quiet = False
        self.rows = list[Row]()  # the history's
        self._least = list[tuple[float, float]]()  # V and ‖∇V‖ so far, at each step
        self._final_time = math.inf if stopping.final_time is None else stopping.final_time
        self._next_check = 0  # Before this step, only the gradient or a change of V can end the run.
        self._next_look = 0, math.inf  # The step, or the progress, at which to look for such proof again.

    def _end(self, status: Status, message: str) -> bool:
        self.ending = status, message
        return False

    def interrupt(self, step: int) -> bool:
        return self._end(Status.MAX_STEPS, f"the callback stopped the run at step {step}")

    def is_routine(self, state: Iterate, last: Row) -> bool:
        """Whether no test can end the run here, so that none need be made."""
        if last.step + 1 >= self._next_check or last.time + 2 * state.tau >= self._final_time:
            return False
        if self.has_duals:
            return math.isnan(state.gap) and -math.inf < state.energy < self.first_energy
        has_fallen = -math.inf < state.energy < last.energy - 1e3 * self.model.epsilon * abs(last.energy)
        return has_fallen and self.goal < state.gradient_norm < math.inf

    def _lowest(self, step: int = -1) -> tuple[float, float]:
        """The least V and the least ‖∇V‖ up to a step."""
        for row in self.rows[len(self._least) :]:
            energy, norm = self._least[-1] if self._least else (math.inf, math.inf)
            self._least.append((min(energy, row.energy), min(norm, row.gradient_norm)))
        return self._least[step]

    def admits(self, state: Iterate, last: Row) -> bool:
        """Whether a step is worth recording. One that gains nothing ends the run, but gives it no status."""
        needs_gradient = self.model.has_gradient and not self.has_duals
        if not math.isfinite(state.energy) or (needs_gradient and not state.gradient_norm < math.inf):
            return self._end(
                Status.DIVERGED, f"V is not finite after step {last.step + 1}; try a smaller tau"
            )
        noise = self.model.change_noise(last.energy)
        self._quiet = self.settles and abs(state.change) <= max(CLOSE * abs(last.energy), noise)
        return not (self._quiet and state.change >= -noise)

    def has_exploded(self, energy: float) -> bool:
        """An unstable run grows geometrically. This catches it well before the numbers overflow."""
        return energy - self.first_energy > 1e12 * abs(self.first_energy) > 0

    def continues(self, state: Iterate, step: int) -> bool:
        model = self.model
        tol = self.stopping.tol
        self._next_check = 0
        self._claim = ""
        self.lower = None
        progress = state.gradient_norm
        if self.has_duals:
            self._claim = self._exact_claim(state, step)
        elif state.gradient_norm <= self.goal:
            self._claim = f"the gradient fell to {tol:g} of its start at step {step}"
            if state.gradient_norm > (goal := self._goal_by_forces(state)):
                noise = 2 * model.gradient_noise(state.x)
                if state.gradient_norm <= noise:
                    return False
                self.goal = max(goal, noise)
                self._claim = ""
        elif not model.has_gradient and self._has_rested(state, step):
            self._claim = f"step {step} gained less than tol² of all that was gained"
            progress = (-state.change) ** 0.5
        if self._claim and self._follows_search and step < self.stopping.step_limit:
            return False
        if self._claim and self._is_minimum(state, step, progress):
            return self._end(Status.CONVERGED, self._claim)
        if self._claim and self.lower is not None and (self._may_jump or state.gradient_norm == 0):
            return False
        if self._quiet and model.is_picture and state.gradient_norm <= 2 * model.gradient_noise(state.x):
            return False
        if step >= 64 and step.bit_count() == 1 and tol > 0 and self._is_held_by_corner(state, step):
            return self._end(Status.FAILED, f"the gradient has stopped falling by step {step}; {_KINK}")
        if self.has_exploded(state.energy):
            return self._end(
                Status.DIVERGED, f"V grew to {state.energy:.3g} by step {step}; try a smaller tau"
            )
        if not self._claim and self.stopping.ftol is None and self.stopping.max_seconds is None:
            self._next_check = min(max(1 << step.bit_length(), 64), self.stopping.step_limit)
        return True

    def _has_rested(self, state: Iterate, step: int) -> bool:
        allowed = self.stopping.tol**2 * (self.first_energy - state.energy)
        is_long_enough = step >= _SHORTEST_REST and self._lowest(step // 2)[0] - state.energy <= allowed
        return 0 <= -state.change <= allowed and (self.settles or is_long_enough)

    def _is_held_by_corner(self, state: Iterate, step: int) -> bool:
        recent = self._lowest(step // 2)[0] - self._lowest()[0]
        is_at_rest = recent <= 100 * self.stopping.tol * (self.first_energy - self._lowest()[0])
        return is_at_rest and self._stalls_at_corner(state, step)

    def _stalls_at_corner(self, state: Iterate, step: int) -> bool:
        """Whether the gradient has not halved in the second half of the run, and has a jump."""
        is_stalled = step >= _SHORTEST_REST and self._lowest()[1] > max(
            self._lowest(step // 2)[1] / 2, self.goal
        )
        return is_stalled and self._is_at_kink(state)

    def has_time(self, state: Iterate, row: Row) -> bool:
        """Whether no limit is reached yet."""
        step = row.step
        stopping = self.stopping
        tol = stopping.tol
        if stopping.ftol is not None and 0 < -state.change < stopping.ftol * abs(state.energy):
            return self._end(Status.FTOL, f"step {step} lowered V by less than {stopping.ftol:g} of it")
        if stopping.final_time is not None and row.time >= stopping.final_time:
            return self._end(Status.FINAL_TIME, f"the flow reached the time {row.time:g} at step {step}")
        if stopping.max_seconds is not None and row.seconds >= stopping.max_seconds:
            return self._end(
                Status.MAX_SECONDS,
                f"stopped at the limit of {stopping.max_seconds:g} seconds, at step {step}",
            )
        if step >= stopping.step_limit:
            still = ", short of a minimum"
            if row.gradient_norm > tol * self.first_norm > 0 or (tol == 0 < self.first_norm):
                still = f" with the gradient at {row.gradient_norm / self.first_norm:.2g} of its start"
            advice = _KINK if tol > 0 and self._stalls_at_corner(state, step) else "raise max_steps"
            return self._end(Status.MAX_STEPS, f"stopped at the limit of {step} steps{still}; {advice}")
        return True

    def last_word(self, ending: Ending, last: Row) -> Ending:
        """A method may pass through high energies and come back, so only the last one counts."""
        if ending[0] != Status.DIVERGED and has_blown_up(self.first_energy, self._lowest()[0], last.energy):
            return Status.DIVERGED, f"V grew to {last.energy:.3g} by step {last.step}; try a smaller tau"
        return ending

    def _goal_by_forces(self, state: Iterate) -> float:
        """The gradient must also be small beside the fit's own and the penalty's own.

        With a tiny or a huge α one term dwarfs the other at the start. The gradient then falls by any share
        as soon as that term is satisfied, before the other has had its say.
        """
        tol = self.stopping.tol
        force = self.model.weakest_force(state.x)
        return math.inf if force is None else max(min(100 * tol, math.sqrt(tol)) * force, self._least_goal)

    def _exact_claim(self, state: Iterate, step: int) -> str:
        """Either the duality gap proves the result, or V comes to rest and the optimality conditions hold.

        Those are measured against V itself, since with a small α nearly all of the first energy is the fit's.
        """
        tol = self.stopping.tol
        size = abs(state.energy)
        is_denoising = self.model.traits.is_denoising and self.model.traits.is_convex  # Its gap is tight.
        gained = min(self.first_energy, self._usual_energy) - state.energy
        if state.gap <= tol * min(max(gained + state.gap, 0), math.inf if is_denoising else size) < math.inf:
            return f"the duality gap fell to {tol:g} of V(data) − V* at step {step}"
        if state.gap <= CLOSE * size:
            return f"the duality gap fell to the rounding of V at step {step}"
        if size <= CLOSE**2 * self._energy_scale and self.model.traits.is_never_negative:
            return f"V fell to the rounding of zero at step {step}"
        recent = self._lowest(step // 2)[0] - self._lowest()[0] + state.energy - self._lowest()[0]
        allowed = 10 * tol * min(max(gained, 1e-3 * size), size) + self.model.change_noise(state.energy)
        if recent <= allowed and state.residual <= math.sqrt(tol) and not is_denoising:
            return f"V came to rest, and the optimality residual fell to {math.sqrt(tol):g}, at step {step}"
        return ""

    def _clearly(self, state: Iterate, fraction: float) -> float:
        """A fall of V that shows a point to be no minimum. Where V is 0, rounding x still moves it."""
        model = self.model
        rounding = model.gradient_noise(state.x) * (
            model.gradient_noise(state.x) + 1e3 * model.epsilon * model.span
        )
        return fraction * max(abs(state.energy), 1e-6 * self._energy_scale) + rounding

    def _is_minimum(self, state: Iterate, step: int, progress: float) -> bool:
        """A small gradient proves a minimum only if V is convex and has no hidden corner."""
        traits = self.model.traits
        if self.has_duals or (traits.is_convex and not traits.other_corner):
            return True
        if step < min(self._next_look[0], self.stopping.step_limit) and progress >= self._next_look[1]:
            return False
        self._next_look = 2 * step + 1, progress / 100
        if (objective := self.model.as_objective()) is not None:
            return second_opinion(
                objective, state.x, state.energy, self.stopping.tol, thorough=False
            ).is_minimum
        self.lower = lower_point(self.model, state, self._clearly(state, max(self.stopping.tol, 1e-9)), False)
        return self.lower is None

    def after_standstill(self, state: Iterate, step: int) -> Ending:
        """Judge a run whose steps gain nothing: is there nothing left, or can this method not reach it?"""
        if not self._can_fall(state):
            return Status.CONVERGED, self._claim or f"rounding leaves nothing to gain after step {step}"
        if self._at_wall:
            return Status.FAILED, f"step {step + 1} gains nothing: {_STUCK}"
        if self._is_at_kink(state):
            return Status.FAILED, f"step {step + 1} gains nothing though the gradient is not small; {_KINK}"
        advice = "try another method"
        if state.gradient_norm == 0:
            advice = "the gradient is zero there, so start elsewhere"
        elif self.model.has_gradient and self.has_tau:
            advice = f"try a tau nearer to {2 / self.model.stiffness(state.x):.2g}, or another method"
        return Status.FAILED, f"step {step + 1} gains nothing though V can still fall; {advice}"

    def after_failure(self, state: Iterate, step: int, cause: Unsolved, advice: str) -> Ending:
        """Within rounding of a user's minimum, a step's equation is noise."""
        if not (cause.is_final or self.model.is_picture or self._can_fall(state)):
            return Status.CONVERGED, f"rounding leaves nothing to gain after step {step}"
        self.lower = None
        if self._at_wall:
            advice += f"; {_STUCK}"
        return Status.FAILED, f"step {step + 1} was not solved: {cause}{'' if cause.is_final else advice}"

    def _can_fall(self, state: Iterate) -> bool:
        self._next_check = 0
        if (objective := self.model.as_objective()) is not None:
            verdict = second_opinion(objective, state.x, state.energy, self.stopping.tol, thorough=True)
            self.lower, self._at_wall = verdict
            return not verdict.is_minimum
        if self.lower is None:
            self.lower = lower_point(self.model, state, self._clearly(state, 1e-9), has_stalled=True)
        return self.lower is not None or self._is_at_kink(state)

    def _is_at_kink(self, state: Iterate) -> bool:
        """At a corner no single direction may lead down, short of the minimum."""
        traits = self.model.traits
        is_steep = state.gradient_norm > 1e-4 * self.first_norm
        return is_steep and bool(traits.has_corners or traits.other_corner)
