"""--reference: a DICOM series, or any image, that gives the grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fusion.files.reading import Reading, is_dicom, is_path, with_flags
from fusion.formats.images.access import load_image
from fusion.formats.images.dicom.series import read_series
from fusion.formats.images.volume import Volume


def given_reference(reading: Reading) -> Volume | None:
    """Without voxels. It is read once, however many files need it."""
    if (source := reading.flags.reference) is None:
        return None
    with reading.internal.lock:
        if "reference" not in reading.internal.kept_images:
            reading.internal.kept_images["reference"] = _read(source, reading)
    return reading.internal.kept_images["reference"]


def _read(source: object, reading: Reading) -> Volume:
    if is_path(source) and (Path(source).is_dir() or is_dicom(Path(source))):
        return read_series(Path(source), reading)
    image = load_image(source, "The reference", with_flags(reading, segment=None, soft=True))
    return Volume(image.name, np.empty(0), replace(image.grid, shape=image.grid.shape[:3]))
