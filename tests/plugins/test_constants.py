"""A tuned constant cannot change unnoticed. benchmarks/constants.py shows that for each of them."""

import numpy as np
import pytest

import fusion
from fusion import simulate
from tests import pinned


@pytest.mark.parametrize("name", pinned.RUNS)
def test_results_have_not_moved(name):
    assert not pinned.have_moved(name), "see tests/pinned.py"


def test_local_votes_weights_and_confidence_follow_the_manual():
    accuracy = [0.95, 0.8, 0.7, 0.5, 0.02]
    made = simulate.volumes("voxelwise", accuracy=accuracy, shape=(12, 12), labels=6)
    said = np.array([image.ravel() for image in made.raters.values()])
    gave = said[:, :, None] == np.arange(6)  # (raters, voxels, labels)
    disputed, votes = (said != said[0]).any(axis=0), gave.sum(axis=0)

    def weighted(weights):
        odds = np.exp(np.einsum("r,rvl->vl", weights, gave)) * (votes > 0)
        return odds / odds.sum(axis=1, keepdims=True)

    truth = votes / 5
    for _ in range(3):
        right = ((gave * truth)[:, disputed].sum(axis=(1, 2)) + 5) / (disputed.sum() + 10)
        weights = np.log(5 * right / (1 - right)).clip(min=0.05)
        truth = weighted(weights)
    result = fusion.fuse(made.raters, "local-vote", mrf=0)
    np.testing.assert_allclose([*result.details["weights"].values()], weights)
    assert weights.min() == 0.05

    tempered = truth ** (1 / (1 + 0.6 * 4))
    is_open = (votes.max(axis=1) == 2) & (votes[np.arange(144), truth.argmax(axis=1)] == 2)
    is_open &= np.sort(truth, axis=1)[:, -2] < 0.9 * truth.max(axis=1)
    expected = tempered.max(axis=1) / tempered.sum(axis=1)
    np.testing.assert_allclose(result.confidence.ravel()[is_open], expected[is_open], rtol=1e-5)
    assert is_open.sum() > 5
