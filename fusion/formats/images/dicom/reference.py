"""Read --reference, which is the DICOM series or other image that gives the result its grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fusion.files.reading import Reading, is_dicom, is_path, with_flags
from fusion.formats.images.access import load_image
from fusion.formats.images.dicom.series import read_series
from fusion.formats.images.volume import Volume


def given_reference(reading: Reading) -> Volume | None:
    """Return the reference as a volume without voxels, or None if the user gave none.

    It is read only once, however many files need it.
    """
    source = reading.flags.reference
    if source is None:
        return None
    kept_images = reading.internal.kept_images
    with reading.internal.lock:
        if "reference" not in kept_images:
            kept_images["reference"] = _read_reference(source, reading)
    return kept_images["reference"]


def _read_reference(source: object, reading: Reading) -> Volume:
    if is_path(source) and (Path(source).is_dir() or is_dicom(Path(source))):
        return read_series(Path(source), reading)
    # Only the grid matters, so the image need not hold labels or the chosen segment.
    any_values = with_flags(reading, segment=None, soft=True)
    image = load_image(source, "The reference", any_values)
    spatial_grid = replace(image.grid, shape=image.grid.shape[:3])
    return Volume(image.name, np.empty(0), spatial_grid)
