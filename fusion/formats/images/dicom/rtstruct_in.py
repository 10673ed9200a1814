"""Reading an RT structure set onto the grid of --reference."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.files.reading import Reading
from fusion.formats.images.alignment import check_same_subject
from fusion.formats.images.dicom import codes, datasets
from fusion.formats.images.dicom.contours import filled
from fusion.formats.images.dicom.reference import given_reference
from fusion.formats.images.grid import LPS_RAS, Grid
from fusion.formats.images.legend import Legend, hex_color
from fusion.formats.images.segmentations import is_chosen, segmented
from fusion.formats.images.segments import Segment
from fusion.formats.images.volume import Volume

TYPE = "RTROIIdentificationCodeSequence"
_CLOSED = ("CLOSED_PLANAR", "CLOSEDPLANAR_XOR")
_NEAR_A_SLICE = 0.25  # of the gap between slices


def legends_of(dataset: Any) -> dict[int, Legend]:
    return {value: legend for value, legend, _ in _structures(dataset)}


def _structures(dataset: Any) -> list[tuple[int, Legend, list[Any]]]:
    """Each one's value, legend and contours. Points and open lines enclose nothing."""
    shapes = {item.ReferencedROINumber: item for item in dataset.ROIContourSequence}
    notes = {
        item.ReferencedROINumber: item for item in dataset.get("RTROIObservationsSequence", ())
    }
    numbers, found = [int(roi.ROINumber) for roi in dataset.StructureSetROISequence], []
    are_values = min(numbers, default=1) > 0 and max(numbers, default=1) < 2**16
    for place, (number, roi) in enumerate(
        zip(numbers, dataset.StructureSetROISequence, strict=True), 1
    ):
        shape, note = shapes.get(number, {}), notes.get(number, {})
        contours, rgb = shape.get("ContourSequence") or [], shape.get("ROIDisplayColor")
        closed = [contour for contour in contours if contour.ContourGeometricType in _CLOSED]
        if closed or not contours:
            name = str(roi.get("ROIName") or f"ROI {number}")
            color = hex_color(map(float, rgb)) if rgb else None
            role = note.get("RTROIInterpretedType") or None
            legend = Legend(name, color, codes.terminology_of(note, TYPE), role)
            found.append((number if are_values else place, legend, closed))
    return found


def read(dataset: Any, name: str, reading: Reading) -> Volume:
    if (reference := given_reference(reading)) is None or reference.grid.affine is None:
        raise InputError(
            f"{name} is an RTSTRUCT, whose contours have no grid. Add --reference with the folder "
            "of its DICOM series, or an image of that scan."
        )
    if reading.flags.soft:
        raise InputError(f"{name} is an RTSTRUCT, which has no probabilities. Leave out --soft.")
    frames = {
        str(roi.get("ReferencedFrameOfReferenceUID", "")) for roi in dataset.StructureSetROISequence
    }
    if len(frames - {""}) > 1:
        raise InputError(
            f"{name} has structures in several frames of reference. Export one scan's."
        )
    identity = datasets.identity_of(dataset, max(frames, default=None))
    check_same_subject([reference, Volume(name, np.empty(0), Grid((0,), identity=identity))])
    structures = [(v, legend, [*map(_points, own)]) for v, legend, own in _structures(dataset)]
    grid = replace(reference.grid, shape=reference.grid.shape3, identity=identity)
    if reference.is_cropped:
        grid = _extended(grid, [points for _, _, own in structures for points in own])
        reading.check_limit("voxels", math.prod(grid.shape), f"Voxels in the grid of {name}")
    if grid.series is not None:
        grid = replace(grid, series=replace(grid.series, is_contoured=True))
    segments = []
    for value, legend, contours in structures:
        wanted = contours if is_chosen(legend, reading) else []
        subject = f"{name}: the structure '{legend.name}'"
        segments.append(Segment.of(value, legend, *_voxels(wanted, grid, subject)))
    return replace(segmented(name, grid, segments, reading), is_thresholded=True)


def _points(contour: Any) -> np.ndarray:
    """(points, 4) In RAS. The text is parsed here, since pydicom makes an object of each number."""
    raw = contour.get_item("ContourData").value
    values = raw.rstrip(b" \0").split(b"\\") if isinstance(raw, bytes) else raw
    points = np.array(values, float).reshape(-1, 3)
    if not np.isfinite(points).all():
        raise ValueError("a contour has a point that is no number")
    return np.column_stack([points, np.ones(len(points))]) @ LPS_RAS


def _extended(grid: Grid, contours: list[np.ndarray]) -> Grid:
    """One slice's grid, repeated at the contours' spacing until it holds them all."""
    affine, thickness = grid.to_world.copy(), float(grid.spacing[2])
    heights = np.array([np.linalg.solve(affine, points.mean(axis=0))[2] for points in contours])
    if not len(heights):
        return grid
    gap = datasets.gap_between(heights * thickness, None, thickness)
    slices = np.rint(heights * thickness / gap)
    affine[:3, 2] *= gap / thickness
    affine[:, 3] = affine @ [0, 0, slices.min(), 1]
    return replace(grid, shape=(*grid.shape[:2], int(np.ptp(slices)) + 1), affine=affine)


def _voxels(contours: list[np.ndarray], grid: Grid, subject: str) -> tuple[np.ndarray, list[int]]:
    """A part of the grid that holds a structure, and its corner."""
    # The same contour twice would cancel itself.
    unique = {points.tobytes(): points for points in contours if len(points) > 2}
    placed = [np.linalg.solve(grid.to_world, points.T)[:3].T for points in unique.values()]
    if not placed:
        return np.zeros((1, 1, 1), bool), [0, 0, 0]
    axis = int(np.max([np.ptp(points, axis=0) for points in placed], axis=0).argmin())
    plane = [n for n in range(3) if n != axis]
    by_slice = defaultdict(list)
    for points in placed:
        by_slice[index := round(points[0, axis])].append(points)
        if np.abs(points[:, axis] - index).max() > _NEAR_A_SLICE:
            raise InputError(
                f"{subject} has contours that do not lie in the slices of --reference. Give the "
                "scan that they were drawn on."
            )
    every = np.vstack(placed)
    low = np.floor(every.min(axis=0)).clip(0, grid.shape).astype(int)
    high = (np.ceil(every.max(axis=0)) + 1).clip(0, grid.shape).astype(int)
    if (every < -1).any() or (every > grid.shape).any():
        warn(f"{subject} reaches beyond the grid of --reference, and is cut off there.")
    if len(by_slice) > 2 and np.diff(sorted(by_slice)).min() > 1:
        warn(f"{subject} has no contours on neighbouring slices. Those between are left empty.")
    part = np.zeros(high - low, bool)
    slices = np.moveaxis(part, axis, 0)
    for index, own in by_slice.items():
        if low[axis] <= index < high[axis]:
            slices[index - low[axis]] = filled([(p - low)[:, plane] for p in own], slices.shape[1:])
    return part, low.tolist()
