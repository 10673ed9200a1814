"""Write an RT structure set whose contours hold exactly the result's voxels."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from fusion.formats.images.dicom import codes, datasets
from fusion.formats.images.dicom.contours import trace_contours
from fusion.formats.images.dicom.datasets import dicom_text, item, pydicom
from fusion.formats.images.dicom.slices import Slices
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.formats.images.segments import Segment
from fusion.version import __version__

#: The result shares its patient, its study and its frame of reference with the scan.
_COPIED_FROM_THE_SCAN = (
    "PatientName",
    "PatientID",
    "IssuerOfPatientID",
    "PatientBirthDate",
    "PatientSex",
    "PatientIdentityRemoved",
    "DeidentificationMethod",
    "DeidentificationMethodCodeSequence",
    "StudyInstanceUID",
    "StudyDate",
    "StudyTime",
    "StudyID",
    "StudyDescription",
    "AccessionNumber",
    "ReferringPhysicianName",
    "FrameOfReferenceUID",
    "PositionReferenceIndicator",
)
#: The SOP class by which a structure set refers to a study: Detached Study Management.
_STUDY_SOP_CLASS = "1.2.840.10008.3.1.2.3.1"


def dataset_of(segments: Sequence[Segment], grid: Grid) -> Any:
    """Make the structure set of some segments, on a grid that has a `series`.

    Each structure has an item in each of three sequences. They are linked by its ROI number,
    which counts from 1.
    """
    slices = Slices.of(grid)
    dataset = _empty_structure_set(grid.series.slices)
    frame_of_reference = grid.series.slices[0].FrameOfReferenceUID
    for number, segment in enumerate(segments, 1):
        dataset.StructureSetROISequence.append(_roi(number, segment.legend, frame_of_reference))
        dataset.ROIContourSequence.append(_roi_contour(number, segment, slices))
        dataset.RTROIObservationsSequence.append(_observation(number, segment.legend))
    return dataset


def _empty_structure_set(scan_slices: list[Any]) -> Any:
    """Make a structure set that refers to a scan, and has no structures yet."""
    now = datetime.now()
    dataset = item(
        SpecificCharacterSet=datasets.CHARACTER_SET,
        SOPClassUID=pydicom.uid.RTStructureSetStorage,
        SOPInstanceUID=pydicom.uid.generate_uid(prefix=None),
        SeriesInstanceUID=pydicom.uid.generate_uid(prefix=None),
        Modality="RTSTRUCT",
        SeriesNumber=datasets.SERIES_NUMBER,
        SeriesDescription=datasets.SERIES_DESCRIPTION,
        InstanceNumber=1,
        OperatorsName=None,
        Manufacturer=datasets.MANUFACTURER,
        ManufacturerModelName=datasets.MANUFACTURER,
        SoftwareVersions=__version__,
        StructureSetLabel=datasets.CONTENT_LABEL,
        StructureSetDate=now.strftime("%Y%m%d"),
        StructureSetTime=now.strftime("%H%M%S"),
        ApprovalStatus="UNAPPROVED",
        ReferencedFrameOfReferenceSequence=[_reference_to_scan(scan_slices)],
        StructureSetROISequence=[],
        ROIContourSequence=[],
        RTROIObservationsSequence=[],
    )

    first_slice = scan_slices[0]
    first_slice.decode()  # Its text may be in another character set.
    for keyword in _COPIED_FROM_THE_SCAN:
        if keyword in first_slice:
            dataset.add(first_slice[keyword])

    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    # With explicit value representations, a contour could not be longer than 64 kB.
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    return dataset


def _reference_to_scan(scan_slices: list[Any]) -> Any:
    """Make the nested items that name a scan's frame of reference, study, series and slices."""
    first_slice = scan_slices[0]
    series = item(
        SeriesInstanceUID=first_slice.SeriesInstanceUID,
        ContourImageSequence=[_reference_to_slice(header) for header in scan_slices],
    )
    study = item(
        ReferencedSOPClassUID=_STUDY_SOP_CLASS,
        ReferencedSOPInstanceUID=first_slice.StudyInstanceUID,
        RTReferencedSeriesSequence=[series],
    )
    return item(
        FrameOfReferenceUID=first_slice.FrameOfReferenceUID, RTReferencedStudySequence=[study]
    )


def _reference_to_slice(header: Any) -> Any:
    return item(
        ReferencedSOPClassUID=header.SOPClassUID, ReferencedSOPInstanceUID=header.SOPInstanceUID
    )


def _roi(number: int, legend: Legend, frame_of_reference: str) -> Any:
    """Make the item that names a structure, and says how it was made."""
    return item(
        ROINumber=number,
        ReferencedFrameOfReferenceUID=frame_of_reference,
        ROIName=dicom_text(legend.name),
        ROIGenerationAlgorithm="AUTOMATIC",
        ROIGenerationDescription=datasets.SERIES_DESCRIPTION,
    )


def _observation(number: int, legend: Legend) -> Any:
    """Make the item that holds a structure's role and codes."""
    observation = item(
        ObservationNumber=number,
        ReferencedROINumber=number,
        RTROIInterpretedType=legend.role,
        ROIInterpreter=None,
    )
    codes.add_codes(observation, legend, codes.RTSTRUCT_TYPE)
    return observation


def _roi_contour(number: int, segment: Segment, slices: Slices) -> Any:
    """Make the item that holds a structure's colour and contours."""
    rgb = list(codes.rgb_of(segment.legend))
    roi_contour = item(ReferencedROINumber=number, ROIDisplayColor=rgb)
    contour_items = []
    mask = slices.mask(segment)
    for slice_index in np.flatnonzero(mask.any(axis=(1, 2))).tolist():
        for points in _contours_in_slice(mask, slice_index):
            contour_items.append(_contour_item(points, slice_index, slices))
    if contour_items:
        roi_contour.ContourSequence = contour_items
    return roi_contour


def _contours_in_slice(mask: np.ndarray, slice_index: int) -> Iterator[np.ndarray]:
    """Yield the contours of a slice that is not empty, as (points, 3) of column, row and slice.

    The mask is (slices, rows, columns). Only the box around the slice's voxels is traced.
    """
    plane = mask[slice_index]
    rows = np.flatnonzero(plane.any(axis=1))
    columns = np.flatnonzero(plane.any(axis=0))
    box = plane[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    box_start = np.array([columns[0], rows[0], slice_index])
    for polygon in trace_contours(box.T):
        yield np.column_stack([polygon, np.zeros(len(polygon))]) + box_start


def _contour_item(voxel_points: np.ndarray, slice_index: int, slices: Slices) -> Any:
    """Make one contour's item, which refers to the scan's slice if there is one at its height."""
    points = voxel_points @ slices.to_patient[:3, :3].T + slices.to_patient[:3, 3]
    contour = item(
        ContourGeometricType="CLOSED_PLANAR",
        NumberOfContourPoints=len(points),
        ContourData=[f"{coordinate:.5f}" for coordinate in points.ravel()],
    )
    source = slices.sources[slice_index]
    if source is not None:
        contour.ContourImageSequence = [_reference_to_slice(source)]
    return contour
