"""What is compiled from a density equals what NumPy makes of it."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from formulas import descending, down_the_columns, itoh_abe_gradient
from hypothesis import given, settings
from hypothesis import strategies as st

import dgexp
from dgexp.runtime import machine_code

F = np.random.default_rng(0).random((5, 7))


class Shifted:
    """u[i, j] for all pixels at once, with the edge repeated."""

    ndim = 2
    spacing = (1.0, 1.0)

    def __init__(self, picture):
        self.padded = np.pad(picture, 3, "edge")

    def __getitem__(self, offset):
        return np.roll(self.padded, [-n for n in offset], (0, 1))[3:-3, 3:-3]


OPERATIONS = {
    "sum": lambda a, b: a + 0.5 * b,
    "product": lambda a, b: a * b,
    "quotient": lambda a, b: a / (1 + b**2),
    "length": lambda a, b: np.sqrt((a - b) ** 2 + 0.1),
    "log": lambda a, b: np.log1p((a - b) ** 2),
    "bell": lambda a, b: np.exp(-(a**2)) - np.tanh(b),
    "wave": lambda a, b: np.cos(a - b),
    "power": lambda a, b: (a**2 + b**2 + 0.2) ** 0.3,
    "hinge": lambda a, b: np.maximum(a - b, 0) ** 3 + np.abs(b) ** 3,
    "branch": lambda a, b: np.where(a > b, (a - b) ** 4, 0) + a,
}
OFFSETS = st.tuples(st.integers(-2, 2), st.integers(-2, 2))


def joined(parts):
    return st.tuples(st.sampled_from(sorted(OPERATIONS)), parts, parts)


TREES = joined(st.recursive(OFFSETS, joined, max_leaves=3))


@dataclass
class Tree(dgexp.LocalPenalty):
    tree: tuple

    def density(self, u, tree=None):
        tree = tree or self.tree
        if len(tree) == 2:
            return u[tree]
        return OPERATIONS[tree[0]](self.density(u, tree[1]), self.density(u, tree[2]))


def plain(penalty, fit=dgexp.LeastSquares(), weights=1.0, alpha=0.1):  # noqa: B008
    return lambda u: np.sum(weights * fit.density(u, F)) + alpha * np.sum(penalty.density(Shifted(u)))


def slope(function, x, direction):
    return (function(x + 1e-5 * direction) - function(x - 1e-5 * direction)) / 2e-5


@settings(max_examples=20)
@given(TREES, st.integers(1, 99))
def test_a_random_density_has_numpys_energy_derivatives_and_sweep(tree, seed):
    x, direction = np.random.default_rng(seed).random((2, *F.shape))
    problem = dgexp.Denoising(F, 0.1, penalty=Tree(tree))
    energy = plain(Tree(tree))
    assert problem.energy(x) == pytest.approx(energy(x), rel=1e-12)
    assert np.vdot(problem.gradient(x), direction) == pytest.approx(slope(energy, x, direction), abs=1e-6)
    product = slope(problem.gradient, x, direction)
    np.testing.assert_allclose(problem.hessian_product(x, direction), product, atol=1e-4)

    y = dgexp.ItohAbe("lexicographic").step(problem, x, 0.05)
    discrete = itoh_abe_gradient(energy, x, y, down_the_columns(x.shape))
    assert np.linalg.norm(y - x + 0.05 * discrete) <= 1e-6 * np.linalg.norm(y - x)


PENALTIES = [dgexp.SecondOrder(), dgexp.Elastica(beta=0.05), dgexp.Huber(0.2), dgexp.PeronaMalik(0.3)]


@pytest.mark.parametrize("method", ["gonzalez", "mean_value", "itoh_abe"])
@pytest.mark.parametrize("penalty", PENALTIES, ids=lambda penalty: type(penalty).__name__)
def test_each_discrete_gradient_keeps_its_identity(penalty, method):
    weights = np.linspace(0, 2, F.size).reshape(F.shape)
    problem = dgexp.Denoising(F, 0.1, penalty=penalty, fit=dgexp.L1(0.1), weights=weights)
    energy = plain(penalty, dgexp.L1(0.1), weights)
    y = dgexp.solve(problem, method, tau=0.4, max_steps=1, tol=0).x
    assert energy(y) - energy(F) == pytest.approx(-np.sum((y - F) ** 2) / 0.4, rel=1e-6)


def test_the_second_order_and_the_elastica_are_their_formulas():
    u = Shifted(F)
    yy = u[1, 0] - 2 * u[0, 0] + u[-1, 0]
    xx = u[0, 1] - 2 * u[0, 0] + u[0, -1]
    xy = u[1, 1] - u[1, 0] - u[0, 1] + u[0, 0]
    expected = np.sqrt(yy**2 + xx**2 + 2 * xy**2 + 1e-3).sum()
    assert dgexp.Denoising(F, 1, penalty=dgexp.SecondOrder()).energy(F) == pytest.approx(expected)

    def normal(i, j):
        down = u[i, j] - u[i - 1, j]
        across = u[i, j] - u[i, j - 1]
        length = np.sqrt(down**2 + across**2 + 1e-3)
        return down / length, across / length, length

    kappa = normal(1, 0)[0] - normal(0, 0)[0] + normal(0, 1)[1] - normal(0, 0)[1]
    expected = np.sum((1 + 0.2 * kappa**2) * normal(0, 0)[2])
    assert dgexp.Denoising(F, 1, penalty=dgexp.Elastica()).energy(F) == pytest.approx(expected)


@pytest.mark.parametrize("method", [None, "itoh_abe", "adaptive_itoh_abe", "fista", "euler", "lbfgsb"])
def test_bounds_hold_and_the_projected_gradient_vanishes(method):
    problem = dgexp.Denoising(F, 0.05, beta=0.1, bounds=(0.3, 0.6))
    result = dgexp.solve(problem, method, tol=1e-7)
    moved = np.clip(result.x - problem.gradient(result.x), 0.3, 0.6)
    assert result.status == "converged" and result.x.min() == 0.3 and result.x.max() == 0.6
    np.testing.assert_allclose(moved, result.x, atol=1e-5)


def test_poisson_takes_zero_counts_and_stays_positive():
    counts = np.random.default_rng(0).poisson(2 * F).astype(float)
    problem = dgexp.Deblurring(counts, np.ones((3, 3)) / 9, 0.1, fit=dgexp.Poisson(0.1))
    result = descending(problem)
    assert (counts == 0).any() and result.status == "converged" and result.x.min() >= 0
    assert result.energy == pytest.approx(dgexp.solve(problem, "lbfgsb", tol=1e-8).energy, rel=1e-7)
    with pytest.raises(dgexp.InputError, match=r"bounds.*ItohAbe"):
        dgexp.solve(problem, "gonzalez")


@dataclass
class Weighted(dgexp.LocalPenalty):
    weight: np.ndarray
    beta: float = 0.1

    def density(self, u):
        return self.weight[0, 1] * dgexp.TotalVariation(self.beta).density(u)


def test_an_array_is_indexed_like_the_picture_and_a_number_compiles_nothing():
    dgexp.Denoising(F, penalty=Weighted(F)).energy(F)
    compiled = len(machine_code._LOADED)
    found = dgexp.Denoising(F, 1, penalty=Weighted(F**2, 0.7)).energy(F)
    assert found == pytest.approx(np.sum(Shifted(F**2)[0, 1] * dgexp.TotalVariation(0.7).density(Shifted(F))))
    assert len(machine_code._LOADED) == compiled


def with_density(density):
    return type("Mine", (dgexp.LocalPenalty,), {"density": lambda self, u: density(u)})()


@pytest.mark.parametrize(
    ("density", "words"),
    [
        (lambda u: u[0, 0] if u[0, 0] > 0 else 0, r"line \d+.*np\.where"),
        (lambda u: math.sqrt(u[0, 0]), r"line \d+.*np\.sqrt"),
        (lambda u: u[4, 0], "at most 3"),
        (lambda u: u[0], "2 axes"),
        (lambda u: np.log(u[0, 0] - 2), r"line \d+"),
    ],
)
def test_a_density_that_cannot_work_is_explained(density, words):
    with pytest.raises(dgexp.InputError, match=words):
        dgexp.solve(dgexp.Denoising(F, penalty=with_density(density)))


def test_a_branch_that_is_not_taken_may_be_nan():
    penalty = with_density(lambda u: np.where(u[0, 0] > 0.5, np.sqrt(u[0, 0] - 0.5) ** 5, 0))
    expected = 2.5 * np.maximum(F - 0.5, 0) ** 1.5
    np.testing.assert_allclose(dgexp.Denoising(F, 1, penalty=penalty).gradient(F), expected, atol=1e-12)
