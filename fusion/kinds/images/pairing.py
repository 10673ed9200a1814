"""Reading a label image and its truth onto one grid."""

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

_NO_LABEL = -1  # an annot's, on the medial wall. GIFTI has 0 there.


def image_pair(result: Any, truth: Any, reading: Reading) -> ImagePair:
    start_legends(reading)
    if isinstance(result, ImageResult):
        named = legend_record(result.internal.maps.legends, result.classes)
        result = Volume(
            "the result",
            result.labels,
            result.internal.maps.grid,
            is_cropped=result.internal.maps.grid.header is None and bool(named),
        )
    elif hasattr(result, "_as_volume"):  # labels that were fused from something else
        result, named = result._as_volume(), {}
    else:
        named = saved_record(result).get("legend", {})
    if not reading.internal.legends:
        with damage_reported("The result's sidecar", "whole"):
            reading.internal.legends.update(
                {int(value): Legend(**legend) for value, legend in named.items()}
            )
    loaded = load_labels([("the result", result), ("The truth", truth)], reading)
    first, (ours, true) = common_grid(loaded, reading)
    mask, unlabelled = reading.flags.mask, unlabelled_value(reading)
    labels, expected = on_grid(ours, first, reading), on_grid(true, first, reading)
    if first.grid.on_surface and unlabelled != _NO_LABEL:
        labels, expected = (
            np.where(own == _NO_LABEL, BACKGROUND, own) for own in (labels, expected)
        )
    scored = None if mask is None else read_mask(mask, first, reading) != 0
    if unlabelled is not None:
        scored = (expected != unlabelled) & (True if scored is None else scored)
        if not scored.any():
            raise InputError(f"{true.name} is unlabelled everywhere, so there is nothing to score.")
    pair = ImagePair(
        labels,
        expected,
        scored,
        grid=first.grid,
        legends=shown_legends([], reading),
        unlabelled=unlabelled,
    )
    warn_if_no_shared_label(pair, "If they mean the same, add --binarize or --remap.")
    return pair
