import gzip
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import fusion
from fusion import simulate
from tests.helpers import OBLIQUE, load, save, save_raters, sidecar

RATERS = list(simulate.volumes(raters=3, shape=(14, 12, 9), labels=4).raters.values())
TURN = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.05))
OUT = "-o", "out.nii.gz"


@pytest.fixture
def files():
    return save_raters(RATERS, OBLIQUE)


@pytest.fixture
def clean(files):
    return fusion.fuse(files, "staple").labels


def assert_same_place(first, second):
    for part in ("GetSize", "GetOrigin", "GetSpacing", "GetDirection"):
        np.testing.assert_allclose(getattr(first, part)(), getattr(second, part)(), atol=1e-4)


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("written", [".nii", ".nrrd", ".mha", ".mhd", ".nhdr"])
@pytest.mark.parametrize("read", [".nii.gz", ".nrrd", ".mhd"])
def test_formats_mix_and_keep_their_geometry(cli, read, written, flat):
    affine = nib.affines.from_matvec(np.diag([0.5, -2, 1]), [3, 4, 5]) if flat else OBLIQUE
    files = save_raters([a[..., 4] if flat else a for a in RATERS], affine)
    expected = fusion.fuse(files).labels
    sitk.WriteImage(first := sitk.ReadImage(files[0]), "first" + read)
    cli("fuse", "first" + read, *files[1:], "-o", "out" + written)
    result = sitk.ReadImage("out" + written)
    assert_same_place(result, first)
    assert np.array_equal(sitk.GetArrayFromImage(result).T, expected)


def test_python_images_go_in_and_come_out(files, clean):
    images = [sitk.ReadImage(file) for file in files]
    for given in (images, [nib.load(file) for file in files], [images[0], *files[1:]]):
        result = fusion.fuse(given, "staple")
        assert np.array_equal(result.labels, clean)
        assert_same_place(result.to_sitk(), images[0])
        assert np.array_equal(sitk.GetArrayFromImage(result.to_sitk()).T, clean)
        np.testing.assert_allclose(result.to_nibabel().affine, OBLIQUE, atol=1e-4)
    with pytest.raises(fusion.InputError, match="cannot be mixed"):
        fusion.fuse([images[0], RATERS[1]])


@pytest.mark.parametrize("codes", ["LAS", "LPS", "SRA", "PIL"])
def test_other_axis_orders_give_the_same_result(files, clean, codes):
    image = nib.load(files[1])
    turn = nib.orientations.ornt_transform(
        nib.io_orientation(image.affine), nib.orientations.axcodes2ornt(codes)
    )
    nib.save(image.as_reoriented(turn), files[1])
    assert np.array_equal(fusion.fuse(files, "staple").labels, clean)


def test_a_tiny_shift_is_the_same_grid(files, clean):
    save(files[1], RATERS[1], nib.affines.from_matvec(np.eye(3), [4e-6] * 3) @ OBLIQUE)
    assert np.array_equal(fusion.fuse(files, "staple").labels, clean)


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (nib.affines.from_matvec(np.eye(3), [0.4, 0, 0]), "origin"),
        (np.diag([1.1, 1, 1, 1]), "spacing"),
        (np.diag([-1, 1, 1, 1]), "origin"),
        (np.linalg.solve(OBLIQUE, TURN @ OBLIQUE), "directions"),
        (None, "shape is 13×12×9, not 14×12×9"),
    ],
)
def test_another_grid_is_refused(files, refused, change, word):
    if change is None:
        save(files[2], RATERS[2][1:], OBLIQUE)
    else:
        save(files[2], RATERS[2], OBLIQUE @ change)
    message = refused("fuse", *files, *OUT)
    assert message.startswith("Error: r3.nii.gz") and word in message


def test_units_are_honoured(files, clean):
    image = nib.Nifti1Image(RATERS[1], np.diag([1000, 1000, 1000, 1]) @ OBLIQUE)
    image.header.set_xyzt_units("micron")
    assert np.array_equal(fusion.fuse([files[0], image, files[2]], "staple").labels, clean)


def test_the_result_keeps_both_forms_and_holds_exact_integers(cli):
    image = nib.Nifti1Image(np.array([0, 100, 100, 0], np.uint8).reshape(2, 2, 1, 1), OBLIQUE)
    image.set_qform(np.diag([0.8, 1.1, 2.5, 1]), "scanner")
    image.set_sform(OBLIQUE, "mni")
    image.header.set_slope_inter(10, 0)
    nib.save(image, "first.nii")
    others = save_raters([np.reshape([0, 1000, 70_001, 70_001], (2, 2, 1))] * 2, OBLIQUE, np.int32)
    done = cli("fuse", "first.nii", *others, "-m", "vote", *OUT)
    assert "first.nii: its qform and sform disagree" in done.err
    assert "qform" in sidecar()["warnings"][0]
    out = nib.load("out.nii.gz")
    assert out.shape == (2, 2, 1, 1) and (out.dataobj.slope, out.dataobj.inter) == (1, 0)
    assert load("out.nii.gz").ravel().tolist() == [0, 1000, 70_001, 70_001]
    assert out.header.get_intent()[0] == "label" and out.get_data_dtype().kind == "i"
    for form in ("get_qform", "get_sform"):
        np.testing.assert_equal(getattr(out, form)(coded=True), getattr(image, form)(coded=True))


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", "<i2", ">i2", ">u2", "<i8", "<u8", "i1"])
def test_any_storage_type_reads_as_its_integers(files, clean, dtype):
    header = nib.Nifti1Header(endianness=">" if dtype[0] == ">" else "<")
    header.set_data_dtype(dtype)
    nib.save(nib.Nifti1Image(RATERS[0].astype(dtype), OBLIQUE, header), files[0])
    fusion.fuse(files, "staple", output="out.nii")
    assert np.array_equal(load("out.nii"), clean)


def test_scaled_storage_reads_as_its_integers():
    image = nib.Nifti1Image(np.array([[0, 255], [255, 0]], np.uint8), np.eye(4))
    image.header.set_slope_inter(1 / 255, 0)
    nib.save(image, "scaled.nii")
    assert load("scaled.nii").max() != 1
    assert fusion.fuse(["scaled.nii", [[0, 1], [1, 0]]]).labels.tolist() == [[0, 1], [1, 0]]


def test_masks_of_1_and_of_255_need_a_flag(cli, refused):
    files = save_raters([[0, 255, 255, 0], [0, 1, 1, 0], [0, 255, 0, 0]])
    message = refused("fuse", *files, *OUT)
    assert message.startswith("Error: r2.nii.gz") and "--binarize" in message
    for flags in (["--binarize"], message.rstrip(".").split()[-2:]):
        cli("fuse", *files, *flags, *OUT)
        assert load("out.nii.gz").ravel().tolist() == [0, 1, 1, 0]


def test_raters_with_no_label_in_common_get_a_warning():
    with pytest.warns(fusion.InputWarning, match="Rater 3 and Rater 1 have no label in common"):
        fusion.fuse([[0, 1], [0, 1], [0, 2]])


def smooth_noise():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).random((30, 30, 30)), 1.5)
    return (noise - noise.min()) / np.ptp(noise)


@pytest.mark.parametrize(
    ("scale", "dtype", "word"),
    [
        (1, np.float32, "probability map"),
        (1e-4, np.float32, "probability map"),
        (900, np.float32, "scan"),
        (900, np.int16, "scan"),
        (255, np.uint8, "scan"),
        (np.nan, np.float32, "nan"),
        (1, np.complex64, "complex"),
    ],
)
def test_what_is_not_labels_is_refused(refused, scale, dtype, word):
    good = save("good.nii", smooth_noise() > 0.5)
    message = refused("fuse", good, save("bad.nii", smooth_noise() * scale, dtype=dtype), *OUT)
    assert "bad.nii" in message and word in message


def test_very_noisy_raters_are_not_taken_for_scans():
    made = simulate.volumes("voxelwise", raters=3, shape=(30, 30, 30), labels=100, accuracy=0.3)
    assert len(fusion.fuse(made.raters, "vote").classes) == 100


@pytest.mark.parametrize("kept", [0.3, 0.9, -3])
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mha"])
def test_a_truncated_file_is_refused(files, refused, ending, compressed, kept):
    bad = Path("bad" + ending + ".gz" * (compressed and ending == ".nii"))
    sitk.WriteImage(sitk.ReadImage(files[0]), bad, compressed)
    whole = bad.read_bytes()
    bad.write_bytes(whole[: kept if kept < 0 else int(kept * len(whole))])
    assert bad.name in refused("fuse", *files[1:], bad, *OUT)


def test_a_wrong_checksum_is_refused(files, refused):
    stored = bytearray(gzip.compress(gzip.decompress(Path(files[0]).read_bytes()), 0))
    stored[-100] ^= 1
    Path(files[0]).write_bytes(stored)
    assert "r1.nii.gz is truncated, damaged" in refused("fuse", *files, *OUT)


def test_what_is_not_a_file_of_labels_is_refused(files, refused):
    Path("folder.nii").mkdir()
    Path("empty.nii").touch()
    Path("text.nii").write_text("not an image")
    save("series.nii", np.zeros((4, 4, 4, 3)))
    causes = {"gone": "not exist", "folder": "folder", "empty": "empty", "text": "damaged"}
    for name, cause in {**causes, "series": "4×4×4×3"}.items():
        message = refused("fuse", *files, f"{name}.nii", *OUT)
        assert f"{name}.nii" in message and cause in message
    assert "only one image" in refused("fuse", files[0], *OUT)


def test_the_same_file_twice_is_a_warning(files, cli):
    assert "r1.nii.gz is given 2 times" in cli("fuse", *files, "./r1.nii.gz", *OUT).err
    assert list(sidecar()["raters"]) == ["r1", "r1#2", "r2", "r3"]


def test_files_with_one_name_are_told_apart_by_folder():
    files = [save(f"{who}/seg.nii", a) for who, a in zip(["bo", "ann", "cy"], RATERS, strict=True)]
    assert list(fusion.fuse(files).raters) == ["ann/seg", "bo/seg", "cy/seg"]
