"""The inner solvers of the implicit methods solve their equations, at any scale."""

import numpy as np
import pytest
from formulas import make_case
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import dgexp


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
