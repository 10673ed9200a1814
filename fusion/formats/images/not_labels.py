"""Recognising images that could be read as labels, but are something else."""

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.patterns import distinct

_SAMPLE = 5_000
_FULL_SCALES = (100, 253, 254, 255, 65535)  # what a mask may be drawn in, and resampling may leave


def sums_to_one(data: np.ndarray, axis: int = -1) -> bool:
    """Whether an axis holds the probabilities of classes."""
    if data.dtype.kind not in "biuf" or data.shape[axis] < 2 or not data.min() > -0.01:
        return False
    return bool(np.abs(data.sum(axis=axis, dtype=np.float32) - 1).max() < 0.02)


def refuse_classes(data: np.ndarray, name: str) -> None:
    if sums_to_one(data):
        what = "one-hot" if np.isin(data, (0, 1)).all() else "like probabilities"
        raise InputError(
            f"{name} looks {what}: its {data.shape[-1]} volumes sum to 1, so they are classes and "
            "not raters. Give such a file for each rater, with --soft."
        )


def check_edges(data: np.ndarray, name: str, is_binarized: bool, unlabelled: int | None) -> None:
    """A mask that was smoothed has its full value inside, and many others only along its edge."""
    top = int(data.max())
    if top not in _FULL_SCALES or top == unlabelled:
        return
    between = (data > top // 20) & (data < top - top // 20)
    ramp = np.count_nonzero(between)
    if not ramp or np.count_nonzero(data >= top - top // 20) < 0.1 * ramp:
        return
    if len(distinct(data[between])) < 3:
        return
    for axis in np.flatnonzero(np.array(data.shape) > 1):
        along, is_inner = np.moveaxis(data, axis, 0), np.moveaxis(between, axis, 0)
        is_inner[1:] &= along[1:] == along[:-1]
    if np.count_nonzero(between) > 0.2 * ramp or ramp < 20:  # labels come in patches
        return
    message = (
        f"{name} looks like a mask with soft edges: it has {len(distinct(data)):,} values, and "
        f"those between 0 and {top} lie along the edge. Add --threshold {(top + 1) // 2}"
    )
    if not is_binarized:
        raise InputError(f"{message}. If these are labels, add --limit labels=N.")
    warn(f"{message}, since --binarize makes it larger.")


def refuse_scan(data: np.ndarray, name: str) -> None:
    """A scan's neighbouring voxels seldom match, and take many values. Labels come in patches."""
    flat = data.ravel("K")
    if len(flat) < 1000:
        return
    at = np.linspace(0, len(flat) - 2, min(len(flat) - 1, _SAMPLE)).astype(np.intp)
    here, beside = flat[at], flat[at + 1]
    foreground = (here != 0) & (beside != 0)
    here, beside = here[foreground], beside[foreground]
    if len(here) < 100 or (matching := np.mean(here == beside)) > 0.3:
        return
    values = len(np.unique(here))
    # Very noisy raters also seldom match, but their errors do not follow the values' order.
    is_smooth = np.abs(here.astype(float) - beside).mean() < 0.5 * here.std()
    if (values > 32 and is_smooth) or (values > 200 and matching < 0.05):
        raise InputError(
            f"{name} looks like a scan, not labels: it has {len(distinct(flat)):,} values, and "
            "neighbouring voxels seldom match. Give the segmentation. If these are labels, "
            "add --limit labels=N."
        )
