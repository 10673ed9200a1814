"""Read an RT structure set, by filling its contours on the grid of --reference."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.files.reading import Reading
from fusion.formats.images.alignment import check_same_subject
from fusion.formats.images.dicom import codes, geometry
from fusion.formats.images.dicom.contours import fill_contours
from fusion.formats.images.dicom.datasets import identity_of
from fusion.formats.images.dicom.reference import given_reference
from fusion.formats.images.grid import LPS_RAS, Grid
from fusion.formats.images.legend import Legend, hex_color
from fusion.formats.images.segmentations import is_chosen, volume_from_segments
from fusion.formats.images.segments import Segment
from fusion.formats.images.volume import Volume

#: The types of contour that enclose an area. The others are points and open lines.
_CLOSED_TYPES = ("CLOSED_PLANAR", "CLOSEDPLANAR_XOR")
#: A contour may be this far from its slice, as a fraction of the gap between slices.
_NEAR_A_SLICE = 0.25
#: ROI numbers serve as labels if they are all positive and no larger than this, to fit 16 bits.
_LARGEST_LABEL = 2**16 - 1


class _Structure(NamedTuple):
    """One region of interest (ROI) of a structure set.

    Attributes:
        value: Its label.
        legend: Its name, colour, codes and role.
        contour_items: The datasets of its closed contours.
    """

    value: int
    legend: Legend
    contour_items: list[Any]


def legends_of(dataset: Any) -> dict[int, Legend]:
    """Return each structure's legend, by its label."""
    return {structure.value: structure.legend for structure in _structures_of(dataset)}


def read(dataset: Any, name: str, reading: Reading) -> Volume:
    """Read a structure set as segments on the grid of --reference. `name` is for messages."""
    reference = given_reference(reading)
    if reference is None or reference.grid.affine is None:
        raise InputError(
            f"{name} is an RTSTRUCT, whose contours have no grid. Add --reference with the folder "
            "of its DICOM series, or an image of that scan."
        )
    if reading.flags.soft:
        raise InputError(f"{name} is an RTSTRUCT, which has no probabilities. Leave out --soft.")
    identity = identity_of(dataset, _frame_of_reference(dataset, name))
    identity_only = Volume(name, np.empty(0), Grid((0,), identity=identity))
    check_same_subject([reference, identity_only])

    structures = _structures_of(dataset)
    contours_by_structure = []
    for structure in structures:
        contours_by_structure.append([_world_points(item) for item in structure.contour_items])

    grid = replace(reference.grid, shape=reference.grid.shape3, identity=identity)
    if reference.is_cropped:
        all_contours = [points for contours in contours_by_structure for points in contours]
        grid = _extend_to_hold(all_contours, grid)
        reading.check_limit("voxels", math.prod(grid.shape), f"Voxels in the grid of {name}")
    if grid.series is not None:
        grid = replace(grid, series=replace(grid.series, has_rtstruct_input=True))

    segments = []
    for structure, contours in zip(structures, contours_by_structure, strict=True):
        # A structure that --segment does not choose is needed only for its name.
        contours_to_fill = contours if is_chosen(structure.legend, reading) else []
        segments.append(_segment_of(structure, contours_to_fill, grid, name))
    return replace(volume_from_segments(name, grid, segments, reading), is_thresholded=True)


def _frame_of_reference(dataset: Any, name: str) -> str | None:
    """Return the UID of the frame of reference that the structures share, if any states one."""
    uids = {
        str(roi.get("ReferencedFrameOfReferenceUID", "")) for roi in dataset.StructureSetROISequence
    }
    uids.discard("")
    if len(uids) > 1:
        raise InputError(
            f"{name} has structures in several frames of reference. Export those of one scan."
        )
    return uids.pop() if uids else None


def _structures_of(dataset: Any) -> list[_Structure]:
    """Gather each structure from the three sequences that describe it.

    One that has only points or open lines encloses nothing, and is left out. One that has no
    contours at all is kept, as an empty structure.
    """
    roi_contours = _by_roi_number(dataset.ROIContourSequence)
    observations = _by_roi_number(dataset.get("RTROIObservationsSequence", ()))
    rois = dataset.StructureSetROISequence
    numbers_are_labels = all(0 < int(roi.ROINumber) <= _LARGEST_LABEL for roi in rois)

    structures = []
    for position, roi in enumerate(rois, 1):
        number = int(roi.ROINumber)
        roi_contour = roi_contours.get(number, {})
        items = roi_contour.get("ContourSequence") or []
        closed_items = [item for item in items if item.ContourGeometricType in _CLOSED_TYPES]
        if items and not closed_items:
            continue
        observation = observations.get(number, {})
        rgb = roi_contour.get("ROIDisplayColor")
        legend = Legend(
            name=str(roi.get("ROIName") or f"ROI {number}"),
            color=hex_color(float(part) for part in rgb) if rgb else None,
            terminology=codes.terminology_of(observation, codes.RTSTRUCT_TYPE),
            role=observation.get("RTROIInterpretedType") or None,
        )
        value = number if numbers_are_labels else position
        structures.append(_Structure(value, legend, closed_items))
    return structures


def _by_roi_number(sequence: Any) -> dict[int, Any]:
    return {item.ReferencedROINumber: item for item in sequence}


def _world_points(contour_item: Any) -> np.ndarray:
    """Return a contour as (points, 4) homogeneous coordinates, in RAS millimetres."""
    # The text is parsed here for speed, since pydicom would make an object of each number.
    numbers = contour_item.get_item("ContourData").value
    if isinstance(numbers, bytes):
        numbers = numbers.rstrip(b" \0").split(b"\\")
    points = np.array(numbers, float).reshape(-1, 3)
    if not np.isfinite(points).all():
        raise ValueError("a contour has a coordinate that is not a finite number")
    return np.column_stack([points, np.ones(len(points))]) @ LPS_RAS


def _extend_to_hold(contours: list[np.ndarray], grid: Grid) -> Grid:
    """Repeat the grid of a single slice, at the contours' spacing, until it holds them all."""
    if not contours:
        return grid
    affine = grid.to_world.copy()
    thickness = float(grid.spacing[2])
    centres = np.array([np.linalg.solve(affine, points.mean(axis=0)) for points in contours])
    heights = centres[:, 2] * thickness
    gap = geometry.slice_gap(heights, stated_gap=None, thickness=thickness)
    slice_indices = np.rint(heights / gap)

    # Space the slices by that gap, and move the origin to the lowest contour's slice.
    affine[:3, 2] *= gap / thickness
    affine[:, 3] = affine @ [0, 0, slice_indices.min(), 1]
    slice_count = int(np.ptp(slice_indices)) + 1
    return replace(grid, shape=(*grid.shape[:2], slice_count), affine=affine)


def _segment_of(
    structure: _Structure, world_contours: list[np.ndarray], grid: Grid, name: str
) -> Segment:
    """Fill a structure's contours, within the smallest box of the grid that holds them."""
    contours = _voxel_contours(world_contours, grid)
    if not contours:
        return Segment.of(structure.value, structure.legend, np.zeros((1, 1, 1), bool))

    subject = f"{name}: the structure '{structure.legend.name}'"
    slice_axis = _flattest_axis(contours)
    contours_by_slice = _group_by_slice(contours, slice_axis, subject)
    all_points = np.vstack(contours)
    if (all_points < -1).any() or (all_points > grid.shape).any():
        warn(f"{subject} reaches beyond the grid of --reference, and is cut off there.")
    if len(contours_by_slice) > 2 and np.diff(sorted(contours_by_slice)).min() > 1:
        warn(f"{subject} has no contours on neighbouring slices. Those between are left empty.")

    box_start = np.floor(all_points.min(axis=0)).clip(0, grid.shape).astype(int)
    box_stop = (np.ceil(all_points.max(axis=0)) + 1).clip(0, grid.shape).astype(int)
    mask = np.zeros(box_stop - box_start, bool)
    planes = np.moveaxis(mask, slice_axis, 0)  # This is a view, so filling it fills the mask.
    plane_axes = [axis for axis in range(3) if axis != slice_axis]
    for slice_index, slice_contours in contours_by_slice.items():
        index_in_box = slice_index - box_start[slice_axis]
        if 0 <= index_in_box < len(planes):
            polygons = [(points - box_start)[:, plane_axes] for points in slice_contours]
            planes[index_in_box] = fill_contours(polygons, planes.shape[1:])
    return Segment.of(structure.value, structure.legend, mask, box_start.tolist())


def _voxel_contours(world_contours: list[np.ndarray], grid: Grid) -> list[np.ndarray]:
    """Convert contours to (points, 3) voxel coordinates.

    Those of fewer than three points are dropped. So are repeats, since by the even-odd rule a
    contour that is given twice would cancel itself.
    """
    unique = {points.tobytes(): points for points in world_contours if len(points) > 2}
    return [np.linalg.solve(grid.to_world, points.T)[:3].T for points in unique.values()]


def _flattest_axis(contours: list[np.ndarray]) -> int:
    """Return the axis along which the contours extend least, which is that of their slices.

    It need not be the third, as a reference that is not DICOM may have its axes in any order.
    """
    extents = [np.ptp(points, axis=0) for points in contours]
    return int(np.max(extents, axis=0).argmin())


def _group_by_slice(
    contours: list[np.ndarray], slice_axis: int, subject: str
) -> dict[int, list[np.ndarray]]:
    """Group contours by the index of their slice, and refuse any that does not lie in one."""
    contours_by_slice = defaultdict(list)
    for points in contours:
        slice_index = round(points[0, slice_axis])
        if np.abs(points[:, slice_axis] - slice_index).max() > _NEAR_A_SLICE:
            raise InputError(
                f"{subject} has contours that do not lie in the slices of --reference. Give the "
                "scan that they were drawn on."
            )
        contours_by_slice[slice_index].append(points)
    return contours_by_slice
