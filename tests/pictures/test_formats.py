"""With --alpha 0, what goes in must come out. Other libraries write the inputs and read the outputs."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from dgexp.pictures.reading import read_picture

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def samples(*shape, dtype="u1", top=None):
    rng = np.random.default_rng(0)
    if np.dtype(dtype).kind == "f":
        return (100 * rng.normal(size=shape)).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, top or np.iinfo(dtype).max, shape, dtype, endpoint=True)


@pytest.fixture
def through(cli):
    def copy(source, target, alpha=0):
        call = cli("denoise", source, "-o", target, "--alpha", alpha)
        assert call.status == 0, call.err
        return call

    return copy


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
def test_png(through, channels, dtype):
    array = samples(9, 11, *channels, dtype=dtype)
    imagecodecs.imwrite("in.png", array)
    through("in.png", "out.png")
    np.testing.assert_array_equal(imagecodecs.imread("out.png"), array, strict=True)
    through("in.png", "smooth.png", alpha=0.2)
    smooth = imagecodecs.imread("smooth.png")
    assert smooth.dtype == dtype and (smooth != array).any()
    if channels in ((2,), (4,)):
        np.testing.assert_array_equal(smooth[..., -1], array[..., -1])


def png_file(width, height, bits, rows):
    chunks = (
        (b"IHDR", struct.pack(">IIB4x", width, height, bits)),
        (b"IDAT", zlib.compress(rows)),
        (b"IEND", b""),
    )
    framed = (struct.pack(">I", len(b)) + n + b + struct.pack(">I", zlib.crc32(n + b)) for n, b in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


@pytest.mark.parametrize(
    ("bits", "values"), [(1, [0, 0, 0, 1, 1, 0, 1]), (2, [0, 1 / 3, 2 / 3]), (4, [1 / 15, 11 / 15])]
)
def test_shallow_png_keeps_its_depth(through, bits, values):
    Path("in.png").write_bytes(png_file(len(values), 1, bits, b"\0\x1b"))
    through("in.png", "out.png")
    assert Path("out.png").read_bytes()[24] == bits
    np.testing.assert_allclose(np.asarray(Image.open("out.png").convert("L"))[0] / 255, values)


@pytest.mark.parametrize(
    ("name", "options"),
    [("in.png", {}), ("in.png", {"transparency": 2}), ("in.gif", {}), ("in.bmp", {}), ("in.tif", {})],
)
def test_a_palette_means_its_colours(through, name, options):
    Image.fromarray(samples(9, 11, 3)).quantize(7).save(name, **options)
    through(name, "out.png")
    np.testing.assert_array_equal(Image.open("out.png").convert("RGBA"), Image.open(name).convert("RGBA"))


@pytest.mark.parametrize(("mode", "key"), [("L", 7), ("RGB", (7, 7, 7))])
def test_a_transparent_colour_resolution_and_a_long_remark(through, mode, key):
    remark = PngImagePlugin.PngInfo()
    remark.add_text("history", "x" * 2**22, zip=True)
    picture = Image.fromarray(np.array([[7, 9]], "u1")).convert(mode)
    picture.save("in.png", transparency=key, dpi=(300, 300), pnginfo=remark)
    through("in.png", "between.tif")
    through("between.tif", "out.png")
    assert np.asarray(Image.open("out.png").convert("LA")).tolist() == [[[7, 0], [9, 255]]]
    assert Image.open("out.png").info["dpi"] == pytest.approx((300, 300), abs=0.1)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["in.jpg", "in.png", "in.tif", "in.webp"])
def test_orientation_and_profile(through, name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(samples(9, 14, 3)).save(name, exif=exif, icc_profile=PROFILE)
    through(name, "out.png")
    np.testing.assert_array_equal(
        ImageOps.exif_transpose(Image.open("out.png")), ImageOps.exif_transpose(Image.open(name))
    )
    through(name, "out.jpg", alpha=0.01)
    assert ImageOps.exif_transpose(Image.open("out.jpg")).size == Image.open("out.png").size
    assert Image.open("out.png").info["icc_profile"] == Image.open("out.jpg").info["icc_profile"] == PROFILE


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg(through, mode):
    Image.fromarray(samples(3, 4, 3)).resize((40, 30)).convert(mode).save("in.jpg", progressive=True)
    through("in.jpg", "out.jpg")
    np.testing.assert_array_equal(Image.open("out.jpg"), Image.open("in.jpg"))
    through("in.jpg", "again.jpg", alpha=1e-4)
    np.testing.assert_allclose(np.asarray(Image.open("again.jpg"), int), Image.open("in.jpg"), atol=6)
    assert ("CMYK" in through("in.jpg", "out.png").err) == (mode == "CMYK")
    np.testing.assert_array_equal(Image.open("out.png").convert("RGB"), Image.open("in.jpg").convert("RGB"))


@pytest.mark.parametrize(
    ("array", "options"),
    [
        *((samples(20, 30, 3, dtype="u2"), {"compression": name}) for name in ("lzw", "zlib", "zstd")),
        (samples(40, 50), {"tile": (16, 16)}),
        (samples(9, 11, dtype="u2", top=4095), {"bitspersample": 12}),
        (samples(9, 11, dtype="i2"), {}),
        (samples(9, 11, dtype="u4"), {"byteorder": ">"}),
        (samples(9, 11, dtype="f4"), {}),
        (samples(9, 11, 3, dtype="f8"), {"photometric": "rgb", "bigtiff": True}),
        (samples(9, 11) > 99, {"photometric": "minisblack"}),
        (samples(9, 11, 4), {"photometric": "separated"}),
        (samples(9, 11, 4), {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
        (samples(9, 11, 5), {"photometric": "minisblack", "planarconfig": "contig"}),
        (samples(3, 9, 11), {"photometric": "minisblack"}),
        (samples(5, 9, 3), {"photometric": "minisblack"}),
        (samples(2, 9, 11, 3), {"photometric": "rgb"}),
        (samples(2, 3, 9, 11, dtype="u2"), {"imagej": True}),
        (samples(6, 9, 11), {"imagej": True, "truncate": True}),
    ],
)
def test_tiff(through, array, options):
    tifffile.imwrite("in.tif", array, **options)
    for alpha in (0.1, 0):
        through("in.tif", "out.tif", alpha)
        with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
            for tag in ("photometric", "bitspersample", "samplesperpixel", "extrasamples"):
                assert getattr(after.pages[0], tag) == getattr(before.pages[0], tag)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), array, strict=True)


def test_tiff_planes_and_min_is_white(through):
    array = samples(3, 9, 11)
    tifffile.imwrite("planar.tif", array, photometric="rgb", planarconfig="separate")
    tifffile.imwrite("negative.tif", array[0], photometric="miniswhite")
    for name, expected in (("planar.tif", array.transpose(1, 2, 0)), ("negative.tif", 255 - array[0])):
        through(name, "out.png")
        np.testing.assert_array_equal(Image.open("out.png"), expected)


def test_twelve_bits_are_white_at_4095(through):
    tifffile.imwrite("in.tif", np.full((4, 6), 4095, "u2"), bitspersample=12)
    assert "12-bit" in through("in.tif", "out.png").err
    assert (imagecodecs.imread("out.png") == 65535).all()


def test_a_stack_is_done_page_by_page(through):
    import dgexp

    stack = samples(3, 9, 11, dtype="f4")
    tifffile.imwrite("in.tif", stack, photometric="minisblack")
    through("in.tif", "out.tif", alpha=30)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), [dgexp.denoise(page, 30) for page in stack])


def test_pages_of_different_sizes(through):
    pages = [samples(4, 5), samples(6, 7, 3, dtype="u2")]
    for page in pages:
        tifffile.imwrite("in.tif", page, append=True)
    through("in.tif", "out.tif")
    for written, page in zip(tifffile.TiffFile("out.tif").pages, pages, strict=True):
        np.testing.assert_array_equal(written.asarray(), page, strict=True)


@pytest.mark.parametrize(
    ("suffix", "channels"),
    [(".bmp", ()), (".BMP", (3,)), (".webp", (3,)), (".webp", (4,)), (".pgm", ()), (".ppm", (3,))],
)
def test_other_formats(through, suffix, channels):
    array = samples(9, 11, *channels)
    Image.fromarray(array).save(f"in{suffix}", lossless=True, exact=True)
    through(f"in{suffix}", f"out{suffix}")
    np.testing.assert_array_equal(Image.open(f"out{suffix}"), array)


def test_deep_and_plain_netpbm(through):
    array = samples(2, 3, 3, dtype="u2")
    Path("deep.ppm").write_bytes(b"P6 # a remark 7\n3 2\n65535\n" + array.astype(">u2").tobytes())
    through("deep.ppm", "out.png")
    np.testing.assert_array_equal(imagecodecs.imread("out.png"), array)
    Path("plain.pgm").write_text("P2\r\n2 1\r\n1000\r\n250 1000\r\n")
    assert read_picture(Path("plain.pgm")).pages[0].values().tolist() == [[0.25, 1.0]]


@pytest.mark.parametrize(
    "array",
    [
        samples(4, 5, dtype="f8").T,
        samples(4, 5, 3, dtype="f4"),
        samples(4, 5, dtype="i8"),
        samples(4, 5, 1),
        samples(4, 5) > 9,
    ],
)
def test_npy(through, array):
    np.save("in.npy", array)
    through("in.npy", "out.npy")
    np.testing.assert_array_equal(np.load("out.npy"), array, strict=True)


def test_what_a_format_cannot_hold_is_said(through):
    np.save("in.npy", [[-3.0, 0.5, 0.999, 7.0]])
    assert "written as 8-bit, with -3 as black and 7 as white" in through("in.npy", "out.bmp").err
    assert np.asarray(Image.open("out.bmp")).tolist() == [[0, 89, 102, 255]]
    np.save("in.npy", [[-0.03, 0.5, 0.999, 1.07]])
    assert "just outside [0, 1] clipped" in through("in.npy", "out.bmp").err
    assert np.asarray(Image.open("out.bmp")).tolist() == [[0, 128, 255, 255]]
    Image.fromarray(samples(9, 11, 4)).save("in.png")
    assert "transparency" in through("in.png", "out.jpg").err


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp", ".webp", ".ppm", ".gif", ".npy"])
@pytest.mark.parametrize("share", [0.0, 0.002, 0.5, 0.95])
def test_a_file_that_is_cut_off_gets_one_line(cli, suffix, share):
    path, array = Path(f"in{suffix}"), samples(60, 70, 3)
    np.save(path, array) if suffix == ".npy" else Image.fromarray(array).save(path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    call = cli("denoise", path, "-o", "out.png")
    assert (
        call.status == 1 and len(call.errors) == 1 and str(path) in call.err and not Path("out.png").exists()
    )


def test_a_stack_that_lost_its_last_pages_is_refused(cli):
    for page in samples(4, 30, 30):
        tifffile.imwrite("in.tif", page, append=True, metadata=None)
    Path("in.tif").write_bytes(Path("in.tif").read_bytes()[: tifffile.TiffFile("in.tif").pages[3].offset])
    assert "cut off" in cli("denoise", "in.tif", "-o", "out.tif").err


def test_size_is_judged_from_the_header(cli):
    Path("huge.png").write_bytes(png_file(200_000, 200_000, 8, b""))
    assert "--max-megapixels" in cli("denoise", "huge.png", "-o", "out.png").err
    assert "GiB of memory" in cli("denoise", "huge.png", "-o", "out.png", "--max-megapixels", 1e5).err
