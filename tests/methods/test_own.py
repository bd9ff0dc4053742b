"""The public contract: `step`, `prepare` and `discrete_gradient`, of our methods and of a user's."""

import numpy as np
import pytest
from formulas import KINDS, down_the_columns, gonzalez_gradient, itoh_abe_gradient, make_case
from scipy.optimize import rosen, rosen_der

import dgexp
from dgexp.methods.names import METHODS
from dgexp.methods.own import as_scheme

PROBLEM = make_case("denoise-grey-1", (12, 13), beta=1e-3).problem
X = np.random.default_rng(3).random((12, 13))
OWN = dgexp.Objective(rosen, rosen_der)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("kind", ["deblur-colour-1", "inpaint-grey-0.6", "own"])
def test_step_is_the_first_step_of_solve(name, kind):
    method = METHODS[name]()
    problem, x = (
        (OWN, np.array([-1.2, 1.0]))
        if kind == "own"
        else (make_case(kind).problem, make_case(kind, seed=1).f)
    )
    tau, given = 1e-3 if as_scheme(method).has_tau else None, x.copy()
    try:
        expected = dgexp.solve(problem, method, tau=tau, x0=x, max_steps=1, tol=0).x
    except dgexp.InputError:
        with pytest.raises(dgexp.InputError):
            method.step(problem, x, tau)
    else:
        np.testing.assert_allclose(method.step(problem, x, tau), expected, atol=1e-14)
        assert (x == given).all() and (expected != x).any()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "method",
    [dgexp.Gonzalez(), dgexp.MeanValue(), *map(dgexp.ItohAbe, ("parallel", "lexicographic", "random"))],
    ids=str,
)
def test_the_fast_step_obeys_the_plain_formula(method, kind):
    case = make_case(kind, (5, 6))
    problem, x = case.problem, np.random.default_rng(5).random(case.f.shape)
    y = method.step(problem, x, 2.5)
    np.testing.assert_allclose(y, x - 2.5 * method.discrete_gradient(problem, x, y), atol=1e-6)
    np.testing.assert_allclose(method.discrete_gradient(problem, x, x), case.gradient(x), atol=1e-9)


class Formula(dgexp.DiscreteGradient):
    def __init__(self, formula):
        self.formula = formula

    def discrete_gradient(self, problem, x, y):
        return self.formula(problem, x, y)


def trapezoid(problem, x, y):
    d, mean = y - x, (problem.gradient(x) + problem.gradient(y)) / 2
    return mean + (problem.energy(y) - problem.energy(x) - np.vdot(mean, d)) / np.vdot(d, d) * d


def midpoint(problem, x, y):
    return gonzalez_gradient(problem.energy, problem.gradient, x, y)


def symmetric_itoh_abe(problem, x, y):
    order = down_the_columns(x.shape)
    return (
        itoh_abe_gradient(problem.energy, x, y, order) + itoh_abe_gradient(problem.energy, x, y, order[::-1])
    ) / 2


@pytest.mark.parametrize("tau", [0.05, 2.5, 30.0])
@pytest.mark.parametrize(
    ("formula", "shape"), [(trapezoid, (12, 13)), (midpoint, (12, 13)), (symmetric_itoh_abe, (3, 4))]
)
def test_a_formula_alone_is_a_method(formula, shape, tau):
    case = make_case("denoise-grey-1", shape)
    problem, points = case.problem, [case.f]
    result = dgexp.solve(
        problem, Formula(formula), tau=tau, max_steps=3, tol=0, callback=lambda s: points.append(s.x)
    )
    assert result.steps == 3, result.message
    x, y = points[-2:]
    np.testing.assert_allclose(y, x - tau * formula(problem, x, y), atol=1e-6)
    assert case.energy(x) - case.energy(y) == pytest.approx(np.sum((y - x) ** 2) / tau, rel=1e-6)


@pytest.mark.parametrize("tau", [None, 0.5])
def test_a_formula_runs_to_the_minimum(tau):
    result = dgexp.solve(PROBLEM, Formula(trapezoid), tau=tau)
    assert result.status == "converged" and result.energy == pytest.approx(
        dgexp.solve(PROBLEM).energy, rel=1e-9
    )


@pytest.mark.parametrize("tau", [0.5, dgexp.DoubleOrHalve(0.5)])
@pytest.mark.parametrize(
    "formula",
    [
        lambda problem, x, y: problem.gradient((x + y) / 2),
        lambda problem, x, y: problem.gradient(x),
        lambda problem, x, y: (problem.energy(y) - problem.energy(x)) * (y - x) / np.sum((y - x) ** 2),
    ],
)
def test_a_formula_that_is_no_discrete_gradient_is_named(formula, tau):
    result = dgexp.solve(PROBLEM, Formula(formula), tau=tau)
    assert result.status == "failed" and "not a discrete gradient" in result.message


def test_a_subclass_of_a_built_in_method_is_run_as_it_is_written():
    class Halved(dgexp.Gonzalez):
        def step(self, problem, x, tau):
            return super().step(problem, x, tau / 2)

    class Other(dgexp.Gonzalez):
        def discrete_gradient(self, problem, x, y):
            return trapezoid(problem, x, y)

    for method, expected in (
        (Halved(), dgexp.Gonzalez().step(PROBLEM, X, 0.1)),
        (Other(), Formula(trapezoid).step(PROBLEM, X, 0.2)),
    ):
        np.testing.assert_allclose(
            dgexp.solve(PROBLEM, method, tau=0.2, x0=X, max_steps=1, tol=0).x, expected, atol=1e-7
        )


class Unprepared(dgexp.Method):
    """FISTA."""

    before, k = None, 0

    def step(self, problem, x, tau):
        ahead = x if self.before is None else x + self.k / (self.k + 3) * (x - self.before)
        self.before, self.k = x, self.k + 1
        return ahead - tau * problem.gradient(ahead)


class Fista(Unprepared):
    def prepare(self, problem, x0):
        self.before, self.k = x0, 0


@pytest.mark.parametrize("kind", [Fista, Unprepared])
def test_a_method_with_memory_gets_a_safe_fixed_tau(kind):
    result = dgexp.solve(PROBLEM, method := kind())
    assert result.status == "converged" and result.history.tau.nunique() == 1 and method.k == result.steps
    assert result.energy == pytest.approx(dgexp.solve(PROBLEM).energy)


class Shared(dgexp.Method):
    pace = 1.0
    trail = []  # noqa: RUF012

    def step(self, problem, x, tau):
        self.trail.append(x)
        return x - self.pace * tau * problem.gradient(x) + 0.3 * (x - self.trail[-3:][0])


@pytest.mark.parametrize("kind", [Fista, Unprepared, Shared])
def test_every_run_starts_afresh(kind):
    method = kind()
    first, *others = (dgexp.solve(PROBLEM, method, tau=0.05, max_steps=9, tol=0).x for _ in range(3))
    assert all((first == other).all() for other in others)
    method.pace = 0.5  # What the user sets between two runs stays.
    assert (dgexp.solve(PROBLEM, method, tau=0.05, max_steps=9, tol=0).x == first).all() == (
        kind is not Shared
    )


def test_memory_is_never_stepped_twice_in_silence():
    with pytest.raises(dgexp.InputError, match="twice"):
        dgexp.solve(PROBLEM, Fista(), tau=dgexp.DoubleOrHalve(0.01))
    with pytest.raises(dgexp.InputError, match="twice"):
        dgexp.solve(PROBLEM, Unprepared(), tau=dgexp.DoubleOrHalve(0.01), max_steps=2, tol=0)


class Plain(dgexp.Method):
    default_tau = stepper = has_tau = None  # A user's attributes may have any name.

    def step(self, problem, x, tau):
        return x - tau * problem.gradient(x)


def test_a_method_without_memory_gets_the_adaptive_rule():
    assert dgexp.solve(PROBLEM, Plain()).history.tau.nunique() > 1


@pytest.mark.parametrize("method", ["euler", Plain()])
@pytest.mark.parametrize(("problem", "x"), [(PROBLEM, X), (OWN, [-1.2, 1.0])])
def test_a_gradient_step_costs_one_gradient(method, problem, x):
    history = dgexp.solve(problem, method, tau=1e-4, x0=x, max_steps=20, tol=0).history
    assert history.gradient_evaluations.tolist() == list(range(21)) and not history.energy_evaluations.any()


@pytest.mark.parametrize("kind", ["denoise-grey-1", "deblur-grey-1", "deblur-colour-1", "inpaint-colour-0.6"])
@pytest.mark.parametrize("order", ["parallel", "lexicographic"])
def test_itoh_abe_on_rows_long_enough_to_vectorise(kind, order):
    problem, method = (case := make_case(kind, (9, 139))).problem, dgexp.ItohAbe(order)
    y = method.step(problem, case.f, 2.5)
    errors = np.abs(y - case.f + 2.5 * method.discrete_gradient(problem, case.f, y))
    assert (errors * np.abs(y - case.f)).max() < 1e-10  # The plain quotient of a tiny move is itself inexact.
