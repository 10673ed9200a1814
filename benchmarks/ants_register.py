"""ANTs' SyN and antsJointFusion, both at their defaults. Run it in an environment with antspyx.

    python ants_register.py TARGET OUTPUT LABELS...

Each atlas's scan is named as its labels are, with _scan for _labels. It prints the CPU seconds that
registering took, and those that fusing took. With one atlas, it writes the warped labels.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

from ants_joint import ants, joint_fusion  # Importing it limits ANTs to one thread.


def register(target_file, label_files, folder):
    """Write the target and the warped atlases in a folder, as `joint_fusion` expects them."""
    target = ants.image_read(target_file)
    ants.image_write(target, str(folder / "target.nii.gz"))
    for number, label_file in enumerate(label_files, 1):
        scan = ants.image_read(label_file.replace("_labels.nii", "_scan.nii"))
        found = ants.registration(target, scan, "SyN", outprefix=str(folder / "warp"))
        labels = ants.apply_transforms(
            target, ants.image_read(label_file), found["fwdtransforms"], "genericLabel"
        )
        ants.image_write(found["warpedmovout"], str(folder / f"atlas{number:02}_scan.nii.gz"))
        ants.image_write(labels, str(folder / f"atlas{number:02}_labels.nii.gz"))


if __name__ == "__main__":
    target_file, output, *label_files = sys.argv[1:]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        start = time.process_time()
        register(target_file, label_files, scratch)
        registered = time.process_time()
        if len(label_files) > 1:
            joint_fusion(scratch, output, scratch)
        else:
            shutil.copy(scratch / "atlas01_labels.nii.gz", output)
        print(registered - start, time.process_time() - registered)
