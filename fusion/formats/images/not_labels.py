"""Recognising images that could be read as labels, but are something else.

The likely mistakes are probabilities of classes, a mask with smoothed edges, and a scan. The last
two are told from labels by the fact that labels come in patches of one value.
"""

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.patterns import distinct

# Probabilities may be a little below 0, and their sum may be a little off 1.
_LOWEST_PROBABILITY = -0.01
_SUM_TOLERANCE = 0.02

# A mask may be drawn with one of these as its full value, or be left with it by resampling.
_FULL_VALUES = (100, 253, 254, 255, 65535)
# A voxel is intermediate if it is more than 1/20 of the full value away from both 0 and that value.
_MARGIN_DIVISOR = 20
# A soft edge has at least this many intermediate voxels, with at least this many different values.
_FEWEST_EDGE_VOXELS = 20
_FEWEST_EDGE_VALUES = 3
# The mask inside it has at least this many full voxels for each intermediate one.
_LEAST_FULL_RATIO = 0.1
# At most this share of the intermediate voxels lie inside patches of one value.
_LARGEST_PATCH_SHARE = 0.2

# An image with fewer voxels than this is too small to be judged a scan.
_FEWEST_SCAN_VOXELS = 1000
# This many pairs of neighbouring voxels are sampled, and so many must be in the foreground.
_SAMPLED_PAIRS = 5_000
_FEWEST_FOREGROUND_PAIRS = 100
# In a scan, at most this share of the pairs have equal values.
_LARGEST_MATCHING_SHARE = 0.3
# An image is smooth if neighbours differ, on average, by less than this many standard deviations.
_SMOOTH_DIFFERENCE = 0.5
# A smooth image is a scan if the sample has more than this many values.
_SMOOTH_SCAN_VALUES = 32
# Any other image is a scan if it has more than this many, and less than this share of pairs match.
_NOISY_SCAN_VALUES = 200
_NOISY_SCAN_MATCHING_SHARE = 0.05


def sums_to_one(data: np.ndarray, axis: int = -1) -> bool:
    """Tell whether an axis holds the probabilities of two or more classes."""
    if data.dtype.kind not in "biuf" or data.shape[axis] < 2:
        return False
    if not data.min() > _LOWEST_PROBABILITY:  # This is true of NaN too.
        return False
    largest_error = np.abs(data.sum(axis=axis, dtype=np.float32) - 1).max()
    return bool(largest_error < _SUM_TOLERANCE)


def refuse_classes(data: np.ndarray, name: str) -> None:
    """Raise `InputError` if an image's last axis holds classes, as probabilities or one-hot."""
    if sums_to_one(data):
        appearance = "one-hot" if np.isin(data, (0, 1)).all() else "like probabilities"
        raise InputError(
            f"{name} looks {appearance}: its {data.shape[-1]} volumes sum to 1, so they are "
            "classes and not raters. Give such a file for each rater, with --soft."
        )


def check_edges(data: np.ndarray, name: str, is_binarized: bool, unlabelled: int | None) -> None:
    """Raise `InputError` if an image of integers looks like a mask with soft edges.

    With --binarize the image can still be used, so this only warns.
    """
    full_value = int(data.max())
    if full_value not in _FULL_VALUES or full_value == unlabelled:
        return
    if not _has_soft_edges(data, full_value):
        return

    halfway = (full_value + 1) // 2
    message = (
        f"{name} looks like a mask with soft edges: it has {len(distinct(data)):,} values, and "
        f"those between 0 and {full_value} lie along the edge. Add --threshold {halfway}"
    )
    if not is_binarized:
        raise InputError(f"{message}. If these are labels, add --limit labels=N.")
    warn(f"{message}, since --binarize makes the mask larger.")


def _has_soft_edges(data: np.ndarray, full_value: int) -> bool:
    """Tell whether an image has a smoothed mask's full value inside, and others only in a rim."""
    margin = full_value // _MARGIN_DIVISOR
    is_intermediate = (data > margin) & (data < full_value - margin)
    n_intermediate = np.count_nonzero(is_intermediate)
    if n_intermediate < _FEWEST_EDGE_VOXELS:
        return False
    n_full = np.count_nonzero(data >= full_value - margin)
    if n_full < _LEAST_FULL_RATIO * n_intermediate:
        return False
    if len(distinct(data[is_intermediate])) < _FEWEST_EDGE_VALUES:
        return False

    _keep_inside_patches(is_intermediate, data)
    n_inside_patches = np.count_nonzero(is_intermediate)
    return bool(n_inside_patches <= _LARGEST_PATCH_SHARE * n_intermediate)


def _keep_inside_patches(mask: np.ndarray, data: np.ndarray) -> None:
    """Clear a mask, in place, at each voxel that differs from the one before it along any axis."""
    for axis, length in enumerate(data.shape):
        if length > 1:
            values = np.moveaxis(data, axis, 0)
            mask_view = np.moveaxis(mask, axis, 0)
            mask_view[1:] &= values[1:] == values[:-1]


def refuse_scan(data: np.ndarray, name: str) -> None:
    """Raise `InputError` if an image of integers looks like a scan."""
    voxels = data.ravel("K")
    if _looks_like_scan(voxels):
        raise InputError(
            f"{name} looks like a scan, not labels: it has {len(distinct(voxels)):,} values, and "
            "neighbouring voxels seldom match. Give the segmentation. If these are labels, "
            "add --limit labels=N."
        )


def _looks_like_scan(voxels: np.ndarray) -> bool:
    """Tell whether a flattened image takes many values, and its neighbours seldom match."""
    if len(voxels) < _FEWEST_SCAN_VOXELS:
        return False
    values, next_values = _sample_foreground_pairs(voxels)
    if len(values) < _FEWEST_FOREGROUND_PAIRS:
        return False
    matching_share = np.mean(values == next_values)
    if matching_share > _LARGEST_MATCHING_SHARE:
        return False

    n_values = len(np.unique(values))
    # A very noisy rater's neighbours also seldom match, but are not close in value as a scan's are.
    mean_difference = np.abs(values.astype(float) - next_values).mean()
    is_smooth = mean_difference < _SMOOTH_DIFFERENCE * values.std()
    if is_smooth and n_values > _SMOOTH_SCAN_VALUES:
        return True
    return bool(n_values > _NOISY_SCAN_VALUES and matching_share < _NOISY_SCAN_MATCHING_SHARE)


def _sample_foreground_pairs(voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of evenly spaced voxels and of the voxels after them, if neither is 0."""
    n_pairs = min(len(voxels) - 1, _SAMPLED_PAIRS)
    sampled = np.linspace(0, len(voxels) - 2, n_pairs).astype(np.intp)
    values = voxels[sampled]
    next_values = voxels[sampled + 1]
    is_foreground = (values != 0) & (next_values != 0)
    return values[is_foreground], next_values[is_foreground]
