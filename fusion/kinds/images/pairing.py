"""Read a label image and its truth onto one grid, to be scored."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.ratings import BACKGROUND
from fusion.files.reading import Reading, damage_reported
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.common_grid import common_grid
from fusion.formats.images.label_names import start_legends
from fusion.formats.images.label_values import unlabelled_value
from fusion.formats.images.legend import Legend
from fusion.formats.images.volume import Volume
from fusion.kinds.images.read import load_labels, read_mask, shown_legends
from fusion.kinds.images.result import ImageResult, legend_record
from fusion.kinds.images.score import ImagePair
from fusion.kinds.ratings.score import warn_if_no_shared_label
from fusion.kinds.result import saved_record

#: A FreeSurfer annotation has this value on the medial wall, where a GIFTI file has 0.
ANNOT_NO_LABEL = -1


def image_pair(result: Any, truth: Any, reading: Reading) -> ImagePair:
    """Put a result and its truth on one grid, with their labels in one numbering.

    Args:
        result: An `ImageResult`, a `Volume`, or an image as the user gave it.
        truth: An image as the user gave it.
        reading: The flags.
    """
    start_legends(reading)
    result_image, legend_entries = _image_and_legend(result)
    if not reading.internal.legends:
        with damage_reported("The result's sidecar", "whole"):
            for value, entry in legend_entries.items():
                reading.internal.legends[int(value)] = Legend(**entry)

    loaded = load_labels([("the result", result_image), ("The truth", truth)], reading)
    reference, (result_volume, truth_volume) = common_grid(loaded, reading)
    unlabelled = unlabelled_value(reading)
    result_labels = on_grid(result_volume, reference, reading)
    true_labels = on_grid(truth_volume, reference, reading)
    if reference.grid.on_surface and unlabelled != ANNOT_NO_LABEL:
        result_labels = np.where(result_labels == ANNOT_NO_LABEL, BACKGROUND, result_labels)
        true_labels = np.where(true_labels == ANNOT_NO_LABEL, BACKGROUND, true_labels)

    is_scored = None
    if reading.flags.mask is not None:
        is_scored = read_mask(reading.flags.mask, reference, reading) != 0
    if unlabelled is not None:
        has_truth = true_labels != unlabelled
        is_scored = has_truth if is_scored is None else has_truth & is_scored
        if not is_scored.any():
            raise InputError(
                f"{truth_volume.name} is unlabelled everywhere, so there is nothing to score."
            )

    pair = ImagePair(
        result_labels,
        true_labels,
        is_scored,
        grid=reference.grid,
        legends=shown_legends([], reading),
        unlabelled=unlabelled,
    )
    warn_if_no_shared_label(pair, "If they mean the same, add --binarize or --remap.")
    return pair


def _image_and_legend(result: Any) -> tuple[Any, Mapping[Any, Any]]:
    """Return a result as an image that can be loaded, and the legend that its sidecar has."""
    if not isinstance(result, ImageResult):
        return result, saved_record(result).get("legend", {})
    maps = result.internal.maps
    legend_entries = legend_record(maps.legends, result.classes)
    # Named labels that have no NIfTI header may come from a format that leaves out empty margins.
    is_cropped = maps.grid.header is None and bool(legend_entries)
    return Volume("the result", result.labels, maps.grid, is_cropped=is_cropped), legend_entries
