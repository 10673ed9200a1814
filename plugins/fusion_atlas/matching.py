"""The search: for each patch of a target, the nearby patch of each atlas that correlates best.

For one shift, every patch's correlation comes from a box sum of the product of two images. The sum
is taken along x, then y, then z, and only at the voxels that the next step needs. Eight shifts
along x share each instruction. Arrays are indexed z, y, x.
"""

import numpy as np

from fusion_atlas.compiling import Kernel, part
from fusion_atlas.lanes import WIDTH, load, repeated, store, where_greater

# A patch whose standard deviation is under this share of its scan's is flat: it matches nothing.
FLAT = 1e-3


@Kernel
def match_block(
    scans: np.ndarray,
    target: int,
    atlases: np.ndarray,
    centres: np.ndarray,
    bounds: np.ndarray,
    patch: np.ndarray,
    search: np.ndarray,
    distance_cost: float,
    least_correlation: float,
    shifts: np.ndarray,
) -> None:
    """Fill in `shifts`, as steps through a flattened scan.

    Args:
        scans: (scans, channels, z, y, x), with a margin of `patch + search` round the centres.
        target, atlases: Positions among the scans.
        centres: (centres, 3) They should lie close together, so that the work fits the cache.
        bounds: (2, 3) The image's first voxel, and the one after its last.
        patch, search: (3,) Radii.
        distance_cost: The correlation that a shift must gain for each squared voxel of its length.
        least_correlation: A patch that matches nothing this well stays where it is.
        shifts: (centres, atlases)
    """
    corner, shape = np.empty(3, np.int64), np.empty(3, np.int64)
    for axis in range(3):
        low = high = centres[0, axis]
        for place in centres[:, axis]:
            low, high = min(low, place), max(high, place)
        corner[axis] = low - patch[axis] - search[axis]
        shape[axis] = high + patch[axis] + search[axis] + 1 - corner[axis]
    row, plane, size = shape[2], shape[1] * shape[2], shape[0] * shape[1] * shape[2]
    places = np.empty(len(centres), np.int64)
    for n in range(len(centres)):
        z, y, x = centres[n, 0] - corner[0], centres[n, 1] - corner[1], centres[n, 2] - corner[2]
        places[n] = z * plane + y * row + x
    planes, first_plane = _windows(places, plane, patch[0], size)
    rows, first_row = _windows(planes, row, patch[1], size)
    plan = places, rows, first_row, first_plane

    blocks = np.zeros((2, scans.shape[1], 3, size + WIDTH), np.float32)
    _describe(scans[target], corner, shape, bounds, patch, blocks[0])
    for a in range(len(atlases)):
        _describe(scans[atlases[a]], corner, shape, bounds, patch, blocks[1])
        found, fits = _search(blocks[0], blocks[1], plan, shape, patch, search, distance_cost)
        for n in range(len(centres)):
            z, y, x = found[n, 0], found[n, 1], found[n, 2]
            is_match = fits[n] >= least_correlation
            shifts[n, a] = ((z * scans.shape[3] + y) * scans.shape[4] + x) * is_match


@part
def _windows(
    places: np.ndarray, step: int, radius: int, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The voxels within a radius of these along one axis, and where each one's window starts.

    They are in order along that axis, so that a window is consecutive.
    """
    slots = np.zeros(size, np.int64)
    for place in places:
        for k in range(-radius, radius + 1):
            slots[place + k * step] = 1
    needed, count = np.empty(size, np.int64), 0
    for first in range(step):
        for place in range(first, size, step):
            if slots[place]:
                needed[count], slots[place] = place, count
                count += 1
    starts = np.empty(len(places), np.int64)
    for n in range(len(places)):
        starts[n] = slots[places[n] - radius * step]
    return needed[:count], starts


@part
def _describe(
    scan: np.ndarray,
    corner: np.ndarray,
    shape: np.ndarray,
    bounds: np.ndarray,
    patch: np.ndarray,
    block: np.ndarray,
) -> None:
    """For each channel of a block: its values, its patches' means, and their inverse lengths.

    A patch centred outside the image has the mean NaN, and so loses every comparison.
    """
    row, plane, size = shape[2], shape[1] * shape[2], shape[0] * shape[1] * shape[2]
    voxels = (2 * patch[0] + 1) * (2 * patch[1] + 1) * (2 * patch[2] + 1)
    reach = patch[0] * plane + patch[1] * row + patch[2]
    # Double precision, since a variance is the small difference of two large sums.
    sums, squares, spare = np.empty(size), np.empty(size), np.empty(size)
    for channel in range(len(scan)):
        values, means, inverse_lengths = block[channel, 0], block[channel, 1], block[channel, 2]
        for z in range(shape[0]):
            for y in range(shape[1]):
                source = scan[channel, corner[0] + z, corner[1] + y, corner[2] :]
                copy = values[z * plane + y * row :]
                for x in range(row):
                    copy[x] = source[x]
        for i in range(size):
            sums[i] = values[i]
            squares[i] = sums[i] * sums[i]
        length = size
        for step, radius in ((plane, patch[0]), (row, patch[1]), (1, patch[2])):
            length -= 2 * radius * step
            _box_sum(sums, step, radius, spare[:length])
            _box_sum(squares, step, radius, sums[:length])
            sums, squares, spare = spare, sums, squares
        own_means, own_inverses = means[reach:], inverse_lengths[reach:]
        for i in range(length):
            mean = sums[i] * (1 / voxels)
            spread = np.float32(squares[i] - sums[i] * mean)
            own_means[i] = mean
            is_flat = spread <= FLAT**2 * (voxels - 1)
            own_inverses[i] = np.float32(0) if is_flat else np.float32(1) / np.sqrt(spread)
        left, right = bounds[0, 2] - corner[2], bounds[1, 2] - corner[2]
        for z in range(shape[0]):
            for y in range(shape[1]):
                line = means[z * plane + y * row : z * plane + (y + 1) * row]
                has_z = bounds[0, 0] <= corner[0] + z < bounds[1, 0]
                has_y = bounds[0, 1] <= corner[1] + y < bounds[1, 1]
                for x in range(left if has_z and has_y else row):
                    line[x] = np.nan
                for x in range(right, row):
                    line[x] = np.nan


@part
def _box_sum(values: np.ndarray, step: int, radius: int, sums: np.ndarray) -> None:
    for i in range(len(sums)):
        sums[i] = values[i]
    for k in range(radius):
        one, other = values[(2 * k + 1) * step :], values[(2 * k + 2) * step :]
        for i in range(len(sums)):
            sums[i] += one[i] + other[i]


@part
def _search(
    target: np.ndarray,
    atlas: np.ndarray,
    plan: tuple[np.ndarray, ...],
    shape: np.ndarray,
    patch: np.ndarray,
    search: np.ndarray,
    distance_cost: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each centre's best shift, as z, y, x, and its channels' mean correlation less the cost."""
    places, rows, first_row, first_plane = plan
    count, spans = len(places), 2 * search + 1
    voxels = (2 * patch[0] + 1) * (2 * patch[1] + 1) * (2 * patch[2] + 1)
    along_x = np.empty(len(rows) * WIDTH, np.float32)
    along_y = np.empty(len(first_row) * WIDTH, np.float32)
    along_z = np.empty(count * WIDTH, np.float32)
    scores, costs = np.empty(count * WIDTH, np.float32), np.empty(WIDTH, np.float32)
    # Each lane keeps its own best score so far, and the number of the shift that gave it.
    best, chosen = np.empty(count * WIDTH, np.float32), np.empty(count * WIDTH, np.float32)
    for i in range(len(best)):
        best[i], chosen[i] = -np.inf, spans[0] * spans[1] * spans[2] // 2  # no shift
    totals, scales = np.empty((2, len(target), count), np.float32)
    for channel in range(len(target)):
        for n in range(count):
            totals[channel, n] = voxels * target[channel, 1, places[n]]
            scales[channel, n] = target[channel, 2, places[n]] / len(target)

    for line in range(spans[0] * spans[1]):
        dz, dy = line // spans[1] - search[0], line % spans[1] - search[1]
        for dx in range(-search[2], search[2] + 1, WIDTH):
            shift = (dz * shape[1] + dy) * shape[2] + dx
            number = repeated(line * spans[2] + dx + search[2])
            for lane in range(WIDTH):
                distance = dz**2 + dy**2 + (dx + lane) ** 2
                costs[lane] = -distance_cost * distance if dx + lane <= search[2] else -np.inf
            cost = load(costs, 0)
            for channel in range(len(target)):
                means, inverse_lengths = atlas[channel, 1], atlas[channel, 2]
                _products(target[channel, 0], atlas[channel, 0], rows, shift, patch[2], along_x)
                _window_sums(along_x, first_row, patch[1], along_y)
                _window_sums(along_y, first_plane, patch[0], along_z)
                own_totals, own_scales = totals[channel], scales[channel]
                for n in range(count):
                    at, there = n * WIDTH, places[n] + shift
                    covariance = load(along_z, at) - repeated(own_totals[n]) * load(means, there)
                    score = covariance * load(inverse_lengths, there) * repeated(own_scales[n])
                    score += load(scores, at) if channel else cost
                    if channel < len(target) - 1:
                        store(scores, at, score)
                        continue
                    record = load(best, at)
                    store(chosen, at, where_greater(score, record, number, load(chosen, at)))
                    store(best, at, where_greater(score, record, score, record))

    found, fits = np.empty((count, 3), np.int64), np.empty(count, np.float32)
    for n in range(count):
        winner = n * WIDTH
        for at in range(winner + 1, winner + WIDTH):
            if best[at] > best[winner]:
                winner = at
        line, x = divmod(int(chosen[winner]) + winner % WIDTH, spans[2])
        found[n, 0], found[n, 1] = line // spans[1] - search[0], line % spans[1] - search[1]
        found[n, 2], fits[n] = x - search[2], best[winner]
    return found, fits


@part
def _products(
    target: np.ndarray,
    atlas: np.ndarray,
    rows: np.ndarray,
    shift: int,
    radius: int,
    out: np.ndarray,
) -> None:
    """Sums along x of the target times the atlas, at eight shifts from this one on."""
    for n in range(len(rows)):
        at = rows[n]
        sums = repeated(target[np.uintp(at)]) * load(atlas, at + shift)
        for k in range(1, radius + 1):
            sums += repeated(target[np.uintp(at - k)]) * load(atlas, at + shift - k)
            sums += repeated(target[np.uintp(at + k)]) * load(atlas, at + shift + k)
        store(out, n * WIDTH, sums)


@part
def _window_sums(values: np.ndarray, starts: np.ndarray, radius: int, out: np.ndarray) -> None:
    for n in range(len(starts)):
        at = starts[n] * WIDTH
        sums = load(values, at)
        for k in range(radius):
            sums += load(values, at + (2 * k + 1) * WIDTH) + load(values, at + (2 * k + 2) * WIDTH)
        store(out, n * WIDTH, sums)
