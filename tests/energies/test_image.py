import numpy as np
import pytest
from formulas import KINDS, blur, make_case, mean_value_gradient
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import dgexp
from dgexp.energies.operators import Convolution
from dgexp.numerics.blur import Blur

sides = st.integers(1, 9)
SPACINGS = [(1, 1), (1, 1.3), (0.8, 1), (0.8, 1.3)]  # Denoising at unit spacing has a loop of its own.


@given(st.sampled_from(KINDS), st.tuples(sides, sides), st.integers(0, 99), st.floats(-8, 1))
def test_energy_and_gradient_equal_the_formula(kind, shape, seed, log_beta):
    case = make_case(kind, shape, seed, beta=10**log_beta)
    u = np.random.default_rng(seed + 1).normal(size=case.f.shape)
    assert case.problem.energy(u) == pytest.approx(case.energy(u), rel=1e-13)
    np.testing.assert_allclose(case.problem.gradient(u), case.gradient(u), atol=1e-11)


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize("colours", ["grey", "colour"])
def test_denoising_at_every_remainder_of_the_width(colours, spacing):
    for width in (*range(1, 19), 1027, 2056):
        case = make_case(f"denoise-{colours}-1", (4, width), spacing=spacing)
        u, v = np.random.default_rng(1).random((2, *case.f.shape))
        assert case.problem.energy(u) == pytest.approx(case.energy(u), rel=1e-13)
        slope = case.energy(u + 1e-30j * v).imag * 1e30
        assert np.vdot(case.problem.gradient(u), v) == pytest.approx(slope, abs=1e-9)


@pytest.mark.parametrize("level", [1e9, 1e200])
def test_the_edge_of_a_bright_picture_is_no_jump(level):
    result = dgexp.solve(dgexp.Denoising(f := np.full((5, 7), level), alpha=1.0, beta=4.0))
    assert result.energy == dgexp.Denoising(f, alpha=1.0, beta=4.0).energy(f) == 70


@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_against_differences_on_rows_long_enough_to_vectorise(kind):
    case = make_case(kind, (5, 77))
    problem, (u, v), h = case.problem, np.random.default_rng(1).random((2, *case.f.shape)), 1e-6
    assert problem.energy(u) == pytest.approx(case.energy(u), rel=1e-13)
    assert np.vdot(problem.gradient(u), v) == pytest.approx(
        case.energy(u + 1e-30j * v).imag * 1e30, rel=1e-11
    )
    differences = (problem.gradient(u + h * v) - problem.gradient(u - h * v)) / (2 * h)
    np.testing.assert_allclose(problem.hessian_product(u, v), differences, atol=1e-7)


@pytest.mark.parametrize("kind", ["denoise-grey-1", "inpaint-grey-0.6"])
def test_a_picture_large_enough_to_be_prefetched(kind):
    case = make_case(kind, (700, 771))
    u, v = np.random.default_rng(1).random((2, 700, 771))
    slope = case.energy(u + 1e-30j * v).imag * 1e30
    assert np.vdot(case.problem.gradient(u), v) == pytest.approx(slope, rel=1e-10)
    result = dgexp.solve(case.problem, tol=1e-3)
    assert result.energy == pytest.approx(case.energy(result.x), rel=1e-13) and result.status == "converged"


@pytest.mark.parametrize("kind", KINDS)
def test_the_change_of_energy_does_not_cancel(kind):
    case = make_case(kind)
    u, v = np.random.default_rng(1).random((2, *case.f.shape))
    model, x = case.problem.begin(u)
    change = model.along(x, model.inward(v, "v"))
    assert change(0.7) == pytest.approx(case.energy(u + 0.7 * v) - case.energy(u), rel=1e-11)
    assert change(1e-14) / 1e-14 == pytest.approx(np.vdot(case.gradient(u), v), rel=1e-10)


@pytest.mark.parametrize("beta", [1e-2, 1e-8])
@pytest.mark.parametrize("kind", KINDS)
def test_the_mean_gradient_is_a_discrete_gradient(kind, beta):
    case = make_case(kind, (3, 4), beta=beta)
    problem, (u, v) = case.problem, np.random.default_rng(1).random((2, *case.f.shape))
    model, x = problem.begin(u)
    mean = model.empty()
    model.mean_gradient(x, model.inward(v - u, "step"), mean)
    np.testing.assert_allclose(model.outward(mean), mean_value_gradient(problem.gradient, u, v), atol=1e-7)
    assert np.vdot(model.outward(mean), v - u) == pytest.approx(case.energy(v) - case.energy(u), abs=1e-9)
    model.mean_gradient(x, 0 * x, mean)
    np.testing.assert_allclose(model.outward(mean), case.gradient(u), atol=1e-11)


@given(
    st.tuples(st.integers(1, 40), st.integers(1, 150)),
    st.tuples(*[st.sampled_from([1, 2, 3, 4, 7, 10, 24, 31])] * 2),
    st.integers(1, 40),
    st.sampled_from([0, 0.9]),
)
def test_blur_and_its_adjoint_for_any_kernel(shape, kernel_shape, rank, zeros):
    rng = np.random.default_rng(0)
    psf = rng.normal(size=(kernel_shape[0], rank)) @ rng.normal(size=(rank, kernel_shape[1]))
    psf.flat[1:] *= rng.random(psf.size - 1) >= zeros
    u, v, forward, backward = rng.random((4, 2, *shape))
    operator = Blur(psf, u.shape)
    operator.apply(u, forward)
    operator.adjoint(v, backward)
    np.testing.assert_allclose(forward[1], blur(u[1], psf), atol=1e-10)
    assert np.vdot(forward, v) == pytest.approx(np.vdot(u, backward), abs=1e-8)
    above = Convolution(psf[None], u.shape).diagonal_above(np.ones(()))
    assert np.vdot(forward, forward) <= np.vdot(u, above * u) * (1 + 1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("width", [1023, 1025, 2061])
def test_wide_pictures(kind, width):
    case = make_case(kind, (4, width))
    u, v = np.random.default_rng(1).random((2, *case.f.shape))
    assert case.problem.energy(u) == pytest.approx(case.energy(u), rel=1e-13)
    slope = case.energy(u + 1e-30j * v).imag * 1e30
    assert np.vdot(case.problem.gradient(u), v) == pytest.approx(slope, abs=1e-9)


@pytest.mark.parametrize("kernel_shape", [(3, 3), (2, 4), (5, 2), (1, 6), (31, 30)])
def test_blur_is_centred_as_scipy_centres_it(kernel_shape):
    rng = np.random.default_rng(0)
    u, psf = rng.random((40, 43)), rng.random(kernel_shape)
    assert dgexp.Deblurring(ndimage.convolve(u, psf, mode="reflect"), psf, alpha=0).energy(u) < 1e-18


def test_only_large_kernels_that_do_not_separate_use_the_fft():
    rng, shape = np.random.default_rng(0), (1, 64, 64)
    assert Blur(rng.random((31, 31)), shape).uses_fft
    assert not Blur(np.outer(rng.random(31), rng.random(31)), shape).uses_fft
    assert not Blur(rng.random((7, 7)), shape).uses_fft


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_any_channel_axis(axis):
    case = make_case("inpaint-colour-1")
    moved = dgexp.Inpainting(
        np.moveaxis(case.f, -1, axis), case.mask, case.alpha, case.beta, 1, case.spacing, axis
    )
    np.testing.assert_array_equal(np.moveaxis(dgexp.solve(moved).x, axis, -1), dgexp.solve(case.problem).x)


@pytest.mark.parametrize("hidden", [np.nan, np.inf, 1e300, -40.0])
def test_what_the_mask_hides_does_not_change_the_minimiser(hidden):
    case = make_case("inpaint-grey-1")
    expected = dgexp.solve(case.problem, tol=1e-10).x
    case.f[case.mask] = hidden
    np.testing.assert_allclose(dgexp.solve(case.problem, tol=1e-10).x, expected, atol=1e-7)


ONES = np.ones((3, 4))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dgexp.Denoising(ONES, alpha=-1), "alpha"),
        (lambda: dgexp.Denoising(ONES, alpha=np.nan), "alpha"),
        (lambda: dgexp.Denoising(ONES, beta=0, p=0.5), "beta"),
        (lambda: dgexp.Denoising(ONES, beta=-1), "beta"),
        (lambda: dgexp.Denoising(ONES, p=0), r"p must lie in \(0, 1\]"),
        (lambda: dgexp.Denoising(ONES, p=1.5), "p must"),
        (lambda: dgexp.Denoising(ONES, spacing=(1, 0)), "spacing"),
        (lambda: dgexp.Denoising(ONES * np.nan), r"NaN.*\(0, 0\)"),
        (lambda: dgexp.Denoising(ONES * 1j), "real numbers"),
        (lambda: dgexp.Denoising(np.ones((0, 3))), "empty"),
        (lambda: dgexp.Denoising(np.ones((3, 4, 3))), "channel_axis"),
        (lambda: dgexp.Denoising(ONES, channel_axis=-1), "3 axes"),
        (lambda: dgexp.Denoising(ONES).energy(ONES.T), "shape"),
        (lambda: dgexp.Deblurring(ONES, [1, 2]), "2 axes"),
        (lambda: dgexp.Deblurring(ONES, None), "kernel"),
        (lambda: dgexp.Inpainting(ONES, ONES.T), r"\(4, 3\).*\(3, 4\)"),
        (lambda: dgexp.Inpainting(ONES, ONES), "hides everything"),
        (lambda: dgexp.Inpainting(ONES * np.inf, np.eye(3, 4)), "outside the mask"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("fill", [-9999.0, 1e30, 9.97e36, -1e99, np.inf])
@pytest.mark.parametrize("method", [None, "lagged_diffusivity"])
def test_a_fill_value_under_the_mask_does_not_change_the_answer(fill, method):
    case = make_case("inpaint-grey-1", (12, 13))
    expected = dgexp.solve(case.problem).energy
    case.f[case.mask] = fill
    assert dgexp.solve(case.problem, method).energy == pytest.approx(expected, rel=1e-8)
