"""Simulate how a subject lies in the scanner, for atlases that are not registered."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusion.formats.images.grid import Grid

# These are the standard deviations of a turn about each axis, in degrees, of the logarithm of the
# subject's size along each axis, and of the subject's shift as a share of the field of view.
_TURN = 6.0
_SIZE = 0.04
_SHIFT = 0.02
# The field of view is this many times the truth's along each axis, so it seldom cuts the anatomy.
_FIELD_OF_VIEW = (1.1, 1.25)
# The scanner's origin is up to this many millimetres from the target's, along each axis.
_FARTHEST_ORIGIN = 30.0


@dataclass(frozen=True, eq=False)
class Pose:
    """An atlas's own grid, and the (4, 4) matrix from its voxels to those of the truth's grid."""

    grid: Grid
    to_truth: np.ndarray

    def apply(self, image: np.ndarray, truth_grid: Grid, order: int) -> np.ndarray:
        """Resample an image from the truth's grid, by nearest neighbour (0) or linearly (1)."""
        from scipy import ndimage

        posed = ndimage.affine_transform(
            image.reshape(truth_grid.shape3),
            self.to_truth,
            output_shape=self.grid.shape3,
            order=order,
            mode="grid-constant",
        )
        return posed.reshape(self.grid.shape)


def random_pose(grid: Grid, rng: np.random.Generator) -> Pose:
    """Turn, stretch and shift a subject, on a grid of another size and with another origin."""
    from scipy.spatial.transform import Rotation

    shape = np.array(grid.shape3)
    has_extent = shape > 1
    # A single slice can turn only about the axis that it is flat on.
    may_turn_about = np.ones(3) if has_extent.all() else ~has_extent
    turn = Rotation.from_rotvec(np.radians(rng.normal(0, _TURN, 3)) * may_turn_about).as_matrix()
    stretch = np.exp(rng.normal(0, _SIZE, 3) * has_extent)
    own_shape = np.where(has_extent, np.round(shape * rng.uniform(*_FIELD_OF_VIEW, 3)), 1)

    to_truth = np.eye(4)
    to_truth[:3, :3] = np.diag(1 / grid.spacing) @ turn @ np.diag(stretch * grid.spacing)
    middle = (shape - 1) / 2 + rng.normal(0, _SHIFT, 3) * (shape - 1)
    to_truth[:3, 3] = middle - to_truth[:3, :3] @ ((own_shape - 1) / 2)

    affine = grid.to_world.copy()
    affine[:3, 3] += rng.uniform(-_FARTHEST_ORIGIN, _FARTHEST_ORIGIN, 3) * has_extent
    own_grid = Grid(tuple(own_shape.astype(int).tolist()[: len(grid.shape)]), affine)
    return Pose(own_grid, to_truth)
