from itertools import product

import numpy as np
import pytest

import fusion
from tests.helpers import long_form


def graded(seed, items=80):
    rng = np.random.default_rng(seed)
    truth = rng.integers(5, size=items)
    said = truth[:, None] + rng.normal([0.6, 0, -0.6], [0.4, 0.6, 1.0], (items, 3))
    return truth, said.round().clip(0, 4).astype(int)


def fused(said, **keywords):
    return fusion.fuse(long_form(said), answers="ordinal", **keywords)


def test_a_step_follows_the_model():
    said, grades = graded(0, 12)[1], range(5)
    votes = np.eye(5)[said]  # (items, raters, grades)
    truth, bells, priors = votes.mean(axis=1), [], []
    for width, lean in product((0.25, 0.35, 0.5, 0.7, 1, 1.5, 2.5, 5, 50), np.arange(-6, 7) / 4):
        bell = np.array(
            [[np.exp(-(((o - t - lean) / width) ** 2)) for o in grades] for t in grades]
        )
        bells.append(0.98 * bell / bell.sum(axis=1, keepdims=True) + 0.02 / 5)
        priors.append(-0.5 * (lean / 0.4) ** 2)
    counts = np.einsum("it,iro->rto", truth, votes)
    fits = np.einsum("rto,bto->rb", counts, np.log(bells))
    weights = np.exp(fits + priors + 5 * fits.sum(axis=0) / said.size)
    confusion = counts + 8 * np.einsum(
        "rb,bto->rto", weights / weights.sum(axis=1, keepdims=True), bells
    )
    confusion /= confusion.sum(axis=2, keepdims=True)
    expected = np.zeros((12, 5))
    for item, own in enumerate(said):
        for t in range(own.min(), own.max() + 1):
            joint = (truth[:, t].sum() + 5) * np.prod(confusion[range(3), t, own])
            expected[item, t] = joint ** (1 / (1 + 0.15 * 2))
    expected /= expected.sum(axis=1, keepdims=True)
    expected = (12 * expected + 10 * truth) / 22  # each rater gave only twelve grades
    result = fused(said, max_iter=1)
    assert result.probabilities == pytest.approx(expected)
    assert result.labels.tolist() == (expected.cumsum(axis=1) < 0.5).sum(axis=1).tolist()


@pytest.mark.parametrize("seed", range(3))
def test_guarantees_and_symmetry(seed):
    truth, said = graded(seed)
    result = fused(said)
    assert np.all((said.min(axis=1) <= result.labels) & (result.labels <= said.max(axis=1)))
    assert np.all((result.low <= result.labels) & (result.labels <= result.high))
    assert np.mean((result.low <= truth) & (truth <= result.high)) > 0.85
    assert result.raters["0"].bias > 0.2 > -0.2 > result.raters["2"].bias
    assert fused(4 - said[:, ::-1]).probabilities[:, ::-1] == pytest.approx(result.probabilities)


def test_it_beats_methods_that_ignore_the_order():
    errors = [
        [
            np.abs(fused(said, method=m).labels - truth).mean()
            for m in ("ordinal", "vote", "ensemble")
        ]
        for truth, said in map(graded, range(3))
    ]
    assert np.mean(errors, axis=0).argmin() == 0


def test_two_grades_apart_meet_in_the_middle():
    assert fused([[1, 3], [3, 1], [2, 2]]).labels.tolist() == [2, 2, 2]


def test_names_have_no_order():
    with pytest.raises(fusion.OptionError, match="--grades"):
        fusion.fuse(long_form([["cat", "dog"]]), "ordinal")


def test_web(public):
    folder = public / "tables" / "web"
    result = fusion.fuse(folder / "labels.csv", answers="ordinal")
    assert fusion.score(result, folder / "truth.csv").value < 0.276
