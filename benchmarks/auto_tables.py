"""`auto` beside the fixed methods on nine public crowds, whole and thinned. Needs crowd-kit."""

import warnings

import numpy as np
import pandas as pd
from crowdkit.aggregation import DawidSkene
from measure import PUBLIC, calibration_error, row, table, timed, with_worst

import fusion

CROWDS = ["CF", "MS", "bluebird", "rte", "dog", "ZC_us", "product", "web", "trec"]
METHODS = ["vote", "dawid-skene", "auto"]
warnings.filterwarnings("ignore", module="crowdkit")


def read(name):
    return (pd.read_csv(PUBLIC / "tables" / name / f"{part}.csv") for part in ("labels", "truth"))


def judged(result, truth):
    """Accuracy in percent, where each of k tied labels earns 1 / k; and the calibration error."""
    true = truth.set_index("item").label.reindex(result.items)
    chances, true = result.probabilities[true.notna()], true.dropna().to_numpy()
    leading = chances >= chances.max(axis=1, keepdims=True) * (1 - 1e-9)
    right = (leading & (np.array(result.classes) == true[:, None])).sum(1) / leading.sum(1)
    return 100 * right.mean(), calibration_error(chances.max(axis=1), right)


def whole():
    errors = [f"Calibration error, `{method}`" for method in METHODS[1:]]
    table("Accuracy, %", *(f"`{m}`" for m in METHODS), *errors)
    figures, times = [], []
    for name in CROWDS:
        frame, truth = read(name)
        accuracy, error = zip(*(judged(fusion.fuse(frame, m), truth) for m in METHODS), strict=True)
        figures.append([*accuracy, *error[1:]])
        row(name, *(f"{a:.1f}" for a in accuracy), *error[1:])
        theirs = frame.rename(columns={"item": "task", "rater": "worker"})
        runs = lambda f=frame: fusion.fuse(f).labels, lambda f=theirs: DawidSkene().fit_predict(f)
        times.append([timed(run, 1)[0] for run in runs])
    means = np.mean(figures, axis=0)
    row("mean", *(f"{a:.2f}" for a in means[:3]), *means[3:])
    ours, peer = np.sum(times, axis=0)
    print(f"\nAll nine: auto {ours:.2f} s, crowd-kit's DawidSkene {peer:.2f} s, {ours / peer:.2f}×")


def thinned():
    """Each crowd is a mean of five random thinnings."""
    gains = (f"`{method}` less `vote`: mean (worst crowd)" for method in METHODS[1:])
    table("Ratings an item", *(f"`{m}`" for m in METHODS), *gains)
    for size in (1, 2, 3):
        found = []
        for frame, truth in map(read, CROWDS):
            shuffled = (frame.sample(frac=1, random_state=seed) for seed in range(100, 105))
            parts = [rows.groupby("item").head(size) for rows in shuffled]
            found.append([[judged(fusion.fuse(p, m), truth)[0] for p in parts] for m in METHODS])
        vote, *others = accuracy = np.mean(found, axis=2).T
        means = (f"{mean:.1f}" for mean in accuracy.mean(axis=1))
        row(size, *means, *(with_worst(other - vote, digits=1) for other in others))


if __name__ == "__main__":
    whole()
    thinned()
