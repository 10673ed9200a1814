"""Pictures and other formats, as their own libraries write them. None may be silently misread."""

import gzip
from pathlib import Path

import h5py
import imagecodecs
import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image

import fusion
from tests.helpers import ball, load, save, write_rows

ROWS = np.zeros((40, 50), np.uint8)
ROWS[10:20, 10:30], ROWS[25:30, 5:15], ROWS[2:6, 40:44] = 1, 2, 4
STACK = np.stack([0 * ROWS, ROWS, ROWS[::-1], ROWS, ROWS])
DISC = ball((30, 24), 15, (64, 56)).astype(np.uint8) * 255
OUT = "-o", "out.nii.gz"


def read(name, **flags):
    """A file's labels, with rows first as picture libraries have them."""
    return fusion.fuse([name, name], "vote", **flags).labels.T


@pytest.mark.parametrize(
    ("stored", "settings"),
    [
        (ROWS > 0, {}),
        (ROWS, {"photometric": "miniswhite"}),
        (ROWS.astype("i2"), {"byteorder": ">", "compression": "zlib"}),
        (ROWS.astype("i8"), {"compression": "lzw"}),
        (ROWS.astype("f8"), {"tile": (16, 16), "bigtiff": True}),
        (STACK, {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}}),
        (STACK, {"ome": True, "metadata": {"axes": "ZYX"}}),
        (STACK[:3], {"photometric": "rgb", "planarconfig": "separate"}),
    ],
)
def test_a_tiff_is_its_stored_values(stored, settings):
    tifffile.imwrite("a.tif", stored, **settings)
    np.testing.assert_array_equal(read("a.tif"), stored)


def test_tiff_pages_are_slices_unless_they_are_a_pyramid(refused):
    for name, pages in (
        ("slices", STACK),
        ("pyramid", [ROWS, ROWS[::2, ::2]]),
        ("odd", [ROWS, ROWS.T]),
    ):
        for page in pages:
            tifffile.imwrite(f"{name}.tif", page, append=True)
    np.testing.assert_array_equal(read("slices.tif"), STACK)
    np.testing.assert_array_equal(read("pyramid.tif"), ROWS)
    assert "images of different sizes" in refused("fuse", "odd.tif", "odd.tif", *OUT)


@pytest.mark.parametrize(
    "settings", [{}, {"compression": "zlib"}, {"imagej": True, "truncate": True}]
)
def test_a_tiff_that_is_cut_anywhere_is_refused_or_whole(settings):
    tifffile.imwrite("a.tif", STACK, **settings)
    whole = Path("a.tif").read_bytes()
    for end in range(10, len(whole), len(whole) // 40):
        Path("cut.tif").write_bytes(whole[:end])
        try:
            np.testing.assert_array_equal(read("cut.tif"), STACK)
        except fusion.InputError as error:
            assert "truncated" in str(error)


def test_grey_in_16_bit_colour_keeps_its_low_byte():
    colour = np.dstack([ROWS.astype(np.uint16)] * 3)
    tifffile.imwrite("a.tif", colour, photometric="rgb")
    Path("a.png").write_bytes(imagecodecs.png_encode(colour))
    for name in ("a.tif", "a.png"):
        np.testing.assert_array_equal(read(name), ROWS)


def with_palette(name, indices, greys, **settings):
    picture = Image.fromarray(indices.astype(np.uint8))
    picture.putpalette(np.repeat(greys, 3).tolist())
    picture.save(name, **settings)
    return name


def test_a_palette_of_greys_is_its_greys_unless_the_others_have_its_indices():
    packed = with_palette("packed.png", np.searchsorted([0, 1, 2, 4], ROWS), [0, 1, 2, 4])
    np.testing.assert_array_equal(read(packed), ROWS)
    shown = with_palette("shown.png", ROWS, [0, 60, 120, 180, 240])
    Image.fromarray(ROWS).save("grey.png")
    assert fusion.score(packed, "grey.png").value == fusion.score(shown, "grey.png").value == 1


@pytest.mark.parametrize("ending", [".gif", ".bmp", ".ppm", ".pgm"])
@pytest.mark.parametrize("rows", [ROWS, DISC])
def test_other_pictures(ending, rows):
    Image.fromarray(rows).save(name := f"a{ending}")
    fusion.fuse([name, name], "vote", output=f"out{ending}")
    np.testing.assert_array_equal(Image.open(f"out{ending}").convert("L"), rows)


def test_a_pgm_is_not_stretched():
    Path("a.pgm").write_bytes(b"P5\n# labels\n50 40\n4\n" + ROWS.tobytes())
    np.testing.assert_array_equal(read("a.pgm"), ROWS)


@pytest.mark.parametrize(
    "channels",
    [
        [DISC, 0 * DISC, 0 * DISC],
        [DISC, DISC // 2, 0 * DISC, 0 * DISC + 255],
        [DISC] * 4,
        [0 * DISC, 0 * DISC, 0 * DISC, DISC],
        [0 * DISC + 255, DISC],
    ],
)
def test_a_mask_in_one_colour_or_on_nothing(channels):
    Image.fromarray(np.dstack(channels)).save("a.png")
    np.testing.assert_array_equal(read("a.png"), DISC)


def test_black_on_a_transparent_palette_is_a_mask():
    with_palette("a.png", DISC == 0, [0, 0], transparency=1)
    np.testing.assert_array_equal(read("a.png") > 0, DISC > 0)


@pytest.mark.parametrize("name", ["a.jpg", "misnamed.png", "resized.png"])
def test_blurred_masks_need_a_threshold(refused, name):
    if name == "resized.png":
        Image.fromarray(np.kron(DISC, np.ones((3, 3), "u1"))).resize(
            DISC.shape[::-1], Image.BILINEAR
        ).save(name)
    else:
        Image.fromarray(DISC).save(name, "JPEG")
    assert "--threshold 128" in refused("fuse", name, name, *OUT)
    np.testing.assert_array_equal(read(name, threshold=128), DISC > 0)


def test_labels_that_reach_255_are_no_soft_edge():
    rows = np.array([0, 64, 128, 0, 192], np.uint8)[ROWS]
    rows[32:] = 255
    Image.fromarray(rows).save("a.png")
    np.testing.assert_array_equal(read("a.png"), rows)


def test_only_our_own_limit_caps_a_pictures_size(monkeypatch, refused):
    Image.fromarray(ROWS).save("a.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    np.testing.assert_array_equal(read("a.png"), ROWS)
    assert "--limit voxels=2000" in refused("fuse", "a.png", "a.png", "--limit", "voxels=9", *OUT)


def test_an_npy_is_its_array_and_is_never_unpickled(refused):
    np.save("a.npy", STACK)
    np.testing.assert_array_equal(read("a.npy").T, STACK)
    with pytest.warns(fusion.InputWarning, match="transpose it first"):
        fusion.score("a.npy", save("a.nii", STACK))
    np.save("objects.npy", np.array([{}]))
    assert "Python objects" in refused("fuse", "objects.npy", "objects.npy", *OUT)


def test_compressed_gipl():
    sitk.WriteImage(sitk.GetImageFromArray(STACK), "a.gipl")
    Path("a.gipl.gz").write_bytes(gzip.compress(Path("a.gipl").read_bytes()))
    np.testing.assert_array_equal(read("a.gipl.gz"), STACK)


@pytest.mark.parametrize("name", ["minc1_1_scale.mnc", "minc2_1_scale.mnc", "scaled+tlrc.HEAD"])
def test_minc_and_afni_lie_where_nibabel_puts_them(name):
    path = Path(nib.__file__).parent / "tests" / "data" / name
    image = nib.load(path)
    values = image.get_fdata().squeeze()
    level = float(np.median(np.unique(values))) * 1.0001
    fusion.fuse([path, path], "vote", threshold=level, output="out.nii.gz")
    np.testing.assert_array_equal(load("out.nii.gz"), values >= level)
    np.testing.assert_allclose(nib.load("out.nii.gz").affine, image.affine, atol=1e-4)


def test_sound_files_that_are_not_read_are_named_as_what_they_are(refused):
    axes = (
        nib.cifti2.ScalarAxis(["a"]),
        nib.cifti2.BrainModelAxis.from_mask(np.ones(9), "CortexLeft"),
    )
    nib.save(nib.Cifti2Image(np.ones((1, 9), "f4"), axes), "a.dlabel.nii")
    h5py.File("a.h5", "w").close()
    np.savez("a.npz", mask=ROWS)
    Image.fromarray(ROWS).save("a.gif", save_all=True, append_images=[Image.fromarray(ROWS[::-1])])
    for name, what in {
        "a.dlabel.nii": "CIFTI",
        "a.h5": "HDF5",
        "a.npz": "archive of mask",
        "a.gif": "animation",
    }.items():
        message = refused("fuse", name, name, *OUT)
        assert what in message and "damaged" not in message


@pytest.mark.parametrize(
    "name", ["50%.mhd", "a%2Fb.mhd", "LIST1.mhd", "100%d/x%d.nhdr", "9%/a.mhd"]
)
def test_a_header_may_have_any_name(name):
    Path(name).parent.mkdir(exist_ok=True)
    fusion.fuse([STACK.T, STACK.T], "vote", output=name)
    np.testing.assert_array_equal(read(name), STACK)


@pytest.mark.parametrize(
    "source", ["LIST\n" + "".join(f"s{z}.raw\n" for z in range(5)), "s%d.raw 0 4 1\n"]
)
def test_a_study_notices_a_change_in_a_headers_slice_files(source):
    Path("a.mhd").write_text(
        f"NDims = 3\nDimSize = 50 40 5\nElementType = MET_UCHAR\nElementDataFile = {source}"
    )
    study = write_rows("x,ann,a.mhd; x,bo,a.mhd", header="image,rater,path")
    for stack in (STACK, STACK[::-1]):
        for z, rows in enumerate(stack):
            rows.tofile(f"s{z}.raw")
        fusion.fuse(study, "vote", output="out")
        np.testing.assert_array_equal(read("out/x.mhd"), stack)


@pytest.mark.parametrize("numbers", ["0 4", "4 0 -1", "0 4 1 2"])
def test_numbered_slice_files_that_itk_would_misread_are_refused(refused, numbers):
    Path("a.mhd").write_text(
        f"NDims = 3\nDimSize = 50 40 5\nElementType = MET_UCHAR\nElementDataFile = s%d.raw {numbers}\n"
    )
    for z, rows in enumerate(STACK):
        rows.tofile(f"s{z}.raw")
    assert "the lowest number, the highest and the step" in refused("fuse", "a.mhd", "a.mhd", *OUT)


def test_nrrd_units_are_converted_and_kept():
    head = "NRRD0004\ntype: uchar\ndimension: 3\nspace: RAS\nsizes: 50 40 5\nencoding: raw\n"
    head += 'space directions: (25,0,0) (0,25,0) (0,0,25)\nspace units: "microns" "microns" "microns"\n\n'
    Path("a.nrrd").write_bytes(head.encode() + STACK.tobytes())
    moved = save("b.nii", np.roll(STACK.T, 2, axis=0), np.diag([0.025, 0.025, 0.025, 1]))
    fusion.fuse(["a.nrrd", "a.nrrd"], "vote", output="out.nrrd")
    for name in ("a.nrrd", "out.nrrd"):
        distances = fusion.score(name, moved, "hausdorff-95").breakdown["per_label"]
        assert max(distances.values()) == pytest.approx(0.05)
    assert sitk.ReadImage("out.nrrd").GetSpacing() == pytest.approx((25, 25, 25))


@pytest.mark.parametrize("form", ["u\u0308", "\u00fc"])
def test_a_tables_paths_find_their_accents_either_way(form):
    save(f"f{form}r/m{form}ller.nii", ROWS)
    study = write_rows(
        "x,a,f\u00fcr/mu\u0308ller.nii; x,b,fu\u0308r/m\u00fcller.nii", header="image,rater,path"
    )
    np.testing.assert_array_equal(fusion.fuse(study, "vote").labels, ROWS)
