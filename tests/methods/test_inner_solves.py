"""The inner solvers of the implicit methods solve their equations, at any scale."""

from itertools import pairwise

import numpy as np
import pytest
from formulas import make_case
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import dgexp
from dgexp.numerics import bfgs


def plain_sweep(energy, x, tau):
    """Down the columns, with each pixel's equation solved by Brent's method."""
    x = x.copy()
    for index in (index[::-1] for index in np.ndindex(x.shape[::-1])):
        unit = np.zeros(x.shape)
        unit[index] = 1
        slope = energy(x + 1e-30j * unit).imag * 1e30
        before = energy(x)

        def balance(t, unit=unit, slope=slope, before=before, x=x):
            return t / tau + ((energy(x + t * unit) - before) / t if t else slope)

        if abs(slope) > 1e-7:
            x[index] += brentq(balance, 0, -2 * tau * slope, xtol=1e-13)
        else:  # Differences of the energy would be noise, and it is a parabola over such a move.
            ahead = energy(x + (1e-9 + 1e-30j) * unit).imag * 1e30
            x[index] -= slope / (1 / tau + (ahead - slope) / 2e-9)
    return x


@given(
    st.sampled_from(["denoise-grey-1", "inpaint-grey-1", "deblur-grey-1", "denoise-colour-1"]),
    st.tuples(st.integers(1, 5), st.integers(2, 6)),
    st.floats(-2, 4),
    st.floats(-10, 0),
    st.integers(0, 999),
)
def test_halleys_method_finds_the_moves_that_brents_does(kind, shape, log_tau, log_beta, seed):
    case, tau = make_case(kind, shape, seed, beta=10**log_beta), 10**log_tau
    x = np.random.default_rng(seed + 1).random(case.f.shape)
    found = dgexp.ItohAbe("lexicographic").step(case.problem, x, tau)
    np.testing.assert_allclose(found, plain_sweep(case.energy, x, tau), rtol=0, atol=1e-7)


@given(st.tuples(st.integers(1, 30), st.integers(2, 150)), st.floats(-4, 4), st.floats(-10, 0))
def test_a_sweep_on_vectors_dissipates_exactly(shape, log_tau, log_beta):
    case, tau = make_case("inpaint-grey-1", shape, beta=10**log_beta), 10**log_tau
    history = dgexp.solve(case.problem, "itoh_abe", tau=tau, max_steps=1, tol=0).history
    assert abs(history.dissipation_defect[1]) <= -1e-8 * history.energy.diff()[1]


@pytest.mark.parametrize("scale", [1e-45, 1e45])
@pytest.mark.parametrize("method", [dgexp.ItohAbe(), dgexp.Gonzalez(), dgexp.MeanValue()], ids=str)
def test_a_step_has_no_preferred_unit(method, scale):
    f = np.random.default_rng(0).random((9, 30))
    scaled, usual = (
        method.step(dgexp.Denoising(k * f, 0.1 * k, 1e-3 * k * k), k * f, 1.0) for k in (scale, 1)
    )
    np.testing.assert_allclose(scaled / scale, usual, atol=1e-7)


IMAGE = np.random.default_rng(3).random((9, 11, 3))
SHORT = {
    "TV": dgexp.Denoising(IMAGE[..., 0]),
    "colour": dgexp.Denoising(IMAGE, channel_axis=-1),
    "robust blur": dgexp.Deblurring(IMAGE[..., 0], np.ones((3, 2)) / 6, fit=dgexp.L1(0.1)),
    "Perona–Malik": dgexp.Denoising(IMAGE[..., 0], penalty=dgexp.PeronaMalik()),
}


@pytest.mark.parametrize("method", [dgexp.Gonzalez(), dgexp.MeanValue()], ids=str)
@pytest.mark.parametrize("name", SHORT)
@pytest.mark.parametrize("tau", [0.01, 0.3])
def test_steps_that_start_from_earlier_ones_meet_their_equation(method, name, tau, monkeypatch):
    monkeypatch.setattr(
        method.stepper(SHORT[name].begin(None)[0], None, tau).__class__, "by_newton", None
    )  # It must do without.
    problem, seen = SHORT[name], [SHORT[name].start]
    result = dgexp.solve(
        problem, method, tau=tau, max_steps=6, tol=0, callback=lambda now: seen.append(now.x)
    )
    for x, y in zip(seen[-3:], seen[-2:], strict=False):
        assert np.linalg.norm(
            y - x + tau * method.discrete_gradient(problem, x, y)
        ) <= 1.1e-8 * np.linalg.norm(y - x)
    assert tau > 0.1 or result.history.inner_iterations.iloc[-1] < result.history.inner_iterations.iloc[1]


@given(st.floats(-3, 3), st.integers(0, 99), st.sampled_from(list(SHORT)))
def test_a_step_along_any_direction_dissipates(log_tau, seed, name):
    problem, tau = SHORT[name], 10**log_tau
    x = problem.start
    direction = np.random.default_rng(seed).standard_normal(x.shape)
    d = dgexp.ItohAbe().along(problem, x, direction, tau) - x
    assert (
        abs(np.vdot(d, direction)) == pytest.approx(np.linalg.norm(d) * np.linalg.norm(direction)) and d.any()
    )
    assert problem.energy(x + d) - problem.energy(x) == pytest.approx(
        -np.vdot(d, d) / tau, rel=1e-7, abs=1e-14
    )


def test_a_step_along_a_direction_ends_at_a_bound_and_stays_on_its_line():
    problem = dgexp.Objective(lambda x: x @ x, bounds=([2, -9], None))
    assert dgexp.ItohAbe().along(problem, [3.0, 3.0], [1.0, 2.0], 9.0) == pytest.approx([2, 1])
    assert dgexp.ItohAbe().along(problem, [3.0, 0.0], [0.0, 1.0], 9.0) == pytest.approx([3, 0])


@pytest.mark.parametrize("memory", [None, 3])
def test_quasi_newton_directions_are_those_of_the_textbook_update(memory):
    rng = np.random.default_rng(0)
    A = np.diag(np.arange(1.0, 9))
    points = [bfgs.Point(x := rng.random(8), x @ A @ x / 2, A @ x)]
    trials = []

    def evaluate(x):
        trials.append((len(points) - 1, x))
        return bfgs.Point(x, x @ A @ x / 2, A @ x)

    bfgs.minimise(
        evaluate, points[0], lambda point: points.append(point) or len(points) < 8, memory, None, 1.0
    )
    pairs = [(b.x - a.x, b.gradient - a.gradient) for a, b in pairwise(points[:7])][-(memory or 9) :]
    H = np.eye(8) * (pairs[-1][0] @ pairs[-1][1] / (pairs[-1][1] @ pairs[-1][1]) if memory else 1)
    for s, y in pairs:
        V = np.eye(8) - np.outer(y, s) / (s @ y)
        H = V.T @ H @ V + np.outer(s, s) / (s @ y)
    move, wanted = dict(trials)[6] - points[6].x, -H @ points[6].gradient
    assert move / np.linalg.norm(move) == pytest.approx(wanted / np.linalg.norm(wanted), abs=1e-8)


@pytest.mark.parametrize(("side", "tau"), [(64, 30), (64, 1000), (256, 1000)])
def test_itoh_abe_leaves_zero_where_rounding_hides_some_slopes(side, tau):
    """The two images are equal along their frame, so there the slope at the start is only rounding."""
    from experiments.studies.gradient_systems.systems import registration

    problem, start = registration(side)
    after = dgexp.ItohAbe().step(problem, start, tau)
    fall = problem.energy(start) - problem.energy(after)
    assert fall > 0 and fall == pytest.approx(np.sum(after**2) / tau, rel=1e-7)
