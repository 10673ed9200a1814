"""Measure the distances, in millimetres, between the surfaces of two images' labels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.notices import progress
from fusion.core.ratings import Label
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.formats.images.segments import Segment
from fusion.kinds.images.marching_cubes import cell_areas, cell_codes
from fusion.kinds.ratings.score import LabelPair


class _Surface(NamedTuple):
    """The surface of one label in one image.

    Attributes:
        points: (points, 3) Positions on it, in millimetres.
        weights: (points,) How much each point counts.
    """

    points: np.ndarray
    weights: np.ndarray


class DirectedDistances(NamedTuple):
    """The distances from one surface to another.

    Attributes:
        distances: (points,) From each point of the first surface to the nearest of the second.
        weights: (points,) How much each point counts.
    """

    distances: np.ndarray
    weights: np.ndarray


def surface_distances(
    pair: LabelPair, grid: Grid, by_area: bool
) -> Iterator[tuple[Label, list[DirectedDistances]]]:
    """Yield each label with its distances from the result to the truth, and back.

    The list of the two directions is empty if either image has no surface for that label.

    Args:
        pair: The two images.
        grid: The grid that they are on.
        by_area: Whether a surface is made of marching cubes' cells, which are weighted by their
            area. Otherwise it is made of voxels, which all count alike.
    """
    from scipy.spatial import KDTree

    def directed(start: _Surface, end: _Surface) -> DirectedDistances:
        distances, _ = KDTree(end.points).query(start.points)
        return DirectedDistances(distances, start.weights)

    if grid.on_surface:
        raise OptionError(
            "Distances cannot be measured on surface labels, which come without their mesh."
        )
    labels = list(pair.overlaps)
    surfaces = _cell_surfaces(pair, grid) if by_area else _voxel_surfaces(pair, grid)
    for done, (label, (result, truth)) in enumerate(zip(labels, surfaces, strict=True), 1):
        if len(result.points) and len(truth.points):
            yield label, [directed(result, truth), directed(truth, result)]
        else:
            yield label, []
        progress("Measuring surfaces", done, len(labels))


def _voxel_surfaces(pair: LabelPair, grid: Grid) -> Iterator[list[_Surface]]:
    """Yield the result's and the truth's surface for each label, as voxels."""
    boundaries = [_boundary_voxels(image, grid, pair.scored) for image in (pair.result, pair.truth)]
    for label in pair.overlaps:
        surfaces = []
        for voxel_labels, positions in boundaries:
            points = positions[voxel_labels == label]
            surfaces.append(_Surface(points, np.ones(len(points))))
        yield surfaces


def _boundary_voxels(
    labels: np.ndarray, grid: Grid, scored: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Find the scored voxels that share a face with another label or with the image's edge.

    Returns:
        Their (voxels,) labels, and their (voxels, 3) positions in millimetres.
    """
    labels = labels.reshape(grid.shape3)
    is_boundary = np.zeros_like(labels, bool)
    # An axis of length 1 is skipped, or every pixel of a plane would lie on the image's edge.
    for axis in np.flatnonzero(np.array(labels.shape) > 1):
        label_slices = np.moveaxis(labels, axis, 0)
        boundary_slices = np.moveaxis(is_boundary, axis, 0)  # This is a view of `is_boundary`.
        differs_from_next = label_slices[1:] != label_slices[:-1]
        boundary_slices[1:] |= differs_from_next
        boundary_slices[:-1] |= differs_from_next
        boundary_slices[[0, -1]] = True
    if labels.size == 1:
        is_boundary[...] = True
    if scored is not None:
        is_boundary &= scored.reshape(labels.shape)
    return labels[is_boundary], np.argwhere(is_boundary) @ grid.to_world[:3, :3].T


def _cell_surfaces(pair: LabelPair, grid: Grid) -> Iterator[list[_Surface]]:
    """Yield the result's and the truth's surface for each label, as cells between voxels."""
    axes = _measured_axes(grid.shape3)
    areas = cell_areas(grid.spacing[axes])
    voxel_steps = grid.to_world[:3, axes]
    scored = None
    if pair.scored is not None:
        scored = pair.scored.reshape([grid.shape3[axis] for axis in axes])

    def surface_of(image: np.ndarray, label: Label) -> _Surface:
        # Only the bounding box of the label is searched.
        segment = Segment.of(1, Legend(""), image.reshape(grid.shape3) == label)
        box = tuple(segment.box[axis] for axis in axes)
        codes = cell_codes(segment.inside.reshape([side.stop - side.start for side in box]))
        is_surface = areas[codes] > 0
        if scored is not None:
            is_surface &= cell_codes(scored[box]) > 0  # A cell counts if any of its corners does.
        box_corner = np.array([side.start for side in box])
        points = (np.argwhere(is_surface) + box_corner) @ voxel_steps.T
        return _Surface(points, areas[codes[is_surface]])

    for label in pair.overlaps:
        yield [surface_of(pair.result, label), surface_of(pair.truth, label)]


def _measured_axes(shape: tuple[int, ...]) -> np.ndarray:
    """Return the axes that are longer than one voxel, with others if it takes them to make two."""
    is_long = np.array(shape) > 1
    long_axes_first = np.argsort(~is_long, kind="stable")
    return np.sort(long_axes_first[: max(2, is_long.sum())])
