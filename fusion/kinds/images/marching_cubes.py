"""Measure the area of a mask's surface, cell by cell, by marching cubes.

A cell is the cube whose corners are the centres of eight neighbouring voxels; in two dimensions it
is a square. Its code has one bit for each corner, which is set if that voxel is inside the mask.
The code settles which triangles of the surface pass through the cell, and so their area.
"""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

#: A corner of a cell, with 0 or 1 for each axis.
Corner = tuple[int, ...]
#: Three points, each with coordinates from 0 to 1 in its cell.
Triangle = list[np.ndarray]

# The corners of a cube, in the order of their bits in a code.
_CORNERS: list[Corner] = list(itertools.product((0, 1), repeat=3))
_CUBE_CODES = 2**8
_SQUARE_CODES = 2**4
# Areas that agree to this many decimals count as equal, so that rounding does not choose.
_AREA_DECIMALS = 9


def cell_codes(mask: np.ndarray) -> np.ndarray:
    """Return the code of each cell of a boolean mask.

    The cells round the mask's edge are included, so each axis is one longer than the mask's.
    """
    padded = np.pad(mask, 1).view(np.uint8)
    codes = np.zeros([length + 1 for length in mask.shape], np.uint8)
    for bit, corner in enumerate(itertools.product((0, 1), repeat=mask.ndim)):
        window = tuple(
            slice(start, start + length) for start, length in zip(corner, codes.shape, strict=True)
        )
        codes |= padded[window] << bit
    return codes


def cell_areas(spacing: np.ndarray) -> np.ndarray:
    """Return the surface's area in a cell of each code. In two dimensions, return its length."""
    if len(spacing) == 2:
        # The side of a prism of unit height has as much area as its outline has length.
        prism_codes = [_prism_code(code) for code in range(_SQUARE_CODES)]
        return cell_areas(np.append(spacing, 1))[prism_codes]
    return np.array([_area(_triangles(code) * spacing) for code in range(_CUBE_CODES)])


def _prism_code(square_code: int) -> int:
    """Return the code of the cube that has this square as both its bottom and its top."""
    cube_code = 0
    for bit in range(4):
        if _has_bit(square_code, bit):
            cube_code |= 0b11 << (2 * bit)
    return cube_code


def _has_bit(code: int, bit: int) -> bool:
    return bool((code >> bit) & 1)


def _area(triangles: np.ndarray) -> float:
    """Return the total area of a (triangles, 3 points, 3 coordinates) array."""
    sides = triangles[:, 1:] - triangles[:, :1]
    return float(np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2)


@cache
def _triangles(code: int) -> np.ndarray:
    """Return the surface in a unit cube, as a (triangles, 3 points, 3 coordinates) array.

    It cuts off each connected group of the inside corners, or of the outside ones if those are
    fewer.
    """
    inside = {corner for bit, corner in enumerate(_CORNERS) if _has_bit(code, bit)}
    outside = set(_CORNERS) - inside
    minority = inside if len(inside) <= len(outside) else outside
    triangles: list[Triangle] = []
    for group in _connected_groups(minority):
        # A ring that is not flat has several triangulations. The classic table has the largest.
        triangles += max(_triangulations(_ring_around(group)), key=_rounded_area)
    return np.reshape(triangles, (-1, 3, 3))


def _rounded_area(triangles: list[Triangle]) -> float:
    return round(_area(np.array(triangles)), _AREA_DECIMALS)


def _share_edge(one: Corner, other: Corner) -> bool:
    return sum(a != b for a, b in zip(one, other, strict=True)) == 1


def _connected_groups(corners: set[Corner]) -> list[set[Corner]]:
    """Split corners into the groups that the cube's edges connect."""
    groups: list[set[Corner]] = []
    for corner in sorted(corners):
        linked = [group for group in groups if any(_share_edge(corner, other) for other in group)]
        groups = [group for group in groups if group not in linked]
        groups.append({corner}.union(*linked))
    return groups


def _ring_around(group: set[Corner]) -> list[np.ndarray]:
    """Return the midpoints of the edges that leave a group of corners, in order round it."""
    midpoints = []
    for corner in sorted(group):
        for other in _CORNERS:
            if other not in group and _share_edge(corner, other):
                midpoints.append(np.add(corner, other) / 2)

    ring = [midpoints.pop()]
    while midpoints:
        may_be_next = [_share_face(point, ring[-1]) for point in midpoints]
        ring.append(midpoints.pop(may_be_next.index(True)))
    return ring


def _share_face(one: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether two edges' midpoints lie on one face: both at 0, or both at 1, on some axis."""
    return bool(((one == other) & (one != 0.5)).any())


def _triangulations(ring: list[np.ndarray]) -> Iterator[list[Triangle]]:
    """Yield every way to cover a ring with triangles between its points."""
    if len(ring) < 3:
        yield []
        return
    # The side from the first point to the last is in one triangle, which leaves two smaller rings.
    for apex in range(1, len(ring) - 1):
        triangle = [ring[0], ring[apex], ring[-1]]
        for before in _triangulations(ring[: apex + 1]):
            for after in _triangulations(ring[apex:]):
                yield [*before, triangle, *after]
