"""Writing an RT structure set whose contours hold exactly the result's voxels."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from fusion.formats.images.dicom import codes
from fusion.formats.images.dicom.contours import outlines
from fusion.formats.images.dicom.datasets import as_text, item, pydicom
from fusion.formats.images.dicom.placing import Slices
from fusion.formats.images.dicom.rtstruct_in import TYPE
from fusion.formats.images.dicom.seg_out import DESCRIPTION, MAKER, SERIES_NUMBER
from fusion.formats.images.grid import Grid
from fusion.formats.images.segments import Segment
from fusion.version import __version__

# Of the patient, the study and the frame of reference, which the result shares with its scan.
_SHARED = """PatientName PatientID IssuerOfPatientID PatientBirthDate PatientSex
    PatientIdentityRemoved DeidentificationMethod DeidentificationMethodCodeSequence
    StudyInstanceUID StudyDate StudyTime StudyID StudyDescription AccessionNumber
    ReferringPhysicianName FrameOfReferenceUID PositionReferenceIndicator""".split()  # noqa: SIM905
_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"
_CONTOUR_DATA = 0x30060050


def dataset_of(segments: Sequence[Segment], grid: Grid) -> Any:
    slices, scan = Slices.of(grid), grid.series.slices[0]
    dataset = _header(grid.series.slices)
    for number, segment in enumerate(segments, 1):
        dataset.StructureSetROISequence.append(
            item(
                ROINumber=number,
                ReferencedFrameOfReferenceUID=scan.FrameOfReferenceUID,
                ROIName=as_text(segment.legend.name),
                ROIGenerationAlgorithm="AUTOMATIC",
                ROIGenerationDescription=DESCRIPTION,
            )
        )
        shape = item(ReferencedROINumber=number, ROIDisplayColor=[*codes.rgb_of(segment.legend)])
        if contours := [*_contours(segment, slices)]:
            shape.ContourSequence = contours
        dataset.ROIContourSequence.append(shape)
        note = item(
            ObservationNumber=number,
            ReferencedROINumber=number,
            RTROIInterpretedType=segment.legend.role,
            ROIInterpreter=None,
        )
        codes.add_codes(note, segment.legend, TYPE)
        dataset.RTROIObservationsSequence.append(note)
    return dataset


def _header(scan: list[Any]) -> Any:
    first, now, uid = scan[0], datetime.now(), pydicom.uid
    series = item(
        SeriesInstanceUID=first.SeriesInstanceUID, ContourImageSequence=[*map(_link, scan)]
    )
    study = item(
        ReferencedSOPClassUID=_STUDY_CLASS,
        ReferencedSOPInstanceUID=first.StudyInstanceUID,
        RTReferencedSeriesSequence=[series],
    )
    frame = item(FrameOfReferenceUID=first.FrameOfReferenceUID, RTReferencedStudySequence=[study])
    dataset = item(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=uid.RTStructureSetStorage,
        SOPInstanceUID=uid.generate_uid(None),
        SeriesInstanceUID=uid.generate_uid(None),
        Modality="RTSTRUCT",
        SeriesNumber=SERIES_NUMBER,
        SeriesDescription=DESCRIPTION,
        InstanceNumber=1,
        OperatorsName=None,
        Manufacturer=MAKER,
        ManufacturerModelName=MAKER,
        SoftwareVersions=__version__,
        StructureSetLabel="CONSENSUS",
        StructureSetDate=now.strftime("%Y%m%d"),
        StructureSetTime=now.strftime("%H%M%S"),
        ApprovalStatus="UNAPPROVED",
        ReferencedFrameOfReferenceSequence=[frame],
        StructureSetROISequence=[],
        ROIContourSequence=[],
        RTROIObservationsSequence=[],
    )
    first.decode()  # its text may be in another character set
    for keyword in (keyword for keyword in _SHARED if keyword in first):
        dataset.add(first[keyword])
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    # With explicit types, a contour could not be longer than 64 kB.
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    return dataset


def _link(source: Any) -> Any:
    return item(
        ReferencedSOPClassUID=source.SOPClassUID, ReferencedSOPInstanceUID=source.SOPInstanceUID
    )


def _contours(segment: Segment, slices: Slices) -> Iterator[Any]:
    mask = slices.mask(segment)
    for index in np.flatnonzero(mask.any(axis=(1, 2))).tolist():
        rows, columns = (np.flatnonzero(mask[index].any(axis=axis)) for axis in (1, 0))
        part = mask[index, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        for outline in outlines(part.T):
            places = np.column_stack([outline, np.zeros(len(outline))]) + np.array(
                [columns[0], rows[0], index]
            )
            points = places @ slices.to_patient[:3, :3].T + slices.to_patient[:3, 3]
            contour = item(ContourGeometricType="CLOSED_PLANAR", NumberOfContourPoints=len(points))
            contour.add_new(_CONTOUR_DATA, "DS", [f"{value:.5f}" for value in points.ravel()])
            if slices.sources[index] is not None:
                contour.ContourImageSequence = [_link(slices.sources[index])]
            yield contour
