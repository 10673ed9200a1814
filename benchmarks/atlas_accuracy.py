"""Dice with and without scans: with few atlases, and with an atlas as the target."""

from functools import cache

import nibabel as nib
import numpy as np
from measure import PUBLIC, row, table, with_worst

import fusion

HIPPOCAMPI = sorted((PUBLIC / "atlases").glob("hippocampus*"))
MOUSE = [PUBLIC / "atlases" / "mouse"]


@cache
def case(folder):
    """The atlases' labels and scans, the target, and its truth."""

    def stacked(pattern):
        return np.array([np.asanyarray(nib.load(f).dataobj) for f in sorted(folder.glob(pattern))])

    labels, scans = stacked("atlas*_labels.nii.gz"), stacked("atlas*_scan.nii.gz")
    return labels, scans, stacked("target.nii.gz")[0], stacked("truth.nii.gz")[0]


def panels(folders, size, draws=4):
    rng = np.random.default_rng(1)
    for labels, scans, target, truth in map(case, folders):
        for _ in range(draws if size < len(labels) else 1):
            chosen = rng.permutation(len(labels))[:size]
            yield labels[chosen], scans[chosen], target, truth


def atlases_as_targets(folders):
    """Other subjects than the targets. Those that failed to register are no test."""
    for labels, scans, _, truth in map(case, folders):
        for own in range(len(labels)):
            if fusion.score(labels[own], truth, "dice").value > 0.3:
                yield np.delete(labels, own, 0), np.delete(scans, own, 0), scans[own], labels[own]


def dice(labels, scans, target, truth, method):
    given = {} if method == "local-vote" else {"scans": list(scans), "target": target}
    return fusion.score(fusion.fuse(list(labels), method, **given), truth, "dice").value


def compare(name, cases):
    methods = ("local-vote", "joint", "auto")
    scores = np.array([[dice(*one, method) for method in methods] for one in cases])
    gaps = (with_worst(scores[:, 2] - other) for other in scores.T[:2])
    row(name, len(scores), *scores.mean(axis=0), *gaps)


if __name__ == "__main__":
    table(
        "Atlases", "Cases", "Labels alone", "joint", "auto", "auto less labels", "auto less joint"
    )
    for name, folders in (("hippocampus", HIPPOCAMPI), ("mouse", MOUSE)):
        for size in (2, 3, 4, len(case(folders[0])[0])):
            compare(f"{name}, {size}", panels(folders, size))
        compare(f"{name}, each atlas from the rest", atlases_as_targets(folders))
