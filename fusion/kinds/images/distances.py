"""The distances, in millimetres, between two images' label surfaces."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.notices import progress
from fusion.core.ratings import Label

if TYPE_CHECKING:
    from fusion.kinds.images.score import ImagePair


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


def surface_distances(pair: ImagePair) -> Iterator[tuple[Label, list[np.ndarray]]]:
    """For each label, from each surface to the other; nothing if one of them is empty."""
    from scipy.spatial import KDTree

    if pair.grid.on_surface:
        raise OptionError(
            "Distances cannot be measured on surface labels, which come without their mesh."
        )
    surfaces = [_surface(pair.result, pair), _surface(pair.truth, pair)]
    for done, label in enumerate(pair.overlaps, 1):
        ours, true = (points[labels == label] for labels, points in surfaces)
        directions = [(ours, true), (true, ours)] if len(ours) and len(true) else []
        yield label, [KDTree(to).query(start)[0] for start, to in directions]
        progress("Measuring surfaces", done, len(pair.overlaps))
