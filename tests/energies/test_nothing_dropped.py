"""A density means what NumPy means, a setting counts, and `converged` is a minimum; or else it is refused."""

from dataclasses import dataclass

import numpy as np
import pytest

import dgexp

pytestmark = pytest.mark.filterwarnings("ignore::dgexp.ConvergenceWarning")

F, MAP = np.random.default_rng(0).random((2, 5, 6))


def own(density, **traits):
    return type("Own", (dgexp.LocalPenalty,), {"density": density, **traits})()


def halved_in_place(a, b):
    d = a - b
    view = d[:1]
    view *= 0.5
    return np.sum(d**2)


@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: np.sum(a * b, where=a > 0),
        lambda a, b: np.max(a - b, initial=0.3),
        lambda a, b: np.sum(np.multiply(a, b, out=np.ones_like(a), where=b < 0)),
        lambda a, b: np.add.reduce(a * b) ** 2,
        halved_in_place,
    ],
)
def test_numpys_idioms_are_read_rightly_or_refused(formula):
    x = np.random.default_rng(1).normal(size=(4, 3, 2))
    wanted = sum(formula(x[i, j].copy(), x[max(i - 1, 0), j].copy()) for i, j in np.ndindex(4, 3))
    try:
        found = dgexp.Variational(
            own(lambda _, v: formula(v[0, 0], v[-1, 0]), unknowns={"v": 2}), (4, 3)
        ).energy(x)
    except dgexp.InputError as error:
        assert "test_nothing_dropped.py" in str(error) or "Own" in str(error)
    else:
        assert found == pytest.approx(wanted)


def test_a_density_that_numpy_reads_otherwise_is_refused_with_both_values():
    two_faced = own(lambda _, u: u[0, 0] ** 2 * (3 if isinstance(u[0, 0], float | np.ndarray) else 2))
    with pytest.raises(dgexp.InputError, match=r"(?s)\d.*NumPy|NumPy.*\d"):
        dgexp.Denoising(F, penalty=two_faced)


def test_a_mean_over_a_map_is_not_one_pixel():
    @dataclass
    class Relative(dgexp.Fit):
        w: np.ndarray

        def density(self, v, f):
            return (v - f) ** 2 * self.w / np.max(self.w)

    with pytest.raises(dgexp.InputError):
        dgexp.Denoising(F, fit=Relative(MAP))


@pytest.mark.parametrize("setting", [{"beta": 0.3}, {"p": 0.5}])
def test_a_setting_of_tv_beside_another_penalty_is_refused(setting):
    with pytest.raises(dgexp.InputError, match=next(iter(setting))):
        dgexp.Denoising(F, penalty=dgexp.SecondOrder(), **setting)


def test_a_problem_is_changed_by_replace_alone():
    problem = dgexp.Denoising(F, 0.1)
    with pytest.raises((dgexp.InputError, AttributeError), match="replace"):
        problem.alpha = 0.4
    first = dgexp.solve(problem)
    again = dgexp.solve(problem.replace(alpha=0.4), x0=first)
    assert again.history.energy[0] == pytest.approx(dgexp.Denoising(F, 0.4).energy(first.x))
    assert "Denoising" in repr(problem) and again.method and again.seconds > 0


def test_a_phase_is_refused_and_complex_measurements_of_a_real_image_are_not():
    fourier = np.fft.fft(np.eye(F.size), norm="ortho")
    found = dgexp.solve(dgexp.Reconstruction(fourier @ F.ravel(), fourier, F.shape, alpha=1e-5)).x
    np.testing.assert_allclose(found, F, atol=1e-3)
    with pytest.raises(dgexp.InputError, match="phase"):
        dgexp.Reconstruction(fourier @ (F * np.exp(4j * MAP)).ravel(), fourier, F.shape)
    with pytest.raises(dgexp.InputError, match="complex"):
        dgexp.solve(dgexp.Objective(lambda x: x @ x, lambda x: 2 * x + 1j), x0=[1.0])


def test_a_method_starts_each_run_as_it_was_made():
    class Averaged(dgexp.Method):
        def __init__(self):
            self.seen = []

        def step(self, problem, x, tau):
            self.seen.append(problem.gradient(x))
            return x - tau * np.mean(self.seen, axis=0)

    method = Averaged()
    first, second = (dgexp.solve(dgexp.Denoising(F), method, tau=0.1, max_steps=4).x for _ in range(2))
    assert np.array_equal(first, second)


def test_a_final_time_is_reached_however_many_steps_it_takes():
    result = dgexp.solve(
        dgexp.Objective(lambda x: x @ x, lambda x: 2 * x), "euler", x0=[1.0], tau=1e-4, final_time=1.1
    )
    assert result.status == "final_time" and result.x == pytest.approx(np.exp(-2.2), rel=1e-3)


def test_the_top_of_a_hill_is_no_minimum():
    result = dgexp.solve(dgexp.Variational(own(lambda _, u: np.cos(u[0, 0])), (5, 5)))
    assert result.status != "converged" or result.energy == pytest.approx(-25)


@pytest.mark.parametrize("alpha", [1e-6, 0.1, 100.0])
@pytest.mark.parametrize("steps", [1, 10, 3000])
def test_the_gap_is_a_bound(alpha, steps):
    for problem in (dgexp.Denoising(F, alpha), dgexp.Inpainting(F, MAP < 0.3, alpha)):
        least = dgexp.solve(problem, tol=1e-12).energy
        result = dgexp.solve(problem, "fista", max_steps=steps)
        assert result.energy - least - 1e-14 <= result.gap < np.inf
    assert dgexp.solve(dgexp.Denoising(F, alpha, p=0.5), max_steps=steps).gap == np.inf
