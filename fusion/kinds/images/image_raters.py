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

_BOUNDARY_ROUNDS = 8
_WARP_KNOTS = 20


def phantom(shape: tuple[int, ...], labels: int, rng: np.random.Generator) -> np.ndarray:
    """An ellipsoid of about a brain's share of the image, cut into `labels - 1` parcels."""
    from scipy.spatial import KDTree

    axes = np.ogrid[tuple(slice(n) for n in shape)]
    radius = sum(((a - (n - 1) / 2) / (0.4 * n)) ** 2 for a, n in zip(axes, shape, strict=True))
    inside = np.argwhere(np.asarray(radius) <= 1)
    if len(inside) < labels - 1:
        raise OptionError(f"A phantom of shape {shape} is too small for {labels} labels.")
    centres = inside[rng.choice(len(inside), labels - 1, replace=False)]
    truth = np.zeros(shape, np.min_scalar_type(labels - 1))
    truth[tuple(inside.T)] = KDTree(centres).query(inside, workers=usable_cores())[1] + 1
    return truth


def voxelwise_rater(values: np.ndarray, confusion: np.ndarray, rng: np.random.Generator) -> Rater:
    """Draws every voxel's label on its own from the true label's row of `confusion`."""

    def rate(truth: np.ndarray) -> np.ndarray:
        rated = np.empty_like(truth)
        for value, row in zip(values, confusion, strict=True):
            here = truth == value
            rated[here] = rng.choice(values, np.count_nonzero(here), p=row)
        return rated

    return rate


def boundary_rater(values: np.ndarray, accuracy: float, rng: np.random.Generator) -> Rater:
    """Makes (1 - accuracy) one-voxel shifts for each boundary voxel, either way alike.

    The rater has a random liking for each pair of labels. The paper finds the boundary again
    after every shift; this does so in a few rounds, which still lets shifts build on each other.
    """
    liking = rng.random(len(values) ** 2)

    def rate(truth: np.ndarray) -> np.ndarray:
        codes = np.ascontiguousarray(np.searchsorted(values, truth), np.int32)
        flat = codes.ravel()
        shifts = round((1 - accuracy) * len(np.unique(_faces(codes))))
        for batch in np.diff(np.linspace(0, shifts, _BOUNDARY_ROUNDS + 1).astype(int)):
            faces = _faces(codes)
            if not faces.size:
                break
            sides = flat[faces]
            surface = sides.min(axis=0) * len(values) + sides.max(axis=0)
            chance = liking[surface] / np.bincount(surface)[surface]
            chosen = rng.choice(len(surface), batch, p=chance / chance.sum())
            gaining = rng.integers(2, size=batch)
            flat[faces[1 - gaining, chosen]] = sides[gaining, chosen]
        return values[codes]

    return rate


def _faces(codes: np.ndarray) -> np.ndarray:
    """(2, faces) The flat positions on either side of each face between two labels."""
    found = []
    for axis in range(codes.ndim):
        last = codes.take([-1], axis)
        lower = np.flatnonzero(np.diff(codes, axis=axis, append=last))
        found.append([lower, lower + int(np.prod(codes.shape[axis + 1 :]))])
    return np.concatenate(found, axis=1)


def warped_rater(displacement: float, rng: np.random.Generator) -> Rater:
    """Sees the truth through a smooth random warp, as a registered atlas does.

    `displacement` is the warp's root mean square along each axis, in voxels.
    """

    def rate(truth: np.ndarray) -> np.ndarray:
        return truth.ravel()[random_warp(truth.shape, displacement, rng)]

    return rate


def random_warp(
    shape: tuple[int, ...], displacement: float, rng: np.random.Generator
) -> np.ndarray:
    """For each voxel, the position in the flattened image that it is taken from."""
    source = np.zeros(shape, np.int64)
    axes: tuple[np.ndarray, ...] = np.indices(shape, sparse=True)
    for size, axis in zip(shape, axes, strict=True):
        moved = displacement * smooth_noise(shape, rng) + axis.astype(np.float32)
        source *= size
        source += np.rint(moved).clip(0, size - 1).astype(np.int32)
    return source


def smooth_noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    field = rng.standard_normal((_WARP_KNOTS,) * len(shape)).astype(np.float32)
    for size in shape:
        offsets = np.arange(_WARP_KNOTS)[:, None] - np.linspace(0, _WARP_KNOTS - 1, size)
        basis = np.exp(-(offsets**2))
        basis /= np.linalg.norm(basis, axis=0)  # unit variance everywhere
        field = np.tensordot(field, basis.astype(np.float32), axes=(0, 0))
    return field
