"""Write a binary DICOM SEG. Every viewer reads that type, and its segments may overlap."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fusion.core.errors import OutputError
from fusion.formats.images.dicom import codes, datasets
from fusion.formats.images.dicom.datasets import dicom_text, highdicom
from fusion.formats.images.dicom.slices import Slices
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.formats.images.segments import Segment, painted
from fusion.version import __version__

#: The category and type of a segment that has no codes, as in Slicer.
_TISSUE_CODE = ("85756007", "SCT", "Tissue")
#: This is the nearest to label fusion of the families of algorithm that DICOM lists.
_ALGORITHM_FAMILY_CODE = ("123110", "DCM", "Artificial Intelligence")
#: Millimetres are rounded, because DICOM holds a number as text of at most 16 characters.
_DECIMALS = 6


def dataset_of(segments: Sequence[Segment], grid: Grid) -> Any:
    """Make the SEG of some segments, numbered from 1, on a grid that has a `series`."""
    slices = Slices.of(grid)
    # If the result has just the scan's slices, highdicom takes each frame's position from them.
    matches_scan = len(slices.sources) == len(grid.series.slices) and None not in slices.sources
    has_voxels = any(segment.inside.any() for segment in segments)
    try:
        descriptions = [
            _segment_description(number, segment.legend)
            for number, segment in enumerate(segments, 1)
        ]
        return highdicom.seg.Segmentation(
            source_images=slices.sources if matches_scan else grid.series.slices,
            pixel_array=_pixel_array(segments, slices),
            segmentation_type="BINARY",
            segment_descriptions=descriptions,
            series_instance_uid=highdicom.UID(),
            series_number=datasets.SERIES_NUMBER,
            sop_instance_uid=highdicom.UID(),
            instance_number=1,
            manufacturer=datasets.MANUFACTURER,
            manufacturer_model_name=datasets.MANUFACTURER,
            software_versions=__version__,
            device_serial_number="0",
            series_description=datasets.SERIES_DESCRIPTION,
            content_label=datasets.CONTENT_LABEL,
            specific_character_set=datasets.CHARACTER_SET,
            omit_empty_frames=has_voxels,  # A file must keep at least one frame.
            pixel_measures=_pixel_measures(slices),
            plane_positions=None if matches_scan else _plane_positions(slices),
        )
    except (ValueError, AttributeError) as error:
        # The error's text is not passed on, because it may quote the patient's details.
        raise OutputError(
            "No valid SEG can be made from the headers of --reference. Write .seg.nrrd, or mend "
            "them; dciodvfy shows what is wrong."
        ) from error


def _pixel_array(segments: Sequence[Segment], slices: Slices) -> np.ndarray:
    """Return the segments' voxels in one of the two forms that highdicom takes.

    That is a (slices, rows, columns) array of segment numbers, or if any segments overlap, a
    (slices, rows, columns, segments) array of masks.
    """
    shape = slices.shape[::-1]
    if _any_overlap(segments, slices.grid):
        masks = np.zeros((len(segments), *shape), np.uint8)
        for mask, segment in zip(masks, segments, strict=True):
            mask[slices.mask(segment)] = 1
        return np.moveaxis(masks, 0, -1)
    numbers = np.zeros(shape, np.min_scalar_type(len(segments)))
    for number, segment in enumerate(segments, 1):
        numbers[slices.mask(segment)] = number
    return numbers


def _any_overlap(segments: Sequence[Segment], grid: Grid) -> bool:
    _, overlapping_names = painted(segments, grid.shape3)
    return overlapping_names is not None


def _segment_description(number: int, legend: Legend) -> Any:
    """Make the item that holds a segment's name, colour and codes, and says how it was made."""
    tissue = highdicom.sr.CodedConcept(*_TISSUE_CODE)
    family = highdicom.sr.CodedConcept(*_ALGORITHM_FAMILY_CODE)
    description = highdicom.seg.SegmentDescription(
        segment_number=number,
        segment_label=dicom_text(legend.name),
        segmented_property_category=tissue,
        segmented_property_type=tissue,
        algorithm_type="AUTOMATIC",
        algorithm_identification=highdicom.AlgorithmIdentificationSequence(
            name=datasets.MANUFACTURER, family=family, version=__version__
        ),
        display_color=highdicom.color.CIELabColor.from_rgb(*codes.rgb_of(legend)),
    )
    codes.add_codes(description, legend, codes.SEG_TYPE)
    return description


def _pixel_measures(slices: Slices) -> Any:
    """Make the sequence that states the voxels' size.

    It includes the gap between slices, which a reader needs where empty frames are left out.
    """
    column_step, row_step, slice_step = slices.to_patient[:3, :3].T
    normal = np.cross(column_step, row_step)
    gap = round(abs(slice_step @ normal) / np.linalg.norm(normal), _DECIMALS)
    first_slice = slices.grid.series.slices[0]
    return highdicom.PixelMeasuresSequence(
        pixel_spacing=first_slice.PixelSpacing,
        slice_thickness=first_slice.SliceThickness or gap,
        spacing_between_slices=gap,
    )


def _plane_positions(slices: Slices) -> list[Any]:
    """Make the sequence that states each slice's position in the patient."""
    plane_positions = []
    for index in range(slices.shape[2]):
        position = (slices.to_patient @ [0, 0, index, 1])[:3].round(_DECIMALS)
        plane_positions.append(highdicom.PlanePositionSequence("PATIENT", position.tolist()))
    return plane_positions
