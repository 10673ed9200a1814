"""How the whole command's cost grows with classes, instance labels, click raters and features."""

import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from measure import FUSION, in_turns, row, table
from scipy.spatial import KDTree


def ratings(classes, folder, rng):
    """5,000 items, each rated by five of 50 raters who are right four times in five."""
    item = np.repeat(np.arange(5000), 5)
    rater = rng.permuted(np.tile(np.arange(50), (5000, 1)), axis=1)[:, :5].ravel()
    label = np.where(
        rng.random(len(item)) < 0.8, item % classes, rng.integers(0, classes, len(item))
    )
    pd.DataFrame({"item": item, "rater": rater, "label": label}).to_csv(
        folder / "in.csv", index=False
    )
    return [folder / "in.csv"]


def instances(count, folder, rng):
    """Three raters' matched cells on 512×512 pixels."""
    centres, pixels = rng.uniform(0, 512, (count, 2)), np.indices((512, 512)).reshape(2, -1).T
    files = [folder / f"rater{n}.nii.gz" for n in range(3)]
    for file in files:
        gap, cell = KDTree(rng.normal(centres, 0.7)).query(pixels)
        image = np.where(gap < 230 / count**0.5, cell + 1, 0).reshape(512, 512)
        nib.save(nib.Nifti1Image(image.astype(np.int16), np.eye(4)), file)
    return files


def clicks(raters, folder, rng):
    """One image of 150 objects. Each rater clicks four in five of them, and once astray."""
    objects = 100 * (
        np.indices((13, 13)).reshape(2, -1).T[:150] + rng.uniform(0.25, 0.75, (150, 2))
    )
    rater, seen = np.nonzero(rng.random((raters, 150)) < 0.8)
    x, y = np.vstack([rng.normal(objects[seen], 4), rng.uniform(0, 1300, (raters, 2))]).round(2).T
    rater = np.append(rater, np.arange(raters))
    pd.DataFrame({"rater": rater, "x": x, "y": y}).to_csv(folder / "in.csv", index=False)
    return [folder / "in.csv"]


def features(count, folder, rng):
    """2,000 points in four clusters."""
    points = rng.normal(rng.normal(0, 6, (4, count))[rng.integers(4, size=2000)])
    pd.DataFrame(points.round(4)).add_prefix("f").to_csv(folder / "in.csv", index=False)
    return [folder / "in.csv"]


# Above 256 labels, `compare` leaves out ebcc and the ensemble.
BOTH_RUN = "-m auto -m dawid-skene -m local-vote -m one-coin -m simple -m staple -m stapler -m vote"
CASES = (
    ("25,000 ratings, `auto`: classes", ratings, 100, "fuse -o out.csv"),
    ("25,000 ratings, `vote`: classes", ratings, 100, "fuse -m vote -o out.csv"),
    ("Three raters, `fuse`: instance labels", instances, 100, "fuse -o out.nii.gz"),
    ("Three raters, `compare`: instance labels", instances, 100, "compare"),
    ("The same, with the methods that both run", instances, 100, f"compare {BOTH_RUN}"),
    ("150 objects: click raters", clicks, 500, "fuse -o out.csv"),
    ("2,000 points, `wd-em`: features", features, 40, "fuse -m wd-em -o out.csv"),
)


def measure(name, make, small, words, scratch):
    commands = {}
    for size in (small, 10 * small):
        (folder := scratch / str(size)).mkdir()
        arguments = [folder / word if word.startswith("out.") else word for word in words.split()]
        commands[size] = [*FUSION, *arguments, *make(size, folder, np.random.default_rng(0))]
    (before, _), (after, megabytes) = in_turns(commands, 3).values()
    sidecar = folder / "out.json"
    stored = f"{sidecar.stat().st_size / 1e6:.1f}" if sidecar.exists() else ""
    times = f"{before:.2f}", f"{after:.2f}", f"{after / before:.1f}×"
    row(f"{name}, {small:,} to {10 * small:,}", *times, round(megabytes), stored)


if __name__ == "__main__":
    table("Ten times the…", "Small, s", "Large, s", "Growth", "Peak MB", "Sidecar, MB")
    for case in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            measure(*case, Path(scratch))
