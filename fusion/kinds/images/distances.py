"""The distances, in millimetres, between two images' label surfaces."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.notices import progress
from fusion.core.ratings import Label
from fusion.formats.images.legend import Legend
from fusion.formats.images.segments import Segment
from fusion.kinds.images.surfels import cell_areas, cell_codes

if TYPE_CHECKING:
    from fusion.kinds.images.score import ImagePair

Surface = tuple[np.ndarray, np.ndarray]  # points, or their distances, and what each one weighs


def _surface(labels: np.ndarray, pair: ImagePair) -> tuple[np.ndarray, np.ndarray]:
    """The label and position of each voxel that shares a face with another label or the edge."""
    labels = labels.reshape(pair.grid.shape3)
    exposed = np.zeros_like(labels, bool)
    for axis in np.flatnonzero(np.array(labels.shape) > 1):
        along, marks = np.moveaxis(labels, axis, 0), np.moveaxis(exposed, axis, 0)
        differs = along[1:] != along[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
        marks[[0, -1]] = True
    exposed |= labels.size == 1
    if pair.scored is not None:
        exposed &= pair.scored.reshape(labels.shape)
    return labels[exposed], np.argwhere(exposed) @ pair.grid.to_world[:3, :3].T


def _voxel_surfaces(pair: ImagePair) -> Iterator[list[Surface]]:
    """For each label, in both images: the voxels on its surface, which all count alike."""
    surfaces = [_surface(pair.result, pair), _surface(pair.truth, pair)]
    for label in pair.overlaps:
        found = (points[labels == label] for labels, points in surfaces)
        yield [(points, np.ones(len(points))) for points in found]


def _cell_surfaces(pair: ImagePair) -> Iterator[list[Surface]]:
    """The same for the cells between voxels, which count by the area of surface in them."""
    shape, is_long = pair.grid.shape3, np.array(pair.grid.shape3) > 1
    axes = np.sort(np.argsort(~is_long, kind="stable")[: max(2, is_long.sum())])
    steps, kept = pair.grid.to_world[:3, axes], [shape[axis] for axis in axes]
    areas = cell_areas(pair.grid.spacing[axes])
    for label in pair.overlaps:
        surfaces = []
        for image in (pair.result, pair.truth):
            part = Segment.of(1, Legend(""), image.reshape(shape) == label)
            box = [part.box[axis] for axis in axes]
            codes = cell_codes(part.inside.reshape([side.stop - side.start for side in box]))
            is_surface = areas[codes] > 0
            if pair.scored is not None:
                is_surface &= cell_codes(pair.scored.reshape(kept)[tuple(box)]) > 0
            points = (np.argwhere(is_surface) + np.array([side.start for side in box])) @ steps.T
            surfaces.append((points, areas[codes[is_surface]]))
        yield surfaces


def surface_distances(pair: ImagePair, by_area: bool) -> Iterator[tuple[Label, list[Surface]]]:
    """For each label, from each surface to the other, with weights; nothing if one is empty."""
    from scipy.spatial import KDTree

    if pair.grid.on_surface:
        raise OptionError(
            "Distances cannot be measured on surface labels, which come without their mesh."
        )
    surfaces = _cell_surfaces(pair) if by_area else _voxel_surfaces(pair)
    for done, (label, (ours, true)) in enumerate(zip(pair.overlaps, surfaces, strict=True), 1):
        ways = [(ours, true), (true, ours)] if len(ours[0]) and len(true[0]) else []
        yield label, [(KDTree(to).query(start)[0], weights) for (start, weights), (to, _) in ways]
        progress("Measuring surfaces", done, len(pair.overlaps))
