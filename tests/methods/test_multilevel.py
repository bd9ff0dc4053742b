"""Multilevel, and the default that turns to it."""

import numpy as np
import pytest
from skimage import data, transform

import dgexp


def with_hole(side):
    clean = transform.resize(data.camera(), (side, side))
    hole = np.zeros(clean.shape, bool)
    hole[side // 3 : 2 * side // 3, side // 3 : 2 * side // 3] = True
    return clean, hole


def test_its_steps_do_not_grow_with_the_hole():
    steps = []
    for side in (48, 191):
        clean, hole = with_hole(side)
        result = dgexp.solve(dgexp.Inpainting(clean * ~hole, hole), "multilevel")
        assert result.status == "converged" and result.history.energy.is_monotonic_decreasing
        steps.append(len(result.history))
    assert steps[1] < 2 * steps[0]


@pytest.mark.parametrize(
    ("shape", "axis"), [((1, 1), None), ((37,), None), ((1, 23), None), ((17, 21, 3), -1), ((7, 9, 11), None)]
)
def test_it_takes_any_shape(shape, axis):
    problem = dgexp.Denoising(np.random.default_rng(0).random(shape), 0.5, channel_axis=axis)
    ours, theirs = (dgexp.solve(problem, method, tol=1e-7) for method in ("multilevel", "lbfgsb"))
    assert ours.status == "converged" and ours.energy == pytest.approx(theirs.energy, rel=1e-9)


def test_the_default_leaves_sweeps_that_crawl():
    clean, hole = with_hole(256)
    problem = dgexp.Inpainting(clean * ~hole, hole, 0.01, penalty=dgexp.SecondOrder(1e-4))
    result = dgexp.solve(problem)
    assert result.status == "converged" and (np.diff(result.history.energy) <= 1e-12 * result.energy).all()
    assert result.steps < 0.7 * dgexp.solve(problem, "momentum_sor").steps


@pytest.mark.parametrize("penalty", [dgexp.Elastica(5.0), dgexp.PeronaMalik(0.5), dgexp.TGV(beta=1e-6)])
def test_sor_never_raises_an_energy_that_its_matrix_does_not_bound(penalty):
    f = np.random.default_rng(0).random((15, 18))
    energy = dgexp.solve(
        dgexp.Denoising(f, 0.5, penalty=penalty), "momentum_sor", max_steps=60, tol=0
    ).history.energy
    assert (np.diff(energy) <= 1e-13 * energy[0]).all() and energy.iloc[-1] < 0.7 * energy[0]


def test_a_filled_hole_depends_on_its_surroundings_alone():
    clean, hole = with_hole(96)
    penalty = dgexp.SecondOrder(1e-2)
    filled = dgexp.inpaint(clean * ~hole, hole, penalty=penalty)
    in_larger = dgexp.inpaint(np.pad(clean * ~hole, 64, "edge"), np.pad(hole, 64), penalty=penalty)
    np.testing.assert_allclose(in_larger[64:-64, 64:-64], filled, atol=1e-3)


class Angles(dgexp.Fit):
    def density(self, v, f):
        return 1 - np.cos(v - f)


class Cyclic(dgexp.LocalPenalty):
    def density(self, u):
        return 2 - np.cos(u[0, 0] - u[-1, 0]) - np.cos(u[0, 0] - u[0, -1])


@pytest.mark.parametrize("method", [None, "momentum_sor", "multilevel"])
def test_no_pixel_leaps_away_where_the_energy_curves_downwards(method):
    f = np.random.default_rng(0).uniform(0, 2 * np.pi, (24, 24))
    problem = dgexp.Denoising(f, 0.8, fit=Angles(), penalty=Cyclic())
    result = dgexp.solve(problem, method)
    assert result.status == "converged" and np.abs(result.x).max() < 200
    assert np.linalg.norm(problem.gradient(result.x)) < 1e-5 * np.linalg.norm(problem.gradient(f))
