"""Nesterov's and Chambolle and Pock's methods, against their textbook loops."""

import numpy as np
import pytest
from formulas import CONVEX, make_case
from hypothesis import given
from hypothesis import strategies as st

import dgexp
from dgexp.compiler import passes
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
def test_primal_dual_follows_its_formulas_on_any_number_of_threads(parts, shape, monkeypatch):
    monkeypatch.setattr(passes, "parts_for", lambda values: parts)
    f = F[: shape[0], : shape[1]]
    x, mean, ahead, dual, tau = f, f, f, np.zeros((2, *shape)), 0.7
    for k in range(19):
        weight, shrink = 12 / (12 + k), 1 / np.sqrt(1 + tau)
        dual += 0.985 * (4 + 2 * tau) / (1 + 0.6 / (2 - weight)) / (8 * tau) * np.stack(differences(ahead))
        dual /= np.maximum(1, np.hypot(*dual) / 0.1)
        x = (x - tau * add_adjoint(-f, *dual)) / (1 + tau)
        ahead, mean, tau = x + 0.3 * shrink * (x - mean), mean + weight * (x - mean), shrink * tau
    result = dgexp.solve(dgexp.Denoising(f, 0.1, 0), dgexp.PrimalDual(), tau=0.7, max_steps=19, tol=0)
    np.testing.assert_allclose(result.x, mean, rtol=0, atol=1e-13)
    assert result.energy == pytest.approx(Energy(f, 0.1, 0).value(mean))


def _same(one, other):
    np.testing.assert_array_equal(one.x, other.x)
    columns = one.history.columns.drop("seconds")
    assert one.history[columns].equals(other.history[columns]) and one.message == other.message


@pytest.mark.parametrize("parts", [1, 2, 7])
@pytest.mark.parametrize("shape", [(300, 21), (40, 64), (3, 1)])
def test_neither_threads_nor_a_callback_change_a_primal_dual_run(parts, shape, monkeypatch):
    problem = dgexp.Denoising(np.random.default_rng(1).random(shape), 0.1, 0)
    watched = dgexp.solve(problem, tol=1e-4, callback=lambda progress: None)
    monkeypatch.setattr(passes, "parts_for", lambda values: parts)
    _same(dgexp.solve(problem, tol=1e-4), watched)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_exact_denoising_has_no_preferred_unit(scale):
    found, usual = (dgexp.solve(dgexp.Denoising(k * F, k * 0.1, 0)) for k in (scale, 1))
    np.testing.assert_allclose(found.x / scale, usual.x, rtol=0, atol=1e-12)


@pytest.mark.parametrize("alpha", [0, 1e-25])
def test_exact_denoising_with_next_to_no_penalty_keeps_the_picture(alpha):
    result = dgexp.solve(dgexp.Denoising(F, alpha, 0))
    assert result.status == "converged" and np.array_equal(result.x, F)


@given(
    st.tuples(st.integers(1, 20), st.integers(2, 20)),
    st.floats(-3, 0.5),
    st.tuples(st.floats(0.5, 2), st.floats(0.5, 2)),
    st.floats(-1, 2),
    st.integers(0, 999),
)
def test_the_long_steps_of_exact_denoising_converge(shape, log_alpha, spacing, log_tau, seed):
    f = np.random.default_rng(seed).random(shape).round(seed % 3)
    problem = dgexp.Denoising(f, 10**log_alpha, 0, spacing=spacing)
    result = dgexp.solve(problem, tau=10**log_tau, method="primal_dual")
    near = dgexp.solve(dgexp.Denoising(f, 10**log_alpha, 1e-6, spacing=spacing), tol=1e-4).x
    assert result.status == "converged"
    assert result.energy <= problem.energy(near) + 1e-6 * problem.energy(f)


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
