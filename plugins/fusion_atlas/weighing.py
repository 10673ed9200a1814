"""The atlases' weights at each centre, from how their matched patches err together."""

import numpy as np

from fusion_atlas.compiling import Kernel, part
from fusion_atlas.lanes import WIDTH, load, repeated, store, total, where_greater
from fusion_atlas.matching import FLAT


@Kernel
def weigh_block(
    scans: np.ndarray,
    target: int,
    atlases: np.ndarray,
    centres: np.ndarray,
    shifts: np.ndarray,
    patch: np.ndarray,
    alpha: float,
    beta: float,
    weights: np.ndarray,
    is_blank: np.ndarray,
) -> None:
    """Fill in `weights`, the solution of (M + alpha I) w = 1.

    Args:
        scans: (scans, channels, z, y, x), with at least `WIDTH` voxels after the last one used.
        centres: Positions in a flattened scan.
        shifts, weights: (centres, atlases) The weights may be negative, and are not scaled.
        is_blank: (centres, atlases) Filled in: the atlas's patch is flat where the target's is
            not. Its row of M is then zero, which leaves the others' weights as if it were absent.
    """
    count, channels, width = len(atlases), scans.shape[1], 2 * patch[2] + 1
    size = scans.shape[2] * scans.shape[3] * scans.shape[4]
    rows = np.empty((2 * patch[0] + 1) * (2 * patch[1] + 1), np.int64)
    for n in range(len(rows)):
        z, y = n // (2 * patch[1] + 1) - patch[0], n % (2 * patch[1] + 1) - patch[1]
        rows[n] = (z * scans.shape[3] + y) * scans.shape[4] - patch[2]
    voxels = len(rows) * width
    # A channel's patch takes a whole number of lanes, of which the spare ones are masked.
    room = -(-voxels // WIDTH) * WIDTH
    mask, own = np.zeros(room, np.float32), np.zeros(room + WIDTH, np.float32)
    for i in range(voxels):
        mask[i] = 1
    wanted = np.zeros(room + WIDTH, np.float32)
    length = channels * room
    gaps = np.zeros((count, length), np.float32)
    system = np.empty((count, count + 1))

    for n in range(len(centres)):
        has_contrast = False
        for i in range(count):
            is_blank[n, i] = True
        for channel in range(channels):
            start = (target * channels + channel) * size + centres[n]
            has_contrast |= _normalise(scans, start, rows, width, mask, wanted)
            for i in range(count):
                start = (atlases[i] * channels + channel) * size + centres[n] + shifts[n, i]
                is_blank[n, i] &= not _normalise(scans, start, rows, width, mask, own)
                for at in range(0, room, WIDTH):
                    gap, zero = load(own, at) - load(wanted, at), repeated(0)
                    absolute = where_greater(gap, zero, gap, zero - gap)
                    store(gaps, i * length + channel * room + at, absolute)
        for i in range(count):
            is_blank[n, i] &= has_contrast
            for at in range(0, length if is_blank[n, i] else 0, WIDTH):
                store(gaps, i * length + at, repeated(0))
        for i in range(count):
            for j in range(i, count):
                sums = repeated(0)
                for at in range(0, length, WIDTH):
                    sums += load(gaps, i * length + at) * load(gaps, j * length + at)
                shared = total(sums) * (1 / (voxels - 1))
                system[i, j] = shared * shared if beta == 2 else shared**beta
            system[i, i] += alpha
            system[i, count] = 1
        _solve(system)
        for i in range(count):
            weights[n, i] = system[i, count]


@part
def _normalise(
    scans: np.ndarray, centre: int, rows: np.ndarray, width: int, mask: np.ndarray, out: np.ndarray
) -> bool:
    """Copy a patch with mean 0 and standard deviation 1. A flat one gives zeros, and False."""
    voxels = len(rows) * width
    for n in range(len(rows)):
        for x in range(0, width, WIDTH):  # the next row overwrites any excess
            store(out, n * width + x, load(scans, centre + rows[n] + x))
    sums = repeated(0)
    for at in range(0, len(mask), WIDTH):
        sums += load(out, at) * load(mask, at)
    mean, squares = repeated(total(sums) / voxels), repeated(0)
    for at in range(0, len(mask), WIDTH):
        centred = (load(out, at) - mean) * load(mask, at)
        store(out, at, centred)
        squares += centred * centred
    deviation = np.sqrt(total(squares) / (voxels - 1))
    scale = repeated(1 / deviation if deviation > FLAT else 0)
    for at in range(0, len(mask), WIDTH):
        store(out, at, load(out, at) * scale)
    return deviation > FLAT


@part
def _solve(system: np.ndarray) -> None:
    """Gaussian elimination on a symmetric matrix's upper half. The last column is solved for."""
    count = np.uintp(len(system))
    one = np.uintp(1)
    for i in range(count):
        inverse = 1 / system[i, i]
        for j in range(i + one, count):
            factor = system[i, j] * inverse
            for k in range(j, count + one):
                system[j, k] -= factor * system[i, k]
    for i in range(len(system) - 1, -1, -1):
        rest = system[i, count]
        for j in range(np.uintp(i + 1), count):
            rest -= system[i, j] * system[j, count]
        system[i, count] = rest / system[i, i]
