import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import fusion
from fusion import em, simulate
from tests.helpers import ROOT, rows_of, sidecar, strict_json, write_rows

HEADER = "rater,x,y"
CLUSTERING = ["oem", "cem", "k-means", "hac"]
OUT = "-o", "out.csv"


def frame(rows):
    return pd.DataFrame(rows, columns=["rater", "x", "y", "z"][: len(rows[0])])


def f1(result, made):
    return fusion.score(result, made["truth"], radius=12).value


@pytest.mark.parametrize("sizes", [None, {"image": (500, 400)}])
@pytest.mark.parametrize("seed", range(12))
def test_eight_raters_on_one_object(seed, sizes):
    places = np.random.default_rng(seed).uniform(-2, 2, (8, 2)).round(seed % 3) + 100
    found = fusion.fuse(frame([(n, *at) for n, at in enumerate(places)]), images=sizes).to_frame()
    assert len(found) == 1 and found["support"][0] >= 7
    np.testing.assert_allclose(found[["x", "y"]], [[100, 100]], atol=2)


@pytest.mark.parametrize("seed", range(20))
def test_one_raters_two_clicks_are_two_objects(seed):
    jitter = np.random.default_rng(seed).normal(0, 0.4 * bool(seed), (6, 2))
    rows = [(r, x, 10) for r in "abc" for x in (10, 14)]
    found = fusion.fuse(
        frame([(r, x + dx, y + dy) for (r, x, y), (dx, dy) in zip(rows, jitter, strict=True)])
    ).to_frame()
    np.testing.assert_allclose(found[["x", "y"]], [[10, 10], [14, 10]], atol=0.8)
    assert seed or found["support"].tolist() == [3, 3]


@pytest.mark.parametrize("rows", ["a,5,5; a,5,5; a,5,5", "a,5,5; a,5.5,5; a,5,5.4"])
def test_a_lone_raters_repeats_are_no_detection(cli, rows):
    cli("fuse", write_rows(rows + "; b,,; c,,", header=HEADER), *OUT, "--candidates", "all.csv")
    assert rows_of("out.csv") == [] and all(pd.read_csv("all.csv")["support"] == 1)
    assert sidecar()["images"] == {"image": {"count": 0, "raters": 3}}


@pytest.mark.parametrize(
    "scene",
    [
        {"raters": 5, "sensitivity": 0.95},
        {"raters": 50, "sensitivity": 0.35},
        {"raters": 12, "objects": 1},
        {"raters": 20, "objects": 300},
    ],
)
def test_when_every_cluster_is_real_all_are_kept(scene):
    made = simulate.clicks(images=1, artefacts=0, **scene)
    assert f1(fusion.fuse(made["clicks"]), made) >= 0.96


def test_artefacts_are_rejected_and_careless_raters_found():
    made = simulate.clicks(images=6)
    result = fusion.fuse(made["clicks"], images=made["images"])
    assert result.method == "oem-dem" and result.details["detection"]["artefacts"]
    assert f1(result, made) > 0.95 > 0.75 > f1(fusion.fuse(made["clicks"], "oem"), made)
    figures = np.array(
        [(r.reliability, r.sensitivity, r.specificity) for r in result.raters.values()]
    )
    assert np.corrcoef(figures.T).min() > 0.3  # in this scene one trait drives all three
    assert np.median(result.to_frame()["cov_xx"]) == pytest.approx(36, rel=0.25)


@pytest.mark.parametrize("raters", [20, 50])
def test_the_thesis_scene(raters):
    made = simulate.clicks("thesis", images=40, raters=raters)
    found = fusion.score(
        fusion.fuse(made["clicks"], "oem", images=made["images"]), made["truth"], radius=20
    )
    assert min(found.breakdown["sensitivity"], found.breakdown["precision"]) >= 0.99


@pytest.mark.parametrize(
    ("name", "peer"), [("insta_synth", 0.839), ("insta_snr", 0.794), ("insta_smfish", 0.573)]
)
def test_beats_tuned_peers_on_real_crowds(public, name, peer):
    folder = public / "clicks" / name
    result = fusion.fuse(folder / "clicks.csv", images=folder / "images.csv")
    assert fusion.score(result, folder / "truth.csv", radius=4).value >= peer


def test_counts_iguanas_as_well_as_tuned_peers(public):
    folder = public / "clicks" / "iguanas_p2"
    result = fusion.fuse(folder / "clicks.csv", images=folder / "images.csv")
    assert fusion.score(result, folder / "truth_counts.csv").value <= 0.57


@pytest.mark.parametrize("method", ["auto", *CLUSTERING])
@pytest.mark.parametrize(
    "rows",
    [
        "a,3,3; b,3,3; c,3,3; d,3,3",
        "a,0,0; b,0,0",
        "a,1,7; b,2,7; c,3,7; d,2.5,7",
        "a,4,4",
        "a,,; b,,",
    ],
)
def test_degenerate_clicks_give_well_formed_results(cli, method, rows):
    cli("fuse", write_rows(rows, header=HEADER), "-m", method, *OUT, "--assignments", "a.csv")
    found = pd.read_csv("out.csv")
    assert list(found)[:5] == ["image", "x", "y", "probability", "support"]
    assert np.all(found["cov_xx"] * found["cov_yy"] > found["cov_xy"] ** 2)
    assert len(found) == 1 or not (method == "auto" and rows.count(";") == 3)


@pytest.mark.parametrize("method", ["auto", *CLUSTERING])
def test_units_and_row_order_change_nothing(method):
    clicks = simulate.clicks(images=2, raters=12, objects=6)["clicks"].round()
    expected = fusion.fuse(clicks, method).to_frame()
    pd.testing.assert_frame_equal(
        fusion.fuse(clicks[::-1], method).to_frame(), expected, check_exact=True
    )
    if method == "auto":
        for unit in (1e-6, 2500):
            found = fusion.fuse(
                clicks.assign(x=clicks["x"] * unit, y=clicks["y"] * unit)
            ).to_frame()
            np.testing.assert_allclose(found[["x", "y"]] / unit, expected[["x", "y"]], atol=1e-3)


@pytest.mark.parametrize("method", ["auto", *CLUSTERING])
def test_three_dimensions(method):
    rng, truth = np.random.default_rng(0), np.array([[50, 50, 10], [50, 50, 60], [120, 30, 35]])
    clicks = frame([(rater, *rng.normal(at, 2)) for rater in range(15) for at in truth])
    result = fusion.fuse(clicks, method)
    found = fusion.score(result, pd.DataFrame(truth, columns=[*"xyz"]), radius=4).breakdown
    assert found["sensitivity"] == 1 and (method != "auto" or found["precision"] == 1)


def test_the_papers_form_follows_its_equations():
    """Equations 8, 9 and 12 to 15 from the paper's start. The first iteration is also the best."""
    clicks = simulate.clicks("thesis", images=1, raters=30, objects=3)["clicks"].sort_values(
        ["rater", "x"], key=lambda c: c if c.name == "x" else c.str[5:].astype(int)
    )
    x, rater = clicks[["x", "y"]].to_numpy(), pd.factorize(clicks["rater"])[0]
    means, _ = em.k_means(x, round(6 * len(x) / 30), np.random.default_rng(0))
    density = np.array(
        [multivariate_normal(m, x.var(axis=0).mean() / 200).pdf(x) for m in means]
    ) / len(means)
    alpha = 0.9 * density.sum(axis=0) / (0.9 * density.sum(axis=0) + 0.1 / 1e6)
    weights = alpha * density / density.sum(axis=0)
    weights = weights[weights.sum(axis=1) > 5 / 4]
    means = weights @ x / weights.sum(axis=1, keepdims=True)
    covariances = np.array([np.cov(x.T, aweights=w, bias=True) for w in weights])
    result = fusion.fuse(clicks, "oem", paper=True, max_iter=1, images={"image1": (1000, 1000)})
    order = np.argsort(means[:, 0])
    np.testing.assert_allclose(result.candidates.position, means[order], atol=1e-6)
    np.testing.assert_allclose(result.candidates.covariance, covariances[order], atol=1e-4)
    shares, good = (
        weights.sum(axis=1) - 5 / 4,
        (np.bincount(rater, alpha) / np.bincount(rater))[rater],
    )
    parts = zip(
        shares / shares.sum(),
        means,
        covariances + 1e-10 * x.var(axis=0).mean() * np.eye(2),
        strict=True,
    )
    mixture = good * sum(share * multivariate_normal(m, c).pdf(x) for share, m, c in parts)
    np.testing.assert_allclose(result.inlier, mixture / (mixture + (1 - good) / 1e6), atol=1e-4)


@pytest.mark.parametrize(
    "detection", ["vote", "dem", "recursive-em", "incremental-newton", "dawid-skene"]
)
@pytest.mark.parametrize("clustering", CLUSTERING)
def test_stages_can_be_swapped(clustering, detection):
    made = simulate.clicks(images=1, sensitivity=0.85, objects=8)
    result = fusion.fuse(made["clicks"], "oem-dem", clustering=clustering, detection=detection)
    assert f1(result, made) > (0.9 if clustering == "oem" else 0.5)
    assert [stage["method"] for stage in result.details.values()] == [clustering, detection]


def test_the_papers_settings_are_one_option(refused):
    made = simulate.clicks(images=2, objects=5)
    stages = fusion.fuse(made["clicks"], "oem-dem", paper=True).details
    assert (
        stages["clustering"]["options"]["paper"]
        and stages["detection"]["options"]["smoothing"] == 0
    )
    given = write_rows("a,1,1", header=HEADER)
    for setting in ("detection=oem", "clustering=vote"):
        assert "does not" in refused("fuse", given, "-m", "oem-dem", "-p", setting, *OUT)
    assert "does not take clicks" in refused("fuse", given, "-m", "staple", *OUT)


def test_bad_clicks_are_dropped_and_counted_or_refused(cli, refused):
    sizes = write_rows("image,100,100", "sizes.csv", "image,width,height")
    given = write_rows("a,5,5; b,5,6; c,101,5; c,-1,5; d,null,5; e,null,null", header=HEADER)
    err = cli("fuse", given, "--images", sizes, *OUT).err
    assert "2 clicks outside" in err and "1 click with a missing" in err
    assert sidecar()["clicks"] == 2 and sidecar()["images"]["image"]["raters"] == 5
    for bad in ("abc", "inf"):
        message = refused("fuse", write_rows(f"a,1,1; b,{bad},2", header=HEADER), *OUT)
        assert "in.csv, row 3, column 'x'" in message


def test_further_outputs_agree_with_each_other(cli):
    example = ROOT / "data" / "clicks"
    extras = [
        word
        for name in ("candidates", "assignments", "counts")
        for word in (f"--{name}", f"{name}.csv")
    ]
    cli("fuse", example / "clicks.csv", "--images", example / "images.csv", *OUT, *extras)
    out, candidates, assignments, counts = (
        pd.read_csv(f"{n}.csv") for n in ("out", "candidates", "assignments", "counts")
    )
    assert len(candidates) > len(out) == candidates["accepted"].sum() == counts["count"].sum()
    assert np.array_equal(assignments["x"], pd.read_csv(example / "clicks.csv")["x"].dropna())
    support = assignments[assignments["candidate"] >= 0].groupby("candidate")["rater"].nunique()
    assert support.tolist() == candidates["support"].tolist()
    score = "--truth", example / "truth.csv", "-p", "radius=12", "--json"
    printed = strict_json(cli("score", "out.csv", *score).out)
    assert printed["f-score"]["value"] > 0.9 and printed == strict_json(
        cli("score", "candidates.csv", *score).out
    )


def test_many_raters_who_each_click_few_of_the_objects():
    made = simulate.clicks(images=1, raters=300, objects=100, artefacts=0, sensitivity=0.1)
    assert f1(fusion.fuse(made["clicks"]), made) > 0.9


def test_the_strays_of_thousands_of_raters_make_no_candidates():
    rng, objects = np.random.default_rng(0), np.array([[50, 50], [150, 60], [90, 160]])
    places = np.concatenate(
        [rng.normal(objects, 3, (3000, 3, 2)), rng.uniform(0, 600, (3000, 1, 2))], 1
    )
    x, y = places.reshape(-1, 2).T
    result = fusion.fuse(pd.DataFrame({"rater": np.arange(len(x)) // 4, "x": x, "y": y}))
    np.testing.assert_allclose(result.candidates.position, objects[[0, 2, 1]], atol=0.3)
