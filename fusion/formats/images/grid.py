"""Where an image's voxels lie in the world."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Voxel centres this close, as a fraction of a voxel, are the same place. Headers hold single
# precision, and some formats print only six digits.
SAME_PLACE = 0.01
# Between ITK's and DICOM's world, and ours.
LPS_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Grid:
    """An image's shape, and the map from voxel indices to RAS millimetres.

    `affine` is a 4×4 array, or None for a bare array.
    `header` is the NIfTI header that results are written under.
    `identity` is what images must share to be of one thing, such as a patient. It is never shown.
    `series` is the DICOM series that results refer to.
    `unit` is the name that an NRRD file gave its unit of length, which results keep.
    """

    shape: tuple[int, ...]
    affine: np.ndarray | None = None
    header: Any = field(default=None, repr=False)
    on_surface: bool = False  # a mesh's vertices, whose order says nothing of their places
    identity: Mapping[str, str] = field(default_factory=dict, repr=False)
    series: Any = field(default=None, repr=False)
    unit: str | None = None

    @property
    def is_sound(self) -> bool:
        affine = self.to_world
        return bool(
            np.all(np.abs(affine) < 1e12) and np.linalg.matrix_rank(affine[:3, :3], 1e-12) == 3
        )

    @property
    def shape3(self) -> tuple[int, ...]:
        """The shape with exactly three axes."""
        return (*self.shape, 1, 1)[:3]

    @property
    def to_world(self) -> np.ndarray:
        """The affine; a bare array's voxels are unit cubes."""
        return np.eye(4) if self.affine is None else self.affine

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.to_world[:3, :3], axis=0)

    @property
    def voxel_volume(self) -> float:
        """In cubic millimetres; square ones for a 2-D image."""
        if len(self.shape) < 3:
            return float(np.prod(self.spacing[: len(self.shape)]))
        return float(abs(np.linalg.det(self.to_world[:3, :3])))


def corners(shape3: tuple[int, ...]) -> np.ndarray:
    """(4, 8) The corner voxels, in homogeneous coordinates."""
    return np.array([(*c, 1) for c in itertools.product(*[(0, n - 1) for n in shape3])]).T


def corner_gap(shape3: tuple[int, ...], first: np.ndarray, second: np.ndarray) -> float:
    """How far apart two affines put any voxel, in the first one's voxels."""
    return float(np.abs(np.linalg.solve(first, second @ corners(shape3)) - corners(shape3)).max())
