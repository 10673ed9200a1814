"""Speed and memory on whole-brain label images with warped raters, beside SimpleITK."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from measure import FUSION, PUBLIC, row, run_command, table, timed

import fusion
from fusion import simulate

SHAPE = (182, 218, 182)


def arrays_of(simulation):
    return [np.ascontiguousarray(array) for array in simulation.raters.values()]


def our_time(arrays, method):
    return timed(lambda: fusion.fuse(arrays, method).labels, 5)[0]


def itk_time(arrays, method, repeats):
    """Only the filter is timed, not the conversion from and to arrays."""
    images = [sitk.GetImageFromArray(array) for array in arrays]
    return timed(partial(getattr(sitk, method), images), repeats)[0]


def whole_command(simulation):
    with tempfile.TemporaryDirectory() as folder:
        raters, out = simulation.save(folder)[1:], Path(folder) / "out.nii.gz"
        return run_command([*FUSION, "fuse", *raters, "-m", "staple", "-o", out])


def main():
    cases = {
        f"{labels} labels, {raters} raters": simulate.volumes(
            shape=SHAPE, labels=labels, raters=raters
        )
        for labels, raters in [(2, 5), (13, 8), (100, 15)]
    }
    if (atlas := PUBLIC / "parcellations" / "brain-137.nii.gz").exists():
        cases["brain-137, 15 raters"] = simulate.volumes(truth=atlas, raters=15)
    names = list(cases)

    table("Arrays to labels", "Method", "Fusion, s", "SimpleITK, s", "Speed-up")
    for name, peer in zip(names, ["STAPLE", "MultiLabelSTAPLE"], strict=False):
        arrays = arrays_of(cases[name])
        ours, theirs = our_time(arrays, "staple"), itk_time(arrays, peer, 2)
        row(name, f"`staple` / `{peer}`", ours, theirs, f"{theirs / ours:.0f}×")
    for name, simulation in cases.items():
        arrays = arrays_of(simulation)
        ours, theirs = our_time(arrays, "vote"), itk_time(arrays, "LabelVoting", 5)
        row(name, "`vote` / `LabelVoting`", ours, theirs, f"{theirs / ours:.1f}×")

    table("Ten times the voxels", "Arrays to labels", "Whole command", "Peak memory")
    growth = 10 ** (1 / 3)
    shape = [round(length * growth) for length in SHAPE]
    for name, labels, raters in [(names[1], 13, 8), (names[2], 100, 15)]:
        # The warps grow with the image, so that the disputed share stays the same.
        large = simulate.volumes(shape=shape, labels=labels, raters=raters, displacement=growth)
        times = [our_time(arrays_of(case), "staple") for case in (large, cases[name])]
        costs = np.divide(whole_command(large), whole_command(cases[name]))
        ratios = times[0] / times[1], *costs
        row(name, *(f"{ratio:.1f}×" for ratio in ratios))


if __name__ == "__main__":
    main()
