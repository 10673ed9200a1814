"""Sparse confusion matrices give what plain ones do, and cost far less."""

import json
import pickle
import tracemalloc
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fusion
from fusion import em
from tests.helpers import rows_of, sidecar, whole_confusion

CLASSES = 260


def crowd(classes=CLASSES, raters=5, each=4, seed=0):
    rng = np.random.default_rng(seed)
    item = np.repeat(np.arange(2 * classes), each)
    rater = rng.permuted(np.tile(np.arange(raters), (2 * classes, 1)), axis=1)[:, :each].ravel()
    is_right = rng.random(len(item)) < np.linspace(0.7, 0.95, raters)[rater]
    label = np.where(is_right, item % classes, rng.integers(classes, size=len(item)))
    return pd.DataFrame({"item": item, "rater": rater, "label": [f"c{n}" for n in label]})


def fused(method, **keywords):
    return fusion.fuse(crowd(), method, **keywords)


@pytest.mark.parametrize("evidence", [None, "known", "rater_prior"])
@pytest.mark.parametrize("method", ["dawid-skene", "one-coin", "stapler", "local-vote"])
def test_results_are_those_of_whole_matrices(monkeypatch, method, evidence):
    given = {"known": {0: "c0", 7: "c8"}, "rater_prior": fusion.fuse(crowd(seed=1), "vote")}
    keywords = {evidence: given[evidence]} if evidence else {}
    sparse = fused(method, **keywords)
    monkeypatch.setattr("fusion.core.sparse_confusion.MANY_CLASSES", 1000)
    whole = fused(method, **keywords)
    assert sparse.labels.tolist() == whole.labels.tolist()
    np.testing.assert_allclose(sparse.confidence, whole.confidence, atol=0.01)
    for ours, theirs in zip(sparse.raters.values(), whole.raters.values(), strict=True):
        assert ours.accuracy == pytest.approx(theirs.accuracy, abs=1e-4)
        np.testing.assert_allclose(ours.confusion, theirs.confusion, atol=0.01)


@pytest.mark.parametrize("method", ["auto", "vote", "staple", "dawid-skene", "simple"])
def test_memory_follows_the_ratings(method):
    table = crowd(1000, raters=50)
    tracemalloc.start()
    fusion.fuse(table, method).raters  # noqa: B018
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 1000**2 * 8 / 2  # half of one set of whole matrices


def test_python_still_gets_whole_matrices():
    result = fused("vote")
    rater, table = result.raters["0"], crowd().query("rater == 0")
    truth = dict(zip(result.items, result.labels, strict=True))
    counts = pd.crosstab(table["item"].map(truth), table["label"])
    counts = counts.reindex(index=result.classes, columns=result.classes, fill_value=0)
    assert type(rater.confusion) is type(asdict(result.raters["1"])["confusion"]) is np.ndarray
    np.testing.assert_allclose(rater.confusion, counts.div(counts.sum(axis=1), axis=0))
    record = pickle.loads(pickle.dumps(result.raters))["2"], result.sidecar()
    assert record[1]["format_version"] == 1
    np.testing.assert_array_equal(
        np.array(record[1]["raters"]["2"]["confusion"], float), record[0].confusion
    )


@pytest.mark.parametrize("method", ["vote", "dawid-skene", "auto"])
def test_the_sparse_sidecar_is_a_prior_like_the_whole_one(cli, method):
    result = fused(method, output="out.csv")
    Path("whole.json").write_text(json.dumps(result.sidecar()))
    assert sidecar()["format_version"] == 2
    assert Path("out.json").stat().st_size < Path("whole.json").stat().st_size / 5
    for name, figures in sidecar()["raters"].items():
        gaps = (whole_confusion(figures) - result.raters[name].confusion) * np.c_[
            figures["evidence"]
        ]
        assert np.nanmax(np.abs(gaps)) < 2e-3
    crowd(CLASSES + 3, seed=2).to_csv("next.csv", index=False)  # with some classes that are new
    for prior in ("out", "whole"):
        cli(
            "fuse",
            "next.csv",
            "-m",
            "dawid-skene",
            "--rater-prior",
            f"{prior}.json",
            "-o",
            f"by-{prior}.csv",
        )
    assert [row[1] for row in rows_of("by-out.csv")] == [row[1] for row in rows_of("by-whole.csv")]


def test_256_classes_are_stored_as_ever():
    fusion.fuse([np.arange(256)] * 2, "vote", output="out.nii")
    assert sidecar()["format_version"] == 1
    assert sidecar()["raters"]["1"]["confusion"] == np.eye(256).tolist()


@pytest.mark.parametrize("cell", [[0, 999, 0.5], [0, 1, -1], [0, 1], "x"])
def test_a_damaged_sparse_sidecar_is_refused(cell):
    fused("vote", output="out.csv")
    record = sidecar()
    record["raters"]["0"]["confusion"]["cells"] = [cell]
    Path("bad.json").write_text(json.dumps(record))
    with pytest.raises(fusion.InputError, match="damaged"):
        fused("auto", rater_prior="bad.json")


def test_compact_matrices_act_as_arrays():
    class Probe(fusion.Fuser):
        name, accepts, supports = "probe", (fusion.Ratings,), frozenset({"missing"})

        def fuse(self, ratings, options, context):
            shares = em.vote_shares(ratings)
            counts = em.count_confusion(ratings, shares, compact=True) + em.even_errors(
                ratings, 0.8
            )
            whole = em.count_confusion(ratings, shares) + np.asarray(em.even_errors(ratings, 0.8))
            for use in (
                *(lambda m, axis=axis: m.sum(axis) for axis in (None, 0, 1, -1, (1, 2), (0, 1))),
                lambda m: em.normalised(np.log1p(m) * 2, axis=1),
                lambda m: em.normalised(m)[np.array([0, 4]), 3, np.array([3, 9])],
                lambda m: [m[-1].diagonal(), m.diagonal(0, 1, 2)[0], m[1, :, 2], m.T[0, :, 0]],
                lambda m: [m.max(), (m > 1).any(), (m > 1).all(), np.einsum("rii->", m)],
                lambda m: m @ np.ones(CLASSES) + (m * np.arange(CLASSES)).sum(axis=2),
            ):
                np.testing.assert_allclose(np.asarray(use(counts)), np.asarray(use(whole)))
            return fusion.LabelEstimate(shares, counts)

    assert fusion.fuse(crowd(), Probe()).raters["0"].ratings > 0
