"""Measurements, impulses and stacks as people have them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from skimage import data, restoration

import dgexp
from dgexp.harness.execution.metrics import psnr
from dgexp.pictures.psf import checked
from dgexp.restoration.impulses import salt_and_pepper
from experiments.bench import damage

RNG = np.random.default_rng(0)
SQUARE = np.pad(np.ones((4, 5)), 3)
A = RNG.normal(size=(90, SQUARE.size)) / 10
Y = A @ SQUARE.ravel()
PHOTO = data.camera()[60:252:2, 150:342:2] / 255
DICE = RNG.random(PHOTO.shape)


def rebuilt(f, operator, **options):
    return dgexp.solve(dgexp.Reconstruction(f, operator, SQUARE.shape, 1e-3, 1e-5, **options)).x


def test_a_sinogram_runs_from_the_command_line(cli):
    np.save("y.npy", Y)
    np.save("truth.npy", SQUARE)
    sparse.save_npz("A.npz", sparse.csr_array(A))
    line = "data=y.npy", "operator=A.npz", "shape=[10,11]", "alpha=1e-3", "beta=1e-5"
    assert cli("run", "-m", *line, "clean=null,truth.npy").status == 0
    results = dgexp.load_results()
    assert results.summary.psnr.max() > 35 and results.summary.minimum.notna().all()
    np.testing.assert_allclose(results.picture(results.summary.run_id[0]), rebuilt(Y, A), atol=1e-4)
    assert cli("report").status == 0 and list(Path("results/local/figures").glob("sweep_pictures_*.png"))


@pytest.mark.parametrize(
    "hide", [lambda dead: np.ma.masked_array(Y + 1e4 * dead, dead), lambda dead: np.where(dead, np.nan, Y)]
)
def test_masked_and_nan_measurements_have_no_weight(hide):
    dead = np.arange(90) % 9 == 0
    np.testing.assert_allclose(rebuilt(hide(dead), A), rebuilt(Y[~dead], A[~dead]), atol=1e-3)


@pytest.mark.parametrize(
    ("adjoint", "words"),
    [
        (0.25 * A.T, "multiply it by 4"),
        (A.T * RNG.uniform(0.98, 1.02, A.T.shape), "approximate"),
        (A.T[::-1], "wrong"),
    ],
)
def test_a_wrong_adjoint_is_named_and_has_a_way_out(adjoint, words):
    operator = LinearOperator(A.shape, lambda u: A @ u, lambda v: adjoint @ v, dtype=float)
    with pytest.raises(dgexp.InputError, match=words):
        rebuilt(Y, operator)
    np.testing.assert_allclose(rebuilt(Y, operator, adjoint="matrix"), rebuilt(Y, A), atol=1e-4)


def test_transposed_data_and_a_phase_are_named():
    operator = aslinearoperator(A)
    operator.dims, operator.dimsd = SQUARE.shape, (9, 10)
    with pytest.raises(dgexp.InputError, match="transposed"):
        rebuilt(Y.reshape(10, 9), operator)
    fourier = np.fft.fft(np.eye(SQUARE.size), norm="ortho")
    with pytest.raises(dgexp.InputError, match="phase"):
        rebuilt(fourier @ (SQUARE.ravel() * np.exp(1j)), fourier)


@pytest.mark.parametrize("share", [0.02, 0.3])
def test_salt_and_pepper_is_filled_far_better_than_by_a_median(share):
    f = np.where(share > DICE, share / 2 > DICE, PHOTO)
    assert psnr(dgexp.denoise(f), PHOTO, 1.0) > psnr(ndimage.median_filter(f, 3), PHOTO, 1.0) + 5


@pytest.mark.parametrize(
    "picture",
    [
        data.page() / 255,
        np.minimum(1.5 * PHOTO, 1),
        np.clip(PHOTO + RNG.normal(0, 0.3, PHOTO.shape), 0, 1),
        np.minimum(0.05 + (DICE < 0.01) * RNG.uniform(0.3, 2, DICE.shape), 1),
    ],
    ids=["text", "a clipped sky", "clipped noise", "stars"],
)
def test_what_is_not_salt_and_pepper(picture):
    assert salt_and_pepper(picture[None]) is None


def test_inpainting_is_level_with_biharmonic_and_tv_when_asked():
    mask = DICE < 0.5
    ours = dgexp.inpaint(PHOTO * ~mask, mask)
    assert (
        psnr(ours, PHOTO, 1.0) > psnr(restoration.inpaint_biharmonic(PHOTO * ~mask, mask), PHOTO, 1.0) - 0.1
    )
    with_tv = dgexp.inpaint(PHOTO, mask, 0.01, penalty=dgexp.TotalVariation(1e-3))
    np.testing.assert_allclose(dgexp.inpaint(PHOTO, mask, 0.01, beta=1e-3), with_tv, atol=1e-12)


def test_the_command_takes_a_fit_a_penalty_and_bounds(cli):
    np.save("in.npy", PHOTO)
    terms = "--fit", "l1,epsilon=0.1", "--penalty", "second_order", "--bounds", "0.2,0.7"
    assert cli("denoise", "in.npy", "-o", "out.npy", "--alpha", "0.1", *terms).status == 0
    problem = dgexp.Denoising(PHOTO, 0.1, fit=dgexp.L1(0.1), penalty=dgexp.SecondOrder(), bounds=(0.2, 0.7))
    np.testing.assert_allclose(np.load("out.npy"), dgexp.solve(problem).x, atol=1e-3)


def test_missing_columns_do_not_spoil_the_choice_of_alpha():
    gone = np.arange(96) % 4 == 0
    f = np.where(gone, np.nan, PHOTO + np.random.default_rng(1).normal(0, 0.08, PHOTO.shape))
    chosen, given = (psnr(dgexp.denoise(f, alpha)[:, ~gone], PHOTO[:, ~gone], 1.0) for alpha in (None, 0.06))
    assert chosen > given - 0.5


def test_a_kernel_on_its_corner_wide_integers_and_a_signal():
    bell = np.outer(*[np.exp(-(np.arange(-4, 5) ** 2) / 2)] * 2)
    with pytest.raises(dgexp.InputError, match="fftshift"):
        dgexp.deblur(PHOTO[:20], np.fft.ifftshift(bell), 0.01)
    with pytest.raises(dgexp.InputError, match="int64"):
        dgexp.denoise(RNG.poisson(20 * PHOTO), 0.1)
    np.testing.assert_allclose(dgexp.denoise(PHOTO[0], 0.1), dgexp.denoise(PHOTO[:1], 0.1)[0], atol=1e-4)


STACK = RNG.random((6, 16, 16), np.float32)


@pytest.mark.parametrize(
    ("options", "proportions"),
    [
        (
            {
                "imagej": True,
                "resolution": (0.01, 0.01),
                "metadata": {"unit": "nm", "zunit": "um", "spacing": 0.3},
            },
            "3,1,1",
        ),
        ({"imagej": True, "resolution": (5, 5), "metadata": {"unit": "micron"}}, "5,1,1"),
        (
            {
                "ome": True,
                "metadata": {
                    "PhysicalSizeX": 0.5,
                    "PhysicalSizeY": 0.5,
                    "PhysicalSizeZ": 2000,
                    "PhysicalSizeZUnit": "nm",
                },
            },
            "4,1,1",
        ),
    ],
)
def test_a_stacks_voxel_has_its_units(cli, options, proportions):
    tifffile.imwrite("in.tif", STACK, **options | {"metadata": {"axes": "ZYX", **options["metadata"]}})
    call = cli("denoise", "in.tif", "--volume", "--alpha", "0.1", "-o", "out.tif")
    assert f"{proportions}," in call.out + call.err


def test_neither_two_images_nor_channels_are_taken_for_depth(cli):
    with tifffile.TiffWriter("two.tif", ome=True) as file:
        for level in (0, 1):
            file.write(np.full((5, 16, 20), level, "f4"), metadata={"axes": "ZYX"})
    assert cli("denoise", "two.tif", "--volume", "--alpha", "0.3", "-o", "out.tif").status == 0
    with tifffile.TiffFile("out.tif") as file:
        assert [series.asarray().mean() for series in file.series] == pytest.approx([0, 1])
    tifffile.imwrite("channels.tif", STACK, imagej=True, metadata={"axes": "CYX"})
    assert "not depth" in cli("denoise", "channels.tif", "--volume", "-o", "out.tif").err


def bell(sigma, radius):
    kernel = np.exp(-(np.mgrid[-radius : radius + 1, -radius : radius + 1] ** 2).sum(0) / (2 * sigma**2))
    return kernel / kernel.sum()


def test_a_result_may_leave_the_range_of_its_data():
    counts = np.random.default_rng(0).poisson(np.full((20, 20), 55.0)).astype(float)
    assert dgexp.denoise(counts, 1.0, fit=dgexp.Poisson(50.0)).mean() == pytest.approx(5, abs=1)
    sky = np.pad([[6.0]], 15)
    star = dgexp.deblur(ndimage.convolve(sky, bell(1.5, 5)), bell(1.5, 5), 1e-5)
    assert star.max() > 1 and star.sum() == pytest.approx(6, rel=0.02)
    whole = dgexp.deblur(np.rint(255 * ndimage.convolve(sky, bell(1.5, 5))).astype("u1"), bell(1.5, 5), 1e-5)
    assert whole.sum() == pytest.approx(6, rel=0.02)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("offset", "peak"), [(100, 200), (5, 80), (1000, 5000), (100, 7)])
def test_a_bead_on_a_noisy_offset_is_refused(offset, peak, seed):
    bead = np.random.default_rng(seed).poisson(offset + peak * bell(1.5, 10) / bell(1.5, 10).max())
    with pytest.raises(dgexp.InputError, match="subtract that offset"):
        checked(bead * 1.0)


def test_each_colour_gets_its_own_kernel(tmp_path):
    kernels = np.stack([bell(sigma, 5) for sigma in (1.8, 1.0, 0.5)], -1)
    truth = np.kron(np.random.default_rng(0).random((5, 5, 3)), np.ones((8, 8, 1)))
    blurred = np.stack([ndimage.convolve(truth[..., c], kernels[..., c]) for c in range(3)], -1)
    np.save(tmp_path / "k.npy", kernels)
    for psf in (kernels, tmp_path / "k.npy"):
        found = dgexp.deblur(blurred, psf, 1e-4, channel_axis=-1, boundary="reflect")
        assert np.abs(found - truth).mean() < 0.1 * np.abs(blurred - truth).mean()


@pytest.mark.parametrize("options", [{}, {"beta": 1e-3}, {"fit": dgexp.L1()}, {"bounds": (-9, 9)}], ids=str)
def test_inpainting_leaves_the_known_pixels_alone(options):
    rng = np.random.default_rng(0)
    picture, holes = rng.random((20, 20)), rng.random((20, 20)) < 0.1
    assert np.array_equal(dgexp.inpaint(picture, holes, **options)[~holes], picture[~holes])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [5, 7, 9, 13, 19, 27, 41, 75])
def test_a_clean_kernel_that_touches_its_rim_is_left_as_it_is(size):
    rng = np.random.default_rng(size)
    radius = np.hypot(*np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j])
    line = np.pad(np.ones((1, size)), ((size // 2,), (0,)))
    kernels = [
        np.eye(size),
        radius <= 1,
        (radius <= 1) & (radius > 0.5),
        np.clip(size * (1.05 - radius), 0, 1),
    ]
    kernels += [ndimage.rotate(line, angle, reshape=False, order=1) for angle in range(0, 90, 7)]
    kernels += [np.ones((size, size)), rng.random((size, size)), np.sinc(radius * size / 2.3) ** 2]
    kernels += [bell(0.7, size // 2) + bell(width, size // 2) for width in (2, 8, 1e3)]
    kernels += [damage.shake(size, rng) for _ in range(40)]
    for kernel in kernels:
        np.testing.assert_array_equal(checked(1.0 * kernel), kernel / np.sum(1.0 * kernel))
