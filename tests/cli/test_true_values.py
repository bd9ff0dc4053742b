"""No value is lost to a range, a tag or a format, and nothing hidden comes back."""

import base64
import io
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.signal import fftconvolve
from skimage import data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import dgexp
from dgexp.harness.execution.metrics import psnr, ssim
from dgexp.pictures.psf import read_psf
from experiments.bench import damage

RNG = np.random.default_rng
COINS = data.coins()[40:88, 60:108] / 255


def photographed(scene, psf, sigma):
    reach = len(psf) // 2
    frame = fftconvolve(scene, psf, "valid")
    return frame + sigma * RNG(0).standard_normal(frame.shape), scene[reach:-reach, reach:-reach]


@pytest.mark.parametrize(
    ("scene", "psf", "sigma", "quality"),
    [
        (data.grass, "gaussian:0.6", 0.01, None),
        (data.brick, "box:3", 0.003, None),
        (data.text, "gaussian:1.5", 0.03, None),
        (data.coins, "box:5", 0, 85),
    ],
)
def test_the_alpha_of_deblur_is_near_the_best(scene, psf, sigma, quality):
    kernel = read_psf(psf)
    f, clean = photographed(scene()[30:140, 50:160] / 255, kernel, sigma)
    f = damage.saved(f, quality)
    best = max(psnr(dgexp.deblur(f, kernel, alpha), clean, 1) for alpha in np.geomspace(1e-4, 0.03, 9))
    assert psnr(dgexp.deblur(f, kernel), clean, 1) > max(best - 0.7, psnr(f, clean, 1))


def test_a_hot_pixel_stays_out_of_its_surroundings():
    f, clean = photographed(data.coins()[:80, :80] / 255, read_psf("gaussian:1.2"), 0.004)
    f[5, 60] = 3e3
    assert psnr(dgexp.deblur(f, "gaussian:1.2")[15:], clean[15:], 1) > psnr(f[15:], clean[15:], 1) + 2


def test_denoise_spares_a_pattern_of_dots_and_a_clean_photograph():
    is_dot = np.zeros((70, 70), bool)
    is_dot[1::5, 3::5] = True
    dots = np.where(is_dot, 0, np.round(200 + 3 * RNG(0).standard_normal(is_dot.shape))).astype("u1")
    assert dgexp.denoise(dots)[is_dot].mean() < 0.1
    clean = data.immunohistochemistry()[300:400, 20:120] / 255
    f = clean + 0.003 * RNG(0).standard_normal(clean.shape)
    assert psnr(dgexp.denoise(f, channel_axis=-1), clean, 1) > psnr(f, clean, 1) - 1


def test_a_star_above_white_keeps_its_light():
    sky = np.full((50, 50), 0.05)
    sky[24, 20] = 5
    f, clean = photographed(sky, read_psf("gaussian:1.2"), 0.001)
    found = dgexp.deblur(np.round(65535 * f).astype("u2"), "gaussian:1.2")
    assert (found - 0.05).sum() == pytest.approx((clean - 0.05).sum(), rel=0.1)


@pytest.mark.parametrize("shape", [(30, 41), (20, 25, 3)])
def test_psnr_and_ssim_are_those_of_scikit_image(shape):
    clean = 7 * RNG(0).random(shape)
    u = clean + RNG(1).standard_normal(shape)
    assert psnr(u, clean, 7) == pytest.approx(peak_signal_noise_ratio(clean, u, data_range=7))
    axis = -1 if len(shape) == 3 else None
    assert ssim(u, clean, 7) == pytest.approx(
        structural_similarity(u, clean, data_range=7, channel_axis=axis)
    )


@pytest.mark.parametrize(("unit", "keys", "peak"), [(1, [], 1), (900, [], None), (900, ["peak=4095"], 4095)])
def test_the_peak_of_floats_and_all_digits_of_the_result(cli, unit, keys, peak):
    clean = unit * COINS
    f = clean + 0.1 * unit * RNG(0).standard_normal(clean.shape)
    np.save("clean.npy", clean)
    np.save("f.npy", f)
    words = "image=f.npy clean=clean.npy method=euler tau=0.01 alpha=0.3 max_steps=4 tol=0 out=o".split()
    assert cli("run", *words, *keys).status == 0
    u = np.load(next(Path("o/runs").glob("*/result.npy")))
    assert np.array_equal(u, dgexp.solve(dgexp.Denoising(f, 0.3), "euler", tau=0.01, max_steps=4, tol=0).x)
    assert dgexp.load_results("o").summary.psnr[0] == pytest.approx(psnr(u, clean, peak or np.ptp(clean)))


def test_floats_are_stretched_into_a_png(cli):
    np.save("f.npy", 50 * COINS - 20)
    assert cli("denoise", "f.npy", "--alpha", 1e-3, "-o", "u.png").status == 0
    assert np.corrcoef(np.asarray(Image.open("u.png")).ravel(), COINS.ravel())[0, 1] > 0.9999


def test_a_run_refuses_counts_that_it_would_read_as_near_black(cli):
    tifffile.imwrite("f.tif", RNG(0).poisson(20 * COINS).astype("u2"))
    done = cli("run", "image=f.tif", "fit=poisson")
    assert done.status == 2 and "counts" in done.err


@pytest.mark.parametrize("how", ["tag", "mask page"])
def test_pixels_without_data_have_no_effect(cli, how):
    has_data = np.indices(COINS.shape).sum(0) < 70
    for blank in (-9999, 3e38):
        with tifffile.TiffWriter(f"{blank}.tif") as file:
            tags = [(42113, "s", 0, f"{blank:g}")] if how == "tag" else []
            file.write(np.where(has_data, COINS, blank).astype("f4"), extratags=tags, metadata=None)
            if how == "mask page":
                file.write(has_data, photometric="mask", subfiletype=4, metadata=None)
        assert cli("denoise", f"./{blank}.tif", "--alpha", 0.1, "-o", f"u{blank}.tif").status == 0
    wanted = dgexp.denoise(np.where(has_data, COINS, np.nan), 0.1)
    for path in Path().glob("u*.tif"):
        found = np.atleast_3d(tifffile.imread(path, key=0))[..., 0]
        np.testing.assert_allclose(found[has_data], wanted[has_data], atol=2e-3)


def test_each_series_of_a_tiff_keeps_its_axes(cli):
    with tifffile.TiffWriter("f.tif") as file:
        for shape, axes in (((5, 8, 9), "ZYX"), ((2, 5, 8, 9), "CZYX")):
            file.write(RNG(0).random(shape, "f4"), metadata={"axes": axes}, photometric="minisblack")
    assert cli("denoise", "f.tif", "--alpha", 0.1, "--volume", "-o", "u.tif").status == 0
    with tifffile.TiffFile("u.tif") as file:
        assert [(s.axes, s.shape) for s in file.series] == [("ZYX", (5, 8, 9)), ("CZYX", (2, 5, 8, 9))]


@pytest.mark.parametrize(
    ("axes", "options", "cause"), [("YXZ", {}, "axes"), ("ZYX", {"truncate": True}, "alone")]
)
def test_a_tiff_whose_planes_cannot_be_told_is_refused(cli, axes, options, cause):
    with tifffile.TiffWriter("f.tif") as file:
        for _ in range(2):
            file.write(np.ones((6, 8, 9), "f4"), metadata={"axes": axes}, photometric="minisblack", **options)
    done = cli("denoise", "f.tif", "--alpha", 0.1, "-o", "u.tif")
    assert done.status and cause in done.err


def test_a_kernel_with_other_pixels_is_refused(cli):
    for name, values, per_micrometre in (("f.tif", COINS, 4), ("k.tif", read_psf("gaussian:2"), 9)):
        sizes = {"resolution": (per_micrometre,) * 2, "metadata": {"unit": "um"}}
        tifffile.imwrite(name, values.astype("f4"), imagej=True, **sizes)
    done = cli("deblur", "f.tif", "--psf", "k.tif", "-o", "u.tif")
    assert done.status and "resample" in done.err


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
def test_no_thumbnail_shows_what_was_painted_out(cli, suffix):
    image, small = Image.fromarray(data.coffee()[:40, :40]), io.BytesIO()
    image.save(small, "jpeg")
    thumbnail = base64.b64encode(small.getvalue())
    xmp = (
        b'<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><r:Description '
        b'xmlns:a="http://ns.adobe.com/xap/1.0/" xmlns:g="http://ns.adobe.com/xap/1.0/g/img/" a:Label="kept">'
        b'<a:Thumbnails><r:Alt><r:li g:image="%s"/></r:Alt></a:Thumbnails></r:Description></r:RDF>'
    )
    image.save("f.jpg", xmp=xmp % thumbnail)
    np.save("mask.npy", np.eye(40, dtype=bool))
    assert cli("inpaint", "f.jpg", "--mask", "mask.npy", "-o", f"u.{suffix}").status == 0
    written = Path(f"u.{suffix}").read_bytes()
    assert thumbnail not in written and b"kept" in written


def test_what_is_transparent_stays_hidden_in_a_jpeg_and_a_private_file_private(cli):
    rgba = np.dstack([data.coffee()[:48, :48], np.tile(255 * (np.arange(48) < 16), (48, 1))]).astype("u1")
    Image.fromarray(rgba).save("f.png")
    Path("u.jpg").touch(0o600)
    mode = Path("u.jpg").stat().st_mode
    assert cli("denoise", "f.png", "--alpha", 0.01, "-o", "u.jpg").status == 0
    assert np.asarray(Image.open("u.jpg"))[:, 34:].min() > 250 and Path("u.jpg").stat().st_mode == mode


def test_the_shell_and_python_agree_in_any_units(cli):
    mask = RNG(0).random(COINS.shape) < 0.3
    clean = (COINS - COINS.min()) / np.ptp(COINS)
    f = clean + 0.05 * RNG(1).standard_normal(COINS.shape)
    np.save("mask.npy", mask)
    for unit in (1, 1e-4):
        np.save("f.npy", unit * f)
        cli("denoise", "f.npy", "--penalty", "tgv", "-o", f"{unit}.npy")
    assert psnr(np.load("0.0001.npy") * 1e4, clean, 1) == pytest.approx(
        psnr(np.load("1.npy"), clean, 1), abs=0.1
    )
    cli("inpaint", "f.npy", "--mask", "mask.npy", "-o", "u.npy")
    np.testing.assert_allclose(np.load("u.npy"), dgexp.inpaint(unit * f, mask), rtol=1e-9)
