"""What models write: a folder for each, and probabilities."""

import tracemalloc
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image
from scipy import ndimage, special

import fusion
from tests.helpers import OBLIQUE, ball, load, probabilities, rows_of, save, sidecar, write_rows

OUT = "-o", "out.nii.gz"
ORGANS = {"liver": (7, 7, 8), "spleen": (17, 17, 8), "kidney": (7, 17, 8)}
MODELS = ["m0", "m1", "m2"]


@pytest.fixture
def folders():
    for n, model in enumerate(MODELS):
        for organ, centre in ORGANS.items():
            save(f"{model}/{organ}.nii.gz", ball(centre, 3 + n))
        for name in ("plans.json", "liver.pkl", "._liver.nii.gz"):
            Path(model, name).write_text("other")
        Image.new("RGB", (4, 4), "red").save(f"{model}/preview.png")
        np.savez(f"{model}/liver.npz", probabilities=np.ones((2, 2, 2, 2)))
    return MODELS


def test_files_of_one_name_are_one_image(cli, folders):
    assert not cli("fuse", *folders, "-m", "vote", "-o", "out").err
    for organ, centre in ORGANS.items():
        np.testing.assert_array_equal(load(f"out/{organ}.nii.gz"), ball(centre, 4))
    assert list(sidecar("out/fusion.json")["raters"]) == folders
    assert "spleen,dice,overall,1\n" in cli("score", "out", "--truth", "m1").out
    dice = 2 * ball((7, 7, 8), 3).sum() / (ball((7, 7, 8), 3).sum() + ball((7, 7, 8), 4).sum())
    assert fusion.score("m0", "m1").value == pytest.approx(dice)
    assert (
        fusion.compare(folders, "m1", ["vote"], evaluators=["dice"])
        .methods["vote"]
        .scores["dice"]
        .value
        == 1
    )


def test_names_that_some_folders_lack_are_reported(cli, refused, folders):
    Path("m0/liver.nii.gz").rename("m0/lever.nii.gz")
    warnings = cli("fuse", *folders, "-o", "out").err
    assert "only one folder has: m0/lever.nii.gz" in warnings
    assert "m0 lacks these images, which are fused without it: liver" in warnings
    assert "no result: lever" in cli("score", "out", "--truth", "m0").err
    save("m1/spleen.nii", ball((7, 7, 8), 3))
    assert "has the image spleen twice" in refused("fuse", *folders, "-o", "again")


def test_cases_may_have_subfolders(cli):
    for model in MODELS:
        Path(model).mkdir()
        save(f"{model}/case 1/liver.nii.gz", ball((7, 7, 8), 3))
    cli("fuse", *MODELS, "-o", "out")
    assert load("out/case 1/liver.nii.gz").any() and fusion.score("out", "m0").value == 1


def test_the_folders_files_all_at_once_get_a_pointer(cli, folders):
    assert "give the folders instead" in cli("fuse", *Path().glob("m?/[a-z]*.nii.gz"), *OUT).err


def chances(seed, shape=(12, 10, 8), classes=3):
    truth = ndimage.gaussian_filter(
        np.random.default_rng(99).normal(size=(*shape, classes)), [*[1.5] * len(shape), 0]
    )
    return special.softmax(
        40 * truth + np.random.default_rng(seed).normal(size=truth.shape), -1
    ).astype("f4")


def test_auto_takes_the_mean_and_mean_takes_weights(cli):
    given = [chances(n) for n in range(3)]
    files = [save(f"{n}.nii.gz", p, OBLIQUE, np.float32) for n, p in zip("abc", given, strict=True)]
    nib.save(nib.load(files[1]).as_reoriented([[2, -1], [0, 1], [1, -1]]), files[1])
    extras = (
        "--probabilities",
        "p.nii",
        "--confidence",
        "c.nii",
        "--report",
        "page.html",
        "--raters",
        "r.csv",
    )
    done = cli("fuse", *files, "--soft", *extras, *OUT)
    assert "auto chose mean" in done.out and not done.err
    mean = np.mean(given, axis=0)
    np.testing.assert_allclose(load("p.nii"), mean, atol=1e-6)
    np.testing.assert_allclose(load("c.nii"), mean.max(axis=-1), atol=1e-6)
    np.testing.assert_array_equal(load("out.nii.gz"), mean.argmax(axis=-1))
    dice = fusion.score(given[0].argmax(axis=-1), load("out.nii.gz")).value
    assert sidecar()["raters"]["a"]["dice"] == float(rows_of("r.csv")[0][1]) == pytest.approx(dice)
    weighted = fusion.fuse(files, "mean", soft=True, weights={"a": 3, "c": 0})
    np.testing.assert_allclose(probabilities(weighted), np.average(given, 0, [3, 1, 0]), atol=1e-6)
    assert fusion.score(weighted, weighted.labels).value == 1


def test_single_maps_planes_bytes_and_maps_without_a_background():
    maps = [chances(n)[..., 1] for n in range(2)]
    mean = np.mean(maps, axis=0)
    np.testing.assert_allclose(fusion.fuse(maps, soft=True).probability(1), mean, atol=1e-6)
    in_bytes = [np.rint(255 * own).astype(np.uint8) for own in maps]
    np.testing.assert_allclose(fusion.fuse(in_bytes, soft=True).probability(1), mean, atol=0.003)
    assert fusion.fuse([chances(n, (12, 10)) for n in range(2)], soft=True).labels.shape == (12, 10)
    tissues = fusion.fuse([chances(n)[..., 1:] for n in range(2)], soft=True)
    np.testing.assert_allclose(tissues.probability(1), mean, atol=1e-6)
    assert "the rest as background" in tissues.warnings[0]


def test_one_hot_files_are_classes_for_any_method(refused):
    labels = [chances(n).argmax(axis=-1) for n in range(3)]
    files = [save(f"{n}.nii.gz", np.eye(3)[own]) for n, own in enumerate(labels)]
    for words in (files, [files[0], "--stack"]):
        assert "looks one-hot" in refused("fuse", *words, *OUT)
    for method, plain in (("auto", "vote"), ("staple", "staple")):
        expected = fusion.fuse(labels, plain).labels
        np.testing.assert_array_equal(fusion.fuse(files, method, soft=True).labels, expected)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (np.log, "apply the softmax"),
        (lambda p: p.argmax(axis=-1), "leave out --soft"),
        (lambda p: p * np.nan, "holds NaN"),
        (lambda p: np.moveaxis(p, -1, 0), "classes on the first axis"),
        (np.sqrt, "regions that overlap"),
        (lambda p: p[..., 1], "has 2 classes"),
        (lambda p: p[1:], "is not on the grid"),
    ],
)
def test_what_is_no_probability_is_refused(refused, spoil, message):
    files = [
        save(f"{n}.nii", p, dtype=np.float32) for n, p in enumerate([chances(0), spoil(chances(1))])
    ]
    assert message in refused("fuse", *files, "--soft", *OUT)


def test_methods_for_labels_refuse_probabilities_but_can_be_compared(refused):
    files = [save(f"{n}.nii", chances(n), dtype=np.float32) for n in range(3)]
    assert "vote cannot use probabilities" in refused("fuse", *files, "--soft", "-m", "vote", *OUT)
    assert "cannot take one class" in refused("fuse", *files, "--soft", "--segment", "x", *OUT)
    masks = [save(f"mask{n}.nii", [0, 1]) for n in range(2)]
    assert "without probabilities (--soft)" in refused("fuse", *masks, "-m", "mean", *OUT)
    trials = fusion.compare(files, methods=["mean", "vote"], soft=True)
    assert 0.8 < trials.method_agreement["mean", "vote"] < 1
    assert trials.methods["mean"].left_out > trials.methods["vote"].left_out


def test_outside_the_mask_is_background():
    mask = ball((6, 5, 4), 4, (12, 10, 8))
    whole, masked = (fusion.fuse([chances(0), chances(1)], soft=True, mask=m) for m in (None, mask))
    np.testing.assert_array_equal(masked.labels, whole.labels * mask)


def test_cropped_probabilities_fuse_on_a_grid_that_holds_them():
    whole, corner = chances(0), nib.affines.from_matvec(np.eye(3), [4, 0, 0])
    images = [nib.Nifti1Image(whole[4:], corner), *[nib.Nifti1Image(whole, np.eye(4))] * 2]
    result = fusion.fuse(images, soft=True, resample=True)
    np.testing.assert_allclose(result.probability(1)[:4], whole[:4, ..., 1] * 2 / 3, atol=1e-6)
    np.testing.assert_allclose(probabilities(result)[4:], whole[4:], atol=1e-6)


def test_memory_does_not_grow_with_the_models():
    names = [save(f"{n}.nii", chances(n, (40, 40, 30), 4), dtype=np.float32) for n in range(12)]
    peaks = []
    for count in (2, 2, 12):  # the first is for the imports
        tracemalloc.start()
        fusion.fuse(names[:count], soft=True, output="out.nii")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def save_as_nnunet(stem, given, affine=OBLIQUE, is_reoriented=False):
    """Its probabilities are classes first, and then as SimpleITK's array of the segmentation."""
    save(f"{stem}.nii.gz", given.argmax(axis=-1), affine)
    layers = [nib.Nifti1Image(layer, affine) for layer in np.moveaxis(given, -1, 0)]
    for n, layer in enumerate(layers):
        nib.save(nib.as_closest_canonical(layer) if is_reoriented else layer, "layer.nii")
        layers[n] = sitk.GetArrayFromImage(sitk.ReadImage("layer.nii"))
    np.savez_compressed(f"{stem}.npz", probabilities=np.array(layers))
    Path(f"{stem}.pkl").write_text("never opened")
    return f"{stem}.npz"


@pytest.mark.parametrize("is_reoriented", [False, True])
def test_nnunets_archives_are_placed_by_the_segmentation_beside_them(refused, is_reoriented):
    affine, given = (
        OBLIQUE[:, [1, 0, 2, 3]] * [-1, 1, 1, 1],
        [chances(n, (9, 9, 9)) for n in range(2)],
    )
    files = [save_as_nnunet(f"m{n}/case", p, affine, is_reoriented) for n, p in enumerate(given)]
    result = fusion.fuse(files, soft=True)
    np.testing.assert_allclose(probabilities(result), np.mean(given, axis=0), atol=1e-6)
    np.testing.assert_allclose(result.to_nibabel().affine, affine, atol=1e-4)
    assert "with --soft" in refused("fuse", *files, *OUT)
    save("m1/case.nii.gz", given[1].argmin(axis=-1), affine)
    assert "does not match case.nii.gz" in refused("fuse", *files, "--soft", *OUT)
    Path("m1/case.nii.gz").unlink()
    if not is_reoriented:
        result = fusion.fuse(files[::-1], soft=True)
        np.testing.assert_allclose(result.to_nibabel().affine, affine, atol=1e-4)
    Path("m0/case.nii.gz").unlink()
    assert "has no geometry" in fusion.fuse(files, soft=True).warnings[0]


def test_folders_of_probabilities(cli):
    given = {case: [chances(seed + n) for n in range(3)] for seed, case in enumerate("ab")}
    for case, own in given.items():
        for model, one in zip(MODELS, own, strict=True):
            save_as_nnunet(f"{model}/{case}", one)
    for model in MODELS:
        Path(model, "c.npz").write_text("cut short")
    extras = "--probabilities", "chances", "--report", "page.html", "--jobs", 2
    assert (
        "2 images, 1 failed" in cli("fuse", *MODELS, "--soft", *extras, "-o", "out", status=3).out
    )
    for case, own in given.items():
        np.testing.assert_allclose(load(f"chances/{case}.nii.gz"), np.mean(own, axis=0), atol=1e-6)
    assert [row[:2] for row in rows_of("out/summary.csv")] == [
        ["a", "done"],
        ["b", "done"],
        ["c", "failed"],
    ]
    table = write_rows(
        "; ".join(f"{c},{m},{m}/{c}.npz" for c in "ab" for m in MODELS), header="image,rater,path"
    )
    result = fusion.fuse(table, soft=True)
    assert result.method == "mean" and fusion.score(result, "out").value == 1
    assert fusion.score("out", "m0").value == pytest.approx(result.raters["m0"]["dice"])
