"""Whole studies on one single-threaded worker and on two, and how their cost grows."""

import os
import shutil
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from distributed import LocalCluster
from measure import FUSION, row, run_command, table

import fusion
from fusion import simulate
from fusion.core import notices

SUBJECTS, SHAPE, CLICK_IMAGES = 200, (128, 128, 96), 10_000


def write_inputs(folder):
    rows = []
    for n in range(SUBJECTS):
        made = simulate.volumes(shape=SHAPE, labels=13, raters=5, seed=n)
        rows += [(n, path.name.split(".")[0], path) for path in made.save(folder / f"s{n}")[1:]]
    frame = pd.DataFrame(rows, columns=["image", "rater", "path"])
    frame.to_csv(folder / "all.csv", index=False)
    frame[frame.image < SUBJECTS // 10].to_csv(folder / "tenth.csv", index=False)
    clicks = simulate.clicks(images=CLICK_IMAGES)["clicks"]
    clicks.to_csv(folder / "clicks.csv", index=False)


def cost(given, out, *options):
    shutil.rmtree(out, ignore_errors=True)  # or finished images would be left alone
    return run_command([*FUSION, "fuse", given, "-o", out, *options], repeats=1)


@contextmanager
def cluster_of_two():
    before = dict(os.environ)
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        # Dask leaves its workers' allocator settings here, where they would slow the other runs.
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        yield cluster.scheduler_address


def stages(given, out):
    """Seconds spent reading, fitting and writing, and the size of the pattern tables."""
    marks, start = defaultdict(list), time.perf_counter()
    with notices.reporting_progress(lambda stage, *_: marks[stage].append(time.perf_counter())):
        result = fusion.fuse(given, output=out)
    tables = result._study.tables.values()
    size = sum(t.votes.nbytes + t.counts.nbytes + t.known.nbytes for t in tables)
    read, (fitted, *_, written) = marks["Reading images"][-1], marks["Writing images"]
    times = read - start, fitted - read, written - fitted, time.perf_counter() - written
    return *times, size / 1e6, result._ratings.n_items


def main(folder):
    write_inputs(folder)
    os.environ["OMP_NUM_THREADS"] = "1"
    table(
        "Whole command",
        "One worker, s",
        "`--jobs 2`, s",
        "Speed-up",
        "Two Dask workers, s",
        "Speed-up",
    )
    serial = {}
    for name, given, out in [
        (f"{SUBJECTS} subjects", "all.csv", "fused"),
        (f"{CLICK_IMAGES:,} click images", "clicks.csv", "found.csv"),
    ]:
        paths = folder / given, folder / out
        serial[given], local = cost(*paths), cost(*paths, "--jobs", 2)[0]
        with cluster_of_two() as address:
            dask = cost(*paths, "--scheduler", address)[0]
        one = serial[given][0]
        row(
            name,
            f"{one:.1f}",
            f"{local:.1f}",
            f"{one / local:.2f}×",
            f"{dask:.1f}",
            f"{one / dask:.2f}×",
        )

    serial["tenth.csv"] = cost(folder / "tenth.csv", folder / "fused")
    table(
        "Subjects",
        "s",
        "Peak MB",
        "Read, s",
        "Fit, s",
        "Write, s",
        "Summary, s",
        "Tables, MB",
        "Pooled patterns",
    )
    for count, given in [(SUBJECTS // 10, "tenth.csv"), (SUBJECTS, "all.csv")]:
        seconds, megabytes = serial[given]
        row(
            count,
            f"{seconds:.1f}",
            round(megabytes),
            *stages(folder / given, folder / f"staged{count}"),
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
