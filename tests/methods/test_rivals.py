"""Nesterov's and Chambolle and Pock's methods, against their textbook loops."""

import numpy as np
import pytest
from formulas import CONVEX, make_case

import dgexp
from dgexp.numerics import vectors
from experiments.bench.plain import Energy, add_adjoint, differences, unsmoothed_minimum

F = np.random.default_rng(0).random((14, 19))


@pytest.mark.parametrize("kind", ["denoise-grey-1", "deblur-colour-1"])
def test_nesterov_is_the_textbooks(kind):
    case, tau = make_case(kind), 0.04
    x = y = case.f
    for k in range(5):
        momentum = (1 - tau**0.5) / (1 + tau**0.5) if kind.startswith("denoise") else k / (k + 3)
        x, before = y - tau * case.gradient(y), x
        y = x + momentum * (x - before)
    result = dgexp.solve(case.problem, dgexp.Nesterov(), tau=tau, max_steps=5, tol=0)
    np.testing.assert_allclose(result.x, x, atol=1e-13)
    assert (
        result.energy == pytest.approx(case.energy(x)) and result.history.gradient_evaluations.iloc[-1] == 5
    )


@pytest.mark.parametrize("parts", [1, 2, 5, 20])
@pytest.mark.parametrize("shape", [(14, 19), (1, 6), (7, 1)])
def test_primal_dual_is_the_textbooks_on_any_number_of_threads(parts, shape, monkeypatch):
    monkeypatch.setattr(vectors, "parts_for", lambda values: parts)
    f = F[: shape[0], : shape[1]]
    x, ahead, dual, tau = f, f, np.zeros((2, *shape)), 0.7
    for _ in range(6):
        dual += np.stack(differences(ahead)) / (8 * tau)
        dual /= np.maximum(1, np.hypot(*dual) / 0.1)
        x, before, theta = (x - tau * add_adjoint(-f, *dual)) / (1 + tau), x, 1 / np.sqrt(1 + tau)
        ahead, tau = x + theta * (x - before), theta * tau
    result = dgexp.solve(dgexp.Denoising(f, 0.1, 0), dgexp.PrimalDual(), tau=0.7, max_steps=6, tol=0)
    np.testing.assert_allclose(result.x, x, atol=1e-13)
    assert result.energy == pytest.approx(Energy(f, 0.1, 0).value(x))


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
@pytest.mark.parametrize("start", [None, 100 * F[::-1]])
def test_exact_denoising_stops_by_its_duality_gap(tol, start):
    energy = Energy(F, 0.1, 0)
    result, lowest = dgexp.solve(energy.problem(), tol=tol, x0=start), unsmoothed_minimum(energy, 5000)
    assert result.status == "converged" and "duality gap" in result.message
    assert result.energy - lowest <= tol * (energy.value(F) - lowest)


@pytest.mark.parametrize("kind", CONVEX)
def test_exact_total_variation_is_the_limit_of_the_smoothed(kind):
    exact = make_case(kind, beta=0.0)
    result = dgexp.solve(exact.problem)
    near = exact.energy(dgexp.solve(make_case(kind, beta=1e-12).problem, max_steps=10**5, tol=1e-7).x)
    assert result.status == "converged" and exact.energy(result.x) == pytest.approx(near, rel=2e-5)
    assert result.energy == pytest.approx(exact.energy(result.x))


def test_exact_total_variation_of_a_volume_that_is_a_step():
    step = np.broadcast_to([0.0, 0, 0, 1, 1], (5, 5, 5))
    np.testing.assert_allclose(dgexp.denoise(step, 0.3, beta=0)[2, 2], [0.1, 0.1, 0.1, 0.85, 0.85], atol=2e-3)


@pytest.mark.parametrize(
    ("problem", "method", "tau", "cause"),
    [
        *(
            (dgexp.Denoising(F, beta=0), name, None, "beta > 0")
            for name in ("euler", "gonzalez", "itoh_abe", "lbfgsb")
        ),
        (dgexp.Denoising(F, p=0.5), "primal_dual", None, "p = 1"),
        (dgexp.Denoising(F), "nesterov", dgexp.DoubleOrHalve(), "memory"),
    ],
)
def test_what_cannot_work_says_why(problem, method, tau, cause):
    with pytest.raises(dgexp.InputError, match=cause):
        dgexp.solve(problem, method, tau=tau)
