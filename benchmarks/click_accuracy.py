"""Detections on real crowds and on simulated scenes; the papers' comparisons."""

import numpy as np
import pandas as pd
from measure import PUBLIC, row, table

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
    table("Set", "`oem-dem`", "`-p detection=dem`", "`-p detection=vote`")
    for folder in sorted((PUBLIC / "clicks").iterdir()):
        scores = []
        for detection in ("graded-dem", "dem", "vote"):
            given = {"images": folder / "images.csv", "detection": detection}
            result = fusion.fuse(folder / "clicks.csv", "oem-dem", **given)
            if (folder / "truth.csv").exists():
                scores.append(fusion.score(result, folder / "truth.csv", radius=4).value)
            else:
                scores.append(fusion.score(result, folder / "truth_counts.csv").value)
        row(folder.name, *scores)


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
    simulated_scenes()
    detection_updates()
