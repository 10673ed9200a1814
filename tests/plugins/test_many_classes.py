"""Sparse confusion matrices give what plain ones do, and cost far less."""

import json
import pickle
import tracemalloc
import warnings
from dataclasses import FrozenInstanceError, asdict, fields, replace
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest

import fusion
from fusion import em
from fusion.core import registry
from fusion.core.sparse_confusion import SparseConfusion
from tests.helpers import rows_of, sidecar, whole_confusion

CLASSES = 260


def crowd(classes=CLASSES, raters=5, each=4, seed=0):
    """Return a table with two items of each class, and `each` ratings of every item."""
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
    """Version 2 is far smaller than version 1, and gives the same labels as a --rater-prior."""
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
    """A plugin gets the same answers from compact matrices as from plain ones."""

    class Probe(fusion.Fuser):
        name, accepts, supports = "probe", (fusion.Ratings,), frozenset({"missing"})

        def fuse(self, ratings, options, context):
            """Compare the two forms under operations with a sparse form, and without one."""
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


def test_a_raters_figures_are_a_frozen_dataclass_with_a_plain_matrix():
    rater = fused("vote").raters["0"]
    assert "confusion" in [field.name for field in fields(rater)]
    assert "confusion" not in repr(rater)
    assert rater.confusion is rater.confusion
    assert isinstance(vars(rater)["confusion"], SparseConfusion)
    np.testing.assert_array_equal(replace(rater, ratings=1).confusion, rater.confusion)
    with pytest.raises(FrozenInstanceError):
        rater.confusion = np.eye(CLASSES)


def peak_memory(work):
    """Return the most bytes that a function has allocated at any time."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_counts_of_an_unsure_posterior_take_little_memory():
    """Each of an item's 20 ratings adds to a cell for every class, but those are never all held."""

    class Unsure(fusion.Fuser):
        name, accepts, supports = "unsure", (fusion.Ratings,), frozenset({"missing"})

        def fuse(self, ratings, options, context):
            chances = 0.99 * em.vote_shares(ratings).toarray() + 0.01 / len(ratings.classes)
            posterior = em.with_known(ratings, chances)
            return fusion.LabelEstimate(posterior, em.count_confusion(ratings, posterior, True))

    table = crowd(raters=40, each=20)
    fusion.fuse(table, Unsure(), output="warm-up.csv")  # This imports all that is needed.
    peak = peak_memory(lambda: fusion.fuse(table, Unsure(), output="out.csv"))
    assert peak < 16 * len(table) * CLASSES  # That is a key and a value for each of those cells.


def test_counting_rater_by_rater_changes_nothing(monkeypatch):
    options = {"members": "one-coin"}
    deferred = fused("ensemble", output="deferred.csv", **options)
    monkeypatch.setattr("fusion.em.counting._MOST_CELLS_PER_RATING", np.inf)
    at_once = fused("ensemble", output="at-once.csv", **options)
    assert type(vars(deferred.raters["0"])["confusion"]) is not SparseConfusion
    assert sidecar("deferred.json")["raters"] == sidecar("at-once.json")["raters"]
    unpickled = pickle.loads(pickle.dumps(deferred.raters))
    np.testing.assert_array_equal(unpickled["3"].confusion, at_once.raters["3"].confusion)


@pytest.fixture
def matrices():
    """Sparse matrices of shape (2, 300, 300)."""
    return SparseConfusion(np.full((2, 300), 0.5), np.array([0, 7, 90_301]), np.array([3.0, 4, 5]))


@pytest.mark.parametrize(
    ("name", "operation"),
    [
        (".T", lambda m: m.T),
        (".transpose", lambda m: m.transpose(0, 2, 1)),
        ("Indexing", lambda m: m[:, 1]),
        ("sum", lambda m: m.sum(axis=0)),
        (".max()", lambda m: m.max(axis=2)),
        (".diagonal()", lambda m: m.diagonal(1, 1, 2)),
        ("np.multiply", lambda m: m * np.arange(300)),
        ("np.matmul", lambda m: m @ np.ones(300)),
        ("np.add.reduce", lambda m: np.add.reduce(m)),
        ("np.einsum", lambda m: np.einsum("rii->r", m)),
        ("np.zeros_like", lambda m: np.zeros_like(m)),
        ("np.concatenate", lambda m: np.concatenate([m, m])),
    ],
)
def test_a_dense_fallback_works_and_warns(matrices, name, operation):
    with pytest.warns(fusion.PluginWarning) as caught:
        answer = operation(matrices)
    for part in (name, "2 × 300 × 300 cells, 1.4 MB", "np.asarray"):
        assert part in str(caught[0].message)
    np.testing.assert_array_equal(answer, operation(np.asarray(matrices)))


@pytest.mark.parametrize(
    "operation",
    [
        np.asarray,
        np.array,
        np.shape,
        np.max,
        lambda m: np.sum(m, axis=1),
        lambda m: np.any(m > 4),
        lambda m: [m.size, m.ndim, m.dtype == float, hasattr(m, "toarray")],
        lambda m: np.log(m + 1) * m / m.sum(axis=2, keepdims=True),
        lambda m: list(m[-1]),
    ],
)
def test_explicit_and_sparse_operations_are_silent(matrices, operation):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        answer = np.asarray(operation(matrices))
    np.testing.assert_allclose(answer, operation(np.asarray(matrices)))


@pytest.fixture
def no_fallback(monkeypatch):
    """Fail on any dense fallback, even where warnings are muted or held back."""
    monkeypatch.setattr("fusion.core.sparse_confusion.warn", lambda text, _: pytest.fail(text))


def label_images(raters=3, voxels=4, seed=0):
    """Return raters' noisy copies of an image that has `voxels` voxels of each class."""
    rng = np.random.default_rng(seed)
    truth = np.repeat(np.arange(CLASSES), voxels).reshape(CLASSES, voxels, 1)
    noise = rng.integers(CLASSES, size=(raters, *truth.shape))
    return list(np.where(rng.random(noise.shape) < 0.9, truth, noise).astype(np.int16))


def fusers_of_ratings():
    """Return the registered methods that take ratings of many classes."""
    fusers = [fuser for fuser in registry.fusers() if fusion.Ratings in fuser.accepts]
    only_for_few_classes = {"dem", "graded-dem", "incremental-newton", "ordinal", "recursive-em"}
    return [fuser for fuser in fusers if fuser.name not in only_for_few_classes]


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("fuser", fusers_of_ratings(), ids=lambda fuser: fuser.name)
def test_no_built_in_method_falls_back_on_dense_matrices(fuser):
    """Each method runs on a table, first alone and then with all the evidence that it takes."""
    table = crowd(raters=3, each=3)
    options = {"max_iter": 3} if hasattr(fuser.Options, "max_iter") else {}
    earlier = fusion.fuse(table, fuser.name, output="out.csv", **options)
    if {"known", "rater-prior"} <= fuser.supports:
        fusion.fuse(table, fuser.name, known={0: "c0"}, rater_prior=earlier, **options).sidecar()
        fusion.fuse(table, fuser.name, rater_prior="out.json", output="next.csv", **options)


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("region", ["all", "disputed", "foreground"])
@pytest.mark.parametrize("method", ["staple", "stapler"])
def test_no_region_falls_back_on_dense_matrices(method, region):
    fusion.fuse(label_images(), method, region=region, mrf=2, max_iter=6, output="out.nii")


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("method", ["stapler", "local-vote"])
def test_a_spatial_prior_with_a_rater_prior_does_not_fall_back(method):
    images = label_images()
    known = np.where(np.arange(4)[:, None] == 0, images[0], 999)
    even = np.full((*known.shape, CLASSES), 1 / CLASSES)
    evidence = {"rater_prior": fusion.fuse(images, "vote"), "known": known, "unlabelled": 999}
    fusion.fuse(images, method, spatial_prior=even, max_iter=2, output="out.nii", **evidence)


@pytest.mark.usefixtures("no_fallback")
def test_a_small_region_with_a_dense_rater_prior_does_not_fall_back(monkeypatch):
    # The whole image has too many ratings for sparse matrices, but its disputed voxels do not.
    monkeypatch.setattr("fusion.core.ratings.is_worth_sparse", lambda _, __, size: size < 1200)
    images = label_images()
    earlier = fusion.fuse(images, "vote")
    fusion.fuse(images, "stapler", region="disputed", rater_prior=earlier, max_iter=2)


@pytest.mark.usefixtures("no_fallback")
def test_no_command_falls_back_on_dense_matrices(cli):
    """The commands cover tables, grades, studies fitted together and apart, and reports."""
    table = crowd(raters=3, each=3)
    table.assign(label=table["label"].str.removeprefix("c")).to_csv("table.csv", index=False)
    cli("fuse", "table.csv", "-o", "out.csv", "--raters", "raters.csv", "--report", "out.html")
    cli("score", "out.csv", "--truth", "out.csv")
    cli("compare", "table.csv")

    pd.read_csv("table.csv").query("label < 50").to_csv("grades.csv", index=False)
    long_scale = ["--answers", "ordinal", "--grades", ",".join(map(str, range(CLASSES)))]
    cli("fuse", "grades.csv", "-m", "vote", *long_scale, "-o", "graded.csv", "--json")

    rows = []
    for image in range(2):
        for rater, labels in enumerate(label_images(seed=image)):
            path = f"{image}-{rater}.nii"
            nibabel.save(nibabel.Nifti1Image(labels, np.eye(4)), path)
            rows.append({"image": f"i{image}", "rater": f"r{rater}", "path": path})
    pd.DataFrame(rows).to_csv("study.csv", index=False)
    fuse_study = ["fuse", "study.csv", "-m", "staple", "--limit", f"labels={CLASSES}"]
    cli(*fuse_study, "-o", "pooled", "--report", "study.html")
    cli(*fuse_study, "--per-image", "-o", "apart")
