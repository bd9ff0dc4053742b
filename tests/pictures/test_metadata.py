"""What a file says beyond its pixels is kept or noted, and files of rarer kinds are read or named."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image

import dgexp
from dgexp.pictures.limits import free_memory
from dgexp.pictures.reading import read_picture

ROWS, COLUMNS = np.indices((32, 48))
RGB = np.dstack((40 + 5 * ROWS, 30 + 4 * COLUMNS, 200 - ROWS - COLUMNS)).astype("u1")
GREY = RGB[..., 0] + COLUMNS.astype("u1")
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><title>A heron</title></x:xmpmeta>'


@pytest.fixture
def denoise(cli):
    def call(source, target, alpha=0.01):
        done = cli("denoise", source, "-o", target, "--alpha", alpha)
        assert done.status == 0, done.err
        return done.err

    return call


def pixels(name):
    return read_picture(Path(name)).pages[0].samples.astype(int)


def test_a_hyperstack_keeps_its_axes_voxel_and_labels(denoise):
    notes = {"axes": "TZCYX", "unit": "nm", "spacing": 250.0, "Labels": [f"plane {k}" for k in range(12)]}
    stack = np.broadcast_to(GREY, (2, 3, 2, 32, 48))
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(0.02, 0.02), metadata=notes)
    denoise("a.tif", "b.tif")
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
        assert after.series[0].shape == stack.shape and after.imagej_metadata == before.imagej_metadata
        assert after.pages[0].resolution == before.pages[0].resolution


@pytest.mark.parametrize(
    ("axes", "shape", "options"),
    [
        ("ZCYXS", (5, 2, 16, 32, 1), {}),
        ("ZCYXS", (5, 2, 16, 32, 3), {}),
        ("TZYX", (2, 5, 16, 32), {"volumetric": True, "photometric": "minisblack"}),
        ("TZYXS", (2, 5, 16, 32, 3), {"volumetric": True}),
        ("ZCYX", (5, 2, 16, 32), {"volumetric": True, "photometric": "minisblack"}),
    ],
)
def test_channels_and_times_are_volumes_of_their_own(cli, axes, shape, options):
    """Each volume is flat, so it comes back as it was unless it was merged with the other."""
    levels = np.reshape([40, 200], [2 if axis in "CT" else 1 for axis in axes])
    stack = np.broadcast_to(levels, shape).astype("u1")
    tifffile.imwrite("a.tif", stack, metadata={"axes": axes}, **options)
    assert cli("denoise", "a.tif", "-o", "b.tif", "--volume", "--alpha", "1").status == 0
    with tifffile.TiffFile("b.tif") as after:
        assert after.series[0].axes == axes
        np.testing.assert_array_equal(after.asarray(), stack)


def test_ome_is_kept_word_for_word(denoise):
    notes = {"axes": "ZYX", "PhysicalSizeZ": 0.7, "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite("a.ome.tif", np.stack([GREY] * 5), metadata=notes)
    denoise("a.ome.tif", "b.ome.tif")
    with tifffile.TiffFile("a.ome.tif") as before, tifffile.TiffFile("b.ome.tif") as after:
        assert after.ome_metadata == before.ome_metadata and after.series[0].axes == "ZYX"
    assert read_picture(Path("b.ome.tif")).voxel == pytest.approx((0.7, 0.1, 0.1))


def test_a_map_keeps_its_place_and_its_gaps(denoise):
    heights = np.where(COLUMNS < 9, -32768, 500 + 0 * ROWS).astype("f4")
    tags = [
        (33550, 12, 3, (30.0, 30.0, 0.0)),
        (33922, 12, 6, (0, 0, 0, 4e5, 5e6, 0)),
        (34735, 3, 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
        (42113, 2, 0, "-32768"),
    ]
    tifffile.imwrite("a.tif", heights, extratags=tags)
    denoise("a.tif", "b.tif", alpha=50)
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
        assert after.geotiff_metadata == before.geotiff_metadata is not None
        np.testing.assert_allclose(after.asarray(), heights, atol=1e-3)
    assert "TIFF tags" in denoise("a.tif", "b.npy")


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
def test_a_photograph_keeps_its_exif_and_xmp_and_stays_upright(denoise, suffix):
    exif = Image.Exif()
    exif.update({271: "Maker", 274: 6, 34665: {34855: 3200}, 34853: {1: "N"}})
    Image.fromarray(RGB).save("a.jpg", exif=exif, xmp=XMP, quality=98)
    denoise("a.jpg", f"b.{suffix}")
    with Image.open(f"b.{suffix}") as image:
        kept = image.getexif()
        assert (kept[271], kept.get_ifd(34665)[34855], kept.get_ifd(34853)[1]) == ("Maker", 3200, "N")
        assert image.size == (32, 48) and kept.get(274, 1) == 1
    assert b"A heron" in Path(f"b.{suffix}").read_bytes()
    assert "EXIF" in denoise("a.jpg", "b.bmp")


def test_phones_formats(denoise):
    Image.fromarray(RGB).save("a.avif", quality=95)
    pillow_heif.from_pillow(Image.fromarray(RGB)).save("a.heic", quality=95)
    for name in ("a.avif", "a.heic"):
        denoise(name, "b.png", alpha=0)
        assert np.abs(pixels("b.png") - RGB).mean() < 2


@pytest.mark.parametrize("layout", ["contig", "separate"])
def test_ycbcr_becomes_rgb(cli, layout):
    ycbcr = np.asarray(Image.fromarray(RGB).convert("YCbCr"))
    stored = ycbcr if layout == "contig" else np.moveaxis(ycbcr, 2, 0)
    tifffile.imwrite("a.tif", stored, photometric="ycbcr", planarconfig=layout, subsampling=(1, 1))
    assert np.abs(pixels("a.tif") - RGB).max() <= 3


def test_old_style_jpeg_in_a_tiff(cli):
    Image.fromarray(RGB).save(jpeg := io.BytesIO(), "jpeg", quality=95)
    data, start = jpeg.getvalue(), 8 + 2 + 12 * 11 + 4
    tags = {256: 48, 257: 32, 258: 8, 259: 6, 262: 6, 273: start, 277: 3, 278: 32, 279: len(data)}
    entries = [
        struct.pack("<HHII", code, 4, 1, n) for code, n in (tags | {513: start, 514: len(data)}).items()
    ]
    Path("a.tif").write_bytes(b"II*\0" + struct.pack("<IH", 8, 11) + b"".join(entries) + bytes(4) + data)
    assert np.abs(pixels("a.tif") - RGB).mean() < 2


@pytest.mark.parametrize("kind", [0, 2])
def test_a_fourth_band_stays_what_it_is(denoise, kind):
    tifffile.imwrite("a.tif", np.dstack((RGB, GREY)), photometric="rgb", extrasamples=[kind])
    denoise("a.tif", "b.tif", alpha=0.2)
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].extrasamples == (kind,)
        assert np.array_equal(file.asarray()[..., 3], GREY) == (kind == 2)


def test_a_deep_animation_keeps_its_depth(cli):
    frames = np.stack((GREY, GREY[::-1])).astype("u2") * 251
    Path("a.png").write_bytes(imagecodecs.apng_encode(frames))
    np.testing.assert_array_equal([page.samples for page in read_picture(Path("a.png")).pages], frames)


@pytest.mark.parametrize("values", [GREY.astype("i4") * 9, GREY.astype("f4"), GREY * 1e-6, GREY - 900.0])
def test_counts_and_floats_can_be_seen_as_a_png(denoise, values):
    tifffile.imwrite("a.tif", values)
    assert "as white" in denoise("a.tif", "b.png", alpha=0)
    assert (
        np.corrcoef(pixels("b.png").ravel(), GREY.ravel())[0, 1] > 0.9999 and np.ptp(pixels("b.png")) > 40_000
    )


@pytest.mark.parametrize(
    ("head", "name"),
    [(bytes(128) + b"DICM", "DICOM"), (b"SIMPLE  =    T", "FITS"), (b"II*\0\x10\0\0\0CR\x02\0", "raw")],
)
def test_other_formats_are_named(cli, head, name):
    Path("a.tif").write_bytes(head + bytes(600))
    error = cli("denoise", "a.tif", "-o", "b.png").err
    assert name in error and "damaged" not in error


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:memory:/a/b", "memory/a/b/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_is_that_of_the_processs_own_group(tmp_path, line, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(f"{line}\n")
    assert free_memory(tmp_path, tmp_path / "cgroup") > 2**20
    (tmp_path / file).write_text(f"{2**20}\n")
    assert free_memory(tmp_path, tmp_path / "cgroup") < 2**20


def test_a_photograph_that_is_turned_upright_swaps_its_dpi(cli):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.eye(16, 24, dtype="u1") * 200).save("in.jpg", exif=exif, dpi=(100, 300))
    assert cli("denoise", "in.jpg", "--alpha", "0.1", "-o", "out.jpg").status == 0
    with Image.open("out.jpg") as written:
        assert written.size == (16, 24) and tuple(map(round, written.info["dpi"])) == (300, 100)


def test_an_ome_stack_follows_its_own_map_of_planes(cli):
    depths = [2, 0, 3, 1]  # of the pages, in the file's order
    planes = "".join(f'<TiffData IFD="{k}" FirstZ="{z}" PlaneCount="1"/>' for k, z in enumerate(depths))
    description = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="float" SizeX="8" SizeY="6" '
        f'SizeZ="4" SizeC="1" SizeT="1"><Channel ID="Channel:0:0" SamplesPerPixel="1"/>{planes}</Pixels>'
        "</Image></OME>"
    )
    volume = np.random.default_rng(0).random((4, 6, 8), np.float32)
    tifffile.imwrite(
        "in.tif", volume[depths], description=description, metadata=None, photometric="minisblack"
    )
    assert cli("denoise", "in.tif", "--volume", "--alpha", "0.1", "-o", "out.tif").status == 0
    np.testing.assert_allclose(
        tifffile.imread("out.tif"), dgexp.denoise(volume, 0.1, spacing=(1, 1, 1)), atol=1e-4
    )


def test_an_ome_description_names_no_page_that_was_dropped(cli):
    with tifffile.TiffWriter("in.tif", ome=True) as file:
        file.write(np.eye(16, 20, dtype="f4"))
        file.write(np.eye(8, 10, dtype="f4"), subfiletype=1)  # a thumbnail
    assert cli("denoise", "in.tif", "--alpha", "0.1", "-o", "out.tif").status == 0
    with tifffile.TiffFile("out.tif") as file:
        assert (file.ome_metadata or "").count("<Image ") <= len(file.pages) == 1
