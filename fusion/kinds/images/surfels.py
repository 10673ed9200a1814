"""The area of a mask's surface in each cell between eight voxels, by marching cubes."""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

Corner = tuple[int, ...]
_CORNERS: list[Corner] = list(itertools.product((0, 1), repeat=3))


def cell_codes(mask: np.ndarray) -> np.ndarray:
    """For each cell, with those round the mask's edge, a bit for each corner that is inside."""
    padded = np.pad(mask, 1).view(np.uint8)
    codes = np.zeros([length + 1 for length in mask.shape], np.uint8)
    for bit, corner in enumerate(itertools.product((0, 1), repeat=mask.ndim)):
        codes |= (
            padded[tuple(slice(c, c + n) for c, n in zip(corner, codes.shape, strict=True))] << bit
        )
    return codes


def cell_areas(spacing: np.ndarray) -> np.ndarray:
    """The surface's area for each code; in two dimensions, its length."""
    if len(spacing) == 2:
        # A prism of unit height has the same area as its outline has length.
        prisms = [sum(3 << 2 * bit for bit in range(4) if code >> bit & 1) for code in range(16)]
        return cell_areas(np.append(spacing, 1))[prisms]
    return np.array([_area(_triangles(code) * spacing) for code in range(256)])


def _area(triangles: np.ndarray) -> float:
    sides = triangles[:, 1:] - triangles[:, :1]
    return float(np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2)


@cache
def _triangles(code: int) -> np.ndarray:
    """(triangles, 3, 3) They cut off each connected group of the corners that are fewer."""
    inside = {corner for bit, corner in enumerate(_CORNERS) if code >> bit & 1}
    fewer = inside if len(inside) <= 4 else set(_CORNERS) - inside
    found = []
    for group in _groups(fewer):
        # A ring that is not flat can be covered in several ways. The classic table has the largest.
        found += max(_coverings(_ring(group)), key=lambda way: round(_area(np.array(way)), 9))
    return np.reshape(found, (-1, 3, 3))


def _are_joined(one: Corner, other: Corner) -> bool:
    return sum(a != b for a, b in zip(one, other, strict=True)) == 1


def _groups(corners: set[Corner]) -> list[set[Corner]]:
    groups: list[set[Corner]] = []
    for corner in sorted(corners):
        joined = [group for group in groups if any(_are_joined(corner, other) for other in group)]
        groups = [group for group in groups if group not in joined] + [{corner}.union(*joined)]
    return groups


def _ring(group: set[Corner]) -> list[np.ndarray]:
    """The middles of the edges that leave a group, each on one face of the cell with the next."""
    rest = [
        np.add(one, other) / 2
        for one in sorted(group)
        for other in _CORNERS
        if other not in group and _are_joined(one, other)
    ]
    ring = [rest.pop()]
    while rest:
        shares_face = [((point == ring[-1]) & (point != 0.5)).any() for point in rest]
        ring.append(rest.pop(shares_face.index(True)))
    return ring


def _coverings(ring: list[np.ndarray]) -> Iterator[list[list[np.ndarray]]]:
    """Every way to cover a ring with triangles between its points."""
    if len(ring) < 3:
        yield []
    for apex in range(1, len(ring) - 1):
        for before, after in itertools.product(
            _coverings(ring[: apex + 1]), _coverings(ring[apex:])
        ):
            yield [*before, [ring[0], ring[apex], ring[-1]], *after]
