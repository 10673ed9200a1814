"""The atlases' weights at each centre, from how the errors of their matched patches coincide.

This follows Wang et al. (2013). Every patch is normalised to mean 0 and standard deviation 1.
Atlas i's errors, d_i, are the absolute differences between its patch and the target's. With n
voxels in a patch, the dependency matrix is M_ij = (d_i . d_j / (n - 1)) ** beta, and the weights w
solve (M + alpha I) w = 1.
"""

from typing import Any

import numpy as np

from fusion_atlas.compiling import Kernel, subroutine
from fusion_atlas.lanes import WIDTH, broadcast, load, store, sum_lanes, where_greater
from fusion_atlas.matching import FLAT_DEVIATION


@Kernel
def weigh_block(
    scans: np.ndarray,
    target: int,
    atlases: np.ndarray,
    centres: np.ndarray,
    shifts: np.ndarray,
    patch_radii: np.ndarray,
    alpha: float,
    beta: float,
    weights: np.ndarray,
    is_blank: np.ndarray,
) -> None:
    """Fill in `weights` with the solution of (M + alpha I) w = 1 at each centre.

    Args:
        scans: (scans, channels, z, y, x), with at least `WIDTH` voxels after the last one used.
        target: The index of the target among the scans.
        atlases: (atlases,) The indices of the atlases among the scans.
        centres: (centres,) Positions in a flattened scan.
        shifts: (centres, atlases) The offset from each centre to each atlas's matched patch.
        patch_radii: (3,) The size of a patch.
        alpha: What is added to the diagonal of M.
        beta: The power in M.
        weights: (centres, atlases) An output. They may be negative, and need not sum to 1.
        is_blank: (centres, atlases) An output: whether the atlas's patch is flat although the
            target's is not. Its row of M is then zero, which leaves the others' weights as if it
            were absent.
    """
    n_atlases = len(atlases)
    n_channels = scans.shape[1]
    image_size = scans.shape[2] * scans.shape[3] * scans.shape[4]
    row_offsets = _patch_row_offsets(patch_radii, scans.shape[3], scans.shape[4])
    row_length = 2 * patch_radii[2] + 1
    patch_size = len(row_offsets) * row_length

    # A copy of a patch is padded to a whole number of vectors. The mask is 0 on the padding.
    padded_size = (patch_size + WIDTH - 1) // WIDTH * WIDTH
    mask = np.zeros(padded_size, np.float32)
    for i in range(patch_size):
        mask[i] = 1
    target_patch = np.zeros(padded_size + WIDTH, np.float32)
    atlas_patch = np.zeros(padded_size + WIDTH, np.float32)
    # Each atlas has one row of errors, which holds its channels one after another.
    n_errors = n_channels * padded_size
    errors = np.zeros((n_atlases, n_errors), np.float32)
    system = np.empty((n_atlases, n_atlases + 1))

    for n in range(len(centres)):
        # A patch is flat only if it is flat in every channel.
        target_varies = False
        for i in range(n_atlases):
            is_blank[n, i] = True
        for channel in range(n_channels):
            centre = (target * n_channels + channel) * image_size + centres[n]
            target_varies |= _normalise(scans, centre, row_offsets, row_length, mask, target_patch)
            for i in range(n_atlases):
                image_start = (atlases[i] * n_channels + channel) * image_size
                centre = image_start + centres[n] + shifts[n, i]
                atlas_varies = _normalise(scans, centre, row_offsets, row_length, mask, atlas_patch)
                is_blank[n, i] &= not atlas_varies
                errors_start = i * n_errors + channel * padded_size
                for at in range(0, padded_size, WIDTH):
                    difference = load(atlas_patch, at) - load(target_patch, at)
                    store(errors, errors_start + at, _absolute(difference))

        for i in range(n_atlases):
            is_blank[n, i] &= target_varies
            if is_blank[n, i]:
                for at in range(0, n_errors, WIDTH):
                    store(errors, i * n_errors + at, broadcast(0))

        _fill_system(errors, patch_size, alpha, beta, system)
        _solve(system)
        for i in range(n_atlases):
            weights[n, i] = system[i, n_atlases]


@subroutine
def _patch_row_offsets(patch_radii: np.ndarray, scan_height: int, scan_width: int) -> np.ndarray:
    """Return the offset, in a flattened scan, from a patch's centre to the start of each row."""
    patch_depth = 2 * patch_radii[0] + 1
    patch_height = 2 * patch_radii[1] + 1
    offsets = np.empty(patch_depth * patch_height, np.int64)
    for row in range(len(offsets)):
        dz = row // patch_height - patch_radii[0]
        dy = row % patch_height - patch_radii[1]
        offsets[row] = (dz * scan_height + dy) * scan_width - patch_radii[2]
    return offsets


@subroutine
def _normalise(
    scans: np.ndarray,
    centre: int,
    row_offsets: np.ndarray,
    row_length: int,
    mask: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Copy a patch to `out`, with mean 0 and standard deviation 1, and return whether it varies.

    `centre` is a position in the whole of `scans`, flattened. A flat patch is copied as zeros.
    """
    patch_size = len(row_offsets) * row_length
    for row in range(len(row_offsets)):
        # The last vector may run past the row. The next row overwrites that, or the mask hides it.
        for x in range(0, row_length, WIDTH):
            store(out, row * row_length + x, load(scans, centre + row_offsets[row] + x))

    sums = broadcast(0)
    for at in range(0, len(mask), WIDTH):
        sums += load(out, at) * load(mask, at)
    mean = broadcast(sum_lanes(sums) / patch_size)

    squares = broadcast(0)
    for at in range(0, len(mask), WIDTH):
        centred = (load(out, at) - mean) * load(mask, at)
        store(out, at, centred)
        squares += centred * centred
    deviation = np.sqrt(sum_lanes(squares) / (patch_size - 1))

    varies = deviation > FLAT_DEVIATION
    scale = broadcast(1 / deviation if varies else 0)
    for at in range(0, len(mask), WIDTH):
        store(out, at, load(out, at) * scale)
    return varies


@subroutine
def _absolute(vector: Any) -> Any:
    """Return the absolute value of each lane."""
    zero = broadcast(0)
    return where_greater(vector, zero, vector, zero - vector)


@subroutine
def _fill_system(
    errors: np.ndarray, patch_size: int, alpha: float, beta: float, system: np.ndarray
) -> None:
    """Write the upper triangle of M + alpha I to `system`, and ones to its extra last column."""
    n_atlases, n_errors = errors.shape
    for i in range(n_atlases):
        for j in range(i, n_atlases):
            products = broadcast(0)
            for at in range(0, n_errors, WIDTH):
                products += load(errors, i * n_errors + at) * load(errors, j * n_errors + at)
            joint_error = sum_lanes(products) * (1 / (patch_size - 1))
            # The default beta is 2, and a product is much faster than a power.
            system[i, j] = joint_error * joint_error if beta == 2 else joint_error**beta
        system[i, i] += alpha
        system[i, n_atlases] = 1


@subroutine
def _solve(system: np.ndarray) -> None:
    """Solve a symmetric linear system in place, by Gaussian elimination without pivoting.

    `system` is (size, size + 1), and only its upper triangle is read. The last column holds the
    right-hand side, which is replaced by the solution.
    """
    # Unsigned indices spare numba's checks for negative ones.
    size = np.uintp(len(system))
    one = np.uintp(1)
    for i in range(size):
        inverse_pivot = 1 / system[i, i]
        for j in range(i + one, size):
            factor = system[i, j] * inverse_pivot
            for k in range(j, size + one):
                system[j, k] -= factor * system[i, k]

    # Substitute back, from the last row to the first.
    for i in range(len(system) - 1, -1, -1):
        remainder = system[i, size]
        for j in range(np.uintp(i + 1), size):
            remainder -= system[i, j] * system[j, size]
        system[i, size] = remainder / system[i, i]
