import tracemalloc
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

import fusion
from fusion import simulate
from tests.helpers import OBLIQUE, load, save, sidecar, write_rows

HEADER = "image,rater,path"


@pytest.fixture
def images():
    """Two images on different grids, with different labels and overlapping raters."""
    first = simulate.volumes(raters=3, shape=(16, 14, 8), labels=3).raters
    second = simulate.volumes(raters=4, shape=(20, 22), labels=4, seed=1).raters
    del second["rater1"]
    rows = [f"a,{name},{save(f'in/a-{name}.nii.gz', a, OBLIQUE)[3:]}" for name, a in first.items()]
    rows += [f"b,{name},{save(f'in/b-{name}.nii', a)[3:]}" for name, a in second.items()]
    write_rows("; ".join(rows), "in/study.csv", HEADER)
    return first, second


def test_pooling_equals_fusing_the_images_end_to_end(images, cli):
    cli(
        "fuse",
        "in/study.csv",
        "-m",
        "stapler",
        "-o",
        "out",
        "--confidence",
        "sure",
        "--raters",
        "out/r.csv",
    )
    sizes = [next(iter(image.values())).size for image in images]
    joined = {
        name: np.concatenate(
            [i.get(name, np.full(n, 99)).ravel() for i, n in zip(images, sizes, strict=True)]
        )
        for name in ("rater1", "rater2", "rater3", "rater4")
    }
    whole = fusion.fuse(joined, "stapler", unlabelled=99)
    for folder, expected in (("out", whole.labels), ("sure", whole.confidence)):
        painted = np.concatenate(
            [load(f"{folder}/{name}").ravel() for name in ("a.nii.gz", "b.nii")]
        )
        np.testing.assert_allclose(painted, expected, atol=1e-6)
    np.testing.assert_allclose(nib.load("out/a.nii.gz").affine, OBLIQUE, atol=1e-5)
    record = sidecar("out/fusion.json")
    assert record["raters"]["rater2"]["accuracy"] == pytest.approx(whole.raters["rater2"].accuracy)
    assert record["images"]["b"]["fused"] == 440


def test_per_image_equals_fusing_each_alone(images):
    study = fusion.fuse("in/study.csv", "staple", per_image=True, output="out")
    for name, image in zip("ab", images, strict=True):
        alone = fusion.fuse(image, "staple")
        assert np.array_equal(study[name].labels, alone.labels)
        recorded = sidecar("out/fusion.json")["images"][name]["raters"]["rater2"]
        assert recorded["sensitivity"] == pytest.approx(alone.raters["rater2"].sensitivity)
    assert study.raters["rater2"].ratings == 16 * 14 * 8 + 440


def test_a_large_studys_dice_counts_every_image_once(cli):
    masks = np.random.default_rng(0).integers(0, 2, (105, 3, 4, 4)).astype(np.uint8)
    rows = [f"{i},r{r},{save(f'{i}-{r}.nii', masks[i, r])}" for i in range(105) for r in range(3)]
    write_rows("; ".join(rows), "study.csv", HEADER)
    voted = masks.sum(axis=1) > 1
    dice = 2 * (voted & masks[:, 0]).sum() / (voted.sum() + masks[:, 0].sum())
    assert f"{dice:.3f}" in cli("fuse", "study.csv", "-m", "vote", "-o", "out").out


def test_images_with_the_same_raters_merge_in_any_row_order():
    made = [simulate.volumes(raters=3, shape=(12, 12), labels=3, seed=s).raters for s in range(3)]
    rows = [
        f"{i},{r},{save(f'{i}{r}.nii', a)}"
        for i, image in enumerate(made)
        for r, a in image.items()
    ]
    whole = fusion.fuse(
        {r: np.concatenate([image[r] for image in made]) for r in made[0]}, "staple"
    )
    for order in (rows, rows[::-1]):
        study = fusion.fuse(write_rows("; ".join(order), header=HEADER), "staple")
        painted = np.concatenate([study[name].confidence for name in study.images])
        np.testing.assert_allclose(painted, whole.confidence, atol=1e-6)


@pytest.mark.parametrize(("repeats", "expected"), [("all", 0), ("first", 1), ("last", 0)])
def test_one_image_with_repeats_may_go_to_a_file(cli, repeats, expected):
    files = [save(f"{n}.nii", [1, value]) for n, value in enumerate([1, 0, 0, 1, 0])]
    rows = [f"{rater},{file}" for rater, file in zip("aaabc", files, strict=True)]
    study = write_rows("; ".join(rows), header="rater,path")
    assert "2 repeats" in cli("fuse", study, "-m", "vote", "--repeats", repeats, "-o", "o.nii").err
    assert load("o.nii").ravel().tolist() == [1, expected]


def test_image_names_stay_inside_the_folder(cli):
    names = ["../up", "/abs", "=x", "A", "a", "con", ".", "x" * 300]
    rows = [f"{name},r,{save('one.nii', [0, 1])}" for name in names]
    cli("fuse", write_rows("; ".join(rows), header=HEADER), "-o", "out")
    files = [entry["file"] for entry in sidecar("out/fusion.json")["images"].values()]
    assert {*files, "fusion.json", "summary.csv", ".fusion-cache"} == {
        path.name for path in Path("out").iterdir()
    }
    assert len({name.lower() for name in files}) == len(names)


def test_faults_are_named(images, refused):
    assert "go in a folder" in refused("fuse", "in/study.csv", "-o", "out.nii.gz")
    assert "must be a table" in refused(
        "fuse", "in/study.csv", "--known", "in/b-rater2.nii", "-o", "out"
    )
    known = write_rows("c,in/b-rater2.nii", "known.csv", "image,path")
    assert "not in the study: c" in refused("fuse", "in/study.csv", "--known", known, "-o", "out")
    write_rows("a,r,gone.nii", "bad.csv", HEADER)
    assert "bad.csv, row 2: gone.nii does not exist" in refused("fuse", "bad.csv", "-o", "out")


def test_a_file_that_changes_before_saving_is_noticed(images):
    result = fusion.fuse("in/study.csv")
    save("in/b-rater2.nii", images[1]["rater3"])
    with pytest.warns(fusion.InputWarning, match="Image b failed.*changed"):
        result.save("out")
    assert list(result.failed) == ["b"] and not Path("out/b.nii").exists()


def test_memory_does_not_grow_with_the_images():
    raters = simulate.volumes(raters=3, shape=(96, 96, 96), labels=3).raters
    files = {name: save(f"{name}.nii", image) for name, image in raters.items()}
    peaks = []
    for count in (1, 2, 12):
        rows = [f"{i},{name},{file}" for i in range(count) for name, file in files.items()]
        tracemalloc.start()
        fusion.fuse(write_rows("; ".join(rows), header=HEADER), "staple", output="out")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_simulated_coverage_and_training(cli):
    made = simulate.volumes("voxelwise", raters=12, coverages=3, shape=(16, 16, 12), training=True)
    given = np.array([image != made.unlabelled for image in made.raters.values()])
    assert np.all(given.sum(axis=0) == 3) and np.all(given.mean(axis=(1, 2, 3)) == 0.25)
    made.save("made")
    cli("fuse", "made/study.csv", "--unlabelled", 255, "--known", "made/known.csv", "-o", "out")
    assert np.mean(load("out/test.nii.gz") == made.truth) > 0.98
    assert np.array_equal(load("out/training.nii.gz"), made.training.truth)


def test_a_superseded_file_need_not_exist(cli):
    study = write_rows(f"a,gone.nii; a,{save('new.nii', [0, 1])}", header="rater,path")
    cli("fuse", study, "--repeats", "last", "-o", "o.nii")
    assert load("o.nii").ravel().tolist() == [0, 1]


def test_palettes_that_differ_between_images_are_noticed_on_every_run(cli):
    for name, palette in (("a", [255, 0, 0, 0, 255, 0]), ("b", [0, 255, 0, 255, 0, 0])):
        picture = Image.fromarray(np.array([[0, 1, 2]], np.uint8))
        picture.putpalette([0, 0, 0, *palette])
        picture.save(f"{name}.png")
    study = write_rows("a,r,a.png; b,r,b.png", header=HEADER)
    for _ in range(2):
        assert "Image b has another palette" in cli("fuse", study, "-o", "out").err


def test_each_image_records_its_own_choice(images):
    record = fusion.fuse("in/study.csv", per_image=True).sidecar()
    assert record["details"]["reason"].startswith("auto chose")
    for name, image in zip("ab", images, strict=True):
        assert record["images"][name]["options"] == fusion.fuse(image).sidecar()["options"]
