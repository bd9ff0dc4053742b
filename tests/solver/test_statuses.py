"""A status, a count and a time are what happened."""

import time

import numpy as np
import pytest

import dgexp

pytestmark = pytest.mark.filterwarnings("ignore::dgexp.ConvergenceWarning")
F = np.pad(np.full((8, 9), 0.5), 5) + np.random.default_rng(0).normal(0.2, 0.05, (18, 19))


def fit_of(formula):
    return type("Mine", (dgexp.Fit,), {"density": lambda self, v, f: formula(v, f)})()


class Anisotropic(dgexp.LocalPenalty):
    def density(self, u):
        return abs(u[0, 0] - u[-1, 0]) + abs(u[0, 0] - u[0, -1])


class Isotropic(dgexp.LocalPenalty):
    def density(self, u):
        return np.hypot(u[0, 0] - u[-1, 0], u[0, 0] - u[0, -1])


@pytest.mark.parametrize("alpha", [1e4, 1e7, 1e11])
@pytest.mark.parametrize("method", [None, "momentum_sor", "lbfgsb", "fista", "adaptive_itoh_abe"])
def test_a_huge_alpha_converges_to_the_mean_or_not_at_all(alpha, method):
    result = dgexp.solve(dgexp.Denoising(F, alpha), method, max_steps=3000)
    assert result.status != "converged" or np.abs(result.x - F.mean()).max() < 3e-3
    assert result.status == "converged" or method is not None or alpha > 1e7


@pytest.mark.parametrize("alpha", [1e-8, 1e-11])
def test_rounding_is_not_blamed_while_a_hole_is_off(alpha):
    hole = np.pad(np.ones((10, 11), bool), 4)
    problem = dgexp.Inpainting(np.where(hole, 0, F), hole, alpha, bounds=(0.22, 0.8))
    best = dgexp.solve(problem, "momentum_sor")
    result = dgexp.solve(problem, "lbfgsb")
    assert best.status == "converged" and np.ptp(best.x[hole]) < 0.1
    assert (result.status == "converged") == (np.abs(result.x - best.x).max() < 5e-3)


@pytest.mark.parametrize("method", [None, "euler", "itoh_abe", "nesterov", "fista"])
def test_a_minimum_at_zero_is_reached(method):
    result = dgexp.solve(dgexp.Denoising(F, 0.01, fit=fit_of(lambda v, f: v**2 / 2)), method)
    assert result.status == "converged" and np.abs(result.x).max() < 1e-5


@pytest.mark.parametrize("method", [None, "itoh_abe", "fista", "lbfgsb", "euler", "nesterov"])
@pytest.mark.parametrize(
    "terms", [{"penalty": Anisotropic()}, {"penalty": Isotropic()}, {"fit": fit_of(lambda v, f: abs(v - f))}]
)
def test_a_corner_is_named(terms, method):
    result = dgexp.solve(dgexp.Denoising(F, 0.4, **terms), method, max_steps=2500)
    if method is None:
        assert (result.method, result.status) == (
            "primal_dual",
            "converged",
        ) and result.gap < 1e-3 * result.energy
    else:
        assert result.status != "converged" and "corner" in result.message


def test_a_smooth_formula_with_branches_is_not_said_to_have_a_corner():
    result = dgexp.solve(dgexp.Denoising(F, 0.4, penalty=dgexp.Huber(0.01)), "euler", tau=0.1, max_steps=300)
    assert result.status == "max_steps" and "raise max_steps" in result.message


def test_a_method_that_pauses_has_not_converged():
    class Pausing(dgexp.Method):
        def prepare(self, problem, x0):
            self.count = 0

        def step(self, problem, x, tau):
            self.count += 1
            return x - 0.25 * np.sign(x) * (self.count % 10 == 1)

    ridge = dgexp.Objective(lambda x: np.abs(x).max())
    result = dgexp.solve(ridge, Pausing(), tau=1.0, x0=np.ones(60))
    assert result.status == "converged" and result.energy == 0


def test_a_solve_inside_an_energy_is_one_evaluation_on_the_outer_clock():
    calls = []

    def error(a):
        calls.append(a)
        return dgexp.solve(
            dgexp.Denoising(F, np.exp(a[0])), callback=lambda now: time.sleep(1e-3), max_steps=2
        ).x.var()

    last = dgexp.solve(
        dgexp.Objective(error), "itoh_abe", tau=9.0, x0=[-1.0], max_steps=2, tol=0
    ).history.iloc[-1]
    assert last.gradient_evaluations == 0 and 0 < last.energy_evaluations <= len(calls)
    assert last.seconds >= 2e-3 * last.energy_evaluations


def test_max_seconds_ends_a_step_that_goes_on():
    def gradient(x):
        time.sleep(0.1)
        return 4 * x**3

    problem = dgexp.Objective(lambda x: np.sum(x**4), gradient)
    result = dgexp.solve(problem, "mean_value", tau=1e3, x0=[3.0, 1.0], max_seconds=0.05)
    assert (result.status, result.steps) == ("max_seconds", 0) and "cut off" in result.message


@pytest.mark.parametrize("alpha", [1e-9, 1e-5])
def test_chambolle_pock_lowers_a_poisson_energy_at_its_own_tau(alpha):
    counts = np.random.default_rng(0).poisson(3 * np.abs(F)).astype(float)
    problem = dgexp.Deblurring(counts, np.ones((3, 3)) / 9, alpha, fit=dgexp.Poisson())
    result = dgexp.solve(problem, "chambolle_pock", max_steps=300)
    assert result.status != "diverged" and result.energy < problem.energy(problem.start)


def test_counts_that_no_picture_explains_are_named():
    problem = dgexp.Reconstruction([3.0, 1.0], [[1.0, 1.0], [0, 0]], (1, 2), fit=dgexp.Poisson())
    with pytest.raises(dgexp.InputError, match=r"index 1.*background"):
        dgexp.solve(problem)


@pytest.mark.parametrize(
    ("tau", "steps", "status"), [(3, 4, "max_steps"), (3, 5, "diverged"), (2, 500, "max_steps")]
)
def test_a_run_has_diverged_once_its_energy_has_risen_a_thousandfold(tau, steps, status):
    """On x²/2, Euler multiplies V by (1 − τ)². Five steps of τ = 3 give 1024, and τ = 2 oscillates."""
    problem = dgexp.Objective(lambda x: x @ x / 2, lambda x: x)
    result = dgexp.solve(problem, "euler", x0=np.ones(3), tau=tau, max_steps=steps, tol=0)
    assert result.status == status
    assert result.history["energy"].to_numpy()[-1] == pytest.approx(1.5 * (1 - tau) ** (2 * steps))
