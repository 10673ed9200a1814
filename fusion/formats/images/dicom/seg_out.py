"""Writing a binary DICOM SEG, the kind that every viewer reads and that may overlap."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fusion.core.errors import OutputError
from fusion.formats.images.dicom import codes
from fusion.formats.images.dicom.datasets import as_text, highdicom
from fusion.formats.images.dicom.placing import Slices
from fusion.formats.images.dicom.seg_in import TYPE
from fusion.formats.images.grid import Grid
from fusion.formats.images.segments import Segment, painted
from fusion.version import __version__

_TISSUE = "85756007", "SCT", "Tissue"  # for a segment that has no codes, as in Slicer
_ALGORITHM_FAMILY = "123110", "DCM", "Artificial Intelligence"  # the nearest that DICOM lists
SERIES_NUMBER, DESCRIPTION, MAKER = 900, "Consensus of several raters", "Fusion"


def dataset_of(segments: Sequence[Segment], grid: Grid) -> Any:
    slices = Slices.of(grid)
    is_whole = len(slices.sources) == len(grid.series.slices) and None not in slices.sources
    try:
        return highdicom.seg.Segmentation(
            source_images=slices.sources if is_whole else grid.series.slices,
            pixel_array=_pixels(segments, slices),
            segmentation_type="BINARY",
            segment_descriptions=[_described(n, s) for n, s in enumerate(segments, 1)],
            series_instance_uid=highdicom.UID(),
            series_number=SERIES_NUMBER,
            sop_instance_uid=highdicom.UID(),
            instance_number=1,
            manufacturer=MAKER,
            manufacturer_model_name=MAKER,
            software_versions=__version__,
            device_serial_number="0",
            series_description=DESCRIPTION,
            content_label="CONSENSUS",
            specific_character_set="ISO_IR 192",
            omit_empty_frames=any(segment.inside.any() for segment in segments),
            pixel_measures=_measures(slices),
            plane_positions=None if is_whole else _positions(slices),
        )
    except (ValueError, AttributeError) as error:  # its text may quote the patient's details
        raise OutputError(
            "No valid SEG can be made from the headers of --reference. Write .seg.nrrd, or mend "
            "them; dciodvfy shows what is wrong."
        ) from error


def _pixels(segments: Sequence[Segment], slices: Slices) -> np.ndarray:
    """Segment numbers, or where that cannot be, a mask for each along a last axis."""
    shape = slices.shape[::-1]
    if painted(segments, slices.grid.shape3)[1]:
        masks = np.zeros((len(segments), *shape), np.uint8)
        for mask, segment in zip(masks, segments, strict=True):
            mask[slices.mask(segment)] = 1
        return np.moveaxis(masks, 0, -1)
    numbers = np.zeros(shape, np.min_scalar_type(len(segments)))
    for number, segment in enumerate(segments, 1):
        numbers[slices.mask(segment)] = number
    return numbers


def _described(number: int, segment: Segment) -> Any:
    tissue, family = (highdicom.sr.CodedConcept(*code) for code in (_TISSUE, _ALGORITHM_FAMILY))
    item = highdicom.seg.SegmentDescription(
        number,
        as_text(segment.legend.name),
        tissue,
        tissue,
        "AUTOMATIC",
        highdicom.AlgorithmIdentificationSequence(MAKER, family, __version__),
        display_color=highdicom.color.CIELabColor.from_rgb(*codes.rgb_of(segment.legend)),
    )
    codes.add_codes(item, segment.legend, TYPE)
    return item


def _measures(slices: Slices) -> Any:
    """With the spacing, so that a reader can place frames between which empty ones are left out."""
    across, down, step = slices.to_patient[:3, :3].T
    gap = abs(step @ np.cross(across, down)) / np.linalg.norm(np.cross(across, down))
    first = slices.grid.series.slices[0]
    thickness = first.SliceThickness or round(gap, 6)
    return highdicom.PixelMeasuresSequence(first.PixelSpacing, thickness, round(gap, 6))


def _positions(slices: Slices) -> list[Any]:
    corners = (slices.to_patient @ [0, 0, index, 1] for index in range(slices.shape[2]))
    return [highdicom.PlanePositionSequence("PATIENT", c[:3].round(6).tolist()) for c in corners]
