import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

import dgexp
from dgexp.pictures.masks import read_mask
from dgexp.pictures.psf import read_psf

HOLE = np.zeros((12, 14), bool)
HOLE[3:9, 4:] = True
WHITE = 255 * HOLE.astype("u1")
FULL = np.full_like(WHITE, 255)


@pytest.mark.parametrize(
    "array",
    [
        HOLE,
        HOLE.astype("u1"),
        WHITE,
        WHITE.astype("u2") * 257,
        np.dstack([WHITE] * 3),
        np.dstack([WHITE, 0 * WHITE, 0 * WHITE]),
        np.dstack([WHITE] * 3 + [FULL]),
        np.dstack([FULL] * 3 + [WHITE]),  # white strokes on a transparent layer
        np.dstack([FULL // 2] * 3 + [~WHITE]),  # a picture with a hole erased
        gaussian_filter(WHITE, 0.6),
    ],
)
def test_masks(tmp_path, array):
    Image.fromarray(array).save(tmp_path / "mask.png")
    np.testing.assert_array_equal(read_mask(tmp_path / "mask.png")[0], HOLE)


def test_an_inverted_mask_and_a_jpeg_one(tmp_path):
    Image.fromarray(np.dstack([FULL, ~WHITE, ~WHITE])).save(tmp_path / "red_on_white.png")
    Image.fromarray(WHITE).save(tmp_path / "mask.jpg", quality=50)
    np.testing.assert_array_equal(read_mask(tmp_path / "red_on_white.png", invert=True)[0], HOLE)
    np.testing.assert_array_equal(read_mask(tmp_path / "mask.jpg")[0], HOLE)


KERNEL = np.array([[0.5, 1, 0], [2, 0.25, 4.25]])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,1,0\n2,0.25,4.25",
        "0.5, 1, 0,\r\n\r\n2, .25, 425e-2,\r\n,,\r\n",
        "0,5;1;0\r\n2;0,25;4,25\r\n",
        "sep=;\nUnschärfe 2, gemessen;;\n;;\n0,5;1;0\n2;0,25;4,25",
        "0,5\t1\t0\n2\t0,25\t4,25",
        "3x2 kernel\n  0.5   1  0 \n\n 2 0.25 4.25\n",
        "PSF 2 x 3\n0,5 1 0\n2 0,25 4,25",
        '"0,5","1","0"\n"2","0,25","4,25"',
        "# from NumPy\n[[1/2 1 0]\n [2 1/4 17/4]]",
        ",0,1,2\n0,0.5,1,0\n1,2,0.25,4.25\n",
        "a,b,c\r0.5,1,0\r2,0.25,4.25",
    ],
)
def test_tables(tmp_path, text, encoding):
    (tmp_path / "k.csv").write_bytes(
        (("\ufeff" if encoding[-3:] in ("-le", "-be") else "") + text).encode(encoding)
    )
    np.testing.assert_allclose(read_psf(str(tmp_path / "k.csv")), KERNEL / 8)


def test_pictures_arrays_and_names(tmp_path):
    Image.fromarray((KERNEL * 40).astype("u1")).convert("RGB").save(tmp_path / "k.png")
    np.save(tmp_path / "k.npy", KERNEL)
    for name in ("k.png", "k.npy"):
        np.testing.assert_allclose(read_psf(str(tmp_path / name)), KERNEL / 8)
    np.testing.assert_allclose(read_psf("box:4"), np.full((4, 4), 1 / 16))
    np.testing.assert_allclose(
        read_psf("gaussian:1.5"), gaussian_filter(np.pad([[1.0]], 6), 1.5, mode="constant")
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n3", "line 2"),
        ("1,2,3\n4,,6", "line 2"),
        ("1,2,3\n4,x,6", "line 2: 'x'"),
        ("1,2,O\n4,5,6", "line 1: 'O'"),
        ("n/a,2,3\n4,5,6", "line 1: 'n/a'"),
        ("#DIV/0!,2,3\n4,5,6", "line 1: '#DIV/0!'"),
        ("1,-1", "sums to zero"),
        ("1,nan", "NaN"),
        ("0,25\n0,5\n0,25", "one number or two"),
        ("no numbers", "table of numbers"),
        ("", "empty"),
    ],
)
def test_bad_tables(tmp_path, text, cause):
    (tmp_path / "k.txt").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_psf(str(tmp_path / "k.txt"))


@pytest.mark.parametrize("spec", ["box:0", "box:2.5", "box:", "gaussian:-1", "disk:3", "box:1e9"])
def test_bad_names(spec):
    with pytest.raises(ValueError, match="box:SIZE"):
        read_psf(spec)


@pytest.mark.parametrize("colour", [(0, 0, 0), (20, 90, 40), (255, 255, 0)])
@pytest.mark.parametrize("opacity", [255, 60])
def test_strokes_of_any_colour_and_opacity_in_a_file_or_an_array(tmp_path, colour, opacity):
    strokes = np.pad(HOLE, 6)
    layer = (strokes[..., None] * [*colour, opacity]).astype("u1")
    Image.fromarray(layer).save(tmp_path / "mask.png")
    np.testing.assert_array_equal(read_mask(tmp_path / "mask.png")[0], strokes)
    np.testing.assert_allclose(dgexp.inpaint(np.where(strokes, 1, 0.3), layer), 0.3, atol=1e-3)


def test_labels_and_nan_mark_holes():
    picture = np.where(HOLE, np.nan, 0.3)
    for mask in (
        HOLE * np.where(np.arange(14) < 9, 7, 900),
        np.where(HOLE, np.nan, 0),
        np.dstack([WHITE, 0 * WHITE, WHITE]),
        None,
    ):
        np.testing.assert_allclose(
            dgexp.inpaint(picture if mask is None else HOLE + 0.3, mask), 0.3, atol=1e-3
        )


BELL = gaussian_filter(np.pad([[1.0]], 7), (1, 1.6), mode="constant")


@pytest.mark.parametrize("options", [{}, {"index": False}, {"header": False}, {"sep": ";", "decimal": ","}])
@pytest.mark.parametrize("as_in_r", [False, True])
def test_numbered_rows_and_columns_are_no_part_of_a_kernel(tmp_path, options, as_in_r):
    table = (
        pd.DataFrame(BELL, range(1, 16), [f"V{k}" for k in range(1, 16)]) if as_in_r else pd.DataFrame(BELL)
    )
    table.to_csv(tmp_path / "k.csv", **options)
    np.testing.assert_allclose(read_psf(str(tmp_path / "k.csv")), BELL)


def test_a_kernel_that_is_dark_on_white_is_refused(tmp_path):
    np.save(tmp_path / "k.npy", (255 - 255 * BELL / BELL.max()).round())
    with pytest.raises(dgexp.InputError, match="invert it"):
        read_psf(str(tmp_path / "k.npy"))
