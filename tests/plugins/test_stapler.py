from pathlib import Path

import numpy as np
import pytest

import fusion
from fusion import simulate
from tests.helpers import SAMPLES, load, probabilities, save, save_raters, sidecar

NONE = 255


def plain_stapler(votes, known, extra, iterations):
    """Equations 5 to 7 of Landman et al., with a loop over (rater, labels) observations."""
    labels, test = extra.shape[1], known == NONE
    weights = sum((seen[:, None] == np.arange(labels)) * 1.0 for _, seen in votes)
    weights /= weights.sum(axis=1, keepdims=True)
    for _ in range(iterations + 1):
        weights[~test] = np.eye(labels)[known[~test]]
        theta, prior = extra.copy(), weights[test].mean(axis=0)
        for rater, seen in votes:
            for label in range(labels):
                theta[rater, :, label] += weights[seen == label].sum(axis=0)
        theta /= theta.sum(axis=2, keepdims=True)
        weights = np.tile(prior, (len(known), 1))
        for rater, seen in votes:
            weights[seen != NONE] *= theta[rater].T[seen[seen != NONE]]
        weights /= weights.sum(axis=1, keepdims=True)
    weights[~test] = np.eye(labels)[known[~test]]
    return weights, theta


@pytest.mark.parametrize(("labels", "strength"), [(3, 0), (3, 25), (40, 2)])
def test_follows_the_equations_with_partial_repeated_and_known_labels(labels, strength):
    rng = np.random.default_rng(1)
    made = simulate.volumes(raters=12, shape=(30, 30, 12), labels=labels)
    images = [np.where(rng.random(a.shape) < 0.3, NONE, a) for a in made.raters.values()]
    images[0] = made.raters["rater1"]
    who = [*range(11), 3]
    rows = [f"{rater},{path}" for rater, path in zip(who, save_raters(images), strict=True)]
    Path("study.csv").write_text("\n".join(["rater,path", *rows]))
    known = np.where(rng.random(made.truth.shape) < 0.1, made.truth, NONE)
    typical = np.where(np.eye(labels), 0.7, 0.3 / (labels - 1))
    weights, theta = plain_stapler(
        [(rater, image.ravel()) for rater, image in zip(who, images, strict=True)],
        known.ravel(),
        np.tile(strength * typical, (11, 1, 1)),
        20,
    )
    settings = {"typical_accuracy": 0.7, "strength": strength, "max_iter": 20, "tol": 0}
    result = fusion.fuse("study.csv", "stapler", unlabelled=NONE, known=known, **settings)
    ours = probabilities(result["consensus"]).reshape(weights.shape)
    np.testing.assert_allclose(ours, weights, atol=1e-5)
    np.testing.assert_allclose([r.confusion for r in result.raters.values()], theta, atol=1e-6)


@pytest.mark.parametrize("prior", ["fixed", "adaptive"])
@pytest.mark.parametrize("labels", [2, 6])
def test_without_extras_it_is_staple(labels, prior):
    raters = simulate.volumes(shape=(20, 20, 10), labels=labels).raters
    staple, stapler = (fusion.fuse(raters, method, prior=prior) for method in ("staple", "stapler"))
    assert np.array_equal(probabilities(staple), probabilities(stapler))


@pytest.mark.parametrize("method", ["vote", "staple", "stapler", "dawid-skene", "one-coin", "auto"])
def test_voxels_that_nobody_labelled_are_reported_and_not_guessed(cli, method):
    files = save_raters([[0, 1, 9, 9, 1], [0, 1, 1, 9, 9], [9, 1, 1, 9, 1]])
    flags = "--unlabeled", 9, "--confidence", "c.nii", "-m", method
    assert "Nobody labelled 1 voxel" in cli("fuse", *files, *flags, "-o", "out.nii.gz").err
    assert load("out.nii.gz").ravel().tolist() == [0, 1, 1, 9, 1]
    assert load("c.nii").ravel()[3] == 0 and sidecar()["unlabelled"] == 1
    assert sidecar()["classes"] == [0, 1]


@pytest.mark.parametrize("region", ["all", "disputed"])
def test_known_voxels_stay_whatever_raters_say(region):
    raters, known = [[0, 0, 1, 9, 1, 0], [0, 0, 1, 9, 0, 0]], [9, 1, 9, 2, 9, 9]
    result = fusion.fuse(raters, "stapler", known=known, unlabelled=9, region=region)
    assert result.labels[[1, 3]].tolist() == [1, 2] and result.probability(2)[3] == 1


def test_methods_refuse_what_they_cannot_use(refused):
    files, known = save_raters([[0, 1], [0, 1]]), save("known.nii", [0, 1])
    message = refused("fuse", *files, "-m", "staple", "--known", known, "-o", "out.nii")
    assert "staple cannot use known labels" in message and "stapler" in message


def test_an_earlier_run_counts_like_training_on_its_data():
    made = simulate.volumes(
        "voxelwise", raters=3, shape=(20, 20), accuracy=[0.9, 0.6, 0.5], training=True
    )
    made.save("made")
    fusion.fuse(made.training.raters, "stapler", known=made.training.truth, output="earlier.nii")
    settings = {"method": "stapler", "tol": 1e-10, "max_iter": 5000}
    with_prior = fusion.fuse(made.raters, rater_prior="earlier.json", **settings)
    trained = fusion.fuse("made/study.csv", known="made/known.csv", **settings)["test"]
    np.testing.assert_allclose(probabilities(with_prior), probabilities(trained), atol=1e-5)


def test_a_format_1_sidecar_serves_as_a_prior(cli, refused):
    """In the frozen sample r3 misses half of the foreground, and r1 and r2 none of it."""
    earlier = "--rater-prior", SAMPLES / "sidecar-v1-image.json"
    files = save_raters([[0, 1, 1], [0, 1, 1], [0, 1, 1]])
    cli("fuse", *files, *earlier, "-m", "stapler", "-o", "out.nii.gz")
    assert sidecar()["raters"]["r3"]["sensitivity"] == pytest.approx(3 / 4, abs=1e-4)
    others = [save(f"{name}.nii", [0, 1]) for name in ("ann", "bo")]
    assert "about the raters r1" in refused("fuse", *others, *earlier, "-o", "o.nii")
    for text, cause in [("{}", "not a Fusion"), ("{", "damaged")]:
        Path("bad.json").write_text(text)
        assert cause in refused("fuse", *files, "--rater-prior", "bad.json", "-o", "o.nii")
    Path("bad.json").write_text('{"format": "fusion-sidecar", "format_version": 99}')
    assert "Upgrade" in refused("fuse", *files, "--rater-prior", "bad.json", "-o", "o.nii")


def test_the_guard_names_a_flip_and_the_remedy_removes_it():
    """Noisy raters of a small structure: STAPLE spends the small label on their noise."""
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1], [4000, 100])
    hard = rng.random(len(truth)) < 0.2
    raters = [np.where(hard & (rng.random(len(truth)) < 0.2), 1, truth) for _ in range(9)]
    with pytest.warns(
        fusion.EstimateWarning, match="inversion: the estimate reads 0 as 1 from the raters"
    ):
        flipped = fusion.fuse(raters, "stapler")
    mended = fusion.fuse(raters, "stapler", typical_accuracy=0.95, strength=5000)
    assert not mended.warnings
    assert np.sum(mended.labels != truth) < np.sum(flipped.labels != truth) / 5


def test_the_guard_names_thin_evidence_and_is_quiet_on_good_data():
    raters = simulate.volumes("voxelwise", raters=3, labels=3).raters
    assert not fusion.fuse(raters, "stapler").warnings
    late = np.full_like(raters["rater1"], NONE)
    late[32, 32, 22:25] = raters["rater1"][32, 32, 22:25]
    with pytest.warns(fusion.EstimateWarning, match="Too little data.*raters late for the labels"):
        fusion.fuse({**raters, "late": late}, "stapler", unlabelled=NONE)
