"""A density's maps, coefficients and numbers are read as NumPy would read them, and only once."""

import copy
import pickle
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

import dgexp

F, U, W = np.random.default_rng(0).random((3, 12, 14))
TV = dgexp.TotalVariation()
SLOPES = np.sqrt(np.diff(U, axis=0, prepend=U[:1]) ** 2 + np.diff(U, axis=1, prepend=U[:, :1]) ** 2 + 1e-3)


def J(penalty, u=U):
    return dgexp.Denoising(u, 1.0, penalty=penalty).energy(u)


@dataclass
class Holding(dgexp.LocalPenalty):
    held: object
    reach: object

    def density(self, u):
        return self.reach(self)[0, 0] * TV.density(u)

    @property
    def root(self):
        return np.sqrt(self.held)


@dataclass
class Weighted(dgexp.Penalty):
    weight: object
    beta: float = 1e-3

    def value(self, t):
        return self.weight[0, 0] * np.sqrt(t + self.beta)


@dataclass
class Listed(dgexp.LocalPenalty):
    terms: list

    def density(self, u):
        return sum(term.density(u) for term in self.terms)


@pytest.mark.parametrize(
    "penalty",
    [
        Holding(W, lambda self: self.held),
        Holding((F, W), lambda self: self.held[1]),
        Holding({"w": [W]}, lambda self: self.held["w"][0]),
        Holding(SimpleNamespace(w=W), lambda self: self.held.w),
        Holding(W**2, lambda self: self.root),
        Weighted(W),
        Listed([Weighted(W / 4), Weighted(W * 0.75)]),
        Weighted(W / 4) + 3 * Weighted(W / 4),
    ],
)
def test_a_map_is_read_at_each_pixel_wherever_it_is_held(penalty):
    assert J(penalty) == pytest.approx(np.sum(W * SLOPES))


def closure(weight):
    return lambda self: weight


@pytest.mark.parametrize(
    ("penalty", "words"),
    [
        (Holding(None, lambda self: W), "no field"),
        (Holding(None, closure(W)), "no field"),
        (Weighted(W.T), r"shape \(14, 12\)"),
    ],
)
def test_a_map_that_would_be_read_as_its_first_entry_is_refused(penalty, words):
    with pytest.raises(dgexp.InputError, match=words):
        J(penalty)


@dataclass
class Filters(dgexp.LocalPenalty):
    bank: np.ndarray

    def density(self, u):
        reach = self.bank.shape[1] // 2
        responses = (sum(k[i] * u[np.subtract(i, reach)] for i in np.ndindex(k.shape)) for k in self.bank)
        return sum(np.log1p(response**2) for response in responses)


@pytest.mark.parametrize("shape", [(12, 3, 3), (14, 5, 5), (2, 7, 7)])
def test_a_bank_of_filters_holds_coefficients(shape):
    bank = np.random.default_rng(0).normal(size=shape) / shape[1]

    def plain(u):
        return sum(np.log1p(ndimage.correlate(u, k, mode="nearest") ** 2).sum() for k in bank)

    problem = dgexp.Denoising(U, 0.1, penalty=Filters(bank))
    assert problem.energy(U) == pytest.approx(0.1 * plain(U))
    slope = (plain(U + 1e-6 * W) - plain(U - 1e-6 * W)) / 2e-6
    assert np.vdot(problem.gradient(U), W) == pytest.approx(0.1 * slope, rel=1e-6)
    moved = dgexp.ItohAbe().step(problem, U, 0.5)
    assert problem.energy(U) - problem.energy(moved) == pytest.approx(
        np.sum((moved - U) ** 2) / 0.5, rel=1e-7
    )


@pytest.mark.parametrize("field", ["beta", "weight"])
def test_a_changed_field_needs_a_new_problem(field):
    penalty = Weighted(W.copy())
    problem = dgexp.Denoising(F, 0.2, penalty=penalty)
    if field == "beta":
        penalty.beta = 1.0
    else:
        penalty.weight[3, 4] = 9.0
    for twin in (problem, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        with pytest.raises(dgexp.InputError, match=f"penalty.{field} changed"):
            dgexp.solve(twin)
        assert (
            dgexp.solve(twin.replace()).energy == dgexp.solve(dgexp.Denoising(F, 0.2, penalty=penalty)).energy
        )


def test_abilities_follow_from_the_formula_and_not_from_the_class():
    class Squares(dgexp.Fit):
        def density(self, v, f):
            return 0.5 * (f - v) * (f - v)

    class ByHand(dgexp.LocalPenalty):
        def density(self, u):
            return np.sqrt(1e-3 + (u[0, -1] - u[0, 0]) ** 2 + (u[0, 0] - u[-1, 0]) ** 2)

    class Quartic(dgexp.LeastSquares):
        def density(self, v, f):
            return np.cos(v - f)

    own, ours = dgexp.Denoising(F, fit=Squares(), penalty=ByHand()), dgexp.Denoising(F)
    for method in ("primal_dual", "lagged_diffusivity"):
        assert dgexp.solve(own, method).energy == pytest.approx(dgexp.solve(ours).energy)
    with pytest.raises(dgexp.InputError):
        dgexp.solve(dgexp.Denoising(F, fit=Quartic()), "lagged_diffusivity")
    assert dgexp.solve(own).gap < 1e-9 and dgexp.solve(dgexp.Denoising(F, fit=Quartic())).gap == np.inf
    assert not Quartic().is_convex and type("Same", (dgexp.Huber,), {})().is_convex
