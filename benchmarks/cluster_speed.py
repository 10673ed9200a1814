"""WD-EM's speed beside scikit-learn, for one audio-visual segment, and as points grow."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from measure import PUBLIC, row, table, timed
from sklearn.mixture import GaussianMixture

import fusion
from fusion import simulate

warnings.filterwarnings("ignore", module="sklearn")


def per_iteration(run):
    """The difference between a long and a short run, which leaves out the start."""
    return (timed(partial(run, 45))[0] - timed(partial(run, 5))[0]) / 40


if __name__ == "__main__":
    letter = pd.read_csv(PUBLIC / "features" / "letter.csv").drop(columns="label").to_numpy(float)
    ours = per_iteration(
        lambda n: fusion.fuse(letter, "wd-em", clusters=26, max_iter=n, tol=0, restarts=0)
    )
    theirs = per_iteration(
        lambda n: GaussianMixture(26, max_iter=n, tol=0, random_state=0).fit(letter)
    )
    table("Measure", "Result")
    row(
        "An iteration on `letter`, full covariances", f"{ours / theirs:.2f}× GaussianMixture's time"
    )

    segments = simulate.audiovisual()["points"].groupby("segment")
    seconds = np.median([timed(partial(fusion.fuse, points), 1)[0] for _, points in segments])
    row("A cocktail-party segment on its own, median", f"{seconds / 0.4:.3f} of its length")

    for name, options in [("given", {"clusters": 5}), ("unknown", {})]:
        small, large = (simulate.clusters(points=n)["points"] for n in (6_000, 60_000))
        times = [
            timed(partial(fusion.fuse, points, "wd-em", options=options), 1)[0]
            for points in (small, large)
        ]
        row(f"From 9,000 to 90,000 points, clusters {name}", f"{times[1] / times[0]:.1f}× the time")
