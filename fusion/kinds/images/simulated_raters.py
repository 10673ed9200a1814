"""A phantom, and three models of how raters get a label image wrong.

The voxel-wise and boundary raters are those of Landman et al. (2012), section III-B.
Each rater is a function from a truth image to that rater's labels, so one rater can label
several images.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fusion.core.cores import usable_cores
from fusion.core.errors import OptionError

Rater = Callable[[np.ndarray], np.ndarray]

# The phantom's radius along each axis, as a share of the image's length. It then fills about as
# much of the image as a brain does.
_PHANTOM_RADIUS = 0.4
# A boundary rater makes its shifts in this many rounds, and finds the boundary again for each.
_BOUNDARY_ROUNDS = 8
# Smooth noise is interpolated between this many independent values along each axis.
_NOISE_KNOTS = 20


def phantom(shape: tuple[int, ...], labels: int, rng: np.random.Generator) -> np.ndarray:
    """Make an ellipsoid that is cut into `labels - 1` Voronoi parcels, on a background of 0."""
    from scipy.spatial import KDTree

    coordinates = np.ogrid[tuple(slice(length) for length in shape)]
    squared_radius = sum(
        ((coordinate - (length - 1) / 2) / (_PHANTOM_RADIUS * length)) ** 2
        for coordinate, length in zip(coordinates, shape, strict=True)
    )
    inside = np.argwhere(np.asarray(squared_radius) <= 1)
    parcels = labels - 1
    if len(inside) < parcels:
        raise OptionError(f"A phantom of shape {shape} is too small for {labels} labels.")

    centres = inside[rng.choice(len(inside), parcels, replace=False)]
    _, nearest_centre = KDTree(centres).query(inside, workers=usable_cores())
    truth = np.zeros(shape, np.min_scalar_type(parcels))
    truth[tuple(inside.T)] = nearest_centre + 1
    return truth


def voxelwise_rater(values: np.ndarray, confusion: np.ndarray, rng: np.random.Generator) -> Rater:
    """Make a rater who draws each voxel's label independently, from a confusion matrix.

    Args:
        values: (labels,) The label values, sorted.
        confusion: (true, observed) The probability of each label, given the true one.
        rng: The source of the rater's errors.
    """

    def rate(truth: np.ndarray) -> np.ndarray:
        labels = np.empty_like(truth)
        for value, probabilities in zip(values, confusion, strict=True):
            has_value = truth == value
            labels[has_value] = rng.choice(values, np.count_nonzero(has_value), p=probabilities)
        return labels

    return rate


def boundary_rater(values: np.ndarray, accuracy: float, rng: np.random.Generator) -> Rater:
    """Make a rater who shifts boundaries by one voxel at a time, as often one way as the other.

    The paper finds the boundary again after every shift. This does so in a few rounds, which still
    lets shifts build on each other.

    Args:
        values: (labels,) The label values, sorted.
        accuracy: The rater makes (1 - accuracy) shifts for each voxel on a boundary.
        rng: The source of the rater's errors.
    """
    # The rater errs more between some pairs of labels than between others.
    pair_weights = rng.random(len(values) ** 2)

    def rate(truth: np.ndarray) -> np.ndarray:
        classes = np.ascontiguousarray(np.searchsorted(values, truth), np.int32)
        boundary_voxel_count = len(np.unique(_boundary_faces(classes)))
        shifts = round((1 - accuracy) * boundary_voxel_count)
        shifts_by_round = np.diff(np.linspace(0, shifts, _BOUNDARY_ROUNDS + 1).astype(int))
        for shift_count in shifts_by_round:
            faces = _boundary_faces(classes)
            if not faces.size:
                break
            shift_faces(classes.ravel(), faces, shift_count)
        return values[classes]

    def shift_faces(flat_classes: np.ndarray, faces: np.ndarray, count: int) -> None:
        """Choose `count` faces, and at each copy the class of one side to the other, in place."""
        side_classes = flat_classes[faces]
        label_pair = side_classes.min(axis=0) * len(values) + side_classes.max(axis=0)
        # A pair's weight is shared equally among the faces between its two labels.
        face_weights = pair_weights[label_pair] / np.bincount(label_pair)[label_pair]
        chosen = rng.choice(len(label_pair), count, p=face_weights / face_weights.sum())
        growing_side = rng.integers(2, size=count)
        flat_classes[faces[1 - growing_side, chosen]] = side_classes[growing_side, chosen]

    return rate


def _boundary_faces(classes: np.ndarray) -> np.ndarray:
    """Return the (2, faces) flat positions of the voxels on either side of each boundary face."""
    faces_by_axis = []
    for axis in range(classes.ndim):
        # Repeating the last slice keeps the image's shape, and adds no boundary.
        last_slice = classes.take([-1], axis)
        lower_side = np.flatnonzero(np.diff(classes, axis=axis, append=last_slice))
        stride = int(np.prod(classes.shape[axis + 1 :]))
        faces_by_axis.append([lower_side, lower_side + stride])
    return np.concatenate(faces_by_axis, axis=1)


def warped_rater(displacement: float, rng: np.random.Generator) -> Rater:
    """Make a rater who sees the truth through a smooth random warp, as a registered atlas does.

    Args:
        displacement: The warp's root mean square along each axis, in voxels.
        rng: The source of the warps.
    """

    def rate(truth: np.ndarray) -> np.ndarray:
        return truth.ravel()[random_warp(truth.shape, displacement, rng)]

    return rate


def random_warp(
    shape: tuple[int, ...], displacement: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw a smooth warp: for each voxel, the position in the flattened image that it shows."""
    positions = np.zeros(shape, np.int64)
    coordinates: tuple[np.ndarray, ...] = np.indices(shape, sparse=True)
    for length, coordinate in zip(shape, coordinates, strict=True):
        moved = displacement * smooth_noise(shape, rng) + coordinate.astype(np.float32)
        positions *= length
        positions += np.rint(moved).clip(0, length - 1).astype(np.int32)
    return positions


def smooth_noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw a smooth Gaussian random field, with a variance of 1 everywhere."""
    field = rng.standard_normal((_NOISE_KNOTS,) * len(shape)).astype(np.float32)
    # Each turn interpolates the first axis from knots to voxels, and moves it to the end.
    for length in shape:
        offsets = np.arange(_NOISE_KNOTS)[:, None] - np.linspace(0, _NOISE_KNOTS - 1, length)
        basis = np.exp(-(offsets**2))
        basis /= np.linalg.norm(basis, axis=0)  # This keeps the variance at 1.
        field = np.tensordot(field, basis.astype(np.float32), axes=(0, 0))
    return field
