"""The two-class methods, against the paper's and the thesis's equations."""

import numpy as np
import pandas as pd
import pytest

import fusion

RNG = np.random.default_rng(0)
TRUTH = RNG.random(40) < 0.5
SAID = TRUTH[:, None] ^ (RNG.random((40, 14)) < np.linspace(0.15, 0.45, 14))


def table(said):
    item, rater = np.indices(said.shape).reshape(2, -1)
    return pd.DataFrame({"item": item, "rater": rater, "label": said.ravel().astype(int)})


def e_step(y, mu, psi, eta, rounds=1):
    real = mu * np.prod(psi**y * (1 - psi) ** (1 - y), axis=1) ** rounds
    false = (1 - mu) * np.prod(eta ** (1 - y) * (1 - eta) ** y, axis=1) ** rounds
    return real / (real + false)


def m_step(y, beta):
    return beta.mean(), beta @ y / beta.sum(), (1 - beta) @ (1 - y) / (1 - beta).sum()


@pytest.mark.parametrize("start", ["soft", "hard", "relative"])
def test_dem(start):
    y = SAID * 1.0
    share = y.mean(axis=1)
    beta = {"soft": share, "hard": (share >= 0.5) * 1.0, "relative": share / share.max()}[start]
    for _ in range(6):
        beta = e_step(y, *m_step(y, beta))
    result = fusion.fuse(table(SAID), "dem", start=start, smoothing=0, max_iter=5, tol=0)
    np.testing.assert_allclose(result.probabilities[:, 1], beta, atol=1e-9)


def test_dem_keeps_the_start_with_the_best_expected_likelihood():
    def merit(result):
        y, beta = said * 1.0, result.probabilities[:, 1]
        mu, psi, eta = m_step(y, beta)
        real, false = (
            np.log(np.where(y, p, 1 - p).clip(1e-300)).sum(axis=1) for p in (psi, 1 - eta)
        )
        return beta @ (real + np.log(mu)) + (1 - beta) @ (false + np.log(1 - mu))

    chosen = set()
    for seed in range(8):
        said = np.random.default_rng(seed).random((15, 6)) < 0.4
        runs = {
            s: fusion.fuse(table(said), "dem", start=s, smoothing=0)
            for s in ("best", "soft", "hard", "relative")
        }
        assert merit(runs["best"]) == pytest.approx(max(map(merit, runs.values())), abs=0.05)
        chosen.add(runs["best"].details["start"])
    assert len(chosen) > 1


@pytest.mark.parametrize("arrival", ["raters", "rounds"])
@pytest.mark.parametrize("method", ["recursive-em", "incremental-newton"])
def test_one_step_for_each_arrival(method, arrival):
    """With every round alike, the order in which repeats are dealt cannot matter."""
    steps = [(10 + t, 1) if arrival == "raters" else (14, t + 1) for t in range(5)]
    beta, psi, eta = SAID[:, : steps[0][0]].mean(axis=1), [], []
    mu = beta.mean()
    for t, (raters, rounds) in enumerate(steps, 1):
        y = SAID[:, :raters] * 1.0
        psi, eta = (
            np.append(old, new[len(old) :])
            for old, new in zip((psi, eta), m_step(y, beta)[1:], strict=True)
        )
        beta = e_step(y, mu, psi, eta, rounds)
        if method == "recursive-em":
            mu, psi, eta = m_step(y, beta)
        else:
            psi = psi + beta @ (y - psi) / (mu * 40) / t
            eta = eta + (1 - beta) @ (1 - y - eta) / ((1 - mu) * 40) / t
            mu += (beta - mu).mean() / t
    result = fusion.fuse(pd.concat([table(SAID)] * steps[-1][1]), method, smoothing=0)
    np.testing.assert_allclose(result.probabilities[:, 1], beta, atol=1e-7)
    np.testing.assert_allclose([r.sensitivity for r in result.raters.values()], psi, atol=1e-7)


@pytest.mark.parametrize("method", ["dem", "graded-dem", "recursive-em", "incremental-newton"])
def test_they_run_on_two_class_tables_and_images_only(method):
    options = (
        {"artefacts": True} if method == "graded-dem" else {}
    )  # false alarms are not rare here
    for given in (table(SAID), list(SAID.T)):
        assert np.mean(fusion.fuse(given, method, options=options).labels == TRUTH) > 0.85
    with pytest.raises(fusion.OptionError, match="exactly two classes"):
        fusion.fuse([[0, 1, 2]] * 2, method)


def test_graded_dem_keeps_faint_objects_that_dem_takes_for_false():
    rng = np.random.default_rng(0)
    said = rng.random((300, 30)) < rng.uniform(0.25, 0.95, (300, 1))
    assert fusion.fuse(table(said), "graded-dem").labels.mean() > 0.97
    assert fusion.fuse(table(said), "dem").labels.mean() < 0.7
