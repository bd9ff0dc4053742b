"""A status and a history say what happened: at walls, for a tiny α, and whatever a user's function does."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator

import dgexp
from dgexp.methods.stepper import Iterate, Stepper

RNG = np.random.default_rng(0)
SQUARE = np.pad(np.ones((6, 6)), 3)
NOISY = SQUARE + 0.1 * RNG.normal(size=SQUARE.shape)
A = RNG.normal(size=(80, SQUARE.size)) / 12
Y = A @ SQUARE.ravel()

MIXING = RNG.random((20, 8)) ** 4
COUNTS = RNG.poisson(MIXING @ (20 * RNG.random(8) * [1, 0, 0, 1, 0, 1, 0, 0]))


def likelihood(x):
    return (MIXING @ x).sum() - COUNTS @ np.log(MIXING @ x)


def likelihood_gradient(x):
    return MIXING.T @ (1 - COUNTS / (MIXING @ x))


def distance(centre, is_inside):
    return lambda x: np.sum((x - centre) ** 2) if is_inside(x) else np.inf, lambda x: 2 * (x - centre)


WALLS = {
    "bound": (*distance([-1, 5], lambda x: x[0] >= 0), [0.1, 0], 1),
    "oblique": (*distance([0, -1], lambda x: x.sum() >= 1), [0, 3], 2),
    "round": (*distance([2, 0], lambda x: x @ x <= 1), [0, 0.9], 1),
    "poisson": (
        lambda x: np.inf if x.min() < 0 else likelihood(x),
        likelihood_gradient,
        np.ones(8),
        minimize(likelihood, np.ones(8), jac=likelihood_gradient, bounds=[(0, None)] * 8, tol=1e-14).fun,
    ),
}


@pytest.mark.filterwarnings("ignore::dgexp.ConvergenceWarning")
@pytest.mark.parametrize("method", [None, "gonzalez", "mean_value", "itoh_abe", "lbfgsb", "itoh_abe_search"])
@pytest.mark.parametrize("wall", WALLS)
def test_a_run_at_a_wall_has_the_minimum_or_says_that_it_has_not(wall, method):
    energy, gradient, x0, lowest = WALLS[wall]
    result = dgexp.solve(dgexp.Objective(energy, gradient), method, x0=x0, max_steps=25)
    if result.status == "converged":
        assert result.energy == pytest.approx(lowest, abs=1e-4)
    else:
        assert result.status == "max_steps" or "wall" in result.message


@pytest.mark.parametrize("wall", ["bound", "poisson"])
def test_the_default_slides_along_a_wall(wall):
    energy, gradient, x0, lowest = WALLS[wall]
    result = dgexp.solve(dgexp.Objective(energy, gradient), x0=x0)
    assert result.status == "converged" and result.energy == pytest.approx(lowest, abs=1e-4)


def test_a_minimum_on_a_round_wall_is_one():
    result = dgexp.solve(dgexp.Objective(*WALLS["round"][:2]), x0=[0.0, 0.0])
    assert result.status == "converged" and result.energy == pytest.approx(1)


@pytest.mark.parametrize("alpha", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("unit", [1, 1e3])
def test_compressed_sensing_finds_the_picture_at_any_scale(alpha, unit):
    problem = dgexp.Reconstruction(unit * Y, unit * A, SQUARE.shape, alpha=alpha * unit**2, beta=0)
    result = dgexp.solve(problem)
    assert result.status == "converged" and result.energy <= 1.0001 * problem.energy(SQUARE)
    assert np.abs(result.x - SQUARE).max() < 30 * alpha + 1e-4


@pytest.mark.filterwarnings("ignore::dgexp.ConvergenceWarning")
@pytest.mark.parametrize("method", [None, "lbfgsb", "primal_dual"])
def test_a_fitted_picture_is_not_yet_the_minimum_for_a_tiny_alpha(method):
    problem = dgexp.Reconstruction(Y, A, SQUARE.shape, alpha=1e-9, beta=1e-6)
    fitted = np.linalg.lstsq(A, Y)[0].reshape(SQUARE.shape)
    result = dgexp.solve(problem, method, x0=fitted, max_steps=3)
    assert result.energy > 1.1 * problem.energy(SQUARE) and result.status != "converged"


@pytest.mark.parametrize("beta", [0, 1e-6])
def test_the_stored_minimum_is_within_its_error_for_a_tiny_alpha(beta):
    from dgexp.harness.execution.reference import solve_reference

    problem = dgexp.Reconstruction(Y, A, SQUARE.shape, alpha=1e-7, beta=beta)
    reference = solve_reference(problem, problem.start, dgexp.solve(problem, max_steps=0, tol=0))
    assert reference["energy"] - reference["error"] <= problem.energy(SQUARE) <= 1.001 * reference["energy"]


@pytest.mark.parametrize("method", [None, "lbfgsb", "gonzalez", "itoh_abe", "lagged_diffusivity"])
@pytest.mark.parametrize("factor", [1, np.float64(1.0000001)])
def test_an_operator_in_single_precision_converges(method, factor):
    B = A.astype("f4")
    single = LinearOperator(
        A.shape,
        lambda u: factor * (B @ u.astype("f4")),
        lambda v: factor * (B.T @ v.astype("f4")),
        dtype="f4",
    )
    best = dgexp.solve(dgexp.Reconstruction(Y, A, SQUARE.shape, alpha=0.02))
    result = dgexp.solve(dgexp.Reconstruction(Y, single, SQUARE.shape, alpha=0.02), method)
    assert result.status == "converged" and result.energy == pytest.approx(best.energy, rel=1e-5)


def untidy(function):
    """The same function, but it spoils its arguments and always answers in one array."""
    kept = {}

    def call(*arrays):
        result = np.asarray(function(*arrays))
        out = kept.setdefault(result.shape, np.empty(result.shape))
        out[...] = result
        for array in arrays:
            array[...] = np.nan
        return out

    return call


def _penalty(wrap):
    class Root(dgexp.Penalty):
        value = staticmethod(wrap(lambda t: np.sqrt(t + 1e-3)))
        derivative = staticmethod(wrap(lambda t: 0.5 / np.sqrt(t + 1e-3)))

    return dgexp.Denoising(NOISY, penalty=Root())


def _operator(wrap):
    return dgexp.Reconstruction(Y, LinearOperator(A.shape, wrap(A.dot), wrap(A.T.dot), dtype=float), (12, 12))


def _objective(wrap):
    parts = lambda x: np.cosh(x).sum(), np.sinh, lambda x, v: np.cosh(x) * v
    return dgexp.Objective(*map(wrap, parts))


@pytest.mark.parametrize("method", [None, "gonzalez", "mean_value", "itoh_abe"])
@pytest.mark.parametrize("make", [_penalty, _operator, _objective])
def test_a_users_function_may_keep_change_or_reuse_any_array(make, method):
    tidy, other = (
        dgexp.solve(make(wrap), method, x0=NOISY, max_steps=2, tol=0) for wrap in (lambda f: f, untidy)
    )
    assert other.steps == 2
    np.testing.assert_allclose(other.x, tidy.x, atol=1e-6)


def test_primal_dual_records_the_tau_that_it_took():
    blurred = dgexp.Deblurring(SQUARE, np.ones((3, 3)) / 9)
    a, b = (dgexp.solve(blurred, "primal_dual", tau=tau, max_steps=5, tol=0) for tau in (3.2, 100))
    assert set(a.history.tau[1:]) == {3.2} and set(b.history.tau[1:]) == {100} and (a.x != b.x).any()
    history = dgexp.solve(dgexp.Denoising(NOISY, beta=0), tau=2.0, max_steps=20, tol=0).history
    taus = history.tau.to_numpy()[1:]
    np.testing.assert_allclose(taus, [2, *(taus[:-1] / np.sqrt(1 + taus[:-1]))])
    assert history.gradient_norm.isna().all()


def test_a_rise_is_recorded_even_if_the_computed_change_denies_it(monkeypatch):
    def wrong(self, current: Iterate, out: Iterate, work):
        out.energy, out.gradient_norm = self.model.evaluate(out.x)
        out.change = -1.0

    class Uphill(dgexp.Method):
        def step(self, problem, x, tau):
            return x + tau * problem.gradient(x)

    monkeypatch.setattr(Stepper, "measure", wrong)
    problem = dgexp.Denoising(NOISY)
    result = dgexp.solve(problem, Uphill(), tau=0.01, max_steps=2, tol=0)
    assert result.energy == pytest.approx(problem.energy(result.x)) and result.energy > problem.energy(NOISY)
