"""The three simulations of Landman et al. (2012), on the SUIT cerebellum merged to 12 labels."""

import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from measure import PUBLIC, row, table
from scipy.optimize import brentq

import fusion
from fusion import simulate

REPEATS = 5
# Left and right of lobules I-V, VI, Crus I, Crus II-VIIb and VIII-X; the vermis; the nuclei.
LOBES = [
    *([1, 3], [2, 4], [5], [7], [8], [10], [11, 14], [13, 16], [17, 20, 23, 26], [19, 22, 25, 28]),
    *([6, 9, 12, 15, 18, 21, 24, 27], [29, 30, 31, 32, 33, 34]),
]


def cerebellum():
    atlas = nib.load(PUBLIC / "parcellations" / "atl-Anatom_space-SUIT_dseg.nii")
    merged = np.zeros(35, np.uint8)
    for label, lobules in enumerate(LOBES, 1):
        merged[lobules] = label
    return merged[np.asanyarray(atlas.dataobj)]


def jaccards(truth, model, team, seed):
    """Mean Jaccard of the vote, and of STAPLER without and with training; whether it warned."""
    made = simulate.volumes(
        model, truth=truth, raters=3 * team, coverages=3, training=True, seed=seed
    )
    results = [fusion.fuse(made.raters, m, unlabelled=made.unlabelled) for m in ("vote", "stapler")]
    with tempfile.TemporaryDirectory() as folder:
        made.save(folder)
        study, known = Path(folder) / "study.csv", Path(folder) / "known.csv"
        results.append(
            fusion.fuse(study, "stapler", unlabelled=made.unlabelled, known=known)["test"]
        )
    scores = [fusion.score(result.labels, truth, "jaccard").value for result in results]
    return *scores, bool(results[1].warnings)


def coverage(truth, model):
    single = simulate.volumes(model, truth=truth).raters.values()
    alone = np.mean([fusion.score(rater, truth, "jaccard").value for rater in single])
    print(f"\nOne {model} rater alone: {alone:.3f}")
    table(
        "Each rater labels",
        "`vote`",
        "`stapler`",
        "with training",
        "Runs without training that warned",
    )
    for team in (1, 3, 10, 25):
        *scores, warned = np.transpose(
            [jaccards(truth, model, team, seed) for seed in range(REPEATS)]
        )
        row(f"{1 / team:.0%}", *np.mean(scores, axis=1), f"{warned.sum():.0f} of {REPEATS}")


def confusion_with(predictive_value, shares, rng):
    """A random matrix plus enough of the identity to give this mean predictive value."""
    noise = rng.random((len(shares), len(shares)))

    def matrix(scale):
        counts = noise + scale * np.eye(len(shares))
        return counts / counts.sum(axis=1, keepdims=True)

    def gap(scale):
        joint = shares[:, None] * matrix(scale)
        return (joint.diagonal() / joint.sum(axis=0)).mean() - predictive_value

    return matrix(brentq(gap, 0, 1e6))


def accuracies(predictive_value, rng):
    """One large label and eight small; five raters; as many training voxels as test voxels."""
    shares = np.array([0.8, *[0.025] * 8])
    truth = np.repeat(np.arange(9, dtype=np.uint8), np.round(shares * 100 * 100 * 25).astype(int))
    both, raters = np.tile(truth, 2), []
    for _ in range(5):
        ladder = confusion_with(predictive_value, shares, rng).cumsum(axis=1)
        raters.append((ladder[both, :-1] < rng.random((len(both), 1))).sum(axis=1))
    test = slice(len(truth))
    known = np.concatenate([np.full_like(truth, 255), truth])
    results = [fusion.fuse([rater[test] for rater in raters], m) for m in ("vote", "staple")]
    results.append(fusion.fuse(raters, "stapler", known=known, unlabelled=255))
    return [np.mean(result.labels[test] == truth) for result in results]


if __name__ == "__main__":
    table("Predictive value", "`vote`", "`staple`", "`stapler` with training")
    rng = np.random.default_rng(0)
    for value in np.linspace(0.2, 0.9, 8):
        means = np.mean([accuracies(value, rng) for _ in range(REPEATS)], axis=0)
        row(f"{value:.1f}", *(f"{mean:.5f}" for mean in means))
    for model in ("voxelwise", "boundary"):
        coverage(cerebellum(), model)
