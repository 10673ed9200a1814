"""Find where the frames of a DICOM SEG lie.

A SEG states no grid. It has a list of frames, each with its own position, in any order. Several
may lie in one slice, one for each segment, and those that would be empty are often left out.
"""

from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.files.reading import Reading
from fusion.formats.images.dicom import geometry
from fusion.formats.images.dicom.datasets import first_item, identity_of
from fusion.formats.images.dicom.reference import given_reference
from fusion.formats.images.grid import LPS_RAS, Grid

#: An axis of the reference lies in the frames' plane if its step along their normal is below this
#: fraction of the largest axis's.
_IN_PLANE = 1e-3


def functional_groups(dataset: Any, keyword: str) -> list[Any]:
    """Return each frame's item of a functional group: its own, or else the shared one, or None."""
    shared_groups = first_item(dataset, "SharedFunctionalGroupsSequence")
    shared_item = None if shared_groups is None else first_item(shared_groups, keyword)
    items = []
    for frame_groups in dataset.PerFrameFunctionalGroupsSequence:
        frame_item = first_item(frame_groups, keyword)
        items.append(shared_item if frame_item is None else frame_item)
    return items


def place_frames(dataset: Any, name: str, reading: Reading) -> tuple[Grid, np.ndarray]:
    """Return the smallest grid that holds the frames, and each frame's slice index in it."""
    positions = _frame_positions(dataset, name)
    orientations = [
        group.ImageOrientationPatient
        for group in functional_groups(dataset, "PlaneOrientationSequence")
    ]
    measures = functional_groups(dataset, "PixelMeasuresSequence")
    layouts = [
        [*orientation, *group.PixelSpacing]
        for orientation, group in zip(orientations, measures, strict=True)
    ]

    normal = geometry.normal_of(orientations[0])
    heights = positions @ normal
    gap = _slice_gap(heights, measures[0], normal, reading)
    slice_indices = np.rint((heights - heights.min()) / gap).astype(int)

    origin = positions[slice_indices.argmin()]
    if slice_indices.any():
        # If the gantry was tilted, this step is not along the normal.
        slice_step = (positions[slice_indices.argmax()] - origin) / slice_indices.max()
    else:
        slice_step = gap * normal
    largest_error = np.abs(positions - origin - slice_indices[:, None] * slice_step).max()
    if geometry.layouts_differ(layouts) or largest_error > geometry.POSITION_TOLERANCE * gap:
        raise InputError(
            f"{name}: its frames are not evenly spaced and parallel, so they do not form a grid."
        )

    affine = geometry.affine_of(orientations[0], measures[0].PixelSpacing, origin, slice_step)
    identity = identity_of(dataset, dataset.get("FrameOfReferenceUID"))
    shape = int(dataset.Columns), int(dataset.Rows), int(slice_indices.max()) + 1
    grid = Grid(shape, affine, identity=identity)
    if not grid.is_sound:
        raise InputError(f"{name} has no usable geometry. Mend its header.")
    return grid, slice_indices


def _frame_positions(dataset: Any, name: str) -> np.ndarray:
    """Return the (frames, 3) positions in patient coordinates, or refuse a SEG that has none."""
    # A slide is recognised first, because it may have no groups for its frames at all.
    is_slide = "TotalPixelMatrixRows" in dataset
    if not is_slide:
        groups = functional_groups(dataset, "PlanePositionSequence")
        if all(group is not None for group in groups):
            return np.array([group.ImagePositionPatient for group in groups], float)
    raise InputError(
        f"{name} is a SEG of a slide or of an image with no place in a patient, which Fusion "
        "does not read. Export it as TIFF."
    )


def _slice_gap(heights: np.ndarray, measures: Any, normal: np.ndarray, reading: Reading) -> float:
    """Infer the gap between slices. The spacing of --reference is trusted over the SEG's own."""
    seg_gap = geometry.positive_length(measures.get("SpacingBetweenSlices"))
    stated_gap = _reference_gap(normal, reading) or seg_gap
    thickness = geometry.positive_length(measures.get("SliceThickness"))
    return geometry.slice_gap(heights, stated_gap, thickness)


def _reference_gap(normal: np.ndarray, reading: Reading) -> float | None:
    """Return the gap between the slices of --reference, if it has slices parallel to the frames."""
    reference = given_reference(reading)
    if reference is None or reference.is_cropped:
        return None
    ras_normal = LPS_RAS[:3, :3] @ normal
    # This is how far one voxel along each of the reference's axes moves along the normal.
    steps = np.abs(ras_normal @ reference.grid.to_world[:3, :3])
    _, second_largest, largest = np.sort(steps)
    if second_largest < _IN_PLANE * largest:
        return float(largest)
    return None
