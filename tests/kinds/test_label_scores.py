import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage
from sklearn import metrics

import fusion
from fusion import simulate
from tests.helpers import OBLIQUE, ball, save, strict_json

MADE = simulate.volumes(raters=1, shape=(30, 26, 14), labels=4, displacement=2)
RESULT, TRUTH = np.pad(MADE.raters["rater1"], 1), np.pad(MADE.truth, 1)


@pytest.fixture
def files():
    return save("result.nii", RESULT, OBLIQUE), save("truth.nii", TRUTH, OBLIQUE)


def test_overlap_and_volumes_equal_simpleitk(files):
    scores = fusion.score_all(*files, ["dice", "jaccard", "volume-difference"])
    images = [sitk.ReadImage(file) for file in files]
    overlap, shapes = sitk.LabelOverlapMeasuresImageFilter(), sitk.LabelShapeStatisticsImageFilter()
    overlap.Execute(*images)
    for name, peer in [
        ("dice", overlap.GetDiceCoefficient),
        ("jaccard", overlap.GetJaccardCoefficient),
    ]:
        expected = {label: peer(label) for label in (1, 2, 3)}
        assert scores[name].breakdown["per_label"] == pytest.approx(expected)
        assert scores[name].value == pytest.approx(np.mean(list(expected.values())))
    sizes = []
    for image in images:
        shapes.Execute(image)
        sizes.append(np.array([shapes.GetPhysicalSize(label) for label in (1, 2, 3)]))
    volumes = scores["volume-difference"]
    np.testing.assert_allclose(list(volumes.breakdown["result_mm3"].values()), sizes[0], rtol=1e-5)
    np.testing.assert_allclose(
        list(volumes.breakdown["per_label"].values()), sizes[0] / sizes[1] - 1
    )
    assert volumes.value == pytest.approx(np.abs(sizes[0] / sizes[1] - 1).mean())


@pytest.mark.parametrize("beta", [0.5, 1, 2])
def test_f_score_and_accuracy_equal_scikit_learn(beta):
    flat = TRUTH.ravel(), RESULT.ravel()
    expected = metrics.fbeta_score(*flat, beta=beta, labels=[1, 2, 3], average="macro")
    assert fusion.score(RESULT, TRUTH, "f-score", beta=beta).value == pytest.approx(expected)
    assert fusion.score(RESULT, TRUTH, "accuracy").value == pytest.approx(
        metrics.accuracy_score(*flat)
    )


def itk_distances(start, to):
    edges = [sitk.BinaryContour(mask, fullyConnected=False) for mask in (start, to)]
    field = sitk.SignedMaurerDistanceMap(edges[1], squaredDistance=False, useImageSpacing=True)
    return sitk.GetArrayFromImage(field).clip(min=0)[sitk.GetArrayFromImage(edges[0]) > 0]


@pytest.mark.parametrize("label", [1, 2, 3])
def test_surface_distances_equal_simpleitk(files, label):
    ours, true = (sitk.ReadImage(file) == label for file in files)
    ways = itk_distances(ours, true), itk_distances(true, ours)
    scores = fusion.score_all(*files, ["hausdorff-95", "surface-dice"], tolerance=1.5)
    found = [score.breakdown["per_label"][label] for score in scores.values()]
    expected = max(np.percentile(way, 95) for way in ways), np.mean(np.concatenate(ways) <= 1.5)
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_flat_image_has_an_outline_not_a_face():
    ring, disc = np.zeros((2, 20, 20), int)
    ring[2:18, 2:18], disc[4:16, 4:16] = 1, 1
    assert fusion.score(ring, disc, "surface-dice", tolerance=1.9).value == 0


def test_empty_masks():
    empty, full = np.zeros((4, 4), int), np.eye(4, dtype=int)
    names = ["dice", "jaccard", "f-score", "surface-dice", "hausdorff-95", "volume-difference"]
    assert [s.value for s in fusion.score_all(empty, empty, names).values()] == [1, 1, 1, 1, 0, 0]
    with pytest.warns(fusion.EstimateWarning, match="undefined"):
        scores = fusion.score_all(full, empty, names)
    assert [score.value for score in scores.values()] == [0, 0, 0, 0, None, None]


def test_a_mask_limits_what_is_scored():
    mask = np.zeros(TRUTH.shape, bool)
    mask[:16] = True
    assert fusion.score(RESULT, TRUTH, mask=mask) == fusion.score(RESULT[:16], TRUTH[:16])


def test_differently_numbered_labels_get_a_warning():
    with pytest.warns(fusion.InputWarning, match="--binarize"):
        assert fusion.score([0, 1], [0, 255]).value == 0
    assert fusion.score([0, 1], [0, 255], binarize=True).value == 1


def test_the_command(files, cli, refused):
    command = "score", files[0], "--truth", files[1]
    printed = strict_json(
        cli(*command, "-e", "dice", "-e", "f-score", "-p", "beta=2", "--json").out
    )
    assert printed["f-score"]["value"] == fusion.score(*files, "f-score", beta=2).value
    assert list(printed["dice"]["per_label"]) == ["1", "2", "3"]
    assert f"{printed['dice']['value']:.4f}" in cli(*command).out.splitlines()[-1]
    assert "no option 'beta'" in refused(*command, "-e", "dice", "-p", "beta=2")
    assert "Did you mean 'dice'" in refused(*command, "-e", "dise")
    assert "not on the grid" in refused("score", save("other.nii", RESULT), "--truth", files[1])


@pytest.mark.parametrize("spacing", [(1, 1, 1), (0.8, 0.7, 5), (0.5, 2)])
def test_the_deepmind_convention_equals_its_package(spacing):
    import surface_distance as deepmind

    shape = (20, 18, 12)[: len(spacing)]
    noise = np.random.default_rng(0).normal(size=(2, *shape))
    ours, true = np.digitize(ndimage.gaussian_filter(noise, [0, *[0.8] * len(shape)]), [0, 0.2])
    images = [nib.Nifti1Image(a.astype("u1"), np.diag([*spacing, 1, 1][:4])) for a in (ours, true)]
    names = ["surface-dice", "hausdorff-95"]
    scores = fusion.score_all(*images, names, convention="deepmind", tolerance=1.3)
    for label in (1, 2):
        gaps = deepmind.compute_surface_distances(true == label, ours == label, spacing)
        expected = [
            deepmind.compute_surface_dice_at_tolerance(gaps, 1.3),
            deepmind.compute_robust_hausdorff(gaps, 95),
        ]
        assert [scores[n].breakdown["per_label"][label] for n in names] == pytest.approx(expected)


def test_the_medpy_convention_equals_its_package_and_monai_stays_the_default():
    from medpy.metric import hd95

    spacing, true = (0.8, 0.7, 2), ball((10, 10, 8), 6)
    ours = np.roll(true, 1, axis=1) | ball((21, 21, 8), 2)
    images = [nib.Nifti1Image(a.astype("u1"), np.diag([*spacing, 1])) for a in (ours, true)]
    found = {
        c: fusion.score(*images, "hausdorff-95", convention=c).value for c in ("medpy", "monai")
    }
    assert found["medpy"] == pytest.approx(hd95(ours, true, spacing))
    assert fusion.score(*images, "hausdorff-95").value == found["monai"] > 2 * found["medpy"]


def test_the_monai_convention_equals_its_package():
    peer = pytest.importorskip(
        "monai.metrics", reason="MONAI needs PyTorch, so it is not installed"
    )
    import torch

    spacing, true = (0.8, 0.7, 2.0), ball((10, 10, 8), 8)
    ours = np.roll(true, 2, axis=1) | ball((21, 21, 8), 2)
    images = [nib.Nifti1Image(a.astype("u1"), np.diag([*spacing, 1])) for a in (ours, true)]
    tensors = [torch.tensor(mask[None, None]) for mask in (ours, true)]
    expected = [
        peer.compute_surface_dice(*tensors, [1.3], True, spacing=spacing).item(),
        peer.compute_hausdorff_distance(*tensors, True, percentile=95, spacing=spacing).item(),
    ]
    scores = fusion.score_all(*images, ["surface-dice", "hausdorff-95"], tolerance=1.3)
    assert [score.value for score in scores.values()] == pytest.approx(expected, rel=1e-5)
