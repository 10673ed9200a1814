"""How far each open voxel is from where each of its labels is settled."""

from typing import Any

import numpy as np

import fusion
from fusion_auto import voices
from fusion_auto.ballot import Ballot

# Further than this many voxels, it makes no difference how far a label is.
_FURTHEST = 50.0


def distances_to_labels(
    maps: fusion.LabelMaps, ballot: Ballot, voxels: np.ndarray, shares: Any
) -> np.ndarray:
    """For each entry of the (voxels, classes) `shares`, a distance in the narrowest voxel widths.

    A label that is settled at a face neighbour is 1 away. Beyond the image's edge is background.
    """
    from scipy.spatial import KDTree

    grid, classes = maps.grid, ballot.ratings.classes
    background = classes.index(0) if 0 in classes else -1
    image = maps.paint(ballot.settled.astype(np.int32), np.where(maps.unfused == 0, background, -1))
    image = np.ascontiguousarray(np.pad(image.reshape(grid.shape3), 1, constant_values=background))
    places = np.column_stack(np.unravel_index(voxels, grid.shape3)) + 1
    axes, steps = np.array(grid.shape3) > 1, np.array(image.strides) // image.itemsize
    beside = (places @ steps)[:, None] + np.append(steps[axes], -steps[axes])
    labels, row = image.ravel()[beside], voices.row_of_entries(shares)
    is_apart = (labels[row] != shares.indices[:, None]).all(axis=1)
    distances = np.where(is_apart, _FURTHEST, 1)
    is_shore = np.zeros(image.size, bool)
    is_shore[beside[labels >= 0]] = True
    if is_apart.any() and len(shore := np.flatnonzero(is_shore)):
        spacing = grid.spacing / grid.spacing[axes].min()
        ends = np.column_stack(np.unravel_index(shore, image.shape)) * spacing
        # The label is a further coordinate, so that one tree serves them all.
        known = np.column_stack([image.ravel()[shore] * _FURTHEST, ends])
        asked = [shares.indices[is_apart] * _FURTHEST, places[row[is_apart]] * spacing]
        tree = KDTree(known, balanced_tree=False, compact_nodes=False)
        found = tree.query(np.column_stack(asked), distance_upper_bound=_FURTHEST)[0]
        distances[is_apart] = found.clip(max=_FURTHEST)
    return distances
