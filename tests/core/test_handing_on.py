"""Whose name a result bears when one method builds on another's, and what `refine` is given."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import fusion
from fusion import testing
from tests.helpers import long_form, save

MASKS = [np.array([[1, 1, 1, 0]]), np.array([[1, 1, 1, 0]]), np.array([[1, 0, 0, 0]])]


@dataclass(frozen=True)
class LevelOptions:
    level: int = fusion.option(1, "A class.")


def built_on(inner, change, accepted=fusion.Ratings, **inner_options):
    class Outer(fusion.Fuser):
        name, accepts, Options = "outer", (accepted,), LevelOptions

        def fuse(self, observation, options, context):
            return change(context.run(inner, observation, **inner_options))

    return Outer()


def to_background(maps, ratings, posterior):
    voxels = maps.disputed_voxels()
    return voxels, np.eye(len(ratings.classes))[np.zeros(len(voxels), int)]


def with_refine_set(estimate):
    estimate.refine = to_background
    return estimate


@pytest.mark.parametrize(
    "change",
    [
        lambda estimate: replace(estimate, refine=to_background),
        with_refine_set,
        lambda estimate: replace(estimate, posterior=estimate.posterior[:, ::-1]),
        lambda estimate: replace(estimate, ranking=estimate.posterior[:, ::-1]),
    ],
)
def test_a_changed_answer_bears_the_name_of_the_method_that_changed_it(change):
    result = fusion.fuse(MASKS, built_on("vote", change), level=0)
    assert not np.array_equal(result.labels, fusion.fuse(MASKS, "vote").labels)
    assert (result.sidecar()["method"], result.sidecar()["options"]) == ("outer", {"level": 0})


def test_changed_numbers_do_too():
    doubled = built_on("median", lambda e: replace(e, value=2 * e.value), fusion.Measurements)
    result = fusion.fuse(long_form([[1, 2, 3], [4, 5, 6]]), doubled, answers="numbers")
    assert result.method == "outer" and result.labels.tolist() == [4, 10]


def test_an_unchanged_answer_keeps_the_name_of_the_method_that_made_it():
    annotated = built_on("vote", lambda estimate: replace(estimate, details={"reason": "Quick."}))
    assert fusion.fuse(MASKS, annotated).method == "vote"


def test_the_inner_methods_mark_for_ties_stays_in_force():
    result = fusion.fuse(MASKS[1:], built_on("vote", with_refine_set, undecided="9"))
    assert result.method == "outer" and result.labels.tolist() == [[1, 9, 9, 0]]


def at_random(maps, ratings, posterior, context):
    voxels = maps.disputed_voxels()
    context.warn(f"Guessed {len(voxels)} voxels.")
    return voxels, np.eye(len(ratings.classes))[context.rng().integers(2, size=len(voxels))]


class Guessing(fusion.Fuser):
    """Disputed voxels are guessed."""

    name, accepts = "guessing", (fusion.Ratings,)

    def fuse(self, ratings, options, context):
        return fusion.LabelEstimate(context.run("vote", ratings).posterior, refine=at_random)


def test_refine_gets_the_context_if_it_asks_for_it():
    masks = [np.zeros((1, 40), int), np.ones((1, 40), int)]
    result = fusion.fuse(masks, Guessing(), seed=7)
    np.testing.assert_array_equal(result.labels[0], np.random.default_rng(7).integers(2, size=40))
    assert "Guessed 40 voxels." in result.warnings
    testing.check_fuser(Guessing())


def test_in_a_study_refines_seed_and_warnings_are_tracked():
    for rater, label in (("ann", 0), ("bo", 1)):
        save(f"{rater}/s.nii", [0, 1, *[label] * 40])
    files = []
    for seed in (0, 0, 1):
        study = fusion.fuse(["ann", "bo"], Guessing(), seed=seed, output="out")
        assert "Image s: Guessed 40 voxels." in study.warnings
        files.append(Path("out/s.nii").read_bytes())
    assert files[0] == files[1] != files[2]


def test_a_context_that_the_plugin_bound_itself_is_left_alone():
    def quietly(estimate):
        return replace(estimate, refine=partial(at_random, context=fusion.Context().quietly()))

    result = fusion.fuse(MASKS, built_on("vote", quietly))
    assert not any("Guessed" in warning for warning in result.warnings)


def keep(maps, ratings, posterior):
    return maps.disputed_voxels()[:0], posterior[:0]


class HandingOnAtlases(fusion.Fuser):
    """The vote of the atlases' labels."""

    name, accepts, supports = "handing-on", (fusion.Atlases,), frozenset({"scans"})

    def fuse(self, atlases, options, context):
        vote = context.run("vote", atlases.without_scans())
        return fusion.LabelEstimate(vote.posterior, refine=keep)


def test_atlases_without_their_scans_keep_the_studys_classes():
    testing.check_fuser(HandingOnAtlases())
