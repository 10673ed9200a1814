"""Dawid-Skene's speed beside crowd-kit, and a large table beside pandas. Needs crowd-kit."""

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
from crowdkit.aggregation import DawidSkene
from measure import FUSION, PUBLIC, row, run_command, table, timed

import fusion
from fusion import simulate

ITERATIONS = 50
# Reads the ratings, and writes a table of the result's shape.
PANDAS = """
import pathlib, sys, time, numpy, pandas
start = time.perf_counter()
frame = pandas.read_csv(sys.argv[1])
confidence = numpy.random.default_rng(0).random(500_000).round(6)
result = frame.iloc[:500_000][["item", "label"]].assign(confidence=confidence, ratings=4, tie=False)
result.to_csv(sys.argv[2], index=False)
pathlib.Path(sys.argv[2]).with_suffix(".txt").write_text(str(time.perf_counter() - start))
"""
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
    table(
        "2,000,000 ratings, CSV to CSV",
        "Fusion, s",
        "Peak MB",
        "× a pandas script",
        "× its two calls alone",
    )
    texts = made["ratings"].sample(frac=1, random_state=0)
    numbers = texts.apply(lambda column: column.str.replace(r"\D", "", regex=True))
    for name, frame in [("text ids", texts), ("numeric ids", numbers)]:
        with tempfile.TemporaryDirectory() as folder:
            given, out, copy = (Path(folder) / f"{stem}.csv" for stem in ("in", "out", "copy"))
            frame.to_csv(given, index=False)
            seconds, megabytes = run_command(
                [*FUSION, "fuse", given, "-m", "dawid-skene", "-o", out]
            )
            floor, _ = run_command([sys.executable, "-c", PANDAS, given, copy])
            inner = float(copy.with_suffix(".txt").read_text())
        ratios = f"{seconds / floor:.1f}", f"{seconds / inner:.1f}"
        row(name, f"{seconds:.2f}", round(megabytes), *ratios)


if __name__ == "__main__":
    against_crowd_kit()
    against_pandas()
