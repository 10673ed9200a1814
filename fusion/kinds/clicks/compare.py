"""Judging methods on clicks that have no truth."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.interfaces import Observation
from fusion.kinds.clicks.observation import Clicks
from fusion.kinds.clicks.score import PointPair, matched
from fusion.kinds.ratings.compare import FOLDS


def left_out_clicks(
    clicks: Clicks, fuse: Callable[[Observation], Any], radius: float
) -> float | None:
    both = sizes = 0
    for fold in range(min(FOLDS, len(clicks.raters))) if len(clicks.raters) > 1 else ():
        kept = clicks.looks[:, 1] % FOLDS != fold
        own = kept[clicks.look]
        result = fuse(
            replace(
                clicks,
                looks=clicks.looks[kept],
                look=(np.cumsum(kept) - 1)[clicks.look[own]],
                coordinates=clicks.coordinates[own],
                rows=clicks.rows[own],
                _marks=clicks._marks and replace(clicks._marks.take(own), classes=()),
            )
        )
        found = result.candidates.take(result.accepted)
        # Each left-out look at an image is matched with that image's detections.
        looks = np.flatnonzero(~kept)
        edges = np.searchsorted(found.image, np.arange(len(clicks.images) + 1))
        seen = [np.arange(edges[image], edges[image + 1]) for image in clicks.looks[looks, 0]]
        pair = PointPair(
            tuple(map(str, range(len(kept)))),
            found.position[np.concatenate([np.zeros(0, int), *seen])],
            np.repeat(looks, [len(part) for part in seen]),
            clicks.coordinates[~own],
            clicks.look[~own],
        )
        overlap = matched(pair, radius, "compare")
        both, sizes = both + overlap.both, sizes + overlap.result + overlap.truth
    return 2 * both / sizes if sizes else None
