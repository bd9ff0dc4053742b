import os
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

import dgexp

CLEAN = data.camera()[80:144, 180:260]
NOISY = np.clip(CLEAN + np.random.default_rng(0).normal(0, 15, CLEAN.shape), 0, 255).astype("u1")


def save(name, array=NOISY, **options):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(array).save(name, **options)


def load(name):
    return np.asarray(Image.open(name))


def test_the_printed_alpha_gives_the_same_picture(cli):
    save(name := "café, $x^$ [b]=1.PNG")
    call = cli("denoise", name, "-o", "out/a.png", "--figure")
    alpha = float(re.search(r"alpha = ([\d.]+)", call.out)[1])
    assert name in call.out and Image.open("out/a.figure.png").width > 1000
    np.testing.assert_array_equal(load("out/a.png"), np.rint(255 * dgexp.denoise(NOISY, alpha)))


def test_a_batch_survives_bad_files_and_keeps_namesakes_apart(cli):
    save("a/x.png")
    save("b/X.png", CLEAN)
    save("liar.jpg", format="png")
    Path("text.png").write_text("no picture")
    np.save("nan.npy", np.full((3, 3), np.nan))
    call = cli(
        "denoise",
        "a/x.png",
        "absent.png",
        "text.png",
        "nan.npy",
        "b/X.png",
        "liar.jpg",
        "-o",
        "out",
        "--alpha",
        0,
    )
    assert call.status == 1 and sorted(os.listdir("out")) == ["X-2.png", "liar.png", "x.png"]
    assert [line.split(": ")[2] for line in call.errors] == ["absent.png", "text.png", "nan.npy"]
    assert (load("out/x.png") == NOISY).all() and (load("out/X-2.png") == CLEAN).all()


def test_a_pattern_that_matches_one_file_still_writes_to_its_folder(cli):
    save("x.png")
    assert cli("denoise", "x.png", "-o", "cleaned").status == 0 and os.listdir("cleaned") == ["x.png"]


def test_no_input_is_overwritten_unasked(cli):
    save("x.png")
    save("mask.png", 255 * np.eye(*NOISY.shape, dtype="u1"))
    os.symlink("x.png", "link.png")
    for line in (
        "denoise x.png -o ./x.png",
        "denoise x.png -o .",
        "denoise x.png -o link.png",
        "inpaint x.png --mask mask.png -o mask.png",
    ):
        call = cli(*line.split())
        assert call.status == 2 and "--overwrite" in call.err
    assert (load("x.png") == NOISY).all()
    assert (
        cli("denoise", "x.png", "-o", "x.png", "--overwrite").status == 0 and (load("x.png") != NOISY).any()
    )


def test_a_failed_write_leaves_the_old_output(cli, monkeypatch):
    save("x.png")
    save("out/y.png", CLEAN)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    call = cli("denoise", "x.png", "-o", "out/y.png")
    assert call.status == 1 and "No space" in call.err
    assert os.listdir("out") == ["y.png"] and (load("out/y.png") == CLEAN).all()


def test_inpainting_from_a_mask_its_inverse_and_transparency(cli):
    hole = np.zeros(CLEAN.shape, bool)
    hole[10:26, :32] = True
    save("x.png", np.where(hole, 255, CLEAN))
    save("clear.png", np.dstack([np.where(hole, 0, CLEAN), 255 * ~hole]).astype("u1"))
    save("mask.png", hole)
    save("inverse.png", ~hole)
    for line in (
        "x.png --mask mask.png",
        "x.png --mask inverse.png --invert-mask",
        "clear.png",
        "clear.png --mask clear.png",
    ):
        assert "10% missing" in cli("inpaint", *line.split(), "-o", "out.png").out
        np.testing.assert_array_equal(load("out.png"), np.rint(255 * dgexp.inpaint(CLEAN, hole)))


def test_deblurring_from_a_table(cli):
    save("x.png", CLEAN)
    Path("k.csv").write_text("3;0\n1;0,5")
    cli("deblur", "x.png", "--psf", "k.csv", "-o", "out.png", "--alpha", 0.001)
    expected = np.clip(np.rint(255 * dgexp.deblur(CLEAN, [[6, 0], [2, 1]], 0.001)), 0, 255)
    np.testing.assert_array_equal(load("out.png"), expected)


@pytest.mark.parametrize("method", ["gonzalez", "itoh_abe", "euler"])
def test_the_step_limit_warns(cli, method):
    save("x.png")
    call = cli("denoise", "x.png", "-o", "y.png", "--method", method, "--max-steps", 2)
    assert call.status == 0 and "not converged" in call.err


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("denoise x.png -o y.png --alpha -1", 2, "alpha"),
        ("denoise x.png -o y.png --p 0", 2, "(0, 1]"),
        ("denoise x.png -o y.png --method gonzales", 2, "gonzalez"),
        ("denoise x.png -o y.png --aplha 1", 2, "--alpha"),
        ("denoise x.png -o y.doc", 2, ".png"),
        ("denoise x.png -o x.png/y.png", 2, "cannot write"),
        ("denoise x.png small.png -o y.png", 2, "folder"),
        ("denoise cube.npy -o y.npy", 1, "--channel-axis"),
        ("deblur x.png -o y.png --psf absent.txt", 2, "no such file"),
        ("inpaint x.png -o y.png", 1, "no transparency"),
        ("inpaint x.png -o y.png --mask small.png", 1, "5×4, but the picture 80×64"),
        ("inpaint small.png -o y.png --mask small.png", 1, "hides everything"),
    ],
)
def test_bad_calls_get_one_line(cli, line, status, cause):
    save("x.png")
    save("small.png", np.ones((4, 5), bool))
    np.save("cube.npy", np.ones((5, 6, 7)))
    call = cli(*line.split())
    assert call.status == status and len(call.errors) == 1 and cause in call.err
    assert sorted(os.listdir()) == ["cube.npy", "small.png", "x.png"]


def test_the_printed_flags_repeat_a_choice_in_colour(cli):
    noisy = data.chelsea()[:96, 100:200] + np.random.default_rng(0).normal(0, 20, (96, 100, 3))
    Image.fromarray(noisy.clip(0, 255).astype("u1")).save("a.png")
    flags = re.search(r"repeat with (.*)", cli("denoise", "a.png", "-o", "b.png").out)[1].split()
    assert "opponent" in flags and cli("denoise", "a.png", "-o", "c.png", *flags).status == 0
    assert Path("b.png").read_bytes() == Path("c.png").read_bytes()
