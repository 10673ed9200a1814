"""Gebru et al.'s comparisons: simulated layouts, public features and simulated speakers."""

import numpy as np
import pandas as pd
from measure import PUBLIC, row, table
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

import fusion
from fusion import simulate

SEEDS = 20
METHODS = ("wd-em", "fwd-em", "gmm", "gmm-u")
# The paper's WD-EM: Davies-Bouldin at 10%, 30% and 50% outliers (Table IV), and Tables III and II.
LAYOUTS = {
    "easy": (0.229, 0.330, 0.380),
    "unbalanced": (0.270, 0.399, 0.557),
    "overlapped": (0.305, 0.472, 0.641),
    "mixed": (0.282, 0.396, 0.492),
}
FEATURES = {
    "breast_cancer_wdbc": (0.965, 0.622),
    "waveform": (0.774, 0.975),
    "letter": (0.315, 1.690),
}


def layout_scores(layout, outliers, method, seed):
    made = simulate.clusters(layout, outliers=outliers, seed=seed)
    centres = made["centres"][["x", "y"]].to_numpy()
    result = fusion.fuse(made["points"], method, clusters=len(centres))
    gaps = cdist(centres, result.means)
    scores = fusion.score_all(result, made["truth"], centres="model")
    return (
        scores["f-score"].value,
        gaps[linear_sum_assignment(gaps)].mean(),
        scores["davies-bouldin"].value,
    )


def layouts():
    table(
        "Inliers' F-score / centre error / Davies-Bouldin",
        *(f"`{m}`" for m in METHODS),
        "Paper's `wd-em`, D-B",
    )
    for layout, published in LAYOUTS.items():
        for outliers, theirs in zip((0.1, 0.3, 0.5), published, strict=True):
            runs = [
                [layout_scores(layout, outliers, m, seed) for m in METHODS] for seed in range(SEEDS)
            ]
            cells = ["{:.3f} / {:.2f} / {:.2f}".format(*means) for means in np.mean(runs, axis=0)]
            row(f"{layout}, {outliers:.0%}", *cells, theirs)


def unknown_number():
    table(
        "Easy layout, 50% outliers, units ×", "Runs that found five", "Lowest adjusted Rand index"
    )
    for unit, options in [(0.001, {}), (1, {}), (1000, {}), (1, {"weight_variance": 1})]:
        found = []
        for seed in range(SEEDS):
            made = simulate.clusters(seed=seed)
            result = fusion.fuse(made["points"] * unit, "wd-em", **options)
            truth = made["truth"]["label"]
            inlier = truth != "outlier"
            found.append(
                (len(result.means) == 5, adjusted_rand_score(truth[inlier], result.labels[inlier]))
            )
        row(
            f"{unit:g}" + ", with the paper's prior variance" * bool(options),
            f"{sum(five for five, _ in found)} of {SEEDS}",
            min(index for _, index in found),
        )


def features():
    table(
        "Micro-F1 / Davies-Bouldin",
        *(f"`{m}`" for m in METHODS),
        "Paper's `wd-em`",
        "GaussianMixture",
    )
    for name, published in FEATURES.items():
        frame, runs = pd.read_csv(PUBLIC / "features" / f"{name}.csv"), []
        data, clusters = frame.drop(columns="label"), frame["label"].nunique()
        for seed in range(3):
            results = [fusion.fuse(data, m, clusters=clusters, seed=seed) for m in METHODS]
            peer = GaussianMixture(clusters, random_state=seed).fit_predict(data.to_numpy())
            results.append(pd.DataFrame({"cluster": peer}))
            runs.append(
                [[s.value for s in fusion.score_all(r, frame, data=data).values()] for r in results]
            )
        *ours, theirs = np.mean(runs, axis=0)
        row(name, *("{:.3f} / {:.2f}".format(*pair) for pair in (*ours, published, theirs)))


def speaker_scores(scene, **options):
    runs = []
    for seed in range(1, 6):
        made = simulate.audiovisual(scene, seed=seed)
        result = fusion.fuse(made["points"], "audio-visual", **options)
        runs.append(
            [score.value for score in fusion.score_all(result, made["truth"], radius=30).values()]
        )
    return tuple(np.mean(runs, axis=0))


def speakers():
    table("Speaker F1 / correct detection rate", "`wd-em`", "`gmm-u`", "`gmm-u`, threshold 0.05")
    for scene in ("fake-speaker", "moving-speakers", "cocktail-party"):
        settings = [{}, {"clustering": "gmm-u"}, {"clustering": "gmm-u", "threshold": 0.05}]
        row(
            scene,
            *("{:.3f} / {:.3f}".format(*speaker_scores(scene, **options)) for options in settings),
        )


if __name__ == "__main__":
    layouts()
    unknown_number()
    speakers()
    features()
