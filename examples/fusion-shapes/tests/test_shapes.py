"""These pass the method as an object, so they need nothing installed but Fusion."""

import nibabel as nib
import numpy as np
import pandas as pd
from fusion_shapes import ShapeAverage

import fusion
from fusion import simulate, testing


def test_conformance():
    testing.check_fuser(ShapeAverage())


def test_the_contour_is_midway_in_millimetres():
    x, y = np.indices((80, 40))
    radius = np.hypot(x - 40, 2 * (y - 20))
    discs = [
        nib.Nifti1Image((radius <= r).astype(np.uint8), np.diag([1, 2, 1, 1])) for r in (10, 30)
    ]
    labels = fusion.fuse(discs, ShapeAverage()).labels
    assert labels[radius < 19].all() and not labels[radius > 21].any()


def test_a_study_whose_images_have_different_labels_and_raters(tmp_path):
    rows, alone = [], {}
    for image, raters, values in (("a", "pqr", [0, 1, 2]), ("b", "qrs", [0, 2, 2])):
        made = simulate.volumes(raters=3, labels=3, shape=(20, 20, 12))
        arrays = [np.array(values, np.uint8)[drawn] for drawn in made.raters.values()]
        alone[image] = fusion.fuse(arrays, ShapeAverage()).labels
        for rater, array in zip(raters, arrays, strict=True):
            rows.append((image, rater, path := str(tmp_path / f"{image}{rater}.nii")))
            nib.save(nib.Nifti1Image(array, np.eye(4)), path)
    study = fusion.fuse(pd.DataFrame(rows, columns=["image", "rater", "path"]), ShapeAverage())
    assert all(np.array_equal(study[image].labels, labels) for image, labels in alone.items())
