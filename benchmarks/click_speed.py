"""Click fusion's speed beside HDBSCAN, its growth, and the cost and accuracy of online updates."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import FUSION, PUBLIC, row, run_command, table, timed
from sklearn.cluster import HDBSCAN

import fusion
from fusion import simulate


def against_hdbscan():
    clicks, sizes = (
        pd.read_csv(PUBLIC / "clicks" / "insta_synth" / f"{n}.csv") for n in ("clicks", "images")
    )
    images = [group[["x", "y"]].to_numpy(float) for _, group in clicks.groupby("image")]
    theirs, _ = timed(lambda: [HDBSCAN(copy=True).fit(points) for points in images], 5)
    ours, _ = timed(lambda: fusion.fuse(clicks, images=sizes), 5)
    table("`insta_synth`", "Fusion, s", "HDBSCAN, s", "Ratio")
    row("data frame to detections", ours, theirs, f"{ours / theirs:.1f}×")


def cost(**settings):
    made = simulate.clicks(images=1, **settings)
    run = partial(fusion.fuse, made["clicks"], images=made["images"])
    seconds, _ = timed(run)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([len(made["clicks"]), seconds, peak])


def growth():
    table("From 50 raters and 200 objects", "Clicks", "Time", "Memory")
    base = cost(raters=50, objects=200)
    for name, settings in [("raters", (500, 200)), ("objects", (50, 2000))]:
        ratios = cost(raters=settings[0], objects=settings[1]) / base
        row(f"ten times the {name}", *(f"{ratio:.1f}×" for ratio in ratios))
    table("One image, 5,000 raters", "Clicks", "Whole command, s", "Peak MB", "F1")
    for objects in (18, 150):
        made = simulate.clicks(
            images=1, raters=5000, objects=objects, sensitivity=0.7 if objects < 100 else 0.1
        )
        clicks = made["clicks"].sample(min(100_000, len(made["clicks"])), random_state=0)
        with tempfile.TemporaryDirectory() as folder:
            given, out = Path(folder) / "in.csv", Path(folder) / "out.csv"
            clicks.to_csv(given, index=False)
            seconds, megabytes = run_command([*FUSION, "fuse", given, "-o", out], 1)
            score = fusion.score(out, made["truth"], radius=12).value
        row(f"{objects} objects", f"{len(clicks):,}", f"{seconds:.1f}", round(megabytes), score)


def follow(clicks, sizes, truth, radius, first, together):
    """Raters arrive in turn after the first few, on all images `together` or on one at a time."""
    turn = clicks.groupby("image")["rater"].transform(lambda names: pd.factorize(names)[0])
    if not together:
        # Only the last raters of one image, with the rest of the project in place.
        turn = turn.where(clicks["image"] == clicks["image"].iloc[0], 0)
    online, runs = fusion.Online(), []
    online.update(clicks[turn < first], images=sizes)
    for now in range(first, turn.max() + 1):
        update, ours = timed(partial(online.update, clicks[turn == now], images=sizes), 1)
        refit, batch = timed(partial(fusion.fuse, clicks[turn <= now], images=sizes), 1)
        runs.append(
            [update, refit, *(fusion.score(r, truth, radius=radius).value for r in (ours, batch))]
        )
    update, refit, ours, batch = np.transpose(runs)
    gaps = f"{np.mean(ours - batch):+.3f}", f"{np.abs(ours - batch).max():.3f}"
    return ours[-1], batch[-1], *gaps, f"{refit.sum() / update.sum():.1f}×"


def online():
    table(
        "Raters arrive one by one", "Last F1", "Batch", "Mean gap", "Largest gap", "Refit / update"
    )
    for name, settings in [("1 image, 200 objects", (1, 200)), ("10 images, 15 objects", (10, 15))]:
        made = simulate.clicks(raters=50, images=settings[0], objects=settings[1])
        row(
            f"simulated, {name}",
            *follow(made["clicks"], made["images"], made["truth"], 12, 11, True),
        )
    for name, together in [
        ("insta_snr", True),
        ("insta_smfish", True),
        ("insta_synth", True),
        ("insta_synth", False),
    ]:
        tables = [
            pd.read_csv(PUBLIC / "clicks" / name / f"{n}.csv")
            for n in ("clicks", "images", "truth")
        ]
        row(
            f"`{name}`" + ("" if together else ", one image of 18"),
            *follow(*tables, 4, 11, together),
        )


if __name__ == "__main__":
    against_hdbscan()
    growth()
    online()
