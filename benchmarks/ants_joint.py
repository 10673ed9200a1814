"""antsJointFusion at its defaults, on the disputed voxels. Run it in an environment with antspyx.

    python ants_joint.py FOLDER OUTPUT

It prints the CPU seconds from the folder's files to the labels' file.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"

import ants
import numpy as np
from ants.internal import get_lib_fn


def joint_fusion(folder, output, scratch):
    # ants.joint_label_fusion has other defaults than the program, so the program is called.
    label_files = sorted(folder.glob("atlas*_labels.nii.gz"))
    first = ants.image_read(str(label_files[0]), pixeltype="unsigned int")
    labels = np.array([ants.image_read(str(file)).numpy() for file in label_files], np.uint32)
    disputed = (labels != labels[0]).any(axis=0)
    mask, fused = str(scratch / "mask.nii"), str(scratch / "fused.nii")
    ants.image_write(first.new_image_like(disputed.astype(np.uint32)), mask)
    arguments = ["-d", str(first.dimension), "-t", str(folder / "target.nii.gz")]
    for file in label_files:
        arguments += ["-g", str(file).replace("_labels.nii", "_scan.nii"), "-l", str(file)]
    if get_lib_fn("antsJointFusion")([*arguments, "-x", mask, "-o", fused]):
        raise RuntimeError("antsJointFusion failed.")
    whole = np.where(disputed, ants.image_read(fused).numpy(), labels[0]).astype(np.uint32)
    ants.image_write(first.new_image_like(whole), output)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        start = time.process_time()
        joint_fusion(Path(sys.argv[1]), sys.argv[2], Path(scratch))
        print(time.process_time() - start)
