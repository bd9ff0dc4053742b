"""Conjugate gradients against dense linear algebra."""

import numpy as np
import pytest
from formulas import CONVEX, KINDS, make_case

from dgexp.compiler import passes
from dgexp.numerics import blur
from dgexp.numerics.conjugate_gradients import ConjugateGradients


def dense(matrix, shape):
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    columns = np.empty_like(basis)
    for v, column in zip(basis, columns, strict=True):
        matrix.apply(v, column)
    return columns.reshape(len(basis), -1)


def system(kind, shape, shift, averaged=False):
    model, x = make_case(kind, shape).problem.begin(None)
    step, rhs = np.random.default_rng(1).normal(size=(2, *x.shape))
    if averaged:
        matrix = model.mean_gradient(x, 0.1 * step, model.empty())(shift, 0.1)
    else:
        matrix = model.curvature(x, shift, 0.5, 0.1)
    linear = ConjugateGradients(model)
    linear.use(matrix)
    return linear, dense(matrix, x.shape), rhs


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("shape", "parts"), [((1, 1), 1), ((7, 9), 1), ((7, 8), 3), ((2, 17), 5)])
@pytest.mark.parametrize(("averaged", "warm"), [(False, False), (False, True), (True, False)])
def test_the_residual_meets_the_tolerance(kind, shape, parts, averaged, warm, monkeypatch):
    for module in (passes, blur):
        monkeypatch.setattr(module, "parts_for", lambda values: parts)
    linear, matrix, rhs = system(kind, shape, 2.0, averaged)
    given = rhs.copy()
    for tolerance in (1e3, 1e-1, 1e-11):
        x = np.full(rhs.shape, 0.5 if warm else np.nan)
        assert linear.solve(rhs, x, tolerance, warm)
        assert np.linalg.norm(matrix @ x.ravel() - rhs.ravel()) <= 1.01 * tolerance
    np.testing.assert_array_equal(rhs, given)


@pytest.mark.parametrize("kind", CONVEX)
@pytest.mark.parametrize("iterations", [1, 2, 5])
def test_the_iterates_are_the_textbooks(kind, iterations):
    linear, matrix, rhs = system(kind, (6, 10), 0.1)
    scaling, found = np.empty((2, *rhs.shape))
    linear.matrix.precondition(scaling)
    if kind == "denoise-grey-1":
        np.testing.assert_allclose(1 / scaling.ravel(), np.diag(matrix))
    x, r, p, previous = 0.0, rhs.ravel(), 0.0, np.inf
    for _ in range(iterations):
        z = scaling.ravel() * r
        p, previous = z + r @ z / previous * p, r @ z
        length = previous / (p @ matrix @ p)
        x, r = x + length * p, r - length * matrix @ p
    linear.limit = iterations
    assert linear.solve(rhs, found, 0.0) and linear.iterations == iterations
    np.testing.assert_allclose(found.ravel(), x, atol=1e-10)


@pytest.mark.parametrize("kind", CONVEX)
def test_negative_curvature_is_refused(kind):
    linear, matrix, rhs = system(kind, (5, 6), -0.7)
    assert np.linalg.eigvalsh(matrix)[0] < 0
    assert not linear.solve(rhs, np.empty_like(rhs), 1e-10)
