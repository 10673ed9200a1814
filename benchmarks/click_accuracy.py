"""Detections on real crowds and on simulated scenes; the papers' comparisons."""

import numpy as np
import pandas as pd
from measure import PUBLIC, row, table, with_worst
from sklearn.cluster import DBSCAN

import fusion
from fusion import simulate

SCENES = {
    "25 raters, 15 objects, 15 artefacts": {},
    "5 careful experts": {"raters": 5, "sensitivity": 0.95, "artefacts": 0},
    "5 raters, artefacts that fool a third": {"raters": 5, "sensitivity": 0.95},
    "50 careless volunteers": {"raters": 50, "sensitivity": 0.35, "artefacts": 0},
    "50 careless volunteers, artefacts": {"raters": 50, "sensitivity": 0.35},
    "one object": {"objects": 1, "artefacts": 0},
    "300 objects, 300 artefacts": {"objects": 300},
}


def real_crowds():
    table("Set", "`oem-dem`", "Its worst image", "`-p detection=dem`", "`-p detection=vote`")
    for name in ("iguanas_p2", "insta_smfish", "insta_snr", "insta_synth"):
        folder = PUBLIC / "clicks" / name
        results = [
            fusion.fuse(folder / "clicks.csv", "oem-dem", images=folder / "images.csv", detection=d)
            for d in ("graded-dem", "dem", "vote")
        ]
        if (folder / "truth.csv").exists():
            truth, found = pd.read_csv(folder / "truth.csv"), results[0].to_frame()
            scores = [fusion.score(result, truth, radius=4).value for result in results]
            worst = min(
                fusion.score(found[found.image == image], own, radius=4).value
                for image, own in truth.groupby("image")
            )
        else:
            truth = pd.read_csv(folder / "truth_counts.csv", dtype={"image": str})
            scores = [fusion.score(result, truth).value for result in results]
            counts = results[0].counts
            worst = max(abs(counts.get(i, 0) - n) for i, n in truth[["image", "count"]].values)
        row(name, scores[0], worst, *scores[1:])


def dbscan(clicks, reach, fewest):
    apart = np.column_stack([pd.factorize(clicks.image)[0] * 2 * reach, clicks.x, clicks.y])
    cluster = DBSCAN(reach, min_samples=fewest).fit_predict(apart)
    kept = clicks.assign(cluster=cluster)[cluster >= 0]
    return kept.groupby(["image", "cluster"])[["x", "y"]].mean().reset_index("image")


def pathologists():
    """Panels are taken in name order. DBSCAN's `min_samples` is the best for each size."""
    table("F1, mean (worst panel)", "Raters", "One alone", "DBSCAN, tuned", "`auto`")
    for name, radius in (("exact_eiph", 30), ("exact_mitoses", 25)):
        folder = PUBLIC / "clicks" / name
        clicks, truth = (
            pd.read_csv(folder / f"{part}.csv").drop(columns="label", errors="ignore")
            for part in ("clicks", "truth")
        )

        def f1(found, truth=truth, radius=radius):
            return fusion.score(found, truth, radius=radius).value

        place = pd.factorize(clicks.rater, sort=True)[0]
        alone = [f1(own.dropna()[["image", "x", "y"]]) for _, own in clicks.groupby("rater")]
        for size in (2, 3, 5, 10):
            panels = [clicks[place // size == panel] for panel in range(10 // size)]
            peers = [
                [f1(dbscan(panel.dropna(), radius / 2, fewest)) for panel in panels]
                for fewest in range(1, size + 1)
            ]
            ours = [f1(fusion.fuse(panel)) for panel in panels]
            row(name, size, *map(with_worst, (alone, max(peers, key=np.mean), ours)))


def random_clicks():
    table("Random clicks: raters × clicks", "Of 200 images, with a detection", "With no size given")
    for raters, each in ((2, 3), (2, 20), (3, 10), (5, 1), (10, 10), (30, 3), (100, 3)):
        rng, counts = np.random.default_rng(raters + each), np.zeros(2, int)
        for _ in range(200):
            x, y = rng.uniform(0, 1000, (2, raters * each)).round()
            clicks = pd.DataFrame({"rater": np.repeat(range(raters), each), "x": x, "y": y})
            for column, sizes in enumerate(({"image": (1000, 1000)}, None)):
                counts[column] += fusion.fuse(clicks, images=sizes).accepted.any()
        row(f"{raters} × {each}", *counts)


def mean_scores(scene, runs, radius, method, options=None, beta=1, **settings):
    """Mean F-score, sensitivity and precision over single images, each fused alone."""
    scores = []
    for seed in range(runs):
        made = simulate.clicks(scene, images=1, seed=seed, **settings)
        result = fusion.fuse(made["clicks"], method, images=made["images"], options=options)
        found = fusion.score(result, made["truth"], radius=radius, beta=beta)
        scores.append(
            [found.value, found.breakdown["sensitivity"], found.breakdown["precision"] or 0]
        )
    return np.mean(scores, axis=0)


def simulated_scenes():
    table("Simulated scene, F1", "`oem-dem`", "`-p detection=vote`")
    for name, settings in SCENES.items():
        options = [None, {"detection": "vote"}]
        row(name, *(mean_scores("malaria", 20, 12, "oem-dem", o, **settings)[0] for o in options))

    table(
        "Thesis's scene",
        "Sensitivity, 20 raters",
        "Precision",
        "Sensitivity, 50 raters",
        "Precision",
    )
    for method, options in [
        ("oem", None),
        ("oem", {"paper": True}),
        ("cem", None),
        ("k-means", None),
        ("hac", None),
    ]:
        runs = 200 if (method, options) == ("oem", None) else 20
        scores = [mean_scores("thesis", runs, 20, method, options, raters=n)[1:] for n in (20, 50)]
        row(f"`{method}`" + " as in the paper" * bool(options), *np.ravel(scores))

    table("Artefact scene, 31 raters, F2", "clusters alone", "`vote`", "`dem`", "`graded-dem`")
    for first in ("oem", "cem", "k-means"):
        runs = [(first, None)]
        runs += [
            ("oem-dem", {"clustering": first, "detection": d})
            for d in ("vote", "dem", "graded-dem")
        ]
        row(
            f"`{first}`",
            *(mean_scores("malaria", 20, 12, m, o, beta=2, raters=31)[0] for m, o in runs),
        )


def detection_errors(raters, items, means, rounds, seed):
    """Each method's mean squared error of the raters' rates, and its share of right labels."""
    rng = np.random.default_rng(seed)
    rates = np.column_stack([rng.beta(10 * mean, 10 * (1 - mean), raters) for mean in means])
    truth = rng.permutation(np.arange(items) % 2)
    item, rater, _ = np.indices((items, raters, rounds)).reshape(3, -1)
    is_right = rng.random(len(item)) < rates[rater, 1 - truth[item]]
    frame = pd.DataFrame({"item": item, "rater": rater, "label": truth[item] ^ ~is_right})
    for method in ("dem", "recursive-em", "incremental-newton"):
        result = fusion.fuse(frame, method, smoothing=0)
        found = np.array([[r.sensitivity, r.specificity] for r in result.raters.values()], float)
        yield np.nanmean((found - rates) ** 2), np.mean(result.labels == truth)


def detection_updates():
    table("Raters, items, mean rates", "Rounds", "`dem`", "`recursive-em`", "`incremental-newton`")
    scenarios = [(15, 10, (0.8, 0.6)), (7, 15, (0.9, 0.5)), (11, 11, (0.7, 0.7))]
    cases = [(*scenario, rounds) for scenario in scenarios for rounds in (3, 30)]
    for raters, items, means, rounds in [*cases, (50, 15, (0.9, 0.7), 1), (50, 15, (0.8, 0.6), 1)]:
        runs = [list(detection_errors(raters, items, means, rounds, seed)) for seed in range(50)]
        cells = [
            f"{10 * np.log10(error):.1f} dB, {right:.3f}" for error, right in np.mean(runs, axis=0)
        ]
        row(f"{raters}, {items}, {means[0]} and {means[1]}", rounds, *cells)


if __name__ == "__main__":
    real_crowds()
    pathologists()
    random_clicks()
    simulated_scenes()
    detection_updates()
