"""`agree` on label images, structures, probabilities, studies, clicks and landmarks."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import fusion
from tests.helpers import OBLIQUE, ball, frame_of, save, save_raters, save_slicer, write_csv
from tests.kinds.test_study_runner import GUESSES

pytestmark = pytest.mark.filterwarnings("ignore::fusion.FusionWarning")

RATERS = ["r1", "r2", "r3"]
SPACING = (0.8, 1.1, 2.5)
AFFINE = np.diag([*SPACING, 1])
ODD = "agrees much less"


def blobs(seed, n_raters=3, shape=(20, 18, 12), noise=0.4):
    """Each rater's noisy copy of one image of the labels 0, 1 and 2."""
    rng = np.random.default_rng(seed)

    def field():
        smooth = ndimage.gaussian_filter(rng.normal(size=shape), 2)
        return smooth / smooth.std()

    shared = field()
    noises = np.broadcast_to(noise, n_raters)
    return [np.digitize(shared + size * field(), [0, 0.8]).astype(np.uint8) for size in noises]


def by_key(agreement):
    figures = {(f.statistic, f.image, f.label, f.rater, f.other): f for f in agreement.figures}
    assert len(figures) == len(agreement.figures)
    assert all(figure.value is not None or figure.reason for figure in agreement.figures)

    def find(statistic, label=None, rater=None, other=None, image=None):
        return figures[statistic, image, label, rater, other]

    return find


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def noted(agreement, words):
    return any(words in note for note in agreement.notes)


def write_study(images):
    """A table of these images, each of which is a list of (rater, labels)."""
    rows = []
    for image, sources in images.items():
        for number, (rater, labels) in enumerate(sources):
            rows.append([image, rater, save(f"{image}-{number}.nii.gz", labels, AFFINE)])
    return write_csv("study.csv", "image,rater,path", rows)


@pytest.mark.parametrize("shape", [(20, 18, 12), (30, 26)])
def test_label_images_have_medpys_figures_and_their_plain_means(shape):
    from medpy.metric import binary

    images = blobs(0, shape=shape)
    agreement = fusion.agree(save_raters(images, AFFINE), convention="medpy")
    find = by_key(agreement)
    masks = []
    for (rater, first), (other, second) in combinations(zip(RATERS, images, strict=True), 2):
        for label in (1, 2):
            a, b = first == label, second == label
            masks.append((a, b))
            assert find("dice", str(label), rater, other).value == pytest.approx(binary.dc(a, b))
            distance = binary.hd95(a, b, SPACING[: len(shape)])
            assert find("hausdorff-95", str(label), rater, other).value == pytest.approx(distance)
    assert agreement["dice"].value == pytest.approx(np.mean([dice(*pair) for pair in masks]))
    assert find("dice", "2").value == pytest.approx(np.mean([dice(*p) for p in masks[1::2]]))
    assert find("dice", None, "r1", "r2").value == pytest.approx(
        np.mean([dice(*p) for p in masks[:2]])
    )
    conformity = sum((a & b).sum() for a, b in masks) / sum((a | b).sum() for a, b in masks)
    assert agreement["conformity-index"].value == pytest.approx(conformity)
    assert all(figure.low is None for figure in agreement.figures)
    assert noted(agreement, "no intervals")


@pytest.mark.parametrize("convention", ["monai", "deepmind"])
@pytest.mark.parametrize("is_masked", [False, True])
def test_each_pair_has_the_figures_that_score_gives(convention, is_masked):
    files = save_raters([np.pad(image, (3, 0)) for image in blobs(1)], OBLIQUE)
    flags = (
        {"mask": save("mask.nii", ball((12, 10, 8), 7, (23, 21, 15)), OBLIQUE)} if is_masked else {}
    )
    options = {"convention": convention, "tolerance": 1.5}
    find = by_key(fusion.agree(files, **options, **flags))
    names = ["dice", "surface-dice", "hausdorff-95"]
    for name, score in fusion.score_all(files[0], files[2], names, **options, **flags).items():
        assert find(name, None, "r1", "r3").value == pytest.approx(score.value)
        for label, value in score.breakdown["per_label"].items():
            assert find(name, str(label), "r1", "r3").value == pytest.approx(value)


def test_a_label_that_some_raters_lack_is_zero_or_undefined_with_a_reason():
    body = ball((8, 8, 8), 4).astype(int)
    Path("names.txt").write_text("1 liver\n2 cyst\n")
    files = save_raters([body, body, body + 2 * ball((18, 18, 8), 2)])
    agreement = fusion.agree(files, label_names="names.txt")
    find = by_key(agreement)
    assert "neither" in find("dice", "cyst", "r1", "r2").reason
    assert find("dice", "cyst", "r1", "r3").value == find("surface-dice", "cyst").value == 0
    assert "means leave" in find("hausdorff-95", "cyst", "r1", "r3").reason
    assert agreement["dice"].value == pytest.approx(3 / 5)
    assert agreement["hausdorff-95"].value == 0


def test_empty_images_have_undefined_figures():
    agreement = fusion.agree([np.zeros((4, 4), int)] * 2)
    assert {(f.value, f.reason) for f in agreement.figures} == {(None, "nobody drew any label")}


@pytest.mark.parametrize("convention", ["monai", "deepmind"])
def test_a_pair_is_compared_only_where_both_labelled(convention):
    whole, other, _ = blobs(2)
    lower, upper = whole.copy(), other.copy()
    lower[..., 6:] = upper[..., :6] = 9
    find = by_key(
        fusion.agree(save_raters([whole, lower, upper]), unlabelled=9, convention=convention)
    )
    figures = [
        find(name, None, "r1", "r2").value for name in ("dice", "surface-dice", "hausdorff-95")
    ]
    assert figures == [1, 1, 0]
    expected = dice(whole[..., 6:] == 1, other[..., 6:] == 1)
    assert find("dice", "1", "r1", "r3").value == pytest.approx(expected)
    assert "no voxel in common" in find("dice", None, "r2", "r3").reason


def test_surface_labels_have_overlaps_but_no_distances():
    import nibabel as nib

    for name, labels in {"a": [0, 1, 1, 2], "b": [0, 1, 2, 2]}.items():
        array = nib.gifti.GiftiDataArray(np.int32(labels), "NIFTI_INTENT_LABEL")
        nib.save(nib.GiftiImage(darrays=[array]), f"{name}.label.gii")
    agreement = fusion.agree(["a.label.gii", "b.label.gii"])
    assert agreement["dice"].value == pytest.approx(2 / 3)
    assert "mesh" in agreement["hausdorff-95"].reason


def test_very_many_raters_all_take_part_in_a_limited_number_of_pairs():
    agreement = fusion.agree(blobs(3, 40, (12, 12)))
    pairs = {(f.rater, f.other) for f in agreement.figures if f.rater}
    assert len(pairs) == 500 and len({rater for pair in pairs for rater in pair}) == 40
    assert noted(agreement, "Of the 780 pairs")


def test_overlapping_structures_are_each_measured_as_a_mask():
    masks = [
        {"liver": ball((12, 12, 8), 5 + n), "cyst": ball((12 + n, 12, 8), 3)} for n in range(3)
    ]
    files = [save_slicer(f"{r}.seg.nrrd", of) for r, of in zip(RATERS, masks, strict=True)]
    agreement = fusion.agree(files)
    pairs = [(a[name], b[name]) for a, b in combinations(masks, 2) for name in a]
    assert by_key(agreement)("dice", "cyst", "r1", "r2").value == pytest.approx(dice(*pairs[1]))
    assert agreement["dice"].value == pytest.approx(np.mean([dice(*pair) for pair in pairs]))
    conformity = sum((a & b).sum() for a, b in pairs) / sum((a | b).sum() for a, b in pairs)
    assert agreement["conformity-index"].value == pytest.approx(conformity)


def test_probabilities_are_compared_by_their_likeliest_labels():
    images = blobs(4)
    soft = fusion.agree([0.1 + 0.7 * np.eye(3)[image] for image in images], soft=True)
    assert soft.figures == fusion.agree(images).figures


def test_compare_has_the_same_dice_for_each_pair():
    files = save_raters(blobs(5))
    find = by_key(fusion.agree(files))
    for pair, value in fusion.compare(files, methods=["vote"]).rater_agreement.items():
        assert find("dice", None, *pair).value == pytest.approx(value)


def test_a_study_averages_its_rows_and_has_the_iccs_of_the_volumes(cli):
    images = {f"case{n}": list(zip(RATERS, blobs(n), strict=True)) for n in range(8)}
    images["case0"] = [(rater, labels.clip(max=1)) for rater, labels in images["case0"]]
    cli("agree", write_study(images), "-o", "out.csv", "--report", "out.html")
    table = frame_of()
    rows = table[table.statistic == "dice"].dropna(subset=["image", "label", "rater"])
    overall = table[table[["image", "label", "rater"]].isna().all(axis=1)].set_index("statistic")
    pairs = [
        (a == label, b == label)
        for sources in images.values()
        for (_, a), (_, b) in combinations(sources, 2)
        for label in (1, 2)
        if (a == label).any()
    ]
    assert sorted(rows.value) == pytest.approx(sorted(dice(*pair) for pair in pairs), abs=1e-6)
    assert overall.value["dice"] == pytest.approx(rows.value.mean(), abs=1e-6)
    conformity = sum((a & b).sum() for a, b in pairs) / sum((a | b).sum() for a, b in pairs)
    assert overall.value["conformity-index"] == pytest.approx(conformity, abs=1e-6)
    assert ((overall.low < overall.value) & (overall.value < overall.high)).all()

    volumes = np.array([[(labels == 2).sum() for _, labels in of] for of in images.values()])
    between, within = 3 * volumes.mean(axis=1).var(ddof=1), volumes.var(axis=1, ddof=1).mean()
    icc = table[(table.statistic == "icc-1-1") & (table.label == 2)].value.item()
    assert icc == pytest.approx((between - within) / (between + 2 * within), abs=1e-6)
    assert "The volume of label 2 in each image, in mm³" in Path("out.html").read_text()


def test_a_study_has_one_order_of_pairs_and_survives_a_bad_case(cli):
    a, b, c = blobs(6)
    images = {
        "one": [("r10", a), ("r2", b)],
        "two": [("r2", a), ("r9", c), ("r10", c)],
        "alone": [("r2", a)],
        "bad": [("r2", a), ("r9", b[1:])],
    }
    agreement = fusion.agree(write_study(images))
    pairs = {(figure.rater, figure.other) for figure in agreement.figures if figure.rater}
    assert pairs == {("r2", "r9"), ("r2", "r10"), ("r9", "r10")}
    assert list(agreement.failed) == ["bad"] and "Image bad failed" in agreement.warnings[0]
    assert "one rater" in by_key(agreement)("dice", image="alone").reason
    assert fusion.agree("study.csv", jobs=2).figures == agreement.figures


@pytest.mark.parametrize("kind", ["labels", "structures", "probabilities"])
def test_a_raters_repeats_are_compared_with_each_other_and_left_out_of_the_overall_figure(kind):
    first, again, other = (ball((12, 12, 8), radius) for radius in (4, 5, 7))
    rows = []
    for name, mask in {"ann1": first, "ann2": again, "bo1": other}.items():
        if kind == "structures":
            path = save_slicer(f"{name}.seg.nrrd", {"liver": mask, "twin": mask})
        else:
            path = save(f"{name}.nii", mask, dtype=np.float32)
        rows += [[image, name[:-1], path] for image in "xy"]
    flags = {"soft": True} if kind == "probabilities" else {}
    agreement = fusion.agree(write_csv("study.csv", "image,rater,path", rows), **flags)
    assert by_key(agreement)("dice", None, "ann", "ann").value == pytest.approx(dice(first, again))
    assert agreement["dice"].value == pytest.approx((dice(first, other) + dice(again, other)) / 2)


def test_a_plugins_statistic_runs_on_each_case_of_a_study_of_its_own_kind(install):
    install(
        GUESSES
        + """
class Closeness(fusion.Statistic):
    "The least guess over the greatest."
    name, accepts = "closeness", (Guesses,)
    def measure(self, guesses, options, context):
        values = guesses.by_rater.values()
        yield fusion.AgreementFigure(self.name, min(values) / max(values))

@fusion.hookimpl
def fusion_statistics(): return [Closeness()]
"""
    )
    for rater, guesses in {"ann": ["1", "3", "?"], "bo": ["2", "4", "5"]}.items():
        Path(rater).mkdir()
        for case, guess in zip("xyz", guesses, strict=True):
            Path(rater, f"{case}.guess").write_text(guess)
    agreement = fusion.agree(["ann", "bo"])
    assert agreement["closeness"].value == pytest.approx((1 / 2 + 3 / 4) / 2)
    assert list(agreement.failed) == ["z"]


@pytest.mark.parametrize("n_images", [1, 12])
def test_a_weak_rater_of_images_is_pointed_out_and_equal_ones_are_not(n_images):
    def agreement(noise):
        images = {
            n: list(zip("abcd", blobs(n, 4, noise=noise), strict=True)) for n in range(n_images)
        }
        return fusion.agree(write_study(images))

    assert noted(agreement([0.2, 0.2, 1.0, 0.2]), f"Rater c {ODD}")
    assert not noted(agreement(0.4), ODD)


def random_clicks(seed, n_raters=4, n_images=6, found=0.8, seen=0.8):
    rng = np.random.default_rng(seed)
    rows = []
    for image in range(n_images):
        objects = rng.uniform(0, 60, (15, 2))
        for rater, share in enumerate(np.broadcast_to(found, n_raters)):
            if rng.random() < seen:
                points = (objects + rng.normal(0, 1, objects.shape))[rng.random(15) < share]
                rows += [(f"i{image}", f"r{rater}", *point) for point in points]
    return pd.DataFrame(rows, columns=["image", "rater", "x", "y"])


def test_clicks_have_the_f_score_of_the_largest_matching_pooled_over_shared_images():
    blank = pd.DataFrame({"image": ["empty"] * 2, "rater": ["r0", "r1"]})
    clicks = pd.concat([random_clicks(0), blank])
    agreement = fusion.agree(clicks, radius=4)
    find = by_key(agreement)
    counts = []
    for image, of_image in clicks.dropna().groupby("image"):
        for (rater, a), (other, b) in combinations(of_image.groupby("rater"), 2):
            is_near = cdist(a[["x", "y"]], b[["x", "y"]]) <= 4
            matched = 2 * is_near[linear_sum_assignment(is_near, maximize=True)].sum()
            counts.append((rater + other, matched, len(a) + len(b)))
            figure = find("f-score", None, rater, other, image)
            assert figure.value == pytest.approx(matched / (len(a) + len(b)))
    sums = pd.DataFrame(counts, columns=["pair", "matched", "points"]).groupby("pair").sum()
    overall = agreement["f-score"]
    assert overall.value == pytest.approx(sums.matched.sum() / sums.points.sum())
    assert overall.low < overall.value < overall.high
    assert find("f-score", None, "r0", "r1").value == pytest.approx(
        (sums.matched / sums.points)["r0r1"]
    )
    assert "neither" in find("f-score", image="empty").reason


def test_points_need_a_radius_but_boxes_give_one(refused):
    clicks = random_clicks(1)
    clicks.to_csv("clicks.csv", index=False)
    assert "-p radius=" in refused("agree", "clicks.csv")
    of_circles = fusion.agree(clicks.assign(radius=3))
    assert of_circles.figures == fusion.agree(clicks, radius=3).figures
    assert noted(of_circles, "match within 3,")


def test_a_crowd_of_clicks_lists_only_some_pairs_and_points_out_only_a_weak_rater():
    equal = fusion.agree(random_clicks(2, 50, seen=0.4), radius=4)
    listed = {(f.rater, f.other) for f in equal.figures if f.rater and not f.image}
    assert listed == {(f.rater, f.other) for f in equal.figures if f.rater}
    assert noted(equal, f"only {len(listed)} that share at least 3 images")
    assert not noted(equal, ODD)
    unequal = fusion.agree(random_clicks(2, found=[0.9, 0.3, 0.9, 0.9]), radius=4)
    assert noted(unequal, f"Rater r1 {ODD}")


def test_landmarks_have_the_mean_distance_of_each_pair_and_name():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [list("uvwxyz"), ["ear", "eye", "nose"], ["ann", "bo", "cy", "di"]],
        names=["image", "label", "rater"],
    )
    marks = pd.DataFrame(rng.normal(size=(len(index), 3)), index, list("xyz")).reset_index()
    marks.loc[marks.rater == "cy", ["x", "y", "z"]] *= 6
    marks = marks.sample(frac=0.9, random_state=0)
    agreement = fusion.agree(marks, landmarks=True)
    find = by_key(agreement)
    pairs = marks.merge(marks, on=["image", "label"]).query("rater_x < rater_y")
    pairs["error"] = np.sqrt(sum((pairs[f"{a}_x"] - pairs[f"{a}_y"]) ** 2 for a in "xyz"))
    assert agreement["landmark-error"].value == pytest.approx(pairs.error.mean())
    for key, error in pairs.groupby(["rater_x", "rater_y"]).error.mean().items():
        assert find("landmark-error", None, *key).value == pytest.approx(error)
    of_name = find("landmark-error", "eye")
    assert of_name.value == pytest.approx(pairs.query("label == 'eye'").error.mean())
    assert of_name.low < of_name.value < of_name.high
    assert noted(agreement, f"Rater cy {ODD}")


def test_repeated_landmarks_give_a_raters_distance_from_themselves():
    marks = pd.DataFrame({"rater": ["ann", "ann", "bo"], "label": "tip", "x": [0, 2, 10], "y": 0})
    agreement = fusion.agree(marks, landmarks=True)
    assert agreement["landmark-error"].value == 9
    assert by_key(agreement)("landmark-error", None, "ann", "ann").value == 2
