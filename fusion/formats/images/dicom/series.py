"""The scan that segmentations refer to: its slices' headers, and their grid."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.files.reading import Reading, damage_reported, is_dicom
from fusion.formats.images.dicom import datasets
from fusion.formats.images.grid import Grid
from fusion.formats.images.volume import Volume

# Attributes that must be present, if only empty, and that anonymisers often remove.
_REQUIRED = """PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime StudyID
    AccessionNumber ReferringPhysicianName PositionReferenceIndicator SliceThickness""".split()  # noqa: SIM905


@dataclass(frozen=True, eq=False)
class Series:
    """Attributes:
    slices: Their datasets without pixels, in the order of `affine`'s third axis.
    is_contoured: The raters gave structure sets, so a result is one too unless its name objects.
    """

    slices: list[Any] = field(repr=False)
    affine: np.ndarray
    is_contoured: bool = False


def read_series(source: Path, reading: Reading) -> Volume:
    """A folder's one series, or one slice. A slice is cropped: the grid may reach beyond it."""
    files = sorted(filter(is_dicom, source.iterdir())) if source.is_dir() else [source]
    datasets.require_extra()
    slices = _slices(files, source, reading)
    with damage_reported(source, "a DICOM series"):
        first, normal = slices[0], datasets.normal_of(slices[0].ImageOrientationPatient)
        slices.sort(key=lambda one: np.array(one.ImagePositionPatient, float) @ normal)
        places = np.array([one.ImagePositionPatient for one in slices], float)
        stated = first.get("SpacingBetweenSlices") or first.SliceThickness
        step = (datasets.number(stated) or 1) * normal
        step = (places[-1] - places[0]) / (len(places) - 1) if slices[1:] else step
        _check_even(slices, places, step, source)
        affine = datasets.affine_of(
            first.ImageOrientationPatient, first.PixelSpacing, places[0], step
        )
        shape = int(first.Columns), int(first.Rows), len(slices)
        identity = datasets.identity_of(first, first.FrameOfReferenceUID)
    grid = Grid(shape, affine, identity=identity, series=Series(slices, affine))
    if not grid.is_sound:
        raise InputError(f"{source} has no usable geometry. Mend its headers.")
    return Volume(str(source), np.empty(0), grid, is_cropped=len(slices) == 1)


def _slices(files: list[Path], source: Path, reading: Reading) -> list[Any]:
    """Segmentations, plans and doses may lie beside a scan, and are passed over."""
    found = {}
    for file in files:
        with damage_reported(file, "a DICOM file"):
            dataset = datasets.opened(reading.file(file), with_pixels=False)
            if "ImagePositionPatient" in dataset and not dataset.get("NumberOfFrames", 1) > 1:
                found[dataset.SOPInstanceUID] = dataset
                for keyword in _REQUIRED:
                    dataset.setdefault(keyword, None)
    if not found:
        raise InputError(
            f"{source} has no slices of a DICOM scan. Give --reference the folder that holds them, "
            "with a file for each slice. A multi-frame file can be given as NIfTI, for its grid."
        )
    if (count := len({one.get("SeriesInstanceUID") for one in found.values()})) > 1:
        raise InputError(f"{source} holds {count} DICOM series. Give --reference a folder of one.")
    return list(found.values())


def _check_even(slices: list[Any], places: np.ndarray, step: np.ndarray, source: Path) -> None:
    layouts = [
        [one.Rows, one.Columns, *one.PixelSpacing, *one.ImageOrientationPatient] for one in slices
    ]
    if np.ptp(np.array(layouts, float), axis=0).max() > 1e-3:
        raise InputError(f"The slices in {source} differ in size or direction, so are no one grid.")
    strays = places - places[0] - np.arange(len(places))[:, None] * step
    if not np.abs(strays).max() < datasets.IN_PLACE * np.linalg.norm(step):
        raise InputError(
            f"The slices in {source} are not evenly spaced. Some may be missing or repeated."
        )


def read_scan(source: Path, reading: Reading) -> Volume:
    """The same with its voxels, to draw on."""
    outline, planes = read_series(source, reading), []
    for header in outline.grid.series.slices:
        with damage_reported(header.filename, "a slice whose pixels pydicom can decode"):
            whole = datasets.opened(Path(header.filename))
            slope, intercept = whole.get("RescaleSlope") or 1, whole.get("RescaleIntercept") or 0
            planes.append(np.float32(whole.pixel_array.T * float(slope) + float(intercept)))
    return Volume(outline.name, np.stack(planes, axis=2), outline.grid)
