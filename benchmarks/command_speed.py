"""The whole command on whole-brain label images, beside nibabel's floor and a SimpleITK script."""

import sys
import tempfile
from pathlib import Path

from measure import FUSION, in_turns, row, table

from fusion import simulate

SHAPE = (182, 218, 182)
FLOOR = """
import sys, nibabel, numpy
images = [nibabel.load(path) for path in sys.argv[2:]]
arrays = [numpy.asanyarray(image.dataobj) for image in images]
nibabel.save(nibabel.Nifti1Image(arrays[0], images[0].affine), sys.argv[1])
"""
SIMPLE_ITK = """
import sys, SimpleITK as sitk
images = [sitk.ReadImage(path) for path in sys.argv[2:]]
sitk.WriteImage({}, sys.argv[1])
"""
VOTING = "sitk.LabelVoting(images)"
STAPLE = {2: "sitk.STAPLE(images) > 0.5", 100: "sitk.MultiLabelSTAPLE(images)"}
PATIENCE = 120  # seconds, for SimpleITK's STAPLE


def measure(labels, raters, folder):
    files = simulate.volumes(shape=SHAPE, labels=labels, raters=raters).save(folder)[1:]
    out = folder / "out.nii.gz"

    def script(source):
        return [sys.executable, "-c", source, out, *files]

    commands = {
        m: [*FUSION, "fuse", *files, "-m", m, "-o", out] for m in ("vote", "staple", "auto")
    }
    runs = in_turns(
        {**commands, "floor": script(FLOOR), "itk": script(SIMPLE_ITK.format(VOTING))}, 15
    )
    floor = runs["floor"][0]
    peers = {"vote": f"{runs['itk'][0]:.2f}", "auto": "none"}
    try:
        slow = in_turns({"itk": script(SIMPLE_ITK.format(STAPLE[labels]))}, 1, PATIENCE)
        peers["staple"] = f"{slow['itk'][0]:.2f}"
    except TimeoutError:
        peers["staple"] = f"over {PATIENCE}"
    for method in commands:
        seconds, megabytes = runs[method]
        times = f"{seconds:.2f}", f"{floor:.2f}", f"{seconds / floor:.2f}", peers[method]
        row(f"{labels} labels, {raters} raters", f"`{method}`", *times, round(megabytes))


if __name__ == "__main__":
    table("Input", "Method", "Fusion, s", "Floor, s", "× the floor", "SimpleITK, s", "Peak MB")
    for case in ((2, 5), (100, 15)):
        with tempfile.TemporaryDirectory() as scratch:
            measure(*case, Path(scratch))
