import numpy as np
import pytest
import SimpleITK as sitk

import fusion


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
