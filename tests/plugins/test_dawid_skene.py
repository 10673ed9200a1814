import numpy as np
import pandas as pd
import pytest

import fusion
from fusion import simulate
from tests.helpers import CROWD_SETS

CROWD = simulate.ratings(items=80, raters=8, per_item=4, known=10)


def plain_dawid_skene(frame, iterations, tied):
    """Equations 2.3 to 2.5 of the paper, over n[item, rater, label]."""
    codes = [frame[c].str.extract(r"(\d+)")[0].astype(int) - 1 for c in ("item", "rater", "label")]
    n = np.zeros([code.max() + 1 for code in codes])
    np.add.at(n, tuple(codes), 1)
    truth = n.sum(axis=1) / n.sum(axis=(1, 2))[:, None]
    for _ in range(iterations + 1):
        rates = np.einsum("ij,ikl->kjl", truth, n)
        if tied:
            right = (np.einsum("kjj->k", rates) / rates.sum(axis=(1, 2)))[:, None, None]
            rates = np.where(np.eye(3), right, (1 - right) / 2)
        rates /= rates.sum(axis=2, keepdims=True)
        truth = truth.mean(axis=0) * np.prod(rates[None] ** n[:, :, None], axis=(1, 3))
        truth /= truth.sum(axis=1, keepdims=True)
    return truth


@pytest.mark.parametrize("method", ["dawid-skene", "one-coin"])
def test_follows_the_equations(method):
    frame = pd.concat([CROWD["ratings"], CROWD["ratings"][::7]])
    result = fusion.fuse(frame, method, smoothing=0, max_iter=9, tol=0)
    expected = plain_dawid_skene(frame, 9, method == "one-coin")
    np.testing.assert_allclose(result.probabilities, expected, atol=1e-10)


@pytest.mark.parametrize("known", [None, CROWD["known"]])
@pytest.mark.parametrize("smoothing", [0, 3])
@pytest.mark.parametrize("method", ["dawid-skene", "one-coin"])
def test_the_log_posterior_never_falls(method, smoothing, known):
    settings = {"smoothing": smoothing, "tol": 0, "known": known}
    runs = [fusion.fuse(CROWD["ratings"], method, max_iter=n, **settings) for n in range(1, 12)]
    steps = np.diff([run.details["log_posterior"] for run in runs])
    assert steps.min() > -1e-9 and steps.sum() > 0.1


def test_restarts_find_a_likelier_optimum_and_follow_the_seed():
    frame = simulate.ratings(items=40, raters=10, per_item=3, accuracy=0.55)["ratings"]
    runs = [fusion.fuse(frame, "dawid-skene", smoothing=0, restarts=n, seed=3) for n in (0, 20, 20)]
    one, many, again = (run.details["log_posterior"] for run in runs)
    assert many == again > one


def test_gives_the_published_estimates_for_the_anaesthetists(public):
    folder = public / "tables" / "anesthesia"
    result = fusion.fuse(folder / "labels.csv", "dawid-skene", smoothing=0)
    priors = pd.read_csv(folder / "expected_priors.csv")["p"]
    np.testing.assert_allclose(result.details["prior"], priors, atol=0.01)
    rates = pd.read_csv(folder / "expected_error_rates.csv")
    ours = np.array([rater.confusion for rater in result.raters.values()])
    cells = rates["rater"] - 1, rates["true"] - 1, rates["observed"] - 1
    np.testing.assert_allclose(ours[cells], rates["p"], atol=0.01)


def test_is_as_accurate_as_crowd_kit_on_real_crowds(public):
    folders = [public / "tables" / name for name in CROWD_SETS]
    scores = [
        fusion.score(fusion.fuse(f / "labels.csv", "dawid-skene"), f / "truth.csv") for f in folders
    ]
    assert np.mean([score.value for score in scores]) >= 0.84


def test_grouped_and_long_tables_agree(public):
    folder = public / "tables" / "caries"
    long = fusion.fuse(folder / "labels.csv", "dawid-skene")
    grouped = fusion.fuse(folder / "grouped.csv", "dawid-skene", wide=True)
    for first, second in zip(long.raters.values(), grouped.raters.values(), strict=True):
        np.testing.assert_allclose(first.confusion, second.confusion, atol=1e-9)
