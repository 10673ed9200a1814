"""Dawid-Skene's speed beside crowd-kit, and a large table beside pandas. Needs crowd-kit."""

import tempfile
import warnings
from pathlib import Path

import pandas as pd
from crowdkit.aggregation import DawidSkene
from measure import FUSION, PUBLIC, row, run_command, table, timed

import fusion
from fusion import simulate

ITERATIONS = 50
warnings.filterwarnings("ignore", module="crowdkit")


def against_crowd_kit():
    frame = pd.read_csv(PUBLIC / "tables" / "trec" / "labels.csv")
    theirs = frame.rename(columns={"item": "task", "rater": "worker"})
    peer = DawidSkene(n_iter=ITERATIONS, tol=-float("inf"))
    peer_time, _ = timed(lambda: peer.fit_predict(theirs))
    our_time, result = timed(lambda: fusion.fuse(frame, "dawid-skene", max_iter=ITERATIONS, tol=0))
    assert len(peer.loss_history_) == result.iterations == ITERATIONS
    table(f"`trec`, {ITERATIONS} iterations", "Fusion, s", "crowd-kit, s", "Speed-up")
    row("data frame to labels", our_time, peer_time, f"{peer_time / our_time:.0f}×")


def against_pandas():
    made = simulate.ratings(items=500_000, raters=5_000, per_item=4, labels=3)
    table("2,000,000 ratings, CSV to CSV", "Fusion, s", "Peak MB", "pandas, s", "Ratio")
    texts = made["ratings"].sample(frac=1, random_state=0)
    numbers = texts.apply(lambda column: column.str.replace(r"\D", "", regex=True))
    for name, frame in [("text ids", texts), ("numeric ids", numbers)]:
        with tempfile.TemporaryDirectory() as folder:
            given, out, copy = (Path(folder) / f"{stem}.csv" for stem in ("in", "out", "copy"))
            frame.to_csv(given, index=False)
            seconds, megabytes = run_command(
                [*FUSION, "fuse", given, "-m", "dawid-skene", "-o", out]
            )
            result = pd.read_csv(out)
            floor, _ = timed(lambda: (pd.read_csv(given), result.to_csv(copy, index=False)))  # noqa: B023
        row(name, f"{seconds:.2f}", round(megabytes), f"{floor:.2f}", f"{seconds / floor:.1f}×")


if __name__ == "__main__":
    against_crowd_kit()
    against_pandas()
