"""`auto` beside the fixed methods, on tables and images. Needs crowd-kit and the public data."""

import warnings

import nibabel as nib
import numpy as np
import pandas as pd
from crowdkit.aggregation import DawidSkene
from measure import PUBLIC, row, table, timed

import fusion
from fusion import simulate

TUNED_ON = ["CF", "bluebird", "rte", "ZC_us", "web"]
UNTOUCHED = ["MS", "dog", "product", "trec"]
VOLUMES = PUBLIC / "volumes"
warnings.filterwarnings("ignore", module="crowdkit")


def judged(result, truth):
    """Accuracy in percent, and the expected calibration error over ten bins."""
    found = result.to_frame().merge(truth, on="item", suffixes=("", "_true"))
    right = (found.label.astype(str) == found.label_true.astype(str)).to_numpy()
    bins = (found.confidence.to_numpy() * 9.999).astype(int)
    return 100 * right.mean(), np.abs(np.bincount(bins, found.confidence - right)).sum() / len(bins)


def on_tables():
    methods = ["vote", "dawid-skene", "auto"]
    errors = [f"Calibration error, `{method}`" for method in methods[1:]]
    table("Accuracy, %", *(f"`{m}`" for m in methods), *errors)
    figures, times = [], []
    for name in TUNED_ON + UNTOUCHED:
        frame, truth = (
            pd.read_csv(PUBLIC / "tables" / name / f"{f}.csv") for f in ("labels", "truth")
        )
        accuracy, error = zip(*(judged(fusion.fuse(frame, m), truth) for m in methods), strict=True)
        figures.append([*accuracy, *error[1:]])
        row(
            name + " (untouched)" * (name in UNTOUCHED), *(f"{a:.1f}" for a in accuracy), *error[1:]
        )
        theirs = frame.rename(columns={"item": "task", "rater": "worker"})
        runs = lambda f=frame: fusion.fuse(f).labels, lambda f=theirs: DawidSkene().fit_predict(f)
        times.append([timed(run, 1)[0] for run in runs])
    means = np.mean(figures, axis=0)
    row("mean", *(f"{a:.2f}" for a in means[:3]), *means[3:])
    ours, peer = np.sum(times, axis=0)
    print(f"\nAll nine: auto {ours:.2f} s, crowd-kit's DawidSkene {peer:.2f} s, {ours / peer:.2f}×")


def each_left_out(folders):
    for folder in folders:
        images = [nib.load(path) for path in sorted(folder.glob("*.nii.gz"))]
        images = [nib.Nifti1Image(np.asanyarray(i.dataobj), i.affine, i.header) for i in images]
        for out, image in enumerate(images):
            yield images[:out] + images[out + 1 :], image


def simulated(model, **settings):
    for seed in range(100, 103):
        made = simulate.volumes(model, seed=seed, **settings)
        yield made.raters, made.truth


def on_images():
    lidc, kits = (
        sorted(p for p in (VOLUMES / n).iterdir() if p.is_dir()) for n in ("lidc", "kits")
    )
    cases = {
        "oasis": [(sorted(VOLUMES.glob("oasis/atlas*")), VOLUMES / "oasis" / "truth.nii.gz")],
        "lidc": each_left_out(lidc),
        "brats": each_left_out([VOLUMES / "brats"]),
        "warped raters": simulated("warped", labels=13, raters=7),
        "unequal voxel-wise raters": simulated("voxelwise", accuracy=[0.97, 0.9, 0.55, 0.5, 0.4]),
        "lidc, last ten cases (untouched)": each_left_out(lidc[10:]),
        "kits (untouched)": each_left_out(kits or [VOLUMES / "kits"]),
    }
    methods, means = ["vote", "staple", "simple", "auto"], []
    table("Mean Dice", *(f"`{m}`" for m in methods))
    for name, trials in cases.items():
        dice = [
            [fusion.score(fusion.fuse(raters, m), truth).value for m in methods]
            for raters, truth in trials
        ]
        means.append(np.nanmean(np.array(dice, float), axis=0))
        row(name, *means[-1])
        if len(means) == 5:
            row("mean of those five", *np.mean(means, axis=0))


def on_a_whole_brain():
    table("Arrays to labels, 15 raters", "`staple`, s", "`auto`, s", "Ratio")
    for name, settings in {
        "100 labels": {"shape": (182, 218, 182), "labels": 100},
        "brain-137": {"truth": PUBLIC / "parcellations" / "brain-137.nii.gz"},
    }.items():
        raters = simulate.volumes(raters=15, **settings).raters
        staple, auto = (
            timed(lambda m=m, r=raters: fusion.fuse(r, m).labels, 2)[0] for m in ("staple", "auto")
        )
        row(name, staple, auto, f"{auto / staple:.1f}×")


if __name__ == "__main__":
    on_tables()
    on_images()
    on_a_whole_brain()
