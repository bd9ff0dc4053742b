"""Every function that a density may use has NumPy's value, edges included, and the right slope and change."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import dgexp
from dgexp.compiler.functions import UFUNCS
from dgexp.energies.models import recipes

SIZES = [0.0, 1e-310, 1e-200, 1e-17, 1e-9, 0.1, 0.3, 0.5, 1.0, 1.5, 2.0, 2.5, np.pi, 7.0, 40.0, 49.0]
SIZES += [709.0, 720.0, 800.0, 1e6, 1e17, 1e200, np.inf]
EDGES = np.array([*SIZES, *(-size for size in SIZES[1:]), np.nan])
FUNCTIONS = {
    name: getattr(np, name, None) or getattr(special, name)
    for name in UFUNCS
    if not name.startswith(("bitwise", "invert"))
}
OTHERS = {
    "round": lambda v: np.round(v, 2),
    "tens": lambda v: np.round(v, -1),
    "clip": lambda v: np.clip(v, -1, 2),
    "truths": lambda v: (v > 0) * 1 + (v > 1) + ~(v > 2),
    **{f"power {p}": lambda v, p=p: v**p for p in (0, 3, -2, 0.4, 1.5, -0.7, 20)},
    "base": lambda v: 3.0**v,
}


def fit_of(formula):
    return type("Mine", (dgexp.Fit,), {"density": lambda self, v, f: formula(v, f)})()


def compiled(formula, v, f=0.0):
    """Its value at each v and f, which need not be finite."""
    model, _ = dgexp.Denoising(np.zeros(v.shape), 0, fit=fit_of(formula)).begin(None)
    arrays = {"u": v.copy(), "f": np.full(v.shape, f), "out": np.empty(v.shape)}
    model.fit.run(recipes.each_term, model.fit.terms)(**arrays)
    return arrays["out"]


@pytest.mark.parametrize("name", [*FUNCTIONS, *OTHERS])
def test_the_value_is_numpys(name):
    function = FUNCTIONS.get(name) or OTHERS[name]
    count = getattr(function, "nin", 1)
    v, f = np.array([*product(EDGES, repeat=2), *np.random.default_rng(0).normal(0, 5, (500, 2))]).T
    with np.errstate(all="ignore"):
        expected = function(*(v, f)[:count]) * 1.0
    found = compiled(lambda *both: function(*both[:count]), v, f)
    np.testing.assert_allclose(found, expected, rtol=2e-15, atol=1e-307)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_slope_and_the_change_are_those_of_the_value(name):
    function = FUNCTIONS[name]
    v, f = np.random.default_rng(0).uniform(0.1, 0.9, (2, 9)) + (name == "arccosh")

    def formula(v, f):
        return 1.0 * function(*(v, f * v + 0.2)[: function.nin]) + v

    model, x = dgexp.Denoising(f, 0, fit=fit_of(formula)).begin(v)
    differences = (formula(v + 1e-6, f) - formula(v - 1e-6, f)) / 2e-6
    np.testing.assert_allclose(slopes := model.problem.gradient(v), differences, atol=1e-7, rtol=1e-7)
    change = model.along(x, np.ones_like(x))
    assert change(1e-13) == pytest.approx(1e-13 * slopes.sum(), rel=1e-9, abs=0)
    assert change(0.07) == pytest.approx(np.sum(formula(v + 0.07, f) - formula(v, f)), rel=1e-11)


@given(st.sampled_from([np.sin, np.cos, np.tan, np.tanh, np.arctan]), st.floats(-3, 3), st.integers(-8, 8))
def test_a_move_of_whole_turns_has_its_true_change(function, start, turns):
    model, x = dgexp.Denoising([0.0], 0, fit=fit_of(lambda v, f: function(v))).begin([start])
    expected = function(start + 2 * np.pi * turns) - function(start)
    assert model.along(x, np.ones_like(x))(2 * np.pi * turns) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "slope"),
    [
        (lambda v: np.maximum(v, 0) + np.log1p(np.exp(-abs(v))), 0.5),
        (lambda v: np.sign(v) * np.log1p(abs(v)), 1),
        (lambda v: np.maximum(v, 0) + np.minimum(v, 0), 1),
        (lambda v: np.where(v > 0, v, 0) + np.where(v < 0, v, 0), 1),
        (lambda v: np.clip(v, 0, 1) + np.clip(v, -1, 0), 1),
        (lambda v: v * abs(v) + 3 * v, 3),
        (abs, 0),
    ],
)
def test_the_slope_at_a_tie(formula, slope):
    problem = dgexp.Denoising([0.0], 0, fit=fit_of(lambda v, f: formula(v)))
    assert problem.gradient([0.0]) == pytest.approx(slope)


def test_a_map_that_is_zero_spoils_no_branch_that_guards_against_it():
    problem = dgexp.Denoising([0.0, 2.0], 0, fit=fit_of(lambda v, f: np.where(f > 0, (v / f) ** 2, v)))
    np.testing.assert_allclose(problem.gradient([3.0, 3.0]), [1, 1.5])
    np.testing.assert_allclose(problem.hessian_product([3.0, 3.0], [1, 1]), [0, 0.5])
