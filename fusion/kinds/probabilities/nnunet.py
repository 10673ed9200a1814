"""Give nnU-Net's probabilities the geometry of the segmentation that it saves beside them.

Its own record of the geometry is a pickle, which is not safe to open.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.files.names import image_ending, image_endings
from fusion.files.reading import Reading, is_path, with_flags
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import reoriented
from fusion.formats.images.volume import Volume
from fusion.kinds.probabilities.observation import likeliest

# An archive belongs to a segmentation if they agree on at least this share of the foreground.
_LEAST_AGREEMENT = 0.5


def is_archive(source: Any) -> bool:
    """Tell whether a source is an .npz file, which is how nnU-Net saves probabilities."""
    return is_path(source) and image_ending(source) == ".npz"


def segmentation_beside(path: Path) -> Path | None:
    """Return the image that has the same name as an .npz file, if there is one."""
    if not is_archive(path):
        return None
    for ending in image_endings():
        candidate = path.with_name(path.stem + ending)
        if ending not in (".npz", ".npy") and candidate.is_file():
            return candidate
    return None


def with_geometry(probabilities: Volume, path: Path, reading: Reading) -> Volume:
    """Put an archive's probabilities on the grid of the segmentation beside it, if it has one.

    Args:
        probabilities: The archive's contents, indexed x, y, z and class.
        path: The archive.
        reading: The flags.
    """
    segmentation_path = segmentation_beside(path)
    if segmentation_path is None:
        return probabilities
    segmentation = load_image(segmentation_path, "", with_flags(reading, segment=None))
    grid = segmentation.grid

    # One of nnU-Net's readers turns images to RAS, and turns only the segmentation back. So the
    # probabilities may match the segmentation either as it is stored, or turned to RAS.
    stored_labels = segmentation.data.reshape(grid.shape3)
    ras_labels, ras_affine = reoriented(stored_labels, grid.to_world, np.eye(4))
    likeliest_labels = likeliest(probabilities.data).labels
    stored_agreement = _agreement(likeliest_labels, stored_labels)
    ras_agreement = _agreement(likeliest_labels, ras_labels)
    if max(stored_agreement, ras_agreement) < _LEAST_AGREEMENT:
        raise InputError(
            f"{path} does not match {segmentation_path.name}, the segmentation beside it, so its "
            "voxels cannot be placed. nnU-Net's first version saved them cropped and turned."
        )
    if stored_agreement >= ras_agreement:
        return replace(probabilities, grid=grid)

    class_volumes = []
    for label in range(probabilities.data.shape[3]):
        turned_back, _ = reoriented(probabilities.data[..., label], ras_affine, grid.to_world)
        class_volumes.append(turned_back)
    return replace(probabilities, data=np.stack(class_volumes, axis=-1), grid=grid)


def _agreement(one: np.ndarray, other: np.ndarray) -> float:
    """Return the share of the smaller foreground on which two label images agree.

    The smaller is used because post-processing may have removed parts of the segmentation.
    """
    if one.shape != other.shape:
        return 0
    smaller_foreground = min(np.count_nonzero(one), np.count_nonzero(other))
    if not smaller_foreground:
        return 1
    return np.count_nonzero((one == other) & (one != 0)) / smaller_foreground
