"""Measure the distances, in millimetres, between the surfaces of images' labels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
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


class Surface(NamedTuple):
    """The surface of one label in one image.

    Attributes:
        places: (points,) Its voxels or cells, as flat indices in increasing order.
        weights: (points,) How much each one counts.
    """

    places: np.ndarray
    weights: np.ndarray


class DirectedDistances(NamedTuple):
    """The distances from one surface to another.

    Attributes:
        distances: (points,) From each point of the first surface to the nearest of the second.
        weights: (points,) How much each point counts.
    """

    distances: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class SurfaceFinder:
    """Finds the surfaces of labels in images on one grid.

    Attributes:
        grid: The images' grid.
        by_area: Whether a surface is made of marching cubes' cells, which are weighted by their
            area. Otherwise it is made of voxels, which all count alike.
        scored: A mask of the voxels whose part of a surface counts. By default they all do.
        labelled: A mask of the voxels whose labels are known. By default they all are. A structure
            may go on beyond them, so it has no surface where they end.
    """

    grid: Grid
    by_area: bool
    scored: np.ndarray | None = None
    labelled: np.ndarray | None = None

    def surfaces(self, image: np.ndarray, labels: Sequence[Label]) -> list[Surface]:
        """Return the surface of each of these labels. It is empty if the image lacks the label."""
        image = image.reshape(self.grid.shape3)
        if self.by_area:
            return [self._cell_surface(image == label) for label in labels]

        is_boundary = self._boundary_voxels(image)
        voxel_labels = image[is_boundary]
        by_label = np.argsort(voxel_labels, kind="stable")
        places = np.flatnonzero(is_boundary)[by_label]
        voxel_labels = voxel_labels[by_label]
        starts = np.searchsorted(voxel_labels, labels, "left")
        ends = np.searchsorted(voxel_labels, labels, "right")
        return [
            Surface(places[start:end], np.broadcast_to(1.0, end - start))
            for start, end in zip(starts, ends, strict=True)
        ]

    def positions(self, places: np.ndarray) -> np.ndarray:
        """Return the (points, 3) positions of some of a surface's places, in millimetres."""
        shape = self._cells_shape if self.by_area else self.grid.shape3
        return np.column_stack(np.unravel_index(places, shape)) @ self.grid.to_world[:3, :3].T

    def _boundary_voxels(self, image: np.ndarray) -> np.ndarray:
        """Mark the scored voxels that share a face with another label or with the image's edge."""
        is_boundary = np.zeros_like(image, bool)
        # An axis of length 1 is skipped, or every pixel of a plane would lie on the image's edge.
        for axis in np.flatnonzero(np.array(image.shape) > 1):
            label_slices = np.moveaxis(image, axis, 0)
            boundary_slices = np.moveaxis(is_boundary, axis, 0)  # This is a view of `is_boundary`.
            differs_from_next = label_slices[1:] != label_slices[:-1]
            if self.labelled is not None:
                is_labelled = np.moveaxis(self.labelled.reshape(image.shape), axis, 0)
                differs_from_next &= is_labelled[1:] & is_labelled[:-1]
            boundary_slices[1:] |= differs_from_next
            boundary_slices[:-1] |= differs_from_next
            boundary_slices[[0, -1]] = True
        if image.size == 1:
            is_boundary[...] = True
        for mask in (self.scored, self.labelled):
            if mask is not None:
                is_boundary &= mask.reshape(image.shape)
        return is_boundary

    def _cell_surface(self, is_inside: np.ndarray) -> Surface:
        """Return a mask's surface as cells between voxels, searching only its bounding box."""
        segment = Segment.of(1, Legend(""), is_inside)
        if not segment.inside.size:
            return Surface(np.zeros(0, int), np.zeros(0))
        box = segment.box

        def codes_of(part: np.ndarray) -> np.ndarray:
            return cell_codes(part.reshape([part.shape[axis] for axis in self._axes]))

        areas = self._areas[codes_of(segment.inside)]
        is_surface = areas > 0
        if self.scored is not None:  # A cell counts if any of its corners in the box does.
            is_surface &= codes_of(self.scored.reshape(self.grid.shape3)[box]) > 0
        if self.labelled is not None:
            cells_of_box = tuple(slice(box[axis].start, box[axis].stop + 1) for axis in self._axes)
            is_surface &= self._is_cell_labelled[cells_of_box]
        cells = np.argwhere(is_surface) + np.array([box[axis].start for axis in self._axes])
        lengths = [self._cells_shape[axis] for axis in self._axes]
        return Surface(np.ravel_multi_index(tuple(cells.T), lengths), areas[is_surface])

    @cached_property
    def _axes(self) -> np.ndarray:
        """The axes that are longer than one voxel, with others if it takes them to make two."""
        is_long = np.array(self.grid.shape3) > 1
        long_axes_first = np.argsort(~is_long, kind="stable")
        return np.sort(long_axes_first[: max(2, is_long.sum())])

    @cached_property
    def _cells_shape(self) -> tuple[int, ...]:
        """The number of cells along each of the three axes, with those round the image's edge."""
        lengths = np.array(self.grid.shape3)
        lengths[self._axes] += 1
        return tuple(lengths.tolist())

    @cached_property
    def _is_cell_labelled(self) -> np.ndarray:
        """Whether each cell is free of corners whose labels are not known."""
        assert self.labelled is not None
        lengths = [self.grid.shape3[axis] for axis in self._axes]
        return cell_codes(~self.labelled.reshape(lengths)) == 0

    @cached_property
    def _areas(self) -> np.ndarray:
        return cell_areas(self.grid.spacing[self._axes])


class SurfaceDistances:
    """The distances between any two of several images' surfaces of one label.

    The surfaces share many of their points. So each surface is searched only once, from all the
    points that lie on some other surface and not on itself.
    """

    def __init__(self, surfaces: Sequence[Surface], finder: SurfaceFinder) -> None:
        self._surfaces = surfaces
        all_places = np.concatenate([surface.places for surface in surfaces])
        places, point_of_place = np.unique(all_places, return_inverse=True)
        ends = np.cumsum([len(surface.places) for surface in surfaces])
        self._positions = finder.positions(places)
        self._points = np.split(point_of_place, ends[:-1])
        self._distances_by_surface: dict[int, np.ndarray] = {}

    def between(self, one: int, other: int) -> list[DirectedDistances]:
        """Return the distances from one surface to another and back, unless either is empty."""
        if not (len(self._points[one]) and len(self._points[other])):
            return []
        return [
            DirectedDistances(self._to(end)[self._points[start]], self._surfaces[start].weights)
            for start, end in ((one, other), (other, one))
        ]

    def _to(self, surface: int) -> np.ndarray:
        """Return the distance from every point to one surface."""
        from scipy.spatial import KDTree

        if surface not in self._distances_by_surface:
            is_elsewhere = np.ones(len(self._positions), bool)
            is_elsewhere[self._points[surface]] = False
            tree = KDTree(self._positions[~is_elsewhere], balanced_tree=False)
            distances = np.zeros(len(self._positions))
            distances[is_elsewhere], _ = tree.query(self._positions[is_elsewhere])
            self._distances_by_surface[surface] = distances
        return self._distances_by_surface[surface]


def surface_distances(
    pair: LabelPair, grid: Grid, by_area: bool
) -> Iterator[tuple[Label, list[DirectedDistances]]]:
    """Yield each label with its distances from the result to the truth, and back.

    The list of the two directions is empty if either image has no surface for that label.

    Args:
        pair: The two images.
        grid: The grid that they are on.
        by_area: As for `SurfaceFinder`.
    """
    if grid.on_surface:
        raise OptionError(
            "Distances cannot be measured on surface labels, which come without their mesh."
        )
    labels = list(pair.overlaps)
    finder = SurfaceFinder(grid, by_area, pair.scored)
    of_result = finder.surfaces(pair.result, labels)
    of_truth = finder.surfaces(pair.truth, labels)
    for index, label in enumerate(labels):
        yield label, SurfaceDistances([of_result[index], of_truth[index]], finder).between(0, 1)
        progress("Measuring surfaces", index + 1, len(labels))
