"""Unsmoothed energies, straight from their formulas. CVXPY gives the minima."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse

import dgexp

RNG = np.random.default_rng(0)
SHAPE = 11, 13
N = np.prod(SHAPE)
CLEAN = np.pad(np.linspace(0.3, 0.9, 7) * np.ones((5, 1)), 3)
F = CLEAN + 0.1 * RNG.normal(size=SHAPE)
SPOTTY = np.where(RNG.random(SHAPE) < 0.2, RNG.integers(0, 2, SHAPE), CLEAN)
COLOUR = np.dstack([F, F[::-1], 0.5 * F**2])
W = 0.2 + RNG.random(SHAPE)
HOLE = np.pad(np.ones((3, 5), bool), 4)
A = RNG.normal(size=(90, N)) / 12
KERNEL = np.outer([1, 2, 1], [1, 1, 2]) / 16
K = np.array([ndimage.convolve(e.reshape(SHAPE), KERNEL).ravel() for e in np.eye(N)]).T
COUNTS = RNG.poisson(20 * K @ CLEAN.ravel() + 0.5).reshape(SHAPE)


def at(i, j):
    """The matrix of u ↦ u[i, j]."""
    rows, columns = np.indices(SHAPE)
    places = np.ravel_multi_index((rows + i, columns + j), SHAPE, "clip").ravel()
    return sparse.csr_array((np.ones(N), (np.arange(N), places)), (N, N))


DOWN, ACROSS = at(0, 0) - at(-1, 0), at(0, 0) - at(0, -1)
AHEAD = at(1, 0) - at(0, 0), at(0, 1) - at(0, 0)


def lengths(*parts):
    return cp.norm(cp.vstack(parts), 2, axis=0)


def tv(u):
    return cp.sum(lengths(DOWN @ u, ACROSS @ u))


def tgv(u):
    a, b = cp.Variable(N), cp.Variable(N)
    bend = lengths(AHEAD[0] @ a, AHEAD[1] @ b, (AHEAD[0] @ b + AHEAD[1] @ a) / 2**0.5)
    return cp.sum(lengths(DOWN @ u - a, ACROSS @ u - b)) + 2 * cp.sum(bend)


def second_order(u):
    mixed = 2**0.5 * (at(1, 1) - at(1, 0) - at(0, 1) + at(0, 0)) @ u
    return cp.sum(lengths((AHEAD[0] - DOWN) @ u, (AHEAD[1] - ACROSS) @ u, mixed))


def squares(r):
    return cp.sum_squares(r) / 2


def penalty_of(formula):
    return type("Mine", (dgexp.LocalPenalty,), {"density": lambda self, u: formula(u)})()


def fit_of(formula):
    return type("Mine", (dgexp.Fit,), {"density": lambda self, v, f: formula(v, f)})()


class InfimalConvolution(dgexp.LocalPenalty):
    unknowns = {"u": 1, "v": 1}  # noqa: RUF012

    def density(self, u, v):
        return dgexp.TotalVariation(0).density(u - v) + 2 * dgexp.SecondOrder(0).density(v)


@dataclass
class Weighted(dgexp.LocalPenalty):
    weight: np.ndarray

    def density(self, u):
        down, across = u[0, 0] - u[-1, 0], u[0, 0] - u[0, -1]
        return self.weight[0, 0] * np.linalg.norm([down, across]) + np.sqrt(self.weight[0, 0] * down**2)


@dataclass
class Near(dgexp.LocalPenalty):
    goal: np.ndarray
    unknowns = {"v": 2}  # noqa: RUF012

    def density(self, v):
        return np.sum((v[0, 0] - self.goal[0, 0]) ** 2) / 2


HUBER = fit_of(lambda v, f: np.where(abs(v - f) < 0.1, (v - f) ** 2 / 2, 0.1 * (abs(v - f) - 0.05)))
FORWARD = penalty_of(lambda u: abs(u[1, 0] - u[0, 0]) + np.abs(u[0, 1] - u[0, 0]))
u, v, c = cp.Variable(N), cp.Variable(N), [cp.Variable(N) for _ in range(3)]
f, spotty, w = F.ravel(), SPOTTY.ravel(), W.ravel()
colours = sum(squares(c[k] - COLOUR[..., k].ravel()) for k in range(3))
D, B = dgexp.Denoising, dgexp.Deblurring

# The problem, its energy for CVXPY, any constraints, and whether the gap is finite.
CASES = {
    "tv": (lambda: D(F, 0.1, 0), squares(u - f) + 0.1 * tv(u), [], True),
    "tgv": (lambda: D(F, 0.1, penalty=dgexp.TGV(beta=0)), squares(u - f) + 0.1 * tgv(u), [], True),
    "tgv through a matrix": (
        lambda: dgexp.Reconstruction(A @ f, A, SHAPE, 0.02, penalty=dgexp.TGV(beta=0)),
        squares(A @ (u - f)) + 0.02 * tgv(u),
        [],
        True,
    ),
    "anisotropic": (
        lambda: D(F, 0.1, penalty=dgexp.AnisotropicTV(0)),
        squares(u - f) + 0.1 * (cp.norm1(DOWN @ u) + cp.norm1(ACROSS @ u)),
        [],
        True,
    ),
    "vectorial": (
        lambda: D(COLOUR, 0.1, channel_axis=-1, penalty=dgexp.VectorialTV(0)),
        colours + 0.1 * cp.sum(lengths(*(M @ one for M in (DOWN, ACROSS) for one in c))),
        [],
        True,
    ),
    "tgv in colour": (
        lambda: D(COLOUR, 0.1, channel_axis=-1, penalty=dgexp.TGV(beta=0)),
        colours + 0.1 * cp.norm(cp.hstack(list(map(tgv, c)))),
        [],
        True,
    ),
    "a smooth rest in colour": (
        lambda: D(
            COLOUR, 0.1, channel_axis=-1, penalty=dgexp.TotalVariation(0) + penalty_of(lambda u: u[0, 0] ** 2)
        ),
        colours + 0.1 * cp.norm(cp.hstack([tv(one) + cp.sum_squares(one) for one in c])),
        [],
        True,
    ),
    "l1": (lambda: D(SPOTTY, 0.6, 0, fit=dgexp.L1(0)), cp.norm1(u - spotty) + 0.6 * tv(u), [], True),
    "l1 within bounds": (
        lambda: D(SPOTTY, 0.3, 0, fit=dgexp.L1(0), bounds=(0, 0.7), weights=W),
        w @ cp.abs(u - spotty) + 0.3 * tv(u),
        [u >= 0, u <= 0.7],
        True,
    ),
    "l1 behind a blur": (
        lambda: B(SPOTTY, KERNEL, 0.2, 0, fit=dgexp.L1(0)),
        cp.norm1(K @ u - spotty) + 0.2 * tv(u),
        [],
        False,
    ),
    "huber": (
        lambda: D(SPOTTY, 0.05, 0, fit=HUBER),
        cp.sum(cp.huber(u - spotty, 0.1)) / 2 + 0.05 * tv(u),
        [],
        False,
    ),
    "huber behind a blur": (
        lambda: B(SPOTTY, KERNEL, 0.02, penalty=FORWARD, fit=HUBER),
        cp.sum(cp.huber(K @ u - spotty, 0.1)) / 2 + 0.02 * sum(cp.norm1(M @ u) for M in AHEAD),
        [],
        False,
    ),
    "blur": (lambda: B(F, KERNEL, 0.02, 0), squares(K @ u - f) + 0.02 * tv(u), [], True),
    "blur above zero": (
        lambda: B(F, KERNEL, 0.02, 0, bounds=(0, None)),
        squares(K @ u - f) + 0.02 * tv(u),
        [u >= 0],
        True,
    ),
    "counts": (
        lambda: B(COUNTS, KERNEL, 0.1, 0, fit=dgexp.Poisson(0.5)),
        cp.sum(cp.kl_div(COUNTS.ravel(), K @ u + 0.5)) + 0.1 * tv(u),
        [u >= 0],
        False,
    ),
    "counts by hand": (
        lambda: D(COUNTS + 1, 0.3, 0, fit=fit_of(lambda v, f: v - f + f * np.log(f / v))),
        cp.sum(cp.kl_div(COUNTS.ravel() + 1, u)) + 0.3 * tv(u),
        [],
        False,
    ),
    "hole": (
        lambda: dgexp.Inpainting(F, HOLE, 0.1, 0),
        squares((u - f)[~HOLE.ravel()]) + 0.1 * tv(u),
        [],
        True,
    ),
    "weighted and bounded": (
        lambda: D(F, 0.05, penalty=Weighted(W), bounds=(0.1, 0.8)),
        squares(u - f) + 0.05 * (w @ lengths(DOWN @ u, ACROSS @ u) + np.sqrt(w) @ cp.abs(DOWN @ u)),
        [u >= 0.1, u <= 0.8],
        True,
    ),
    "hinges": (
        lambda: D(
            F,
            0.3,
            penalty=penalty_of(lambda u: np.maximum(u[0, -1] - u[0, 0], 0) - np.minimum(u[0, 0], 0.1) / 5),
        ),
        squares(u - f) + 0.3 * cp.sum(cp.pos(-ACROSS @ u) - cp.minimum(u, 0.1) / 5),
        [],
        True,
    ),
    "quantile": (
        lambda: D(F, 0.2, 0, fit=fit_of(lambda v, f: np.where(v > f, 0.3 * (v - f), 0.7 * (f - v)))),
        cp.sum(cp.maximum(0.3 * (u - f), 0.7 * (f - u))) + 0.2 * tv(u),
        [],
        True,
    ),
    "infimal convolution": (
        lambda: D(F, 0.1, penalty=InfimalConvolution()),
        squares(u - f) + 0.1 * (tv(u - v) + 2 * second_order(v)),
        [],
        True,
    ),
    "on another unknown": (
        lambda: dgexp.Variational(
            Near(np.dstack([F, SPOTTY])) + 0.1 * dgexp.TotalVariation(0).on("v"), SHAPE
        ),
        squares(u - f) + squares(v - spotty) + 0.1 * (tv(u) + tv(v)),
        [],
        False,
    ),
    "tgv on another unknown": (
        lambda: dgexp.Variational(Near(np.dstack([F, SPOTTY])) + (0.1 * dgexp.TGV(beta=0)).on("v"), SHAPE),
        squares(u - f) + squares(v - spotty) + 0.1 * (tgv(u) + tgv(v)),
        [],
        False,
    ),
}


@pytest.mark.filterwarnings("ignore::dgexp.ConvergenceWarning", "ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", CASES)
def test_the_minimum_and_the_gap(name):
    make, energy, constraints, has_gap = CASES[name]
    precision = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-10)
    lowest = cp.Problem(cp.Minimize(energy), constraints).solve("CLARABEL", **precision)
    problem = make()
    result = dgexp.solve(problem)
    assert (result.method, result.status) == ("primal_dual", "converged")
    assert result.energy == pytest.approx(lowest, rel=2e-5) == problem.energy(problem.join(result.fields))
    assert result.gap < 1e-2 * abs(lowest) or not has_gap
    published = dgexp.solve(problem, "chambolle_pock", max_steps=4000)
    assert published.energy == pytest.approx(lowest, rel=3e-3)
    for run in (result, published, *(dgexp.solve(problem, max_steps=steps) for steps in (0, 3, 40, 200))):
        assert run.gap >= run.energy - lowest - 1e-8 * abs(lowest)


@given(st.sampled_from([None, "euler", "itoh_abe"]), st.floats(-8, 4), st.integers(0, 30), st.booleans())
def test_the_gap_of_a_smooth_energy_is_a_bound(method, log_alpha, steps, has_hole):
    problem = dgexp.Inpainting(F, HOLE & has_hole, 10**log_alpha)
    result, better = (
        dgexp.solve(problem, method, max_steps=steps, tol=0),
        dgexp.solve(problem, max_steps=3000, tol=0),
    )
    assert result.energy - better.energy <= result.gap < np.inf


@pytest.mark.parametrize(
    "formula",
    [
        lambda u: np.maximum(abs(u[0, 0] - u[-1, 0]), abs(u[0, 0] - u[0, -1])),
        lambda u: np.minimum((u[0, 0] - u[-1, 0]) ** 2, 0.01),
        lambda u: -abs(u[0, 0] - u[-1, 0]),
        lambda u: abs(u[0, 0] ** 2 - 0.25),
        lambda u: np.where(u[0, 0] - u[-1, 0] > 0.01, u[0, 0] - u[-1, 0], 0),
        lambda u: np.log1p(np.hypot(u[0, 0] - u[-1, 0], u[0, 0] - u[0, -1])),
    ],
)
@pytest.mark.parametrize("method", ["primal_dual", "chambolle_pock"])
def test_a_corner_of_another_kind_is_refused_with_its_line(formula, method):
    problem = D(F, 0.1, penalty=penalty_of(formula) + dgexp.TotalVariation())
    with pytest.raises(dgexp.InputError, match=rf"line {formula.__code__.co_firstlineno}\b.*ItohAbe"):
        dgexp.solve(problem, method)
    assert dgexp.solve(problem, max_steps=1, tol=0).method == "automatic"


@pytest.mark.parametrize(
    "formula",
    [
        lambda r: 0.1 * abs(r) - 0.1 * np.minimum(abs(r), 0.1) + np.minimum(abs(r), 0.1) ** 2 / 2,
        lambda r: np.maximum(r, 0) + np.log1p(np.exp(-abs(r))),
        lambda r: np.maximum(r, 0) ** 2 + abs(r) ** 1.5,
    ],
)
def test_branches_that_meet_smoothly_are_no_corner(formula):
    fit = fit_of(lambda v, f: formula(v - f) + (v - f) ** 2)
    assert dgexp.solve(D(F, fit=fit), max_steps=1, tol=0).method == "automatic"
    assert dgexp.solve(D(F, 0.1, 0, fit=fit)).status == "converged"


def test_a_fit_that_is_not_convex_gets_a_gradient_step():
    problem = D(SPOTTY, 0.05, 0, fit=fit_of(lambda v, f: 0.01 * np.log1p(((v - f) / 0.1) ** 2)))
    result = dgexp.solve(problem)
    smoothed = dgexp.solve(problem.replace(beta=1e-10), x0=result, tol=1e-4)
    assert result.status == "converged" and result.gap == np.inf
    assert problem.energy(smoothed.x) == pytest.approx(result.energy, rel=1e-3)


def test_a_penalty_on_the_wrong_unknown_names_on():
    with pytest.raises(dgexp.InputError, match=r'TotalVariation\(...\).on\("v"\)'):
        dgexp.Variational(Near(np.dstack([F, F])) + 0.1 * dgexp.TotalVariation(), SHAPE)


def test_ftol_ends_a_run_that_gains_little():
    result = dgexp.solve(D(F, 0.1, penalty=FORWARD), "itoh_abe", ftol=1e-4)
    falls = -result.history.energy.diff()[1:] / result.history.energy[1:]
    assert result.status == "ftol" and falls.iloc[-1] < 1e-4 <= falls.iloc[:-1].min()


def test_they_work_in_sweeps(cli):
    line = "picture.size=[16,16] grey=true noise=0.1 penalty=anisotropic_tv,second_order,tgv penalty.beta=0"
    assert (
        cli(
            "run",
            "-m",
            *line.split(),
            "fit=l1",
            "fit.epsilon=0",
            "alpha=0.4",
            "method=primal_dual,chambolle_pock",
        ).status
        == 0
    )
    runs = dgexp.load_results().table()
    assert len(runs) == 6 and set(runs.gap_from) == {"the minimum"} and (runs.relative_gap < 1e-3).all()
