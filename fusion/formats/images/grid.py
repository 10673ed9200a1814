"""Where an image's voxels lie in the world."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

#: Voxel centres this close, as a fraction of a voxel, are the same place. Some tolerance is needed
#: because headers hold single precision, and some formats print only six digits.
SAME_PLACE = 0.01
#: This matrix converts the LPS coordinates of ITK and DICOM to Fusion's RAS coordinates, and back.
LPS_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])

# An affine with an entry as large as this, in millimetres, comes from a damaged header.
_LARGEST_ENTRY = 1e12
# A singular value no larger than this counts as zero, which makes the affine singular.
_RANK_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Grid:
    """An image's shape, and the map from voxel indices to RAS millimetres.

    Attributes:
        shape: The number of voxels along each axis, in the order x, y, z.
        affine: The (4, 4) matrix from voxel indices to RAS millimetres. It is None for a bare
            array, which has no geometry.
        header: The NIfTI header whose geometry is copied into results.
        on_surface: Whether the values belong to a mesh's vertices, whose order says nothing about
            their positions.
        identity: What images must have in common to be of the same thing, such as a patient. Each
            key is a plural noun for messages. The values may be private, and are never shown.
        series: The DICOM series that results refer to.
        unit: The name that an NRRD file gave its unit of length. Results keep it.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> grid = fusion.Grid((64, 64), affine=np.diag([0.5, 0.5, 2.0, 1.0]))
        >>> grid.shape3
        (64, 64, 1)
        >>> grid.voxel_volume
        0.25
    """

    shape: tuple[int, ...]
    affine: np.ndarray | None = None
    header: Any = field(default=None, repr=False)
    on_surface: bool = False
    identity: Mapping[str, str] = field(default_factory=dict, repr=False)
    series: Any = field(default=None, repr=False)
    unit: str | None = None

    @property
    def is_sound(self) -> bool:
        """Whether the affine is usable: it can be inverted, and has no NaN or huge entry."""
        affine = self.to_world
        if not np.all(np.abs(affine) < _LARGEST_ENTRY):
            return False
        return bool(np.linalg.matrix_rank(affine[:3, :3], _RANK_TOLERANCE) == 3)

    @property
    def shape3(self) -> tuple[int, ...]:
        """The shape with exactly three axes. Missing axes have length 1, and others are dropped."""
        return (*self.shape, 1, 1)[:3]

    @property
    def to_world(self) -> np.ndarray:
        """The (4, 4) affine, or the identity for a bare array, whose voxels are unit cubes."""
        return np.eye(4) if self.affine is None else self.affine

    @property
    def spacing(self) -> np.ndarray:
        """The (3,) distances between neighbouring voxels along each axis, in millimetres."""
        return np.linalg.norm(self.to_world[:3, :3], axis=0)

    @property
    def voxel_volume(self) -> float:
        """The size of one voxel in cubic millimetres, or in square millimetres for a 2-D image."""
        n_axes = len(self.shape)
        if n_axes < 3:
            return float(np.prod(self.spacing[:n_axes]))
        return float(abs(np.linalg.det(self.to_world[:3, :3])))


def corners(shape3: tuple[int, ...]) -> np.ndarray:
    """Return the (4, 8) indices of an image's corner voxels, in homogeneous coordinates."""
    ends_of_axes = [(0, length - 1) for length in shape3]
    return np.array([(*corner, 1) for corner in itertools.product(*ends_of_axes)]).T


def corner_gap(shape3: tuple[int, ...], first: np.ndarray, second: np.ndarray) -> float:
    """Return the farthest apart that two affines put any voxel, along any one axis.

    The distance is in the first affine's voxels. It is always greatest at a corner.
    """
    indices = corners(shape3)
    indices_in_first = np.linalg.solve(first, second @ indices)
    return float(np.abs(indices_in_first - indices).max())


def is_outside(indices: np.ndarray, grid: Grid) -> np.ndarray:
    """Tell which of some (points, 3) fractional voxel indices lie in none of a grid's voxels."""
    # A voxel reaches half a step to either side of its index.
    upper_edges = np.subtract(grid.shape3, 0.5)
    is_beyond_edge = (indices < -0.5) | (indices > upper_edges)
    return np.any(is_beyond_edge, axis=1)
