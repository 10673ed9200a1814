"""What must hold for every method on label images."""

import nibabel as nib
import numpy as np
import pytest

import fusion
from fusion import simulate
from tests.helpers import load, probabilities, save_raters, sidecar

METHODS = ["vote", "staple", "stapler", "dawid-skene", "one-coin", "auto"]
pytestmark = pytest.mark.parametrize("method", METHODS)


def raters(seed, labels=4):
    return simulate.volumes(raters=5, shape=(20, 18, 9), labels=labels, seed=seed).raters


@pytest.mark.parametrize("seed", range(3))
def test_rater_order_and_memory_layout_change_nothing(method, seed):
    given = raters(seed, 2 + 3 * seed)
    turned = {name: np.asfortranarray(given[name]) for name in reversed(given)}
    first, second = fusion.fuse(given, method), fusion.fuse(turned, method)
    assert np.array_equal(first.labels, second.labels)
    assert np.array_equal(first.confidence, second.confidence)
    assert first.sidecar()["raters"] == second.sidecar()["raters"]


@pytest.mark.parametrize("seed", range(3))
def test_renaming_labels_renames_the_result(method, seed):
    given, names = raters(seed), np.array([0, 70_000, -3, 12])
    plain = fusion.fuse(given, method, undecided=99).labels
    renamed = fusion.fuse({k: names[a] for k, a in given.items()}, method, undecided=99).labels
    assert np.array_equal(renamed, np.where(plain == 99, 99, names[plain % 99]))


def test_inputs_are_left_alone(method):
    given = raters(0)
    for array in given.values():
        array.flags.writeable = False
    assert fusion.fuse(given, method).labels.shape == (20, 18, 9)


def test_probabilities_sum_to_one_and_peak_at_the_label(method, cli):
    files = save_raters([a * 3 for a in raters(1).values()])
    extras = "--probabilities", "p.nii.gz", "--confidence", "c.nii"
    cli("fuse", *files, "-m", method, "-o", "out.nii.gz", *extras)
    chances, classes = load("p.nii.gz"), np.array(sidecar()["probability_classes"])
    assert chances.shape == (20, 18, 9, 4) and chances.dtype == np.float32
    np.testing.assert_allclose(chances.sum(axis=3), 1, atol=1e-6)
    assert np.array_equal(classes[chances.argmax(axis=3)], load("out.nii.gz"))
    assert np.array_equal(chances.max(axis=3), load("c.nii"))
    assert nib.load("c.nii").header.get_intent()[0] == "none"


def test_a_mask_equals_cropping_and_the_rest_is_background(method):
    given, mask = {k: a + 1 for k, a in raters(2).items()}, np.zeros((20, 18, 9), bool)
    mask[4:15, 3:12] = True
    with pytest.warns(fusion.InputWarning, match="outside the mask"):
        result = fusion.fuse(given, method, mask=mask)
    cropped = fusion.fuse({name: a[4:15, 3:12] for name, a in given.items()}, method)
    assert np.array_equal(result.labels[4:15, 3:12], cropped.labels)
    assert not result.labels[~mask].any()
    assert result.raters["rater1"].accuracy == pytest.approx(cropped.raters["rater1"].accuracy)
    np.testing.assert_allclose(probabilities(result).sum(axis=-1), 1, atol=1e-6)


def test_ties_go_to_the_lowest_label_or_are_marked(method, cli, refused):
    if method in ("dawid-skene", "one-coin"):
        pytest.skip("Its smoothing takes the agreed voxel as evidence, so there is no tie.")
    files = save_raters([[1, 1], [1, 2]])
    for order in (files, files[::-1]):
        cli("fuse", *order, "-m", method, "-o", "out.nii.gz")
        assert load("out.nii.gz").ravel().tolist() == [1, 1]
        assert sidecar()["ties"] == 1
    cli("fuse", *files, "-m", method, "-p", "undecided=300", "-o", "out.nii.gz")
    assert load("out.nii.gz").ravel().tolist() == [1, 300]
    assert "already a label" in refused(
        "fuse", *files, "-m", method, "-p", "undecided=2", "-o", "x.nii"
    )


def test_masks_of_255(method):
    given = np.array([[0, 255, 255, 0], [0, 255, 255, 0], [0, 255, 0, 0]], np.uint8)
    assert fusion.fuse(list(given), method).labels.tolist() == [0, 255, 255, 0]


def test_empty_masks(method, cli):
    files = save_raters(np.zeros((3, 4, 4, 4)))
    done = cli("fuse", *files, "-m", method, "-o", "out.nii.gz", "--confidence", "c.nii")
    assert not load("out.nii.gz").any() and np.all(load("c.nii") == 1)
    rater = sidecar()["raters"]["r1"]
    assert (rater["sensitivity"], rater["specificity"]) == (None, 1)
    assert "n/a" in done.out


@pytest.mark.parametrize("largest", [2035, 2**31 - 1, 2**50])
def test_identical_raters_with_large_labels(method, largest):
    labels = [0, 8, 10, largest]
    assert fusion.fuse([labels] * 3, method).labels.tolist() == labels


@pytest.mark.parametrize("labels", [2, 4])
def test_hundreds_of_raters(method, labels):
    made = simulate.volumes("voxelwise", raters=700, shape=(12, 12), labels=labels, accuracy=0.7)
    result = fusion.fuse(made.raters, method)
    assert np.array_equal(result.labels, made.truth)
    assert np.all(result.confidence > 0.5)
