"""Classed marks, landmarks, numbers, grades and sets, on public data and simulated raters."""

from itertools import combinations

import numpy as np
import pandas as pd
from measure import PUBLIC, row, table, with_worst

import fusion

SEEDS = range(10)


def read(folder, *names):
    return [pd.read_csv(PUBLIC / folder / f"{name}.csv") for name in names]


def classed_marks():
    clicks, truth = read("clicks/exact_eiph", "clicks", "truth")
    raters = sorted(set(clicks.rater))

    def f1(found):
        return fusion.score(found, truth, "class-f-score", radius=30).value

    alone = [f1(clicks[clicks.rater == rater].drop(columns="rater")) for rater in raters]
    print(f"\nexact_eiph, F1 with the right class. One pathologist: {np.mean(alone):.3f}")
    table("Classes by", "2 raters", "3", "5", "All 10")
    for method in ("auto", "vote", "dawid-skene", "ordinal"):
        cells = []
        for size in (2, 3, 5, 10):
            panels = {frozenset((raters * 2)[first : first + size]) for first in range(10)}
            scores = [
                f1(fusion.fuse(clicks[clicks.rater.isin(own)], "oem-dem", classification=method))
                for own in panels
            ]
            cells.append(with_worst(scores) if scores[1:] else scores[0])
        row(method, *cells)


def landmarks():
    (marks,) = read("landmarks/afids", "marks")
    raters = sorted(set(marks.rater))
    found = fusion.fuse(marks, landmarks=True)
    sizes = found.to_frame().groupby("image").size()
    print(
        f"\nafids: {sizes.min()} to {sizes.max()} points on each of {len(sizes)} scans. Untouched, "
        f"{(found.assignments().flag != '').mean():.1%} of the raters' points are flagged."
    )
    table("A tenth of one rater's points moved 20 mm", "Method", "Shift, mm", "Largest", "Flagged")
    for size in (5, 3):
        for method in ("auto", "median", "mean"):
            runs = [
                moved(marks[marks.rater.isin(panel)], rater, method, seed)
                for seed, panel in enumerate(combinations(raters, size))
                for rater in panel
            ]
            shifts, largest, flagged = zip(*runs, strict=True)
            row(
                f"{size} raters", method, with_worst(shifts, max), max(largest), with_worst(flagged)
            )


def moved(marks, rater, method, seed):
    rng, keys = np.random.default_rng([seed, *rater.encode()]), ["image", "label"]
    own = marks.index[marks.rater == rater]
    chosen = rng.choice(own, len(own) // 10, replace=False)
    steps = rng.normal(size=(len(chosen), 3))
    spoilt = marks.copy()
    spoilt.loc[chosen, ["x", "y", "z"]] += 20 * steps / np.linalg.norm(steps, axis=1)[:, None]
    before, after = (fusion.fuse(own, method, landmarks=True) for own in (marks, spoilt))
    hit = pd.MultiIndex.from_frame(marks.loc[chosen, keys].astype(str))
    one, other = (r.to_frame().set_index(keys).loc[hit, ["x", "y", "z"]] for r in (before, after))
    points, shifts = after.assignments(), np.linalg.norm(one - other, axis=1)
    flags = points[points.rater == rater].set_index(keys).flag[hit]
    return shifts.mean(), shifts.max(), (flags != "").mean()


def numbers():
    labels, truth = read("numbers/emotion", "labels", "truth")
    table("emotion", "Mean absolute error")
    for method in ("auto", "mean", "median"):
        row(method, fusion.score(fusion.fuse(labels, method, answers="numbers"), truth).value)
    table("Items, raters, an item", "Slips", "auto", "mean", "median", "95% interval holds")
    designs = [(200, 3, 3), (200, 5, 5), (30, 4, 4), (300, 10, 10), (500, 20, 5), (500, 100, 5)]
    for design, slips in [*((own, 0) for own in designs), ((200, 5, 5), 0.03)]:
        runs = np.array([simulated_numbers(*design, slips, seed) for seed in SEEDS]).T
        ratios = (with_worst(own, max, 2) for own in runs[:3])
        row(", ".join(map(str, design)), f"{slips:.0%}", *ratios, with_worst(runs[3], min, 2))


def simulated_numbers(items, raters, each, slips, seed):
    """Errors over that of the true biases and weights, on answers without slips; and coverage."""
    rng = np.random.default_rng(seed)
    truth, noise = rng.normal(50, 20, items), 5 * np.exp(rng.normal(0, 0.7, raters))
    bias = rng.normal(0, 5, raters)
    bias -= bias.mean()  # no method can find a bias that all share
    item = np.repeat(np.arange(items), each)
    rater = np.concatenate([rng.choice(raters, each, replace=False) for _ in truth])
    said = truth[item] + bias[rater] + rng.normal(0, noise[rater])
    weights = noise[rater] ** -2
    best = np.bincount(item, weights * (said - bias[rater])) / np.bincount(item, weights)
    said *= np.where(rng.random(len(said)) < slips, 10, 1)  # a decimal mark in the wrong place
    frame = pd.DataFrame({"item": item, "rater": rater, "label": said})
    results = [fusion.fuse(frame, m, answers="numbers") for m in ("auto", "mean", "median")]
    ratios = [np.abs(r.labels - truth).mean() / np.abs(best - truth).mean() for r in results]
    return *ratios, np.mean((results[0].low <= truth) & (truth <= results[0].high))


def grades():
    labels, truth = read("tables/web", "labels", "truth")
    table("web", "Mean absolute error", "Weighted kappa", "Accuracy", "90% interval holds")
    for answers, method in (
        ("ordinal", "auto"),
        ("classes", "auto"),
        ("classes", "dawid-skene"),
        ("classes", "vote"),
    ):
        result = fusion.fuse(labels, method, answers=answers)
        scores = fusion.score_all(
            result, truth, ["mean-absolute-error", "weighted-kappa", "accuracy"]
        )
        both = result.to_frame().merge(truth, on="item", suffixes=("", "_true"))
        holds = both.label_true.between(both.low, both.high).mean() if "low" in both else ""
        row(f"{method}, as {answers}", *(score.value for score in scores.values()), holds)


def sets():
    table("Simulated sets: labels, raters, an item", "auto, F1", "vote", "dawid-skene", "Union")
    for design in ((8, 2, 2), (8, 3, 3), (8, 20, 5), (200, 4, 4)):
        runs = np.array([simulated_sets(*design, seed) for seed in SEEDS]).T
        row(", ".join(map(str, design)), *map(with_worst, runs))


def simulated_sets(labels, raters, each, seed):
    rng, names = np.random.default_rng(seed), np.array([f"tag{n}" for n in range(labels)])
    truth = rng.random((200, labels)) < 2 / labels
    finds, invents = rng.uniform(0.5, 0.95, raters), rng.uniform(0.05, 0.8, raters) / labels
    rows = [
        (item, r, list(names[rng.random(labels) < np.where(true, finds[r], invents[r])]))
        for item, true in enumerate(truth)
        for r in rng.choice(raters, each, replace=False)
    ]
    frame = pd.DataFrame(rows, columns=["item", "rater", "label"])
    wanted = {item: list(names[true]) for item, true in enumerate(truth)}
    runs = [("auto", {}), ("vote", {}), ("dawid-skene", {}), ("vote", {"at_least": 1})]
    results = (fusion.fuse(frame, method, answers="sets", **options) for method, options in runs)
    return [fusion.score(result, wanted).value for result in results]


if __name__ == "__main__":
    for part in (classed_marks, landmarks, numbers, grades, sets):
        part()
