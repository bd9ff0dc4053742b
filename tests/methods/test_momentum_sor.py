import numpy as np
import pytest
from formulas import make_case
from skimage import data

import dgexp


def plain_sweep(case, u, omega):
    """Red–black SOR on the quadratic with the diffusivity frozen at u, with dense matrices."""
    (height, width), (dy, dx) = u.shape, case.spacing
    backward = [np.diff(np.eye(n), axis=0, prepend=np.eye(n)[:1]) for n in u.shape]
    down, across = np.kron(backward[0], np.eye(width)) / dy, np.kron(np.eye(height), backward[1]) / dx
    z = u.ravel().copy()
    w = case.alpha * case.p * ((down @ z) ** 2 + (across @ z) ** 2 + case.beta) ** (case.p / 2 - 1)
    mass = np.ones(u.size) if case.mask is None else 1.0 * ~case.mask.ravel()
    matrix = np.diag(mass) + down.T * w @ down + across.T * w @ across
    for colour in (0, 1):
        chosen = np.indices(u.shape).sum(axis=0).ravel() % 2 == colour
        z -= chosen * omega * (matrix @ z - mass * case.f.ravel()) / np.diag(matrix)
    return z.reshape(u.shape)


@pytest.mark.parametrize("kind", ["denoise-grey-1", "denoise-grey-0.6", "inpaint-grey-1"])
@pytest.mark.parametrize("shape", [(1, 9), (9, 1), (5, 8), (6, 19)])
@pytest.mark.parametrize("spacing", [(1, 1), (1, 1.3), (0.8, 1.3)])
def test_a_pass_is_red_black_sor_with_momentum(kind, shape, spacing):
    case = make_case(kind, shape, spacing=spacing)
    model, _ = case.problem.begin(None)
    x, before, swept, out = np.random.default_rng(1).random((4, 1, *shape))
    arrays = {"before": before, "swept": swept, "out": out}
    figures = model.relax(x, arrays, omega=1.3, momentum=0.2, caution=0.0)
    assert figures == pytest.approx((case.energy(x[0]), np.linalg.norm(case.gradient(x[0]))), rel=1e-12)
    z = plain_sweep(case, x[0], 1.3)
    np.testing.assert_allclose([swept[0], out[0]], [z, z + 0.2 * (z - before[0])], atol=1e-13)


@pytest.mark.parametrize("picture", [data.camera, data.coins, data.grass])
def test_denoising_needs_few_steps(picture):
    f = picture()[:150, :170] / 255 + np.random.default_rng(0).normal(0, 0.1, (150, 170))
    energy = dgexp.solve(dgexp.Denoising(f, 0.1, 1e-3), tol=1e-9).history.energy
    assert energy[9] - energy.min() < 1e-6 * (energy[0] - energy.min())
