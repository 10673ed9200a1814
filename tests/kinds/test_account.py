"""What every method says of its result: the vote, the raters, and what looks wrong."""

import re

import numpy as np
import pandas as pd
import pytest

import fusion
from fusion import simulate
from tests import scenes
from tests.helpers import ROOT, load, save, save_raters, sidecar, write_rows

METHODS = ["auto", "vote", "staple"]
OUT = "-o", "out.nii.gz"


def organs(raters, seed=0):
    rng = np.random.default_rng(seed)
    return np.array([scenes.blob(rng, (24, 24, 20), 7) for _ in range(raters)], np.uint8)


@pytest.mark.parametrize("method", METHODS)
def test_the_terminal_leads_with_dice_and_volumes(cli, method):
    images = organs(4)
    out = cli("fuse", *save_raters(images, np.diag([2, 1, 1, 1])), "-m", method, *OUT).out
    labels = load("out.nii.gz")
    differ = np.count_nonzero(labels != (images.sum(axis=0) > 2))
    assert sidecar()["differ_from_vote"] == differ
    assert f"{differ:,} voxels differ from the plain vote" in out or method == "vote"
    assert re.search(rf"\(consensus\) +{labels.sum():,} +{2 * labels.sum():,}\n", out)
    for number, image in enumerate(images, 1):
        dice = 2 * (image & labels).sum() / (image.sum() + labels.sum())
        assert re.search(rf"\nr{number} +{dice:.4f} +{image.sum():,} ", out)
    assert "specificity" not in out and "leave out the background" in out


def test_a_table_says_how_many_items_differ_from_the_vote(cli):
    table = ROOT / "data" / "ratings" / "ratings.csv"
    out = cli("fuse", table, "-o", "out.csv").out
    vote = fusion.fuse(table, "vote").to_frame()
    differ = pd.read_csv("out.csv")["label"] != vote["label"]
    assert f"{differ.sum()} items differ" in out
    assert sidecar()["vote_overruled"] == (differ & ~vote["tie"]).sum() > 0


def test_a_study_adds_up_its_painted_images_and_remembers_them(cli):
    rows, differ = [], 0
    for image in range(2):
        pair = organs(2, image)
        pair[1] *= image
        rows += [f"i{image},r{n},{save(f'{image}{n}.nii', a)}" for n, a in enumerate(pair)]
        differ += np.count_nonzero(fusion.fuse(list(pair)).labels != pair.all(axis=0))
    study, records = write_rows("; ".join(rows), header="image,rater,path"), []
    for _ in range(2):
        done = cli("fuse", study, "-o", "out")
        records.append(sidecar("out/fusion.json"))
        assert "Image i0: These raters drew nothing, and count as votes against: r1" in done.err
    assert "2 up to date already" in done.out
    assert records[0] == records[1] == fusion.fuse(study).sidecar()
    assert records[0]["differ_from_vote"] == differ


@pytest.mark.parametrize("method", ["auto", "vote"])
def test_means_leave_out_labels_that_the_result_lacks(method):
    images = np.repeat(organs(1), 5, axis=0)
    images[3, :3, :3, :3] = images[4, -3:, :3, :3] = 4
    raters = fusion.fuse(list(images), method).raters.values()
    assert {(r.dice, r.sensitivity, r.predictive_value) for r in raters} == {(1, 1, 1)}


def test_a_label_that_two_of_five_models_drew_costs_nobody_on_brats(public):
    result = fusion.fuse(sorted((public / "volumes" / "brats").iterdir()))
    assert 4 in result.classes and 4 not in result.labels
    assert min(rater.sensitivity for rater in result.raters.values()) > 0.9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("raters", [2, 3, 5])
def test_an_inverted_or_empty_rater_is_named(method, raters):
    images = dict(zip("abcde", organs(raters), strict=False))
    assert not fusion.fuse(images, method).warnings
    for fault, image in (("look inverted", 1 - images["b"]), ("drew nothing", 0 * images["b"])):
        warnings = fusion.fuse({**images, "b": image}, method).warnings
        assert any(re.search(f"{fault}[^:]*: b\\.", warning) for warning in warnings)


def test_an_inverted_rater_of_a_table_is_named():
    truth = np.arange(40) % 2
    frame = pd.DataFrame({"a": truth, "b": 1 - truth, "c": truth})
    (warning,) = fusion.fuse(frame, "vote", wide=True).warnings
    assert "look inverted" in warning and warning.endswith(": b.")


@pytest.mark.parametrize("method", ["auto", "vote"])
def test_an_empty_result_and_a_lost_label_are_warned_of(method):
    images = np.zeros((3, 30, 8), np.uint8)
    for rater, image in enumerate(images):
        image[10 * rater : 10 * rater + 5, :3] = 2
    assert "empty, although every rater drew" in fusion.fuse(list(images), method).warnings[0]
    images[:, :, 5:] = 1
    assert fusion.fuse(list(images), method).warnings[0].endswith("the result lacks them: 2.")


def test_figures_that_leave_out_the_agreed_background_say_so(cli):
    done = cli("fuse", *save_raters(organs(3)), "-m", "staple", "-p", "region=foreground", *OUT)
    assert "leave out the background that all agree on" in done.out


@pytest.mark.parametrize("kind", ["ratings/ratings", "clicks/clicks", "audiovisual/points"])
def test_the_advice_on_convergence_can_be_typed(cli, kind):
    command = "fuse", ROOT / "data" / f"{kind}.csv", "-o", "out.csv"
    advice = re.search(r"Add (-p) (max_iter=\d+)\.", cli(*command, "-p", "max_iter=1").err)
    cli(*command, *advice.groups())
    assert sidecar()["options"]["max_iter"] == 10


def test_compare_offers_masks_no_method_made_for_clicks():
    images = list(organs(3))
    found = fusion.compare(images, images[0])
    assert {"dem", "graded-dem", "recursive-em"}.isdisjoint({*found.methods, *found.skipped})
    assert min(trial.scores["dice"].value for trial in found.methods.values()) > 0.8
    padded = [np.pad(image, 30) for image in images]
    assert fusion.fuse(padded, "graded-dem").labels.sum() == np.sum(sum(images) > 1)


def test_a_method_with_fixed_steps_says_so():
    result = fusion.fuse(simulate.ratings(labels=2, items=30)["ratings"], "recursive-em")
    assert result.details["fixed_rounds"]
