"""What accelerates a method must show: in its iterates, or in steps that grow only like √(condition)."""

import numpy as np
import pytest
from scipy.sparse import diags, eye, kron, vstack

import dgexp

F = np.random.default_rng(0).random((20, 20))


def steps(method, problem, **options):
    result = dgexp.solve(problem, method, tol=1e-5, max_steps=50_000, **options)
    assert result.status == "converged"
    return result.steps


def test_fista_needs_about_the_root_of_the_condition_number():
    weights = np.geomspace(1, 1e4, 60)
    problem = dgexp.Objective(lambda x: weights @ x**2 / 2, lambda x: weights * x)
    assert steps("fista", problem, x0=1 / weights) < 2 * 100 * np.log(
        1e5
    )  # The gradient method needs 50 times that.


def test_the_momentum_of_adaptive_itoh_abe_pays():
    problem = dgexp.Denoising(F, 0.5, 1e-6)
    assert 2 * steps(dgexp.AdaptiveItohAbe(), problem) < steps(dgexp.AdaptiveItohAbe(momentum=False), problem)


def test_the_memory_of_multilevel_pays():
    problem = dgexp.Denoising(F, 0.2, 1e-6)
    assert 2 * steps("multilevel", problem) < steps(dgexp.LaggedDiffusivity(), problem)


@pytest.mark.parametrize("is_l1", [False, True])
def test_chambolle_pock_takes_the_published_steps(is_l1):
    """Algorithm 2 for least squares. For L1 it is algorithm 1, with a dual variable for the data term too."""
    line = diags([np.r_[0.0, np.ones(19)], -np.ones(19)], [0, -1])
    D = vstack([kron(line, eye(20)), kron(eye(20), line)])
    alpha, tau, f = 0.4, 0.2, F.ravel()
    sigma = 1 / (8 * tau)
    x, ahead, y, p = f, f, np.zeros((2, 400)), np.zeros(400)
    for _ in range(15):
        y = y + sigma * (0.5 if is_l1 else 1) * (D @ ahead).reshape(2, -1)
        y /= np.maximum(1, np.hypot(*y) / alpha)
        p = np.clip(p + 0.5 / tau * (ahead - f), -1, 1)
        moved = x - tau * D.T @ y.ravel()
        new, theta = (moved - tau * p, 1) if is_l1 else ((moved + tau * f) / (1 + tau), (1 + 2 * tau) ** -0.5)
        x, ahead, tau, sigma = new, new + theta * (new - x), theta * tau, sigma / theta
    problem = dgexp.Denoising(F, alpha, 0, fit=dgexp.L1(0) if is_l1 else None)
    found = dgexp.solve(problem, "chambolle_pock", tau=0.2, max_steps=15, tol=0).x
    np.testing.assert_allclose(found.ravel(), x, atol=1e-12)


def test_primal_dual_is_over_relaxed():
    """With α = 0 and a hole, a step is x̃ = (x + τf)/(1 + τ), and the next starts 1.9 times as far on."""
    problem = dgexp.Inpainting(F, F > 0.9, 0.0, 0)
    result = dgexp.solve(problem, "primal_dual", x0=F + 1, tau=0.1, max_steps=2, tol=0)
    assert (result.x - F)[F <= 0.9] == pytest.approx((1 + 1.9 * (1 / 1.1 - 1)) / 1.1)


def test_adaptive_itoh_abe_keeps_no_move_that_raises_the_energy():
    """The pixels do not interact, so each must fall by itself. Far out, trials overshoot."""
    f = 10 * F
    problem = dgexp.Denoising(f, 0.0, fit=dgexp.L1(1e-2))
    seen = [f + 30 * (F - 0.5)]
    method = dgexp.AdaptiveItohAbe(momentum=False)
    dgexp.solve(problem, method, x0=seen[0], max_steps=150, tol=0, callback=lambda now: seen.append(now.x))
    assert np.diff(np.abs(np.array(seen) - f), axis=0).max() <= 1e-12 and np.abs(seen[-1] - f).mean() < 1


def test_double_or_halve_follows_the_papers_rule():
    """On ½x², a midpoint step is best at τ = 2."""
    problem = dgexp.Objective(lambda x: x @ x / 2, lambda x: x)
    for first, taken in ((0.1, [0.2, 0.4, 0.8, 1.6]), (48, [48, 24, 12, 6])):
        result = dgexp.solve(
            problem, "gonzalez", tau=dgexp.DoubleOrHalve(first), x0=[1.0], max_steps=4, tol=0
        )
        assert result.history.tau[1:].tolist() == pytest.approx(taken)
