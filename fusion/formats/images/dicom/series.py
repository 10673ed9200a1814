"""Read the scan that segmentations refer to: its slices' headers, their grid and their pixels."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.files.reading import Reading, damage_reported, is_dicom
from fusion.formats.images.dicom import geometry
from fusion.formats.images.dicom.datasets import identity_of, read_dataset, require_extra
from fusion.formats.images.grid import Grid
from fusion.formats.images.volume import Volume

#: These attributes must be present, if only empty, but anonymisers often remove them.
_REQUIRED_ATTRIBUTES = (
    "PatientName",
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "StudyDate",
    "StudyTime",
    "StudyID",
    "AccessionNumber",
    "ReferringPhysicianName",
    "PositionReferenceIndicator",
    "SliceThickness",
)


@dataclass(frozen=True, eq=False)
class Series:
    """The DICOM series that a grid came from, and that DICOM output refers to.

    Attributes:
        slices: The slices' datasets without pixels, in the order of `affine`'s third axis.
        affine: The (4, 4) map from column, row and slice to RAS millimetres.
        has_rtstruct_input: Whether an RTSTRUCT was read onto this series. If so, the result is
            one too, unless its name asks for a SEG.
    """

    slices: list[Any] = field(repr=False)
    affine: np.ndarray
    has_rtstruct_input: bool = False


def read_series(source: Path, reading: Reading) -> Volume:
    """Read the grid of the one series in a folder, or of a single slice, without any voxels.

    A single slice counts as cropped, so that the result's grid may reach beyond it.
    """
    if source.is_dir():
        files = sorted(file for file in source.iterdir() if is_dicom(file))
    else:
        files = [source]
    require_extra()
    slices = _read_slice_headers(files, source, reading)
    with damage_reported(source, "a DICOM series"):
        grid = _grid_of(slices, source)
    if not grid.is_sound:
        raise InputError(f"{source} has no usable geometry. Mend its headers.")
    return Volume(str(source), np.empty(0), grid, is_cropped=len(slices) == 1)


def _read_slice_headers(files: list[Path], source: Path, reading: Reading) -> list[Any]:
    """Return the header of each slice among some files, and check that they are of one series.

    Segmentations, plans and doses may lie beside a scan, and are passed over.
    """
    slices_by_uid = {}  # Two copies of a slice count as one.
    for file in files:
        with damage_reported(file, "a DICOM file"):
            header = read_dataset(reading.file(file), with_pixels=False)
            if "ImagePositionPatient" not in header or header.get("NumberOfFrames", 1) > 1:
                continue
            slices_by_uid[header.SOPInstanceUID] = header
            for keyword in _REQUIRED_ATTRIBUTES:
                header.setdefault(keyword, None)

    slices = list(slices_by_uid.values())
    if not slices:
        raise InputError(
            f"{source} has no slices of a DICOM scan. Give --reference the folder that holds them, "
            "with a file for each slice. A multi-frame file can be given as NIfTI, for its grid."
        )
    series_uids = {header.get("SeriesInstanceUID") for header in slices}
    if len(series_uids) > 1:
        raise InputError(
            f"{source} holds {len(series_uids)} DICOM series. Give --reference a folder of one."
        )
    return slices


def _grid_of(slices: list[Any], source: Path) -> Grid:
    """Stack slices, given in any order, into a grid whose `series` holds them by height."""
    template = slices[0]  # Any slice can supply the attributes that they all share.
    normal = geometry.normal_of(template.ImageOrientationPatient)
    slices = sorted(slices, key=lambda header: _position_of(header) @ normal)
    positions = np.array([_position_of(header) for header in slices])

    stated_gap = geometry.positive_length(
        template.get("SpacingBetweenSlices") or template.SliceThickness
    )
    if len(slices) > 1:
        slice_step = (positions[-1] - positions[0]) / (len(slices) - 1)
    else:
        slice_step = (stated_gap or 1) * normal
    _check_same_layout(slices, source)
    _check_evenly_spaced(positions, slice_step, source)

    affine = geometry.affine_of(
        template.ImageOrientationPatient, template.PixelSpacing, positions[0], slice_step
    )
    shape = int(template.Columns), int(template.Rows), len(slices)
    identity = identity_of(template, template.FrameOfReferenceUID)
    return Grid(shape, affine, identity=identity, series=Series(slices, affine))


def _position_of(header: Any) -> np.ndarray:
    return np.array(header.ImagePositionPatient, float)


def _check_same_layout(slices: list[Any], source: Path) -> None:
    layouts = [
        [header.Rows, header.Columns, *header.PixelSpacing, *header.ImageOrientationPatient]
        for header in slices
    ]
    if geometry.layouts_differ(layouts):
        raise InputError(
            f"The slices in {source} differ in size or direction, so they do not form a grid."
        )


def _check_evenly_spaced(positions: np.ndarray, slice_step: np.ndarray, source: Path) -> None:
    """Check that each of the (slices, 3) positions is one step on from the one before."""
    expected_offsets = np.arange(len(positions))[:, None] * slice_step
    largest_error = np.abs(positions - positions[0] - expected_offsets).max()
    is_even = largest_error < geometry.POSITION_TOLERANCE * np.linalg.norm(slice_step)
    if not is_even:
        raise InputError(
            f"The slices in {source} are not evenly spaced. Some may be missing or repeated."
        )


def read_scan(source: Path, reading: Reading) -> Volume:
    """Read a series with its voxels, rescaled as its headers say, for a report to draw on."""
    series = read_series(source, reading)
    planes = []
    for header in series.grid.series.slices:
        with damage_reported(header.filename, "a slice whose pixels pydicom can decode"):
            dataset = read_dataset(Path(header.filename))
            slope = dataset.get("RescaleSlope") or 1
            intercept = dataset.get("RescaleIntercept") or 0
            planes.append(np.float32(dataset.pixel_array.T * float(slope) + float(intercept)))
    return Volume(series.name, np.stack(planes, axis=2), series.grid)
