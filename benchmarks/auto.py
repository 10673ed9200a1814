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


def calibration_error(confidence, right):
    """The mean gap between confidence and accuracy, over ten bins of confidence."""
    return np.abs(np.bincount((confidence * 9.999).astype(int), confidence - right)).sum() / len(
        right
    )


def judged(result, truth):
    found = result.to_frame().merge(truth, on="item", suffixes=("", "_true"))
    right = (found.label.astype(str) == found.label_true.astype(str)).to_numpy()
    return 100 * right.mean(), calibration_error(found.confidence.to_numpy(), right)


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
    lidc = sorted(path for path in (VOLUMES / "lidc").iterdir() if path.is_dir())
    cases = {
        "oasis": [(sorted(VOLUMES.glob("oasis/atlas*")), nib.load(VOLUMES / "oasis/truth.nii.gz"))],
        "lidc": each_left_out(lidc),
        "brats": each_left_out([VOLUMES / "brats"]),
        "warped raters": simulated("warped", labels=13, raters=7),
        "unequal voxel-wise raters": simulated("voxelwise", accuracy=[0.97, 0.9, 0.55, 0.5, 0.4]),
        "lidc, last ten cases (untouched)": each_left_out(lidc[10:]),
        "kits (untouched)": each_left_out([VOLUMES / "kits"]),
    }
    methods, means = ["vote", "staple", "simple", "auto"], []
    table("Mean Dice", *(f"`{m}`" for m in methods), "Calibration error, `auto`")
    for name, trials in cases.items():
        dice, confidence, right = [], [], []
        for raters, truth in trials:
            results = [fusion.fuse(raters, method) for method in methods]
            dice.append([fusion.score(result, truth).value for result in results])
            disputed = results[0].confidence < 1
            confidence.append(results[-1].confidence[disputed])
            true = np.asanyarray(getattr(truth, "dataobj", truth)).reshape(disputed.shape)
            right.append((results[-1].labels == true)[disputed])
        means.append(np.mean(dice, axis=0))
        row(name, *means[-1], calibration_error(*map(np.concatenate, (confidence, right))))
        if len(means) == 5:
            row("mean of those five", *np.mean(means, axis=0), "")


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
