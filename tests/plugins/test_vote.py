import numpy as np
import pytest
import SimpleITK as sitk

import fusion
from tests.helpers import load, save


def test_equals_label_voting_with_the_same_ties():
    images = list(np.random.default_rng(0).integers(0, 5, (6, 9, 8, 7), np.uint8))
    theirs = sitk.GetArrayFromImage(
        sitk.LabelVoting([sitk.GetImageFromArray(a) for a in images], 9)
    )
    result = fusion.fuse(images, "vote", undecided=9)
    assert np.array_equal(result.labels, theirs)
    assert result.ties == np.sum(theirs == 9) > 0


@pytest.mark.parametrize("weights", [{"ann": 3}, "ann=3,bo=1"])
def test_weights_are_by_name(weights):
    result = fusion.fuse({"bo": [0, 1], "ann": [1, 1], "cy": [0, 0]}, "vote", weights=weights)
    assert result.labels.tolist() == [1, 1]
    assert result.confidence == pytest.approx([0.6, 0.8])


def test_weights_that_tie_up_to_rounding_tie():
    result = fusion.fuse([[0, 1], [1, 1], [1, 1]], "vote", weights={1: 0.3, 2: 0.1, 3: 0.2})
    assert result.labels.tolist() == [0, 1] and result.ties == 1


@pytest.mark.parametrize(
    ("weights", "cause"),
    [("zed=2", "zed"), ("1=-1", "at least 0"), ("1=0,2=0", "weight 0"), ("2,1", "NAME=VALUE")],
)
def test_bad_weights_are_refused(weights, cause):
    with pytest.raises(fusion.OptionError, match=cause):
        fusion.fuse([[0, 1], [1, 1]], "vote", weights=weights)


def test_raters_are_measured_against_the_result():
    truth = [1, 1, 1, 1, 0, 0, 0, 0, 0, 0]
    rater = fusion.fuse([truth, truth, [1, 1, 1, 0, 1, 1, 0, 0, 0, 0]], "vote").raters["3"]
    figures = rater.sensitivity, rater.specificity, rater.predictive_value, rater.accuracy
    assert figures == pytest.approx((3 / 4, 4 / 6, 3 / 5, 7 / 10))
    np.testing.assert_allclose(rater.confusion, [[4 / 6, 2 / 6], [1 / 4, 3 / 4]])
    assert rater.per_label[0]["predictive_value"] == pytest.approx(4 / 5)


@pytest.mark.parametrize(("at_least", "needed"), [(1, 1), (2, 2), (5, 5), (0.4, 2), (0.61, 4)])
def test_a_level_of_consensus(at_least, needed):
    said = np.random.default_rng(0).choice(3, (5, 20, 20), p=[0.4, 0.4, 0.2])
    votes = np.stack([(said == label).sum(axis=0) for label in range(3)])
    expected = np.where(votes[1:].max(axis=0) >= needed, 1 + votes[1:].argmax(axis=0), 0)
    result = fusion.fuse(list(said), "vote", at_least=at_least)
    np.testing.assert_array_equal(result.labels, expected)
    np.testing.assert_allclose(result.confidence, np.choose(expected, votes) / 5, rtol=1e-6)
    np.testing.assert_allclose(result.probability(2), votes[2] / 5, rtol=1e-6)
    assert result.ties == np.sum((votes[1] == votes[2]) & (votes[1] >= needed))


@pytest.mark.parametrize("flags", [[], ["--per-image"]])
def test_a_study_is_written_again_at_another_level(cli, flags):
    for rater, mask in {"a": [0, 1, 1, 1], "b": [0, 0, 1, 1], "c": [0, 0, 0, 1]}.items():
        save(f"{rater}/x.nii", mask)
    for level in (1, 3):
        cli("fuse", "a", "b", "c", "-m", "vote", "-p", f"at_least={level}", *flags, "-o", "out")
        assert load("out/x.nii").sum() == 4 - level
    save("a/y.nii", [1, 1]), save("b/y.nii", [0, 1])
    done = cli("fuse", "a", "b", "c", "-m", "vote", "-p", "at_least=3", "-o", "out")
    assert "2 voxels have fewer raters than at_least=3" in done.err


@pytest.mark.parametrize("at_least", [0, 1.5, 3])
def test_an_impossible_level_is_refused(at_least):
    with pytest.raises(fusion.OptionError, match="at_least must be"):
        fusion.fuse([np.eye(3, dtype=int)] * 2, "vote", at_least=at_least)
