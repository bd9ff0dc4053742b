"""Any operator, any penalty, volumes, an unknown boundary and the H⁻¹ metric, against plain statements."""

from dataclasses import dataclass

import numpy as np
import pylops
import pytest
from formulas import descending
from scipy import ndimage, signal, sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator

import dgexp

RNG = np.random.default_rng(0)
F, VOLUME, COLOUR = RNG.random((4, 5)), RNG.random((3, 3, 4)), RNG.random((3, 4, 2))
PSF, PSF3 = RNG.dirichlet(np.ones(6)).reshape(2, 3), RNG.dirichlet(np.ones(12)).reshape(2, 2, 3)
A = (RNG.normal(size=(14, 20)) + 1j * RNG.normal(size=(14, 20))) / 6
HOLES, STEPS = VOLUME > 0.7, (2, 1, 0.8)


@dataclass
class Quartic(dgexp.Penalty):
    """Not concave in t, and without a second derivative."""

    error: float = 1.0

    def value(self, t):
        return t + t * t

    def derivative(self, t):
        return 1 + 2 * self.error * t


def variation(u, psi=lambda t: np.sqrt(t + 1e-2), spacing=(1, 1, 1)):
    return psi(
        sum((np.diff(u, axis=k, prepend=u.take([0], k)) / spacing[k]) ** 2 for k in range(u.ndim))
    ).sum()


def huber(t):
    return np.where(t < 0.04, t / 0.4, np.sqrt(t) - 0.1)


def half_square(r):
    return np.sum(np.abs(r) ** 2) / 2


TV = {"alpha": 0.15, "beta": 1e-2}
ENERGIES = {
    "huber": (
        dgexp.Denoising(F, 0.15, penalty=dgexp.Huber(0.2)),
        lambda u: half_square(u - F) + 0.15 * variation(u, huber),
    ),
    "perona-malik": (
        dgexp.Deblurring(F, PSF, 0.3, penalty=dgexp.PeronaMalik(0.5)),
        lambda u: (
            half_square(ndimage.convolve(u, PSF) - F) + 0.3 * variation(u, lambda t: np.log1p(4 * t) / 8)
        ),
    ),
    "own-colour": (
        dgexp.Denoising(COLOUR, 0.15, channel_axis=-1, penalty=Quartic()),
        lambda u: (
            half_square(u - COLOUR) + 0.15 * np.hypot(*(variation(v, lambda t: t + t * t) for v in u.T))
        ),
    ),
    "volume": (
        dgexp.Inpainting(VOLUME, HOLES, spacing=STEPS, **TV),
        lambda u: half_square((u - VOLUME)[~HOLES]) + 0.15 * variation(u, spacing=STEPS),
    ),
    "volume-unknown": (
        dgexp.Deblurring(VOLUME[:2, :2], PSF3, spacing=STEPS, boundary="unknown", **TV),
        lambda u: (
            half_square(signal.convolve(u, PSF3, "valid") - VOLUME[:2, :2])
            + 0.15 * variation(u, spacing=STEPS)
        ),
    ),
    "unknown": (
        dgexp.Deblurring(F, PSF, boundary="unknown", **TV),
        lambda u: half_square(signal.convolve(u, PSF, "valid") - F) + 0.15 * variation(u),
    ),
    "operator": (
        dgexp.Reconstruction(A @ F.ravel(), A, F.shape, **TV),
        lambda u: half_square(A @ (u - F).ravel()) + 0.15 * variation(u),
    ),
}
DISCRETE = [dgexp.Gonzalez(), dgexp.MeanValue(), *map(dgexp.ItohAbe, ("parallel", "lexicographic", "random"))]


@pytest.mark.parametrize("name", ENERGIES)
def test_the_energy_and_its_derivatives(name):
    problem, energy = ENERGIES[name]
    (u, v), h = np.random.default_rng(1).random((2, *problem.start.shape)), 1e-6
    assert problem.energy(u) == pytest.approx(energy(u), rel=1e-13)
    assert np.vdot(problem.gradient(u), v) == pytest.approx(
        (energy(u + h * v) - energy(u - h * v)) / (2 * h), abs=1e-7
    )
    differences = (problem.gradient(u + h * v) - problem.gradient(u - h * v)) / (2 * h)
    np.testing.assert_allclose(problem.hessian_product(u, v), differences, atol=1e-7)


@pytest.mark.parametrize("tau", [0.1, 30.0])
@pytest.mark.parametrize("method", DISCRETE, ids=str)
@pytest.mark.parametrize("name", ENERGIES)
def test_a_step_obeys_its_formula_and_dissipates(name, method, tau):
    problem, energy = ENERGIES[name]
    x = np.random.default_rng(1).random(problem.start.shape)
    y = method.step(problem, x, tau)
    np.testing.assert_allclose(y, x - tau * method.discrete_gradient(problem, x, y), atol=1e-6)
    assert energy(x) - energy(y) == pytest.approx(np.sum((y - x) ** 2) / tau, rel=1e-6)


@pytest.mark.parametrize("name", ENERGIES)
def test_one_minimiser_for_all_methods(name):
    problem, energy = ENERGIES[name]
    shape = problem.start.shape
    lowest = minimize(lambda x: energy(x.reshape(shape)), problem.start.ravel(), method="BFGS").fun
    for method in (None, "euler", "gonzalez", "mean_value", "itoh_abe", "lbfgsb"):
        result = descending(
            problem, method, tau=2.0 if method == "itoh_abe" else None, tol=1e-4, energy=energy
        )
        assert result.status == "converged" and result.energy == pytest.approx(lowest, rel=1e-5), method


@pytest.mark.parametrize("size", [5, 30])
def test_an_unknown_boundary_with_large_kernels_colours_and_masked_pixels(size):
    rng = np.random.default_rng(0)
    psf, u = rng.random((size, size + 1)), rng.random((300, 2, 40))
    f = np.stack([signal.convolve(u[:, c], psf, "valid") for c in (0, 1)], axis=1)
    f = np.ma.masked_array(np.where(hidden := rng.random(f.shape) < 0.1, 9.0, f), hidden)
    problem = dgexp.Deblurring(f, psf, alpha=0, channel_axis=1, boundary="unknown")
    assert problem.energy(u) < 1e-18 and problem.crop(u).shape == f.shape
    v = rng.random(u.shape)
    assert np.vdot(problem.gradient(u + v), v) == pytest.approx(2 * problem.energy(u + v))
    assert dgexp.solve(problem, x0=f.data, max_steps=0, tol=0).x.shape == u.shape


def test_every_kind_of_operator_gives_one_energy():
    rows = np.arange(0, 20, 2)
    lop = pylops.Restriction(20, rows, dtype=complex) @ pylops.signalprocessing.FFT2D((4, 5), norm="ortho")
    dense = np.kron(np.fft.fft(np.eye(4), norm="ortho"), np.fft.fft(np.eye(5), norm="ortho"))[rows]
    plain = LinearOperator(dense.shape, lambda x: dense @ x, lambda y: dense.conj().T @ y)
    found = [
        dgexp.solve(dgexp.Reconstruction(dense @ F.ravel(), a, F.shape)).x
        for a in (lop, dense, sparse.csr_array(dense), plain)
    ]
    np.testing.assert_allclose(found[1:], [found[0]] * 3, atol=1e-9)
    identity = dgexp.Reconstruction(F, pylops.Identity(20), F.shape)
    np.testing.assert_allclose(dgexp.solve(identity).x, dgexp.solve(dgexp.Denoising(F)).x, atol=1e-5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dgexp.Reconstruction(np.ones(14), A, (4, 4)), r"\(14, 20\).*16 pixels"),
        (
            lambda: dgexp.Reconstruction(np.ones(14), LinearOperator(A.shape, A.dot, A.T.dot), F.shape),
            "adjoint is wrong",
        ),
        (lambda: dgexp.Reconstruction(np.ones(14), LinearOperator(A.shape, A.dot), F.shape), "no adjoint"),
        (lambda: dgexp.Reconstruction(np.ones(14), np.fft.fft2, F.shape), "LinearOperator"),
        (lambda: dgexp.Denoising(F, penalty=Quartic(1.02)), "derivative is wrong"),
        (lambda: dgexp.Denoising(F, penalty=dgexp.Huber), "instance"),
        (lambda: dgexp.Denoising(VOLUME), "channel_axis"),
        (lambda: dgexp.Denoising(np.ones((5, 5, 5)), spacing=(1, 1)), "3 axes"),
        (lambda: dgexp.Deblurring(F, PSF, boundary="wrap"), "reflect, unknown"),
        (lambda: dgexp.solve(dgexp.Denoising(F), "itoh_abe", metric="h-1"), "Gonzalez"),
        (lambda: dgexp.solve(dgexp.Denoising(F), metric="h1"), "h-1"),
    ],
)
def test_what_cannot_work_says_why(make, cause):
    with pytest.raises(dgexp.InputError, match=cause):
        make()


def laplacian(shape, spacing):
    """−Δ = DᵀD as a matrix."""
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    parts = [np.diff(basis, axis=k + 1).reshape(len(basis), -1) / h for k, h in enumerate(spacing)]
    return sum(part @ part.T for part in parts)


@pytest.mark.parametrize("tau", [0.05, 20.0])
@pytest.mark.parametrize("method", DISCRETE[:2], ids=str)
@pytest.mark.parametrize("name", ["plane", "volume", "own"])
def test_the_h_minus_1_flow(name, method, tau):
    problem, x, spacing = {
        "plane": (dgexp.Denoising(F, spacing=(0.8, 1.3), **TV), F[::-1], (0.8, 1.3)),
        "volume": (ENERGIES["volume"][0], VOLUME, STEPS),
        "own": (
            dgexp.Objective(lambda u: np.sum((u * u - 0.3) ** 2), lambda u: 4 * u * (u * u - 0.3)),
            F,
            (1, 1),
        ),
    }[name]
    y = dgexp.solve(problem, method, tau=tau, x0=x, max_steps=1, tol=0, metric="h-1").x
    d, matrix = (y - x).ravel(), laplacian(x.shape, spacing)
    assert y.mean() == pytest.approx(x.mean(), abs=1e-14)
    assert problem.energy(x) - problem.energy(y) == pytest.approx(
        d @ np.linalg.pinv(matrix) @ d / tau, rel=1e-6
    )
    if isinstance(method, dgexp.MeanValue):
        np.testing.assert_allclose(
            d, -tau * matrix @ method.discrete_gradient(problem, x, y).ravel(), atol=1e-6
        )
    if tau < 1:
        end = dgexp.solve(problem, method, x0=x, metric="h-1", tol=1e-5)
        assert end.status == "converged" and np.ptp(problem.gradient(end.x)) < 1e-3
