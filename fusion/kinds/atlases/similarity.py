"""Measure how well an atlas's scan matches the target, near the atlas's labels."""

from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy import ndimage

# Intensities are clipped to these percentiles, so that a few extreme voxels do not set the scale.
_KEPT_PERCENTILES = (0.5, 99.5)
# Those percentiles are estimated from about this many voxels.
_SAMPLED_VOXELS = 100_000
# The scans are compared up to this many of the finest voxels from the labels.
_MARGIN = 2
# Each is normalised in a window of this radius, in the finest voxels, which removes a bias field.
_WINDOW_RADIUS = 4
# This is added to the local variance of intensities from 0 to 1, so that flat parts stay flat.
_VARIANCE_FLOOR = 0.01
# If the product of two normalised scans' deviations is under this, it is only rounding error.
_FLAT = 1e-6
# A voxel that is darker than this, on the scale from 0 to 1, may be empty space.
_EMPTY = 0.1
# A correlation inside the tissue means little unless it rests on at least this many voxels.
_FEWEST_IN_TISSUE = 2000
# Noise does not correlate over this many voxels. So a region whose autocorrelation at that distance
# reaches the value below holds anatomy.
_NOISE_WIDTH = 2
_LEAST_AUTOCORRELATION = 0.2

#: How far from the labels, in the finest voxels, a scan has any say in its similarity.
REACH = _MARGIN + _WINDOW_RADIUS


def scaled(scan: np.ndarray) -> np.ndarray:
    """Return a float32 copy of an (x, y, z, channels) scan, with each channel from 0 to 1."""
    result = scan.astype(np.float32, order="F")
    for channel in np.moveaxis(result, -1, 0):
        step = 1 + channel.size // _SAMPLED_VOXELS
        low, high = np.percentile(channel.ravel("F")[::step], _KEPT_PERCENTILES)
        if low == high:  # Nearly all of the scan is empty.
            low, high = channel.min(), channel.max()
        channel.clip(low, high, out=channel)
        channel -= low
        channel /= (high - low) or 1
    return result


class Similarity(NamedTuple):
    """The correlation of two locally normalised scans, as a mean over their channels.

    Each is from -1 to 1. It is 0 if either scan is flat, or if there is nothing to compare.

    Attributes:
        near_labels: The correlation in and just round the labels. This is the one that users see.
        in_tissue: The same, but away from empty space. The outline of a brain correlates in any
            two scans, and only its inside shows whether they have the same contrast. It is
            None if the target shows no anatomy there.
    """

    near_labels: float
    in_tissue: float | None


def similarity(
    target: np.ndarray, scan: np.ndarray, is_labelled: np.ndarray, spacing: np.ndarray
) -> Similarity:
    """Measure how well an atlas's scan matches the target.

    Args:
        target, scan: (x, y, z, channels) The two scans on one grid, scaled from 0 to 1.
        is_labelled: (x, y, z) Where the atlas has a label.
        spacing: (3,) The size of a voxel.
    """
    if not is_labelled.any():
        return Similarity(0.0, None)
    shape = is_labelled.shape
    box = box_round(is_labelled, in_voxels(REACH, spacing, shape))
    # Transposing puts the axes in the order of their storage, which the filters run faster on.
    target, scan, is_labelled = target[box].T, scan[box].T, is_labelled[box].T
    margins = in_voxels(_MARGIN, spacing, shape)[::-1]
    window = 2 * in_voxels(_WINDOW_RADIUS, spacing, shape)[::-1] + 1
    is_near_labels = ndimage.maximum_filter(is_labelled, 2 * margins + 1)
    is_empty = np.minimum(target.max(axis=0), scan.max(axis=0)) < _EMPTY
    is_in_tissue = is_near_labels & ~ndimage.maximum_filter(is_empty, window)

    near_labels = []
    in_tissue = []
    for target_channel, scan_channel in zip(target, scan, strict=True):
        first = _locally_normalised(target_channel, window)
        second = _locally_normalised(scan_channel, window)
        near_labels.append(_correlation(first[is_near_labels], second[is_near_labels]))
        if _shows_anatomy(first, is_in_tissue):
            in_tissue.append(_correlation(first[is_in_tissue], second[is_in_tissue]))
    return Similarity(fmean(near_labels), fmean(in_tissue) if in_tissue else None)


def _shows_anatomy(values: np.ndarray, is_inside: np.ndarray) -> bool:
    """Tell whether part of a scan is large, and holds more than noise."""
    if np.count_nonzero(is_inside) < _FEWEST_IN_TISSUE:
        return False
    shifted = np.roll(values, _NOISE_WIDTH, axis=-1)
    return _correlation(values[is_inside], shifted[is_inside]) >= _LEAST_AUTOCORRELATION


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    deviations = first.std(dtype=float) * second.std(dtype=float)
    covariance = np.mean((first - first.mean()) * second, dtype=float)
    return float(covariance / deviations) if deviations > _FLAT else 0.0


def _locally_normalised(values: np.ndarray, window: np.ndarray) -> np.ndarray:
    mean = ndimage.uniform_filter(values, window, mode="nearest")
    variance = ndimage.uniform_filter(values**2, window, mode="nearest") - mean**2
    return (values - mean) / np.sqrt(variance + _VARIANCE_FLOOR)


def in_voxels(distance: float, spacing: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Convert a distance in the finest voxels to whole voxels along each of the three axes."""
    has_extent = np.array(shape[:3]) > 1
    finest = spacing[has_extent].min(initial=spacing.max())
    return np.where(has_extent, np.round(distance * finest / spacing), 0).astype(int)


def box_round(is_inside: np.ndarray, margins: np.ndarray) -> tuple[slice, ...]:
    """Return the box that holds a mask which is not empty, with a margin along each axis."""
    box = []
    for axis, margin in enumerate(margins.tolist()):
        other_axes = tuple(other for other in range(3) if other != axis)
        inside = np.flatnonzero(is_inside.any(axis=other_axes)).tolist()
        start = max(inside[0] - margin, 0)
        stop = min(inside[-1] + 1 + margin, is_inside.shape[axis])
        box.append(slice(start, stop))
    return tuple(box)
