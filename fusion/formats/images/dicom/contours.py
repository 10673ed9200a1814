"""Convert between a slice's mask and its contours.

A mask is indexed x, y. A contour is a closed polygon: a (points, 2) array of x and y, in which the
voxels' centres lie at whole numbers.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

#: A point where four voxels meet. The corner (i, j) is the low corner of the voxel (i, j).
Corner = tuple[int, int]
#: A step of one voxel along x or y, such as (0, -1).
Heading = tuple[int, int]
#: The directed edges of a boundary: for each corner, the headings of the edges that leave it.
Edges = dict[Corner, list[Heading]]

#: Points are rounded to this many decimals of a voxel. Otherwise the file's own rounding would
#: decide whether a centre that lies on a contour is inside it.
_POINT_DECIMALS = 3
#: Crossings are rounded too, so that floating-point error does not decide it either.
_CROSSING_DECIMALS = 6

#: The four sides of a voxel, anticlockwise. Each has the offset of the neighbour across it, the
#: offset of the corner at which it starts, and its heading.
_SIDES = (
    ((0, -1), (0, 0), (1, 0)),
    ((1, 0), (1, 0), (0, 1)),
    ((0, 1), (1, 1), (-1, 0)),
    ((-1, 0), (0, 1), (0, -1)),
)
#: A corner's index exceeds its coordinate by half a voxel, and by one more for the padding.
_CORNER_OFFSET = 1.5


def fill_contours(contours: Iterable[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Return the mask of the voxels whose centres are inside an odd number of the contours.

    This is a scanline fill by the even-odd rule. A centre exactly on a contour is included if the
    inside is towards higher x or y. Thus structures that share a boundary share no voxel, and
    areas have no bias.
    """
    # A voxel is marked where the state flips, going along x. The extra place takes the crossings
    # beyond the last voxel.
    flips = np.zeros((shape[0] + 1, shape[1]), np.uint8)
    for points in contours:
        np.bitwise_xor.at(flips, _scanline_crossings(points, shape), 1)
    return np.bitwise_xor.accumulate(flips, axis=0)[:-1].view(bool)


def _scanline_crossings(points: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Find where a contour crosses the scanlines, which are the lines of whole y.

    Returns:
        The x and y, each (crossings,), of the first voxel at or after each crossing.
    """
    starts = points.round(_POINT_DECIMALS)
    ends = np.roll(starts, -1, axis=0)

    # Each edge crosses the scanlines in range(first_y, stop_y).
    y_ranges = np.sort([starts[:, 1], ends[:, 1]], axis=0)
    first_y, stop_y = np.ceil(y_ranges).clip(0, shape[1]).astype(int)

    # From here on, each array has an entry for each crossing.
    edge = np.repeat(np.arange(len(starts)), stop_y - first_y)
    place_within_edge = np.arange(len(edge)) - np.searchsorted(edge, edge)
    y = first_y[edge] + place_within_edge
    x0, y0 = starts[edge].T
    x1, y1 = ends[edge].T
    exact_x = x0 + (y - y0) * (x1 - x0) / (y1 - y0)
    x = np.ceil(exact_x.round(_CROSSING_DECIMALS)).clip(0, shape[0]).astype(int)
    return x, y


def trace_contours(mask: np.ndarray) -> Iterator[np.ndarray]:
    """Yield a contour along the voxels' edges for each connected part of a mask.

    Holes are joined to it by slits of no width, which is DICOM's keyhole technique. So it holds
    the same voxels whether a reader takes the union of contours or lets them cancel.
    """
    padded = np.pad(mask, 1)
    edges = _boundary_edges(padded)
    _add_slits(padded, edges)
    while edges:
        yield np.array(_pop_loop(edges)) - _CORNER_OFFSET


def _boundary_edges(padded: np.ndarray) -> Edges:
    """Return the edges between a mask and its background, with the mask on their left."""
    edges = defaultdict(list)
    for neighbour, start, heading in _SIDES:
        neighbour_is_inside = np.roll(padded, np.negative(neighbour), (0, 1))
        corners = np.argwhere(padded & ~neighbour_is_inside) + start
        for x, y in corners.tolist():
            edges[x, y].append(heading)
    return dict(edges)


def _add_slits(padded: np.ndarray, edges: Edges) -> None:
    """Join each hole to another boundary, by adding edges that run there and back.

    A slit starts at the hole's first corner, and runs towards lower x for as long as the mask is
    on both sides of it.
    """
    from scipy import ndimage

    # The mask gets the number 0, and the background around it 1. The rest are holes.
    regions, _ = ndimage.label(~padded, np.ones((3, 3)))
    numbers, first_voxels = np.unique(regions, return_index=True)
    for flat_index in first_voxels[numbers > 1].tolist():
        x, y = divmod(flat_index, regions.shape[1])
        while padded[x - 1, y - 1] and padded[x - 1, y]:
            edges.setdefault((x, y), []).append((-1, 0))
            edges.setdefault((x - 1, y), []).append((1, 0))
            x -= 1


def _pop_loop(edges: Edges) -> list[Corner]:
    """Remove the closed loop through the lowest corner, and return the corners where it turns."""
    start = min(edges)
    first_heading = edges[start][0]
    corner = start
    heading = first_heading
    turning_points = []
    while True:
        edges[corner].remove(heading)
        if not edges[corner]:
            del edges[corner]
        corner = corner[0] + heading[0], corner[1] + heading[1]

        exits = list(edges.get(corner, ()))
        if corner == start:
            # The first edge has been removed, but choosing it again is what closes the loop.
            exits.append(first_heading)
        next_heading = _leftmost(exits, heading)
        if next_heading != heading:
            turning_points.append(corner)
        if corner == start and next_heading == first_heading:
            return turning_points
        heading = next_heading


def _leftmost(exits: list[Heading], heading: Heading) -> Heading:
    """Turn left if that is possible, or else go straight on, or else turn right.

    The mask is on the left, so keeping to it separates voxels that touch only at a corner.
    """
    x, y = heading
    left, right = (-y, x), (y, -x)
    if left in exits:
        return left
    if heading in exits:
        return heading
    return right
