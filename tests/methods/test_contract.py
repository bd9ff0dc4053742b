"""What every method must do, on every picture problem."""

from functools import cache

import numpy as np
import pytest
from formulas import (
    CONVEX,
    KINDS,
    descending,
    down_the_columns,
    gonzalez_gradient,
    itoh_abe_gradient,
    make_case,
    mean_value_gradient,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import dgexp
from dgexp.compiler import passes, sweep
from dgexp.methods.names import METHODS
from dgexp.numerics import blur

DISCRETE = {
    "gonzalez": dgexp.Gonzalez(),
    "mean_value": dgexp.MeanValue(),
    **{order: dgexp.ItohAbe(order) for order in ("parallel", "lexicographic", "random")},
}
DESCENDING = {**DISCRETE, "lagged": dgexp.LaggedDiffusivity()}


def steps(problem, method, tau, count=1, **options):
    return dgexp.solve(problem, method, tau=tau, max_steps=count, tol=0, **options)


@pytest.mark.parametrize("tau", [0.05, 3.0, 100.0])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["gonzalez", "mean_value", "lexicographic"])
def test_a_step_solves_the_papers_equation(name, kind, tau):
    case = make_case(kind, (4, 5))
    problem, x = case.problem, np.random.default_rng(5).random(case.f.shape)
    y = steps(problem, DISCRETE[name], tau, x0=x).x
    if name == "gonzalez":
        discrete = gonzalez_gradient(case.energy, case.gradient, x, y)
    elif name == "mean_value":
        discrete = mean_value_gradient(problem.gradient, x, y)
    else:
        discrete = itoh_abe_gradient(case.energy, x, y, down_the_columns(x.shape))
    assert np.linalg.norm(y - x + tau * discrete) <= 1e-6 * np.linalg.norm(y - x)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", DISCRETE)
def test_both_defining_properties(name, kind):
    """With ∇̄V = (x − x′)/τ: ⟨∇̄V, x′ − x⟩ = V(x′) − V(x), and ∇̄V → ∇V as x′ → x."""
    case = make_case(kind)
    x = np.random.default_rng(5).random(case.f.shape)
    y = steps(case.problem, DISCRETE[name], 1.7, x0=x).x
    assert np.vdot((x - y) / 1.7, y - x) == pytest.approx(case.energy(y) - case.energy(x), rel=1e-7)
    y = steps(case.problem, DISCRETE[name], 1e-7, x0=x).x
    np.testing.assert_allclose((x - y) / 1e-7, case.gradient(x), atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", DESCENDING)
def test_the_energy_falls_at_every_tau(name, kind):
    case = make_case(kind, (9, 8), beta=1e-3)
    for tau in (1e-3, 0.1, 2.5, 100.0):
        energies = [case.energy(case.f)]
        result = steps(
            case.problem, DESCENDING[name], tau, 4, callback=lambda s, e=energies: e.append(case.energy(s.x))
        )
        assert result.steps == 4 and (np.diff(energies) < 0).all()
        np.testing.assert_allclose(result.history.energy, energies, rtol=1e-13)
        if name in DISCRETE:
            assert (result.history.dissipation_defect[1:].abs() <= -1e-6 * np.diff(energies)).all()


@given(
    st.sampled_from(list(DISCRETE)),
    st.sampled_from(CONVEX),
    st.tuples(st.integers(1, 12), st.integers(2, 12)),
    st.floats(-3, 2),
    st.floats(-4, 0),
    st.integers(0, 999),
)
def test_any_convex_step_from_a_random_start_is_solved(name, kind, shape, log_tau, log_beta, seed):
    case, tau = make_case(kind, shape, seed, beta=10**log_beta), 10**log_tau
    x = np.random.default_rng(seed + 1).random(case.f.shape)
    result = steps(case.problem, DISCRETE[name], tau, x0=x)
    assert result.steps == 1
    assert case.energy(x) - case.energy(result.x) == pytest.approx(
        np.sum((result.x - x) ** 2) / tau, rel=1e-6
    )


@cache
def scipy_minimiser(kind):
    case = make_case(kind, (4, 5))
    shape = case.f.shape
    found = minimize(
        lambda x: case.energy(x.reshape(shape)),
        case.f.ravel(),
        jac=lambda x: case.gradient(x.reshape(shape)).ravel(),
        method="L-BFGS-B",
        options={"ftol": 0, "gtol": 1e-9},
    )
    return found.x.reshape(shape)


@pytest.mark.parametrize("kind", CONVEX)
@pytest.mark.parametrize(
    ("method", "taus"),
    [
        *((method, (0.7, 4.0, dgexp.DoubleOrHalve(1.0))) for method in DISCRETE.values()),
        (dgexp.LaggedDiffusivity(), (None, 1.0)),
        (dgexp.ExplicitEuler(), (None, 0.05)),
        *((method, (None,)) for method in (dgexp.LBFGSB(), dgexp.Nesterov(), dgexp.PrimalDual())),
        (None, (None,)),
    ],
    ids=str,
)
def test_one_minimiser_for_all_methods_and_steps(method, taus, kind):
    for tau in taus:
        result = dgexp.solve(make_case(kind, (4, 5)).problem, method, tau=tau, tol=1e-6)
        assert result.status == "converged"
        np.testing.assert_allclose(result.x, scipy_minimiser(kind), atol=1e-4)


def suited(name, kind):
    """The problem, or its energy as an `Objective` if the method takes only those."""
    problem = make_case(kind, (4, 5)).problem
    try:
        METHODS[name]().check(problem.terms.traits)
    except dgexp.InputError:
        return dgexp.Objective(problem.energy, problem.gradient), problem.start
    return problem, problem.start


@pytest.mark.parametrize("kind", ["denoise-grey-1", "inpaint-grey-1", "deblur-grey-1"])
@pytest.mark.parametrize("name", METHODS)
def test_every_method_finds_the_minimiser_and_keeps_a_true_history(name, kind):
    problem, start = suited(name, kind)
    energies = [problem.energy(start)]
    result = dgexp.solve(
        problem,
        name,
        x0=start,
        tol=1e-5,
        max_steps=10**5,
        callback=lambda now: energies.append(problem.energy(now.x)),
    )
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, scipy_minimiser(kind), atol=1e-3)
    np.testing.assert_allclose(result.history.energy, energies, rtol=1e-12)
    assert result.gradient_norm == pytest.approx(np.linalg.norm(problem.gradient(result.x)), rel=1e-6)
    assert result.history[["seconds", "energy_evaluations", "gradient_evaluations"]].diff().min().min() >= 0


@pytest.mark.parametrize("kind", ["denoise-grey-1", "deblur-colour-1", "inpaint-grey-0.6"])
@pytest.mark.parametrize("name", METHODS)
def test_no_result_depends_on_the_number_of_threads(name, kind, monkeypatch):
    problem = make_case(kind, (23, 110)).problem
    found = []
    for parts in (1, 2, 7):
        for module in (passes, sweep, blur):
            monkeypatch.setattr(module, "parts_for", lambda values, parts=parts: parts)
        try:
            result = dgexp.solve(problem, name, max_steps=3, tol=0)
        except dgexp.InputError:
            pytest.skip("the method does not take this energy")
        found.append((result.x.tobytes(), result.history.drop(columns="seconds").to_numpy().tobytes()))
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize("kind", ["denoise-grey-1", "deblur-colour-1", "inpaint-grey-0.6"])
@pytest.mark.parametrize(
    ("method", "order"),
    [("gonzalez", 2), ("mean_value", 2), ("euler", 1), ("itoh_abe", 1), ("lagged_diffusivity", 1)],
)
def test_order_of_accuracy(method, order, kind):
    case = make_case(kind, (4, 5), beta=0.05)
    problem, shape = case.problem, case.f.shape
    flow = solve_ivp(
        lambda t, x: -problem.gradient(x.reshape(shape)).ravel(),
        (0, 0.4),
        case.f.ravel(),
        "DOP853",
        rtol=1e-12,
        atol=1e-12,
    )
    errors = [np.linalg.norm(steps(problem, method, 0.4 / n, n).x.ravel() - flow.y[:, -1]) for n in (16, 32)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_euler_is_the_plain_formula(kind):
    case = make_case(kind, (4, 5))
    x = case.f
    for _ in range(3):
        x = x - 0.05 * case.gradient(x)
    np.testing.assert_allclose(steps(case.problem, "euler", 0.05, 3).x, x, atol=1e-13)


@pytest.mark.parametrize("tau", [0.5, np.inf])
@pytest.mark.parametrize("warm_start", [True, False])
def test_lagged_diffusivity_solves_its_linear_equation(tau, warm_start):
    case = make_case("inpaint-grey-0.6")
    x, y = case.f, steps(case.problem, dgexp.LaggedDiffusivity(1e-12, warm_start), tau).x
    basis = np.eye(x.size).reshape(-1, *x.shape)
    down, across = (
        np.diff(basis, axis=k + 1, prepend=basis.take([0], k + 1)).reshape(x.size, -1).T / case.spacing[k]
        for k in (0, 1)
    )
    w = (
        case.alpha
        * case.p
        * ((down @ x.ravel()) ** 2 + (across @ x.ravel()) ** 2 + case.beta) ** (case.p / 2 - 1)
    )
    diffusion = down.T @ (w * (down @ y.ravel())) + across.T @ (w * (across @ y.ravel()))
    np.testing.assert_allclose(((y - x) / tau + ~case.mask * (y - case.f)).ravel(), -diffusion, atol=1e-10)


def test_a_seed_repeats_a_run():
    problem = make_case("deblur-grey-1").problem
    a, b, c = (steps(problem, dgexp.ItohAbe("random"), 1.0, 3, seed=seed).x for seed in (4, 4, 5))
    assert (a == b).all() and (a != c).any()


@given(
    st.sampled_from(KINDS),
    st.tuples(st.integers(1, 20), st.integers(1, 20)),
    st.floats(-6, 0),
    st.floats(-2, 1),
)
def test_the_default_never_raises_the_energy_and_reaches_its_tolerance(kind, shape, log_beta, log_alpha):
    case = make_case(kind, shape, beta=10**log_beta, alpha=10**log_alpha)
    energies = [case.energy(case.f)]
    result = dgexp.solve(case.problem, max_steps=10**5, callback=lambda s: energies.append(case.energy(s.x)))
    assert result.status == "converged" and (np.diff(energies) <= 1e-14 * energies[0]).all()
    first, last = (np.linalg.norm(case.problem.gradient(u)) for u in (case.f, result.x))
    assert last <= 1.01e-6 * first + 1e-12


@pytest.mark.parametrize("method", [None, *DESCENDING.values()], ids=str)
def test_without_a_tolerance_a_run_ends_at_rounding(method):
    problem = make_case("denoise-grey-1").problem
    result = descending(problem, method, tau=None if method is None else 0.5, max_steps=5000, tol=0)
    assert result.status == "converged"
    assert np.linalg.norm(problem.gradient(result.x)) < 1e-12


@pytest.mark.parametrize("kind", ["denoise-grey-1", "deblur-grey-1"])
def test_a_short_gonzalez_step_takes_few_iterations(kind):
    assert steps(make_case(kind).problem, "gonzalez", 1e-3, 5).history.inner_iterations.max() <= 6
