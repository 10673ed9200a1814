"""The whole command on whole-brain label images, beside nibabel's floor and a SimpleITK script.

Everything runs in a new environment that has Fusion with no extras. nibabel imports pydicom if it
is installed, which would slow the floor and flatter the ratios.
"""

import subprocess
import tempfile
import venv
from pathlib import Path

from measure import in_turns, row, table

from fusion import simulate

SHAPE = (182, 218, 182)
METHODS = ("vote", "staple", "auto")
REPEATS = 25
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


def install_without_extras(folder):
    """Install this checkout in a new environment, and return that environment's programs."""
    venv.create(folder, with_pip=True)
    programs = folder / "bin"
    checkout = Path(__file__).parents[1]
    subprocess.run([programs / "pip", "install", "-q", checkout], check=True, capture_output=True)
    return programs


def measure(labels, raters, programs, folder):
    """Print a row for each method, on simulated raters with so many labels."""
    _truth, *files = simulate.volumes(shape=SHAPE, labels=labels, raters=raters).save(folder)
    output = folder / "out.nii.gz"

    def script(source):
        return [programs / "python", "-I", "-c", source, output, *files]

    commands = {
        method: [programs / "fusion", "fuse", *files, "-m", method, "-o", output]
        for method in METHODS
    }
    commands["floor"] = script(FLOOR)
    commands["itk"] = script(SIMPLE_ITK.format(VOTING))
    runs = in_turns(commands, REPEATS)
    floor, _ = runs["floor"]

    peers = {"vote": f"{runs['itk'][0]:.2f}", "auto": "none"}
    try:
        staple = in_turns({"itk": script(SIMPLE_ITK.format(STAPLE[labels]))}, 1, PATIENCE)
        peers["staple"] = f"{staple['itk'][0]:.2f}"
    except TimeoutError:
        peers["staple"] = f"over {PATIENCE}"
    for method in METHODS:
        seconds, megabytes = runs[method]
        times = f"{seconds:.2f}", f"{floor:.2f}", f"{seconds / floor:.2f}", peers[method]
        row(f"{labels} labels, {raters} raters", f"`{method}`", *times, round(megabytes))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        installed = install_without_extras(Path(scratch, "environment"))
        table("Input", "Method", "Fusion, s", "Floor, s", "× the floor", "SimpleITK, s", "Peak MB")
        for label_count, rater_count in ((2, 5), (100, 15)):
            measure(label_count, rater_count, installed, Path(scratch, f"{label_count}-labels"))
