"""The distance from each open voxel to where each of its candidate labels is settled."""

from typing import Any

import numpy as np

import fusion
from fusion_auto.ballot import Ballot
from fusion_auto.sparse_rows import row_of_entries

# Distances are capped at this many voxels. Beyond it, how far a label is makes no difference.
_FURTHEST = 50.0


def distances_to_labels(
    maps: fusion.LabelMaps, ballot: Ballot, voxels: np.ndarray, shares: Any
) -> np.ndarray:
    """Return the distance from each open voxel to the nearest settled voxel of each of its labels.

    The unit is a voxel's narrowest width, but a face neighbour is 1 away along any axis. Only
    settled voxels that touch an open one count. Beyond the image's edge is background.

    Args:
        maps: The image.
        ballot: The votes on the image's items.
        voxels: (voxels,) The open voxels' positions in the flattened image.
        shares: (voxels, classes) Their sparse vote shares.

    Returns:
        (entries,) A distance for each entry of `shares`.
    """
    grid = maps.grid
    image = _padded_settled_classes(maps, ballot)
    settled_classes = image.ravel()
    # The padding moves each voxel by 1 along every axis.
    coordinates = np.column_stack(np.unravel_index(voxels, grid.shape3)) + 1

    # Most labels are settled at a face neighbour, and need no search.
    is_real_axis = np.array(grid.shape3) > 1
    steps = np.array(image.strides) // image.itemsize
    neighbour_offsets = np.append(steps[is_real_axis], -steps[is_real_axis])
    neighbours = (coordinates @ steps)[:, None] + neighbour_offsets
    neighbour_classes = settled_classes[neighbours]
    row = row_of_entries(shares)
    needs_search = (neighbour_classes[row] != shares.indices[:, None]).all(axis=1)
    distances = np.where(needs_search, _FURTHEST, 1)
    if not needs_search.any():
        return distances

    # The border is made of the settled voxels that touch an open one.
    is_border = np.zeros(image.size, bool)
    is_border[neighbours[neighbour_classes >= 0]] = True
    border = np.flatnonzero(is_border)
    if not len(border):
        return distances

    spacing = grid.spacing / grid.spacing[is_real_axis].min()
    distances[needs_search] = _distances_within_classes(
        points=coordinates[row[needs_search]] * spacing,
        point_classes=shares.indices[needs_search],
        targets=np.column_stack(np.unravel_index(border, image.shape)) * spacing,
        target_classes=settled_classes[border],
    )
    return distances


def _padded_settled_classes(maps: fusion.LabelMaps, ballot: Ballot) -> np.ndarray:
    """Return a 3-D image of the settled classes, -1 elsewhere, in a margin of one background voxel.

    A voxel that belongs to no item counts as settled if it is background, as outside a mask.
    """
    classes = ballot.ratings.classes
    background = classes.index(0) if 0 in classes else -1
    unfused_classes = np.where(maps.unfused == 0, background, -1)
    image = maps.paint(ballot.settled_class.astype(np.int32), unfused_classes)
    image = np.pad(image.reshape(maps.grid.shape3), 1, constant_values=background)
    return np.ascontiguousarray(image)


def _distances_within_classes(
    points: np.ndarray, point_classes: np.ndarray, targets: np.ndarray, target_classes: np.ndarray
) -> np.ndarray:
    """Return the distance from each point to the nearest target of its class, up to `_FURTHEST`.

    `points` and `targets` have the shape (n, 3), and their classes have the shape (n,).
    """
    from scipy.spatial import KDTree

    # The class becomes a fourth coordinate that puts other classes out of reach, so that one tree
    # serves them all.
    targets = np.column_stack([target_classes * _FURTHEST, targets])
    points = np.column_stack([point_classes * _FURTHEST, points])
    tree = KDTree(targets, balanced_tree=False, compact_nodes=False)
    distances, _ = tree.query(points, distance_upper_bound=_FURTHEST)
    return distances.clip(max=_FURTHEST)
