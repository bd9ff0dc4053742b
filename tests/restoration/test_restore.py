import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import dgexp

GREY, COLOUR = data.camera()[60:220, 150:330] / 255, data.chelsea()[60:200, 100:260] / 255
TISSUE = data.immunohistochemistry()[128:384, 128:384].mean(axis=2) / 255
SMALL = data.camera()[100:124, 200:230]


def psnr(picture, clean):
    return -10 * np.log10(np.mean((picture - clean) ** 2))


def loss(noisy, clean):
    """How many dB the chosen α is worse than the best."""
    axis = -1 if clean.ndim == 3 else None
    alphas = np.std(noisy - clean) * np.geomspace(0.2, 4, 14)
    best = max(psnr(dgexp.denoise(noisy, alpha, channel_axis=axis, tol=1e-3), clean) for alpha in alphas)
    return best - psnr(dgexp.denoise(noisy, channel_axis=axis), clean)


def noise(clean, sigma):
    return np.random.default_rng(0).normal(0, sigma, clean.shape)


@pytest.mark.parametrize("sigma", [0.02, 0.07, 0.2])
@pytest.mark.parametrize("clean", [GREY, COLOUR], ids=["grey", "colour"])
def test_alpha_for_white_noise(clean, sigma):
    assert loss(clean + noise(clean, sigma), clean) < 0.5


@pytest.mark.parametrize("clean", [GREY, COLOUR], ids=["grey", "colour"])
def test_alpha_for_noise_smeared_by_jpeg(clean):
    file = io.BytesIO()
    Image.fromarray((255 * np.clip(clean + noise(clean, 0.08), 0, 1)).round().astype("u1")).save(
        file, "jpeg", quality=60
    )
    assert loss(np.asarray(Image.open(file)) / 255, clean) < 1


def test_alpha_for_noise_smeared_by_demosaicing():
    i, j = np.indices(COLOUR.shape[:2]) % 2
    sensor, planes = COLOUR + noise(COLOUR, 0.08), []
    for c, sites in enumerate([i + j == 0, i + j == 1, i + j == 2]):
        kernel = [[0, 1, 0], [1, 4, 1], [0, 1, 0]] if c == 1 else np.outer([1, 2, 1], [1, 2, 1])
        planes.append(ndimage.convolve(sensor[..., c] * sites, np.divide(kernel, 4), mode="mirror"))
    assert loss(np.dstack(planes), COLOUR) < 1


def test_a_drawing_is_not_noise_and_a_blank_surround_does_not_hide_it():
    for drawing in (data.horse(), data.checkerboard() / 255):
        assert np.abs(dgexp.denoise(drawing) - drawing).max() < 0.02
    noisy = GREY + noise(GREY, 0.05)
    assert psnr(dgexp.denoise(np.pad(noisy, 110))[110:-110, 110:-110], GREY) > psnr(noisy, GREY) + 4


def test_the_defaults_do_not_depend_on_units():
    noisy = GREY + noise(GREY, 0.05)
    np.testing.assert_allclose(dgexp.denoise(1000 * noisy + 500), 1000 * dgexp.denoise(noisy) + 500, atol=0.1)


@pytest.mark.parametrize("sigma", [0.0, 0.02])
def test_deblurring_by_default_neither_flips_nor_shifts(sigma):
    psf = np.tril(np.ones((6, 5))) * 7
    blurred = ndimage.convolve(GREY, psf / psf.sum(), mode="reflect") + noise(GREY, sigma)
    assert psnr(dgexp.deblur(blurred, psf), GREY) > psnr(blurred, GREY) + 4


def test_deblurring_does_not_amplify_jpeg_artefacts():
    file, blurred = io.BytesIO(), ndimage.uniform_filter(255 * COLOUR, (7, 7, 1))
    Image.fromarray(blurred.round().astype("u1")).save(file, "jpeg", quality=75)
    saved = np.asarray(Image.open(file))
    assert psnr(dgexp.deblur(saved, "box:7", channel_axis=-1), COLOUR) > psnr(saved / 255, COLOUR) + 1


def test_small_and_wide_holes_are_filled_and_the_rest_is_kept():
    ramp = np.tile(np.linspace(0.2, 0.8, 240), (200, 1))
    mask = np.zeros(ramp.shape, bool)
    mask[30:170, 40:200] = mask[5, 5] = True
    filled = dgexp.inpaint(np.where(mask, np.nan, ramp), mask)
    assert np.abs(filled - ramp)[mask].max() < 0.01 and np.abs(filled - ramp)[~mask].max() < 1 / 255
    np.testing.assert_array_equal(dgexp.inpaint(np.where(mask, 1.0, ramp), 255 * mask.astype("u1")), filled)


def test_it_is_the_minimiser_of_the_stated_energy():
    expected = dgexp.solve(dgexp.Denoising(SMALL / 255, 0.1, 1e-3, p=0.9), tol=1e-10).x
    np.testing.assert_allclose(dgexp.denoise(SMALL, 0.1, beta=1e-3, p=0.9), expected, atol=1e-5)


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "image",
    [
        SMALL.astype("u2") * 257,
        (SMALL.astype("u2") * 257).astype(">u2"),
        (SMALL / 255).astype(">f8"),
        (SMALL / 255).astype("f4"),
        np.asfortranarray(SMALL),
        np.repeat(SMALL, 2, axis=1)[:, ::2],
        read_only(SMALL / 255),
        (SMALL / 255).tolist(),
    ],
)
def test_every_form_of_one_picture_gives_one_result(image):
    result = dgexp.denoise(image, 0.1)
    assert result.dtype == (np.float32 if np.asarray(image).dtype == np.float32 else np.float64)
    np.testing.assert_allclose(result, dgexp.denoise(SMALL, 0.1), atol=1e-6)


@pytest.mark.parametrize("alpha", [None, 0.1])
@pytest.mark.parametrize(
    "image", [SMALL[:1], SMALL[:, :1], SMALL[:1, :1], SMALL[:2, :2], SMALL > 30, np.full((20, 9), 0.3)]
)
def test_odd_pictures(image, alpha):
    mean = np.mean(image / 255 if image.dtype == np.uint8 else image)
    result = dgexp.denoise(image, alpha)
    assert result.shape == image.shape and result.mean() == pytest.approx(mean, abs=1e-4)
    assert np.isfinite(dgexp.deblur(image, "box:3", alpha)).all()


def test_a_larger_alpha_smooths_more_and_zero_not_at_all():
    mask = np.eye(*SMALL.shape, dtype=bool)
    for restore in (
        dgexp.denoise,
        lambda f, a: dgexp.deblur(f, "box:3", a),
        lambda f, a: dgexp.inpaint(f, mask, a),
    ):
        assert (restore(SMALL, 0) == SMALL / 255).all()
        roughness = [np.abs(np.diff(restore(SMALL, alpha))).sum() for alpha in (0.003, 0.03, 0.3)]
        assert roughness == sorted(roughness, reverse=True)


def test_the_step_limit_warns_and_divergence_is_an_error():
    with pytest.warns(dgexp.ConvergenceWarning):
        dgexp.denoise(SMALL, 0.1, max_steps=2)
    with pytest.raises(RuntimeError, match="diverged"):
        dgexp.denoise(SMALL, 0.1, method="euler", tau=10)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dgexp.denoise(COLOUR), "channel_axis"),
        (lambda: dgexp.denoise(GREY * np.nan, 0), "NaN"),
        (lambda: dgexp.denoise(GREY, -1), "alpha"),
        (lambda: dgexp.denoise(GREY, 0, p=2), "p must"),
        (lambda: dgexp.deblur(GREY, [[1, -1]]), "sums to zero"),
        (lambda: dgexp.inpaint(GREY, SMALL), "mask has shape"),
        (lambda: dgexp.inpaint(GREY, np.ones(GREY.shape)), "hides everything"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize(
    "clean",
    [
        data.page() / 255,
        data.grass()[:200, :200] / 255,
        np.clip(1.8 * GREY, 0, 1),
        data.horse() * 1.0,
        TISSUE,
    ],
    ids=["scan", "texture", "clipped", "drawing", "tissue"],
)
@pytest.mark.parametrize("sigma", [0.01, 0.04])
def test_the_default_does_no_harm(clean, sigma):
    given = np.clip(clean + noise(clean, sigma), 0, 1)
    result = dgexp.denoise(given)
    assert psnr(result, clean) > psnr(given, clean) - 0.5
    assert given.min() <= result.min() and result.max() <= given.max()


@pytest.mark.parametrize(("photons", "read_noise"), [(2, 0), (10, 0), (10, 0.4), (200, 0), (200, 2)])
@pytest.mark.parametrize("clean", [GREY, COLOUR], ids=["grey", "colour"])
def test_alpha_for_photon_noise(clean, photons, read_noise):
    counts = np.random.default_rng(1).poisson(photons * clean) + noise(clean, read_noise)
    assert loss(counts / photons, clean) < 0.5


def test_photon_counts_are_recognised_among_letters():
    page = data.page() / 255
    assert loss(np.random.default_rng(0).poisson(300 * page) / 300, page) < 0.5


def test_the_colour_model_is_chosen_only_without_alpha():
    noisy = COLOUR + noise(COLOUR, 0.08)
    coupled = dgexp.denoise(noisy, channel_axis=-1, colour="coupled")
    assert psnr(dgexp.denoise(noisy, channel_axis=-1), COLOUR) > psnr(coupled, COLOUR) + 1
    expected = dgexp.solve(dgexp.Denoising(noisy, 0.1, 1e-3, channel_axis=-1)).x
    np.testing.assert_allclose(dgexp.denoise(noisy, 0.1, beta=1e-3, channel_axis=-1), expected, atol=1e-4)


def test_what_lies_under_a_mask_has_no_effect():
    noisy, hidden = GREY + noise(GREY, 0.05), np.indices(GREY.shape)[0] % 40 < 5
    a, b = (dgexp.denoise(np.ma.masked_array(np.where(hidden, v, noisy), hidden)) for v in (0, 1e6))
    np.testing.assert_array_equal(a[~hidden], b[~hidden])


@pytest.mark.parametrize("method", [None, "lbfgsb"])
def test_a_blurred_crop_does_not_ring_at_its_frame(method, tmp_path):
    scene, frame, shake = data.camera() / 255, np.s_[80:200, 180:320], np.eye(19)[::-1] / 19
    blurred = ndimage.convolve(scene, shake)[frame] + noise(scene[frame], 0.004)
    np.save(tmp_path / "shake.npy", shake)
    sharp = dgexp.deblur(blurred, tmp_path / "shake.npy", method=method, tol=1e-3)
    ringing = dgexp.deblur(blurred, shake, boundary="reflect", tol=1e-3)
    assert psnr(sharp, scene[frame]) > max(psnr(blurred, scene[frame]), psnr(ringing, scene[frame])) + 5
