import numpy as np
import pytest
import SimpleITK as sitk

import fusion
from benchmarks import itk_agreement
from fusion import simulate
from tests.helpers import probabilities


def raters(labels, count=5, model="voxelwise", shape=(24, 20, 8), seed=0, **errors):
    made = simulate.volumes(model, raters=count, shape=shape, labels=labels, seed=seed, **errors)
    return list(made.raters.values())


def plain_staple(votes, iterations, adaptive=False):
    """Equations 1, 3 and 6 of Landman et al., voxel by voxel. theta is [rater, true, observed]."""
    seen = np.eye(votes.max() + 1)[votes]  # rater, voxel, observed
    prior, shares = seen.mean(axis=(0, 1)), seen.mean(axis=0)
    if len(prior) == 2:
        theta = shares.T @ seen / shares.sum(axis=0)[:, None]
    else:
        winners = shares == shares.max(axis=1, keepdims=True)
        theta = (winners * (winners.sum(axis=1, keepdims=True) == 1)).T @ seen
        theta /= np.maximum(theta.sum(axis=1, keepdims=True), 1)
    for iteration in range(iterations + 1):
        weights = prior * np.prod([t.T[v] for t, v in zip(theta, votes, strict=True)], axis=0)
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        if iteration < iterations:
            theta = weights.T @ seen / np.maximum(weights.sum(axis=0), 1e-300)[:, None]
            prior = weights.sum(axis=0) / weights.sum() if adaptive else prior
    return weights, theta


@pytest.mark.parametrize("prior", ["fixed", "adaptive"])
@pytest.mark.parametrize("labels", [2, 5])
def test_follows_the_equations(labels, prior):
    images = raters(labels, accuracy=[0.95, 0.9, 0.8, 0.7, 0.6])
    weights, theta = plain_staple(np.reshape(images, (5, -1)), 7, prior == "adaptive")
    result = fusion.fuse(images, "staple", max_iter=7, tol=0, prior=prior)
    np.testing.assert_allclose(probabilities(result).reshape(weights.shape), weights, atol=1e-6)
    np.testing.assert_allclose([r.confusion for r in result.raters.values()], theta, atol=1e-12)


def test_many_labels_follow_the_equations_even_as_unlikely_labels_come_back():
    images = raters(60, 12, "warped", (40, 40, 12), displacement=1.5)
    weights, _ = plain_staple(np.reshape(images, (12, -1)), 40)
    result = fusion.fuse(images, "staple", max_iter=40, tol=0)
    explained = weights.sum(axis=1) > 0.5
    assert explained.mean() > 0.99
    ours = probabilities(result).reshape(weights.shape)
    np.testing.assert_allclose(ours[explained], weights[explained], atol=1e-6)


@pytest.mark.parametrize("name", itk_agreement.SETS)
def test_gives_simpleitks_answers_on_real_data(public, name):
    if name == "oasis" and sitk.Version.MajorVersion() == 2 and sitk.Version.MinorVersion() < 6:
        pytest.skip("Older SimpleITKs find another optimum than 2.6 does.")
    share, disputed, gap = itk_agreement.agreement(public / "volumes" / name)
    assert disputed > 5000 and share >= 0.995
    assert name != "lidc" or gap < 1e-6


def test_binary_probabilities_are_simpleitks():
    images = raters(2, model="warped")
    theirs = sitk.GetArrayFromImage(sitk.STAPLE([sitk.GetImageFromArray(a) for a in images]))
    np.testing.assert_allclose(fusion.fuse(images, "staple").probability(1), theirs, atol=1e-6)


def test_recovers_how_good_each_rater_is():
    accuracy = [0.95, 0.85, 0.75, 0.65, 0.55]
    result = fusion.fuse(
        raters(4, shape=(50, 50, 30), accuracy=accuracy), "staple", prior="adaptive"
    )
    found = [rater.confusion.diagonal().mean() for rater in result.raters.values()]
    np.testing.assert_allclose(found, accuracy, atol=0.01)


def test_estimating_on_disputed_voxels_equals_fusing_only_those_and_ignores_padding():
    images = np.array(raters(4, model="warped"))
    disputed = (images != images[0]).any(axis=0)
    result = fusion.fuse(list(images), "staple", region="disputed")
    alone = fusion.fuse(list(images[:, disputed]), "staple")
    assert np.array_equal(result.labels[disputed], alone.labels)
    assert np.array_equal(result.labels[~disputed], images[0][~disputed])
    assert result.raters["2"].sensitivity == pytest.approx(alone.raters["2"].sensitivity)
    padded = fusion.fuse([np.pad(a, 9) for a in images], "staple", region="disputed")
    assert np.array_equal(padded.labels, np.pad(result.labels, 9))


def test_two_raters_with_many_labels_fall_back_on_the_vote_and_are_not_called_perfect():
    with pytest.warns(fusion.EstimateWarning, match="The vote decided"):
        result = fusion.fuse([[0, 1, 2, 2], [0, 1, 2, 1]], "staple")
    assert result.labels.tolist() == [0, 1, 2, 1] and result.ties == 1
    assert result.raters["1"].accuracy == pytest.approx(3.5 / 4)
