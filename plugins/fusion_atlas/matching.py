"""The patch search: for each patch of the target, find each atlas's best-correlated patch nearby.

A patch is a box of voxels round a centre. For one shift of the atlas, the correlations of all
patches come from a box sum of the product of the two images. That sum is taken along x, then y,
then z, and only at the voxels that the next step needs. Eight consecutive shifts along x are tried
at once, one in each lane of a vector (see `lanes`).

The work is done in a block: a small copy of the part of a scan that surrounds some centres. Axes
are in the order z, y, x. A position is an index into the flattened block, and a stride is the
difference in position between neighbours along an axis.
"""

from typing import NamedTuple

import numpy as np

from fusion_atlas.compiling import Kernel, subroutine
from fusion_atlas.lanes import WIDTH, broadcast, load, store, where_greater

# A patch is flat if its standard deviation is at most this share of its scan's. A flat patch
# correlates with nothing.
FLAT_DEVIATION = 1e-3


class _Block(NamedTuple):
    """One scan's block, with the statistics of the patch round each voxel.

    Each array is (channels, positions + WIDTH), so that a vector can be loaded at any position.

    Attributes:
        values: The intensities.
        means: Each patch's mean. It is NaN if the centre is outside the image, so that the patch
            loses every comparison.
        inverse_norms: 1 over the Euclidean norm of the patch less its mean; 0 if it is flat.
    """

    values: np.ndarray
    means: np.ndarray
    inverse_norms: np.ndarray


class _SumPlan(NamedTuple):
    """The voxels at which each stage of the box sum is needed.

    Attributes:
        centres: (centres,) The positions of the centres, where the sums along z are needed.
        x_positions: (sums along x,) The positions at which the sums along x are needed.
        y_starts: (sums along y,) The first of the consecutive sums along x that each one adds up.
        z_starts: (centres,) The first of the consecutive sums along y that each one adds up.
    """

    centres: np.ndarray
    x_positions: np.ndarray
    y_starts: np.ndarray
    z_starts: np.ndarray


@Kernel
def match_block(
    scans: np.ndarray,
    target: int,
    atlases: np.ndarray,
    centres: np.ndarray,
    bounds: np.ndarray,
    patch_radii: np.ndarray,
    search_radii: np.ndarray,
    distance_cost: float,
    least_correlation: float,
    shifts: np.ndarray,
) -> None:
    """Fill in `shifts` with the shift from each centre to each atlas's best patch.

    Args:
        scans: (scans, channels, z, y, x) They need a margin of both radii round the centres.
        target: The index of the target among the scans.
        atlases: (atlases,) The indices of the atlases among the scans.
        centres: (centres, 3) They should lie close together, so that the work fits the cache.
        bounds: (2, 3) The image's first voxel, and the one after its last.
        patch_radii: (3,) The size of a patch.
        search_radii: (3,) The longest shift along each axis.
        distance_cost: The correlation that a shift must gain for each squared voxel of its length.
        least_correlation: A patch is not shifted if its best correlation, less that cost, is lower.
        shifts: (centres, atlases) The output, as offsets in a flattened scan.
    """
    corner, shape = _enclosing_box(centres, patch_radii, search_radii)
    plan = _plan_sums(centres, corner, shape, patch_radii)
    target_block = _empty_block(scans.shape[1], shape)
    atlas_block = _empty_block(scans.shape[1], shape)

    _fill_block(scans[target], corner, shape, bounds, patch_radii, target_block)
    for i in range(len(atlases)):
        _fill_block(scans[atlases[i]], corner, shape, bounds, patch_radii, atlas_block)
        best_shifts, best_scores = _search(
            target_block, atlas_block, plan, shape, patch_radii, search_radii, distance_cost
        )
        for n in range(len(centres)):
            if best_scores[n] >= least_correlation:
                dz, dy, dx = best_shifts[n, 0], best_shifts[n, 1], best_shifts[n, 2]
                shifts[n, i] = (dz * scans.shape[3] + dy) * scans.shape[4] + dx
            else:
                shifts[n, i] = 0


@subroutine
def _enclosing_box(
    centres: np.ndarray, patch_radii: np.ndarray, search_radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first corner and the shape of the box that holds every patch to be tried."""
    corner = np.empty(3, np.int64)
    shape = np.empty(3, np.int64)
    for axis in range(3):
        lowest = highest = centres[0, axis]
        for coordinate in centres[:, axis]:
            lowest = min(lowest, coordinate)
            highest = max(highest, coordinate)
        margin = patch_radii[axis] + search_radii[axis]
        corner[axis] = lowest - margin
        shape[axis] = highest + margin + 1 - corner[axis]
    return corner, shape


@subroutine
def _box_size(radii: np.ndarray) -> int:
    """Return the number of voxels in a box with these three radii."""
    return (2 * radii[0] + 1) * (2 * radii[1] + 1) * (2 * radii[2] + 1)


@subroutine
def _plan_sums(
    centres: np.ndarray, corner: np.ndarray, shape: np.ndarray, patch_radii: np.ndarray
) -> _SumPlan:
    """Work backwards from the centres to the voxels at which the sums along y and x are needed."""
    y_stride = shape[2]
    z_stride = shape[1] * y_stride
    block_size = shape[0] * z_stride
    centre_positions = np.empty(len(centres), np.int64)
    for n in range(len(centres)):
        z, y, x = centres[n, 0] - corner[0], centres[n, 1] - corner[1], centres[n, 2] - corner[2]
        centre_positions[n] = z * z_stride + y * y_stride + x
    y_positions, z_starts = _windows(centre_positions, z_stride, patch_radii[0], block_size)
    x_positions, y_starts = _windows(y_positions, y_stride, patch_radii[1], block_size)
    return _SumPlan(centre_positions, x_positions, y_starts, z_starts)


@subroutine
def _windows(
    positions: np.ndarray, stride: int, radius: int, block_size: int
) -> tuple[np.ndarray, np.ndarray]:
    """List the voxels in the windows round some positions, along the axis that has this stride.

    Returns:
        The positions of those voxels. They are listed line by line along the axis, so each window
        is a consecutive run of them.
        For each of the given positions, the index in that list at which its window starts.
    """
    # To begin with, this only marks the voxels that are needed. Each mark then becomes an index.
    index_at = np.zeros(block_size, np.int64)
    for position in positions:
        for step in range(-radius, radius + 1):
            index_at[position + step * stride] = 1

    needed = np.empty(block_size, np.int64)
    n_needed = 0
    for line_start in range(stride):
        for position in range(line_start, block_size, stride):
            if index_at[position]:
                needed[n_needed] = position
                index_at[position] = n_needed
                n_needed += 1

    starts = np.empty(len(positions), np.int64)
    for n in range(len(positions)):
        starts[n] = index_at[positions[n] - radius * stride]
    return needed[:n_needed], starts


@subroutine
def _empty_block(n_channels: int, shape: np.ndarray) -> _Block:
    """Return a block of this shape that is filled with zeros."""
    block_size = shape[0] * shape[1] * shape[2]
    arrays = np.zeros((3, n_channels, block_size + WIDTH), np.float32)
    return _Block(arrays[0], arrays[1], arrays[2])


@subroutine
def _fill_block(
    scan: np.ndarray,
    corner: np.ndarray,
    shape: np.ndarray,
    bounds: np.ndarray,
    patch_radii: np.ndarray,
    block: _Block,
) -> None:
    """Copy a box of a (channels, z, y, x) scan into `block`, and compute its patch statistics."""
    for channel in range(len(scan)):
        values = block.values[channel]
        for z in range(shape[0]):
            for y in range(shape[1]):
                scan_row = scan[channel, corner[0] + z, corner[1] + y, corner[2] :]
                block_row = values[(z * shape[1] + y) * shape[2] :]
                for x in range(shape[2]):
                    block_row[x] = scan_row[x]
        means = block.means[channel]
        _patch_statistics(values, shape, patch_radii, means, block.inverse_norms[channel])
        _set_nan_outside_image(means, corner, shape, bounds)


@subroutine
def _patch_statistics(
    values: np.ndarray,
    shape: np.ndarray,
    patch_radii: np.ndarray,
    means: np.ndarray,
    inverse_norms: np.ndarray,
) -> None:
    """Fill in `means` and `inverse_norms` for one channel of a block.

    The entries of patches that cross the edge of the block mean nothing, and are never used.
    """
    y_stride = shape[2]
    z_stride = shape[1] * y_stride
    block_size = shape[0] * z_stride
    patch_size = _box_size(patch_radii)

    # These are in double precision, since a variance is the small difference of two large sums.
    sums = np.empty(block_size)
    squares = np.empty(block_size)
    spare = np.empty(block_size)
    for i in range(block_size):
        sums[i] = values[i]
        squares[i] = sums[i] * sums[i]
    n_patches = block_size
    axes = ((z_stride, patch_radii[0]), (y_stride, patch_radii[1]), (1, patch_radii[2]))
    for stride, radius in axes:
        n_patches -= 2 * radius * stride
        # Each result goes to the buffer that is free, and the names then follow the contents.
        _moving_sum(sums, stride, radius, spare[:n_patches])
        _moving_sum(squares, stride, radius, sums[:n_patches])
        sums, squares, spare = spare, sums, squares

    # The sums are indexed by a patch's first voxel, but the results by its centre.
    first_centre = patch_radii[0] * z_stride + patch_radii[1] * y_stride + patch_radii[2]
    centre_means = means[first_centre:]
    centre_inverse_norms = inverse_norms[first_centre:]
    # An unsigned index spares numba's check for a negative one, so this loop can be vectorised.
    for i in range(np.uintp(n_patches)):
        mean = sums[i] * (1 / patch_size)
        squared_norm = np.float32(squares[i] - sums[i] * mean)
        centre_means[i] = mean
        is_flat = squared_norm <= FLAT_DEVIATION**2 * (patch_size - 1)
        inverse_norm = np.float32(0) if is_flat else np.float32(1) / np.sqrt(squared_norm)
        centre_inverse_norms[i] = inverse_norm


@subroutine
def _moving_sum(values: np.ndarray, stride: int, radius: int, out: np.ndarray) -> None:
    """Set `out[i]` to the sum of `2 * radius + 1` values, a stride apart, from `values[i]` on."""
    for i in range(len(out)):
        out[i] = values[i]
    for pair in range(radius):
        first = values[(2 * pair + 1) * stride :]
        second = values[(2 * pair + 2) * stride :]
        for i in range(len(out)):
            out[i] += first[i] + second[i]


@subroutine
def _set_nan_outside_image(
    means: np.ndarray, corner: np.ndarray, shape: np.ndarray, bounds: np.ndarray
) -> None:
    """Write NaN at every position of a block that lies outside the image."""
    row_length = shape[2]
    x_start = bounds[0, 2] - corner[2]
    x_stop = bounds[1, 2] - corner[2]
    for z in range(shape[0]):
        for y in range(shape[1]):
            row_start = (z * shape[1] + y) * row_length
            row = means[row_start : row_start + row_length]
            z_is_inside = bounds[0, 0] <= corner[0] + z < bounds[1, 0]
            y_is_inside = bounds[0, 1] <= corner[1] + y < bounds[1, 1]
            first_inside = x_start if z_is_inside and y_is_inside else row_length
            for x in range(first_inside):
                row[x] = np.nan
            for x in range(x_stop, row_length):
                row[x] = np.nan


@subroutine
def _search(
    target: _Block,
    atlas: _Block,
    plan: _SumPlan,
    shape: np.ndarray,
    patch_radii: np.ndarray,
    search_radii: np.ndarray,
    distance_cost: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Try every shift of one atlas, and return each centre's best shift and its score.

    A score is the correlation of the two patches, averaged over the channels, less the cost of
    the shift. Shifts are numbered through the search window, with x changing fastest.

    Returns:
        (centres, 3) The shifts, as z, y and x.
        (centres,) Their scores.
    """
    centres, x_positions, y_starts, z_starts = plan
    n_centres = len(centres)
    n_channels = len(target.values)
    target_sums, target_scales = _target_terms(target, centres, patch_radii)
    window_shape = 2 * search_radii + 1

    # Each of these holds one vector for each voxel that it covers, with a lane for each shift.
    x_sums = np.empty(len(x_positions) * WIDTH, np.float32)
    y_sums = np.empty(len(y_starts) * WIDTH, np.float32)
    product_sums = np.empty(n_centres * WIDTH, np.float32)
    partial_scores = np.empty(n_centres * WIDTH, np.float32)
    # Each lane keeps its own best score so far, and the number of the shift that lane 0 then had.
    best_scores = np.empty(n_centres * WIDTH, np.float32)
    best_numbers = np.empty(n_centres * WIDTH, np.float32)
    for i in range(len(best_scores)):
        best_scores[i] = -np.inf
        best_numbers[i] = _box_size(search_radii) // 2  # The middle of the window is no shift.
    lane_penalties = np.empty(WIDTH, np.float32)

    for window_row in range(window_shape[0] * window_shape[1]):
        dz = window_row // window_shape[1] - search_radii[0]
        dy = window_row % window_shape[1] - search_radii[1]
        for dx in range(-search_radii[2], search_radii[2] + 1, WIDTH):
            shift = (dz * shape[1] + dy) * shape[2] + dx
            shift_number = broadcast(window_row * window_shape[2] + dx + search_radii[2])
            _fill_penalties(dz, dy, dx, search_radii[2], distance_cost, lane_penalties)
            penalties = load(lane_penalties, 0)

            for channel in range(n_channels):
                target_values, atlas_values = target.values[channel], atlas.values[channel]
                _sum_products_along_x(
                    target_values, atlas_values, x_positions, shift, patch_radii[2], x_sums
                )
                _sum_windows(x_sums, y_starts, patch_radii[1], y_sums)
                _sum_windows(y_sums, z_starts, patch_radii[0], product_sums)

                # Pearson's correlation is (sum(t * a) - sum(t) * mean(a)) / (norm(t) * norm(a)).
                sums, scales = target_sums[channel], target_scales[channel]
                means, inverse_norms = atlas.means[channel], atlas.inverse_norms[channel]
                for n in range(n_centres):
                    at = n * WIDTH
                    shifted = centres[n] + shift
                    covariance = load(product_sums, at) - broadcast(sums[n]) * load(means, shifted)
                    score = covariance * load(inverse_norms, shifted) * broadcast(scales[n])
                    score += load(partial_scores, at) if channel > 0 else penalties
                    if channel < n_channels - 1:
                        store(partial_scores, at, score)
                    else:
                        best = load(best_scores, at)
                        number = where_greater(score, best, shift_number, load(best_numbers, at))
                        store(best_numbers, at, number)
                        store(best_scores, at, where_greater(score, best, score, best))

    return _best_of_lanes(best_scores, best_numbers, search_radii)


@subroutine
def _target_terms(
    target: _Block, centres: np.ndarray, patch_radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms of the correlation that depend on the target alone.

    Returns:
        (channels, centres) The sum of each patch.
        (channels, centres) Its inverse norm, divided by the number of channels to average them.
    """
    n_channels = len(target.values)
    patch_size = _box_size(patch_radii)
    sums = np.empty((n_channels, len(centres)), np.float32)
    scales = np.empty((n_channels, len(centres)), np.float32)
    for channel in range(n_channels):
        for n in range(len(centres)):
            sums[channel, n] = patch_size * target.means[channel, centres[n]]
            scales[channel, n] = target.inverse_norms[channel, centres[n]] / n_channels
    return sums, scales


@subroutine
def _fill_penalties(
    dz: int, dy: int, first_dx: int, last_dx: int, distance_cost: float, out: np.ndarray
) -> None:
    """Fill in what each lane's shift adds to its score. Shifts beyond `last_dx` can never win."""
    for lane in range(WIDTH):
        dx = first_dx + lane
        squared_length = dz**2 + dy**2 + dx**2
        out[lane] = -distance_cost * squared_length if dx <= last_dx else -np.inf


@subroutine
def _sum_products_along_x(
    target: np.ndarray,
    atlas: np.ndarray,
    positions: np.ndarray,
    shift: int,
    radius: int,
    out: np.ndarray,
) -> None:
    """Sum the target times the shifted atlas along x, within a radius of each position.

    Each position gets one vector in `out`, for the eight shifts from `shift` on.
    """
    for n in range(len(positions)):
        at = positions[n]
        # An unsigned index spares numba's check for a negative one.
        sums = broadcast(target[np.uintp(at)]) * load(atlas, at + shift)
        for step in range(1, radius + 1):
            sums += broadcast(target[np.uintp(at - step)]) * load(atlas, at + shift - step)
            sums += broadcast(target[np.uintp(at + step)]) * load(atlas, at + shift + step)
        store(out, n * WIDTH, sums)


@subroutine
def _sum_windows(vectors: np.ndarray, starts: np.ndarray, radius: int, out: np.ndarray) -> None:
    """Set vector `n` of `out` to the sum of `2 * radius + 1` vectors, from `starts[n]` on."""
    for n in range(len(starts)):
        at = starts[n] * WIDTH
        sums = load(vectors, at)
        for pair in range(radius):
            first = load(vectors, at + (2 * pair + 1) * WIDTH)
            second = load(vectors, at + (2 * pair + 2) * WIDTH)
            sums += first + second
        store(out, n * WIDTH, sums)


@subroutine
def _best_of_lanes(
    lane_scores: np.ndarray, lane_numbers: np.ndarray, search_radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shift (z, y, x) and the score of each centre's best lane.

    `lane_numbers` are the numbers of lane 0's shifts, so the lane's own index is added to them.
    """
    n_centres = len(lane_scores) // WIDTH
    window_height = 2 * search_radii[1] + 1
    window_width = 2 * search_radii[2] + 1
    shifts = np.empty((n_centres, 3), np.int64)
    scores = np.empty(n_centres, np.float32)
    for n in range(n_centres):
        winner = n * WIDTH
        for rival in range(winner + 1, winner + WIDTH):
            if lane_scores[rival] > lane_scores[winner]:
                winner = rival
        shift_number = int(lane_numbers[winner]) + winner % WIDTH
        window_row, window_column = divmod(shift_number, window_width)
        shifts[n, 0] = window_row // window_height - search_radii[0]
        shifts[n, 1] = window_row % window_height - search_radii[1]
        shifts[n, 2] = window_column - search_radii[2]
        scores[n] = lane_scores[winner]
    return shifts, scores
