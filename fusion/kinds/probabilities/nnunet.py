"""Placing nnU-Net's probabilities, by the segmentation that it saves beside them.

Its own record of the geometry is a pickle, which is not safe to open.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fusion.core.errors import InputError
from fusion.files.names import image_ending, image_endings
from fusion.files.reading import Reading, with_flags
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import reoriented
from fusion.formats.images.volume import Volume
from fusion.kinds.probabilities.observation import likeliest


def segmentation_beside(path: Path) -> Path | None:
    if image_ending(path) != ".npz":
        return None
    others = (path.with_name(path.stem + e) for e in image_endings() if e not in (".npz", ".npy"))
    return next(filter(Path.is_file, others), None)


def placed(chances: Volume, path: Path, reading: Reading) -> Volume:
    """`chances` are those of an .npz, indexed x, y, z and class."""
    if (beside := segmentation_beside(path)) is None:
        return chances
    labels = load_image(beside, "", with_flags(reading, segment=None))
    stored, grid = labels.data.reshape(labels.grid.shape3), labels.grid
    # One of nnU-Net's readers turns images to RAS, and turns only the segmentation back.
    turned, affine = reoriented(stored, grid.to_world, np.eye(4))
    ours = likeliest(chances.data)[0]
    as_stored, as_turned = _agreement(ours, stored), _agreement(ours, turned)
    if max(as_stored, as_turned) < 0.5:
        raise InputError(
            f"{path} does not match {beside.name}, the segmentation beside it, so its voxels "
            "cannot be placed. nnU-Net's first version saved them cropped and turned."
        )
    if as_stored >= as_turned:
        return replace(chances, grid=grid)
    data = [
        reoriented(chances.data[..., n], affine, grid.to_world)[0]
        for n in range(chances.data.shape[3])
    ]
    return replace(chances, data=np.stack(data, axis=-1), grid=grid)


def _agreement(one: np.ndarray, other: np.ndarray) -> float:
    """Post-processing may have removed parts, so it is the share of the smaller foreground."""
    if one.shape != other.shape:
        return 0
    smaller = min(np.count_nonzero(one), np.count_nonzero(other))
    return np.count_nonzero((one == other) & (one != 0)) / smaller if smaller else 1
