import numpy as np
import pandas as pd
import pytest

import fusion
from fusion import simulate
from tests.helpers import ROOT, strict_json

DATA = ROOT / "data"


def test_scores_are_those_of_fusing_one_by_one():
    labels, truth = DATA / "ratings" / "ratings.csv", DATA / "ratings" / "truth.csv"
    found = fusion.compare(labels, truth)
    assert {"auto", "vote", "dawid-skene", "ebcc"} <= set(found.to_frame().method)
    for name, trial in found.methods.items():
        assert trial.scores["accuracy"] == fusion.score(fusion.fuse(labels, name), truth)
    assert "two" in found.skipped["dem"]


def test_alpha_is_that_of_krippendorffs_worked_example():
    coders = ["123321412...", "1233224125.3", ".3332342251.", "12332441251."]
    rows = [(i, r, v) for r, row in enumerate(coders) for i, v in enumerate(row) if v != "."]
    frame = pd.DataFrame(rows, columns=["item", "rater", "label"])
    assert fusion.compare(frame, methods=["vote"]).alpha == pytest.approx(0.743, abs=5e-4)


def test_agreement_and_left_out_scores_of_images():
    raters = list(simulate.volumes(shape=(20, 20, 12), raters=4).raters.values())
    found = fusion.compare(raters, methods=["vote", "auto"])
    assert found.rater_agreement["1", "3"] == pytest.approx(
        fusion.score(raters[0], raters[2]).value
    )
    for method, trial in found.methods.items():
        fits = [fusion.fuse(raters[:i] + raters[i + 1 :], method) for i in range(4)]
        scores = [fusion.score(fit, rater).value for fit, rater in zip(fits, raters, strict=True)]
        assert trial.left_out == pytest.approx(np.mean(scores))
    vote, auto = (trial.result.labels for trial in found.methods.values())
    assert found.method_agreement["vote", "auto"] == fusion.score(vote, auto).value


def test_left_out_ratings_by_hand():
    # Leaving out a or b ties item 2, which goes to the lower label; c is outvoted there.
    frame = pd.DataFrame({"item": [1, 2], "a": ["x", "x"], "b": ["x", "x"], "c": ["x", "y"]})
    assert fusion.compare(frame, None, "vote", wide=True).methods["vote"].left_out == 5 / 6


@pytest.mark.parametrize(
    ("arguments", "method", "figure"),
    [
        ("clicks/clicks.csv -p radius=15 -m auto -m oem", "auto", "left_out"),
        ("clicks/clicks.csv -p radius=15 --truth clicks/truth.csv", "oem-dem", "f-score"),
        ("clusters/points.csv --truth clusters/truth.csv -p clusters=5", "wd-em", "f-score"),
        ("clusters/points.csv -m gmm -m wd-em -p clusters=5", "gmm", "davies-bouldin"),
        (
            "audiovisual/points.csv --truth audiovisual/truth.csv -p radius=40 -m auto",
            "auto",
            "f-score",
        ),
        ("study/study.csv --unlabelled 255 -m auto -m vote", "auto", "left_out"),
    ],
)
def test_every_kind_of_input(cli, monkeypatch, arguments, method, figure):
    monkeypatch.chdir(DATA)
    record = strict_json(cli("compare", *arguments.split(), "--json").out)
    assert record["methods"][method][figure] > 0.3


def test_the_table_and_mistakes(cli, refused):
    raters = sorted(DATA.glob("volumes/rater*"))
    out = cli("compare", *raters, "-m", "vote", "-m", "staple").out
    assert all(text in out for text in ("left_out", "raters' Dice", "Krippendorff"))
    assert "max_iter" in refused("compare", *raters, "-p", "maxiter=3")
    assert "does not take" in refused("compare", *raters, "-m", "oem")
    assert "radius" in refused("compare", DATA / "clicks" / "clicks.csv")
    assert "swap" in refused("compare", *raters, "--truth", raters[0], "--remap", "1=2,2=1")


def test_voxels_that_nobody_labelled_are_no_agreement():
    raters = [np.array(row) for row in ([1, 1, 0, 0, 9], [1, 0, 0, 1, 9], [1, 1, 1, 0, 9])]
    found = fusion.compare(raters, None, ["vote", "simple"], unlabelled=9, weights={"2": 9})
    assert found.method_agreement["vote", "simple"] == 0.5


def test_a_spatial_prior_fits_when_the_left_out_rater_alone_used_a_label():
    agreed = np.array([[0, 0, 1, 1, 1, 0]])
    masks = [agreed, agreed, np.array([[0, 0, 1, 1, 1, 2]])]
    prior = np.full((1, 6, 3), 1 / 3)
    comparison = fusion.compare(masks, methods=["staple"], spatial_prior=prior)
    assert 0.5 < comparison.methods["staple"].left_out < 1
