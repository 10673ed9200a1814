"""Between a slice's mask and its contours. Points are x, y, with voxels at whole numbers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

Corner = tuple[int, int]


def filled(contours: Iterable[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """The voxels whose centres are inside an odd number of the contours.

    A centre exactly on a contour is in if the inside is towards higher x or y, so that structures
    that share a boundary share no voxel, and areas have no bias.
    """
    crossings = np.zeros((shape[0] + 1, shape[1]), np.uint8)
    for points in contours:
        start = points.round(3)  # or rounding in the file would decide those on the contour
        end = np.roll(start, -1, axis=0)
        low, high = np.ceil(np.sort([start[:, 1], end[:, 1]], axis=0)).clip(0, shape[1]).astype(int)
        edge = np.repeat(np.arange(len(start)), high - low)
        y = low[edge] + np.arange(len(edge)) - np.searchsorted(edge, edge)
        (x0, y0), (x1, y1) = start[edge].T, end[edge].T
        x = np.ceil((x0 + (y - y0) * (x1 - x0) / (y1 - y0)).round(6)).clip(0, shape[0]).astype(int)
        np.bitwise_xor.at(crossings, (x, y), 1)
    return np.bitwise_xor.accumulate(crossings, axis=0)[:-1].view(bool)


def outlines(mask: np.ndarray) -> Iterator[np.ndarray]:
    """A contour along the voxels' edges for each connected part.

    Holes are joined to it by slits of no width, DICOM's keyhole technique. So it holds the same
    voxels whether a reader takes the union of contours or lets them cancel.
    """
    padded = np.pad(mask, 1)
    steps = _edges(padded)
    _add_slits(padded, steps)
    while steps:
        corners, here = [], min(steps)
        first = heading = steps[here][0]
        start = here
        while True:
            ways = steps[here]
            ways.remove(heading)
            if not ways:
                del steps[here]
            here = here[0] + heading[0], here[1] + heading[1]
            ways = [*steps.get(here, ()), *[first] * (here == start)]
            # The inside is on the left. Keeping to it parts voxels that touch only at a corner.
            x, y = heading
            turn = next(way for way in ((-y, x), (x, y), (y, -x)) if way in ways)
            if turn != heading:
                corners.append(here)
            if (here, turn) == (start, first):
                break
            heading = turn
        yield np.array(corners) - 1.5  # corner (i, j) is before the padded voxel (i, j)


def _edges(padded: np.ndarray) -> dict[Corner, list[Corner]]:
    """From each corner, the unit steps that have the inside on their left."""
    steps = defaultdict(list)
    for outside, start, heading in (
        ((0, -1), (0, 0), (1, 0)),
        ((1, 0), (1, 0), (0, 1)),
        ((0, 1), (1, 1), (-1, 0)),
        ((-1, 0), (0, 1), (0, -1)),
    ):
        is_edge = padded & ~np.roll(padded, np.negative(outside), (0, 1))
        for x, y in (np.argwhere(is_edge) + start).tolist():
            steps[x, y].append(heading)
    return dict(steps)


def _add_slits(padded: np.ndarray, steps: dict[Corner, list[Corner]]) -> None:
    """From each hole's first corner towards lower x, until the slit meets another boundary."""
    from scipy import ndimage

    gaps = ndimage.label(~padded, np.ones((3, 3)))[0]
    numbers, firsts = np.unique(gaps, return_index=True)
    for first in firsts[numbers > 1].tolist():  # the first gap is the outside
        x, y = divmod(first, gaps.shape[1])
        while padded[x - 1, y - 1] and padded[x - 1, y]:
            steps.setdefault((x, y), []).append((-1, 0))
            steps.setdefault((x - 1, y), []).append((1, 0))
            x -= 1
