"""Whole studies on one single-threaded worker and on two, run again, and how their cost grows.

Name the parts to run only those: labels, probabilities, clicks, growth.
"""

import os
import shutil
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import dask
import nibabel
import numpy as np
import pandas as pd
from distributed import LocalCluster
from measure import FUSION, row, run_command, table
from scipy.ndimage import gaussian_filter

import fusion
from fusion import simulate
from fusion.core import notices

SUBJECTS = 200
SHAPE = (128, 128, 96)
CLICK_IMAGES = 10_000
REPEATS = 3
# Dask starts its workers with this variable set, which makes numpy's temporary arrays slower.
TRIM_SETTING = "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_"


def write_labels(folder):
    """Write a study of five raters and 13 labels, and a table of a tenth of it."""
    rows = []
    for subject in range(SUBJECTS):
        made = simulate.volumes(shape=SHAPE, labels=13, raters=5, seed=subject)
        _truth, *files = made.save(folder / f"s{subject}")
        rows += [(subject, path.name.split(".")[0], path) for path in files]
    frame = pd.DataFrame(rows, columns=["image", "rater", "path"])
    frame.to_csv(folder / "all.csv", index=False)
    frame[frame.image < SUBJECTS // 10].to_csv(folder / "tenth.csv", index=False)
    return [folder / "all.csv"]


def write_probabilities(folder):
    """Write a folder for each of three models, with a blurred mask as each case's probabilities."""
    models = [folder / f"model{number}" for number in (1, 2, 3)]
    for model in models:
        model.mkdir()
    for subject in range(SUBJECTS):
        made = simulate.volumes(shape=SHAPE, labels=2, raters=len(models), seed=subject)
        for model, mask in zip(models, made.raters.values(), strict=True):
            chances = gaussian_filter(mask.astype(np.float32), 1.5).clip(0, 1)
            nibabel.save(nibabel.Nifti1Image(chances, np.eye(4)), model / f"s{subject}.nii.gz")
    return [*models, "--soft"]


def write_clicks(folder):
    simulate.clicks(images=CLICK_IMAGES)["clicks"].to_csv(folder / "clicks.csv", index=False)
    return [folder / "clicks.csv"]


def first_run(arguments, output):
    """Return the seconds and peak MB of a run that finds nothing finished."""
    shutil.rmtree(output, ignore_errors=True)
    return run_command([*FUSION, "fuse", *arguments, "-o", output], repeats=1)


@contextmanager
def cluster_of_two(trims_memory):
    """Provide the address of a Dask cluster, with or without Dask's usual allocator setting."""
    environment = dict(os.environ)
    settings = {} if trims_memory else {TRIM_SETTING: None}
    on_loopback = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=2, threads_per_worker=1, **on_loopback) as cluster,
    ):
        # Dask leaves its workers' variables here too, where they would slow the other runs.
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        yield cluster.scheduler_address


def speed_row(name, arguments, output, repeats):
    """Print the best times of each way to run one study. The ways take turns."""
    times = defaultdict(list)
    for _ in range(repeats):
        times["one"].append(first_run(arguments, output)[0])
        if output.is_dir():
            times["again"].append(run_command([*FUSION, "fuse", *arguments, "-o", output], 1)[0])
        times["jobs"].append(first_run([*arguments, "--jobs", 2], output)[0])
        for way, trims_memory in (("dask", True), ("untrimmed", False)):
            with cluster_of_two(trims_memory) as address:
                times[way].append(first_run([*arguments, "--scheduler", address], output)[0])

    one = min(times["one"])
    cells = [f"{one:.1f}"]
    cells += [f"{one / min(times[way]):.2f}×" for way in ("jobs", "dask", "untrimmed")]
    cells.append(f"{min(times['again']) / one:.0%}" if times["again"] else "")
    row(name, *cells)


def stages(study_table, output):
    """Return the seconds spent reading, fitting, writing and summing up, and the patterns' size."""
    marks = defaultdict(list)
    start = time.perf_counter()
    with notices.reporting_progress(lambda stage, *_: marks[stage].append(time.perf_counter())):
        result = fusion.fuse(study_table, output=output)
    end = time.perf_counter()
    read = marks["Reading images"][-1]
    fitted, *_, written = marks["Writing images"]
    study = result.internal.study
    tables = [image.votes for image in study.images.values()]
    size = sum(table.votes.nbytes + table.counts.nbytes + table.known.nbytes for table in tables)
    seconds = read - start, fitted - read, written - fitted, end - written
    return *seconds, size / 1e6, study.ratings.n_items


def growth_table(folder):
    stage_names = "Read, s", "Fit, s", "Write, s", "Summary, s"
    table("Subjects", "s", "Peak MB", *stage_names, "Tables, MB", "Pooled patterns")
    for count, name in ((SUBJECTS // 10, "tenth.csv"), (SUBJECTS, "all.csv")):
        seconds, megabytes = first_run([folder / name], folder / "fused")
        parts = stages(folder / name, folder / f"staged{count}")
        row(count, f"{seconds:.1f}", round(megabytes), *parts)


def main(folder, parts):
    labels = write_labels(folder) if {"labels", "growth"} & parts else []
    os.environ["OMP_NUM_THREADS"] = "1"
    ways = "`--jobs 2`", "Two Dask workers", "The same, without trimming"
    table("Whole command", "One worker, s", *ways, "Second run")
    if "labels" in parts:
        speed_row(f"{SUBJECTS} cases of labels", labels, folder / "fused", REPEATS)
    if "probabilities" in parts:
        arguments = write_probabilities(folder)
        speed_row(f"{SUBJECTS} cases of probabilities", arguments, folder / "fused", REPEATS)
    if "clicks" in parts:
        speed_row(f"{CLICK_IMAGES:,} click images", write_clicks(folder), folder / "found.csv", 1)
    if "growth" in parts:
        growth_table(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), set(sys.argv[1:]) or {"labels", "probabilities", "clicks", "growth"})
