import numpy as np
import pytest
from formulas import make_case

import dgexp
from dgexp.numerics import newton

CASE = make_case("denoise-grey-1")


def test_the_history():
    result = dgexp.solve(CASE.problem, "euler", tau=0.05, max_steps=3, tol=0)
    history = result.history
    columns = ["step", "tau", "energy", "gradient_norm", "dissipation_defect", "inner_iterations", "seconds"]
    columns += ["energy_evaluations", "gradient_evaluations", "time"]
    assert list(history) == columns and history.step.tolist() == [0, 1, 2, 3] and result.status == "max_steps"
    first = CASE.f - 0.05 * CASE.gradient(CASE.f)
    defect = CASE.energy(first) - CASE.energy(CASE.f) + np.sum((first - CASE.f) ** 2) / 0.05
    assert history.dissipation_defect[1] == pytest.approx(defect)
    assert history.gradient_norm[3] == pytest.approx(np.linalg.norm(CASE.gradient(result.x)))
    assert history.seconds.is_monotonic_increasing


def test_it_stops_at_the_first_step_within_the_tolerance():
    norms = dgexp.solve(CASE.problem, tol=1e-3).history.gradient_norm.to_numpy()
    assert norms[-1] <= 1e-3 * norms[0] < norms[:-1].min()


@pytest.mark.parametrize("tau", [5.0, 1e200])
def test_euler_blowing_up_keeps_its_history(tau):
    result = dgexp.solve(CASE.problem, "euler", tau=tau)
    assert result.status == "diverged" and "smaller tau" in result.message
    assert np.isfinite(result.history.energy).all() and result.energy == pytest.approx(CASE.energy(result.x))


def test_euler_takes_all_its_steps_without_a_tolerance():
    assert dgexp.solve(CASE.problem, "euler", tau=0.1, max_steps=2000, tol=0).steps == 2000


@pytest.mark.parametrize("method", ["gonzalez", "mean_value"])
def test_an_unsolved_step_ends_the_run_as_failed(method, monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    monkeypatch.setattr("dgexp.methods.discrete_gradient.short_steps._ShortSteps._iterate", lambda *_: False)
    result = dgexp.solve(CASE.problem, method, tau=50.0)
    assert (result.status, result.steps) == ("failed", 0) and (result.x == CASE.f).all()


@pytest.mark.parametrize("method", ["gonzalez", "mean_value", "itoh_abe"])
def test_a_step_too_small_to_move_is_not_convergence(method):
    assert dgexp.solve(CASE.problem, method, tau=1e-30).status == "failed"


@pytest.mark.parametrize(
    "method", [None, "euler", "gonzalez", "mean_value", "itoh_abe", "lagged_diffusivity", "lbfgsb"]
)
def test_a_start_at_the_minimum_has_converged(method):
    assert dgexp.solve(dgexp.Denoising(np.full((3, 2), 0.4)), method).status == "converged"
    if method != "euler":
        assert dgexp.solve(CASE.problem, method, x0=dgexp.solve(CASE.problem, tol=0).x).status == "converged"


def test_the_step_limit_warns():
    with pytest.warns(dgexp.ConvergenceWarning, match="max_steps"):
        dgexp.solve(CASE.problem, max_steps=2)


def test_a_callback_keeps_its_arrays_and_may_stop_the_run():
    seen = []

    def watch(progress):
        seen.append(progress)
        if progress.step == 3:
            raise StopIteration

    result = dgexp.solve(CASE.problem, callback=watch)
    assert result.steps == 3 and [CASE.energy(s.x) for s in seen] == pytest.approx(
        result.history.energy[1:].tolist()
    )


def test_the_callers_arrays_are_not_touched():
    f, start = CASE.f.copy(), CASE.f[::-1].copy()
    problem = dgexp.Denoising(f)
    first = dgexp.solve(problem, "itoh_abe", x0=start).x
    assert (f == CASE.f).all() and (start == CASE.f[::-1]).all()
    f[:] = 0
    assert (dgexp.solve(problem, "itoh_abe", x0=start).x == first).all()


@pytest.mark.parametrize("method", ["itoh_abe", "euler"])
def test_double_or_halve_is_the_papers_rule(method):
    result = dgexp.solve(CASE.problem, method, tau=dgexp.DoubleOrHalve(0.02), max_steps=9, tol=0)
    x, tau, taken = CASE.f, 0.02, []
    for _ in range(9):
        short, long = (
            dgexp.solve(CASE.problem, method, tau=t, x0=x, max_steps=1, tol=0) for t in (tau, 2 * tau)
        )
        doubled = long.energy < short.energy
        taken.append(2 * tau if doubled else tau)
        x, tau = (long.x, 2 * tau) if doubled else (short.x, tau / 2)
    assert result.history.tau[1:].tolist() == taken and np.ptp(np.sign(np.diff(taken))) == 2
    np.testing.assert_allclose(result.x, x, atol=1e-14)


def test_double_or_halve_stays_within_its_bounds():
    rule = dgexp.DoubleOrHalve(0.02, low=0.01, high=0.1)
    for method in ("itoh_abe", "euler"):
        taus = dgexp.solve(CASE.problem, method, tau=rule, max_steps=1500, tol=0).history.tau
        assert taus.min() >= 0.01 and taus.max() == 0.1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "gonzales"}, "did you mean 'gonzalez'.*euler"),
        ({"method": dgexp.Gonzalez}, "instance"),
        ({"method": "gonzalez", "tau": 0}, "tau"),
        ({"method": "gonzalez", "tau": np.inf}, "tau"),
        ({"method": "lbfgsb", "tau": 1}, "no step size"),
        ({"max_steps": -1}, "max_steps"),
        ({"tol": -1}, "tol"),
        ({"x0": np.ones((2, 2))}, "x0 has shape"),
        ({"x0": CASE.f * np.nan}, "x0 has NaN"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        dgexp.solve(CASE.problem, **arguments)


def test_every_public_name_loads():
    assert all(getattr(dgexp, name).__doc__ for name in dgexp.__all__)
