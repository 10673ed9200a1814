import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.mixture import GaussianMixture

import fusion
from fusion import em, simulate
from tests.helpers import ROOT, sidecar, strict_json, write_rows

METHODS = ["wd-em", "fwd-em", "gmm", "gmm-u"]
MADE = simulate.clusters("overlapped", points=200, outliers=0.1)
X = MADE["points"].to_numpy()
OUT = "-o", "out.csv"


def plain_step(model, prior, random, diagonal):
    """Equations 6 and 8 to 10, or 16, 21 and 25 to 27 with shape w² and rate w."""
    eta, expected = [], []
    for share, mean, cov in zip(model.proportions, model.means, model.covariances, strict=True):
        if random:  # Pearson VII is a t distribution with 2α degrees of freedom
            density = [
                stats.multivariate_t(mean, cov / w, 2 * w**2).pdf(x)
                for x, w in zip(X, prior, strict=True)
            ]
            squares = np.einsum("ni,ij,nj->n", X - mean, np.linalg.inv(cov), X - mean)
        else:
            density = [
                stats.multivariate_normal(mean, cov / w).pdf(x)
                for x, w in zip(X, prior, strict=True)
            ]
        eta.append(share * np.array(density))
        expected.append((prior**2 + 1) / (prior + squares / 2) if random else prior)
    likelihood = np.log(np.sum(eta, axis=0)).sum()
    eta = np.array(eta) / np.sum(eta, axis=0)
    weighted = eta * expected
    means = weighted @ X / weighted.sum(axis=1, keepdims=True)
    covariances = np.array(
        [(X - m).T * w @ (X - m) / e.sum() for m, w, e in zip(means, weighted, eta, strict=True)]
    )
    return (
        eta,
        weighted.sum(axis=0),
        likelihood,
        means,
        covariances * (np.eye(2) if diagonal else 1),
    )


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
@pytest.mark.parametrize("method", ["wd-em", "fwd-em"])
def test_follows_the_equations_with_the_papers_weights(method, covariance):
    squares = np.sort(((X[:, None] - X) ** 2).sum(axis=2), axis=1)[:, 1:21]
    prior = np.exp(-squares / 100).sum(axis=1).clip(min=0.01)
    paper = {
        "width": 100,
        "standardise": False,
        **({"weight_variance": 1} if method == "wd-em" else {}),
    }
    first, second = (
        fusion.fuse(
            X, method, clusters=4, covariance=covariance, max_iter=n, tol=0, restarts=0, **paper
        )
        for n in (2, 3)
    )
    eta, weights, likelihood, means, covariances = plain_step(
        first, prior, method == "wd-em", covariance == "diagonal"
    )
    np.testing.assert_allclose(first.responsibilities, eta.T, atol=1e-8)
    np.testing.assert_allclose(first.weights, weights, rtol=1e-7)
    assert first.details["log_likelihood"] == pytest.approx(likelihood)
    np.testing.assert_allclose(second.proportions, eta.mean(axis=1), atol=1e-8)
    np.testing.assert_allclose(second.means, means, atol=1e-6)
    np.testing.assert_allclose(second.covariances, covariances, rtol=1e-3)


def test_gmm_reaches_scikit_learns_optimum():
    x = simulate.clusters("mixed", outliers=0)["points"].to_numpy()
    ours, theirs = (
        fusion.fuse(x, "gmm", max_clusters=8),
        GaussianMixture(6, n_init=5, tol=1e-6, random_state=0).fit(x),
    )
    assert len(ours.means) == 6
    assert ours.details["log_likelihood"] == pytest.approx(theirs.score(x) * len(x), abs=0.05)


def test_gmm_u_finds_the_outliers():
    made = simulate.clusters(outliers=0.5)
    result = fusion.fuse(made["points"], "gmm-u", max_clusters=7, restarts=0)
    assert len(result.means) == 5 and result.proportions.sum() == pytest.approx(2 / 3, abs=0.04)
    assert np.mean(result.outliers == (made["truth"]["label"] == "outlier")) > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_the_likelihood_never_falls(method):
    runs = [fusion.fuse(X, method, clusters=4, max_iter=n, tol=0, restarts=0) for n in range(1, 15)]
    steps = np.diff([run.details["log_likelihood"] for run in runs])
    assert steps.min() > -1e-5 and steps.sum() > 0.01


@pytest.mark.parametrize("unit", [0.001, 1000])
def test_finds_five_clusters_among_outliers_in_any_units(unit):
    made = simulate.clusters(seed=3)
    result, truth = fusion.fuse(made["points"] * unit, "wd-em"), made["truth"]["label"]
    inlier = truth != "outlier"
    assert len(result.means) == 5 and np.mean(result.outliers != inlier) > 0.9
    assert metrics.adjusted_rand_score(truth[inlier], result.labels[inlier]) > 0.99


@pytest.mark.parametrize("method", [*METHODS, "k-means", "hac"])
def test_row_order_and_units_change_nothing(method):
    order = np.random.default_rng(0).permutation(len(X))
    first, second = (
        fusion.fuse(X, method, clusters=4),
        fusion.fuse(X[order] * 64, method, clusters=4),
    )
    np.testing.assert_allclose(first.responsibilities[order], second.responsibilities, atol=1e-6)
    np.testing.assert_allclose(first.means * 64, second.means, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_result_assigns_new_points(method):
    result = pickle.loads(pickle.dumps(fusion.fuse(MADE["points"], method, clusters=4)))
    again = result.assign(MADE["points"][["y", "x"]][:50].assign(other="text"))
    np.testing.assert_allclose(again.responsibilities, result.responsibilities[:50], atol=1e-8)
    np.testing.assert_allclose(again.weights, result.weights[:50], rtol=1e-6, atol=1e-12)
    assert result.assign([[80, 20], [900, 900]]).outliers.tolist() == [False, method != "gmm"]
    with pytest.raises(fusion.InputError, match="2 features"):
        result.assign(np.zeros((1, 3)))


def test_weights_come_from_a_column_when_asked(cli, refused):
    given = write_rows("0,9; 1,9; 10,2", header="x,weight")
    one = "fuse", given, "-p", "clusters=1", *OUT
    assert "--columns weight=weight" in cli(*one, "-m", "fwd-em").err
    cli(*one, "-m", "fwd-em", "--columns", "weight=weight")
    assert sidecar()["model"]["means"] == [[pytest.approx(29 / 20)]]
    assert "cannot use weights" in refused(*one, "-m", "gmm", "--columns", "weight=weight")


RNG = np.random.default_rng(0)
AWKWARD = {
    "a constant column": np.column_stack([X, np.full(len(X), 7.0)]),
    "duplicates": np.repeat(X[:4], 30, axis=0),
    "one place": np.ones((20, 3)),
    "one point": X[:1],
    "fewer points than dimensions": RNG.normal(size=(12, 40)),
    "a line": np.outer(RNG.normal(size=60), [1, 2, 3]),
    "one far point": np.vstack([X, [1e12, -1e12]]),
    "far from the origin": X + 1e10,
}


@pytest.mark.parametrize("options", [{"max_clusters": 4}, {"clusters": 2, "covariance": "full"}])
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("method", METHODS)
def test_awkward_points_give_a_sound_result_or_a_reason(method, name, options):
    if "clusters" in options and name in ("one place", "one point"):
        with pytest.raises(fusion.InputError, match="only 1 different"):
            fusion.fuse(AWKWARD[name], method, **options)
        return
    result = fusion.fuse(AWKWARD[name], method, restarts=0, **options)
    np.testing.assert_allclose(result.responsibilities.sum(axis=1), 1)
    assert all(np.isfinite(a).all() for a in (result.weights, result.means, result.covariances))
    if name == "a constant column":
        assert np.array_equal(result.labels, fusion.fuse(X, method, restarts=0, **options).labels)
        assert np.all(result.means[:, 2] == 7) and "constant" in result.warnings[0]


@pytest.mark.parametrize(
    ("rows", "flags", "cause"),
    [
        ("1,2; 3,", [], "row 3, column 'b': the value is missing"),
        ("1,2; 3,nan", [], "missing"),
        ("1,cat; 3,dog", [], "--ignore b"),
        ("1,2; 3,0", ["--columns", "weight=b"], "row 3, column 'b': a weight must be a positive"),
        ("1,2; 3,4", ["--ignore", "c"], "no column 'c'"),
    ],
)
def test_bad_features_are_refused(refused, rows, flags, cause):
    assert cause in refused("fuse", write_rows(rows, header="a,b"), "-m", "wd-em", *flags, *OUT)


def test_a_table_without_a_header_loses_no_row(cli):
    assert "no header" in cli("fuse", write_rows("3,4; 5,7", header="1.5,2"), "-m", "gmm", *OUT).err
    assert sidecar()["points"] == 3


def test_the_commands_and_scores(cli, refused):
    example = ROOT / "data" / "clusters"
    assert "-m wd-em" in refused("fuse", example / "points.csv", *OUT)
    cli(
        "fuse",
        example / "points.csv",
        "-m",
        "gmm",
        "-p",
        "clusters=4",
        *OUT,
        "--probabilities",
        "p.csv",
    )
    out, points, truth = (
        pd.read_csv(p) for p in ("out.csv", example / "points.csv", example / "truth.csv")
    )
    assert list(out)[:4] == ["row", "cluster", "weight", "outlier"]
    assert np.array_equal(
        pd.read_csv("p.csv", index_col="row").to_numpy().argmax(axis=1), out["cluster"]
    )
    score = "score", "out.csv", "--data", example / "points.csv", "--json"
    printed = strict_json(cli(*score, "--truth", example / "truth.csv").out)
    assert printed["davies-bouldin"]["value"] == pytest.approx(
        metrics.davies_bouldin_score(points, out["cluster"])
    )
    # Four clusters for five equal classes: one class cannot have a cluster of its own.
    assert printed["f-score"]["value"] == pytest.approx(0.8, abs=0.01) and len(truth) == len(out)
    assert (
        strict_json(cli(*score, "-p", "centres=model").out)["davies-bouldin"]
        != printed["davies-bouldin"]
    )
    assert "--data" in refused("score", "out.csv", "-e", "davies-bouldin")


def test_cluster_f_score_matches_one_to_one():
    found = fusion.score(
        pd.DataFrame({"cluster": [0, 0, 0, 0, 0, 1, 1, 1]}), [*"aaabbaa", "outlier"]
    )
    assert found.value == pytest.approx(
        metrics.f1_score([*"aaabbaa"], [*"bbbbbaa"], average="micro")
    )


@pytest.mark.parametrize(
    ("name", "least"), [("waveform", 0.774), ("letter", 0.315), ("breast_cancer_wdbc", 0.93)]
)
def test_public_features(public, name, least):
    frame = pd.read_csv(public / "features" / f"{name}.csv")
    result = fusion.fuse(
        frame, "wd-em", ignore="label", clusters=frame["label"].nunique(), restarts=0
    )
    assert fusion.score(result, frame).value >= least


def test_large_clouds_work_in_blocks(monkeypatch):
    whole = fusion.fuse(X, "wd-em", clusters=4)
    monkeypatch.setattr(em.mixture, "_KEPT_CELLS", 100)
    np.testing.assert_allclose(fusion.fuse(X, "wd-em", clusters=4).means, whole.means)


def test_it_can_be_the_first_stage_for_clicks():
    made = simulate.clicks(images=1, objects=5, artefacts=0)
    result = fusion.fuse(
        made["clicks"], "oem-dem", clustering="wd-em", clustering_options="restarts=0"
    )
    found = fusion.score(result, made["truth"], radius=12).breakdown
    assert found["sensitivity"] == 1 and found["precision"] > 0.5


@pytest.mark.parametrize(("dimensions", "most_split"), [(1, 1), (2, 0)])
def test_a_small_sample_of_one_gaussian_is_one_cluster(dimensions, most_split):
    """A few numbers on a line do sometimes fall in two clumps."""
    rng = np.random.default_rng(20)
    samples = [rng.normal(size=(size, dimensions)) for size in (15, 30, 60, 100) * 3]
    clusters = [len(fusion.fuse(fusion.Points(points), "wd-em").means) for points in samples]
    assert sum(clusters) - len(samples) <= most_split


@pytest.mark.parametrize(("size", "spread", "step"), [(6, 1, 1), (100, 1, 1), (60, 2, 0.5)])
def test_rounded_features_make_no_clusters_of_their_own(size, spread, step):
    centres = np.repeat([(0, 0), (20, 60), (80, 40)], size, axis=0)
    points = np.random.default_rng(20).normal(centres, spread)
    result = fusion.fuse(fusion.Points((points / step).round() * step), "wd-em")
    assert result.labels.tolist() == np.repeat([0, 1, 2], size).tolist()


def test_many_features():
    rng = np.random.default_rng(0)
    true = rng.integers(3, size=150)
    points = rng.normal(rng.normal(0, 6, (3, 60))[true]) * np.linspace(1, 9, 60)
    result = fusion.fuse(points, "gmm", clusters=3)
    for cluster, covariance in enumerate(result.covariances):
        own = points[result.labels == cluster]
        assert len(set(true[result.labels == cluster])) == 1
        np.testing.assert_allclose(covariance, np.diag(own.var(axis=0)), rtol=1e-3)
    assert result.assign(points).labels.tolist() == result.labels.tolist()

    # With fixed weights, a point's weight is its density among its twenty nearest neighbours.
    squares = np.sort(((points[:, None] - points) ** 2).sum(axis=2), axis=1)[:, 1:21]
    weighed = fusion.fuse(points, "fwd-em", clusters=3, standardise=False, width=4000)
    np.testing.assert_allclose(weighed.weights, np.exp(-squares / 4000).sum(axis=1))
