"""Judge a method on clicks that have no truth, by leaving raters out."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.interfaces import Observation
from fusion.kinds.clicks.observation import Candidates, Clicks, ClicksInternals
from fusion.kinds.clicks.score import PointPair, count_matches
from fusion.kinds.ratings.compare import FOLDS


def left_out_clicks(
    clicks: Clicks, fuse: Callable[[Observation], Any], radius: float
) -> float | None:
    """Return the F1 of each rater's clicks against the detections that the other raters give.

    The raters are left out a fold at a time, and the matches are pooled over the folds. The figure
    is None if there is only one rater, or nothing to match.
    """
    if len(clicks.raters) < 2:
        return None
    n_matches = 0
    n_points = 0
    for fold in range(min(FOLDS, len(clicks.raters))):
        is_look_kept = clicks.looks[:, 1] % FOLDS != fold
        result = fuse(_only_looks(clicks, is_look_kept))
        detections = result.candidates.take(result.accepted)
        pair = _pair_with_left_out_looks(detections, clicks, ~is_look_kept)
        overlap = count_matches(pair, radius, "compare")
        n_matches += overlap.both
        n_points += overlap.result + overlap.truth
    return 2 * n_matches / n_points if n_points else None


def _only_looks(clicks: Clicks, is_look_kept: np.ndarray) -> Clicks:
    """Return the clicks of the looks that a (looks,) mask keeps.

    The marks lose their classes, since only the detections' positions are judged.
    """
    is_click_kept = is_look_kept[clicks.look]
    new_look_index = np.cumsum(is_look_kept) - 1
    marks = clicks.internal.marks
    if marks is not None:
        marks = replace(marks.take(is_click_kept), classes=())
    return replace(
        clicks,
        looks=clicks.looks[is_look_kept],
        look=new_look_index[clicks.look[is_click_kept]],
        coordinates=clicks.coordinates[is_click_kept],
        rows=clicks.rows[is_click_kept],
        internal=ClicksInternals(marks),
    )


def _pair_with_left_out_looks(
    detections: Candidates, clicks: Clicks, is_look_left_out: np.ndarray
) -> PointPair:
    """Pair the clicks of each left-out look with the detections in that look's image.

    Each look is a group of its own, so an image's detections are repeated for each of its looks.
    """
    looks = np.flatnonzero(is_look_left_out)
    # Image i has the detections from starts[i] up to starts[i + 1].
    starts = np.searchsorted(detections.image, np.arange(len(clicks.images) + 1))
    indices_by_look = [
        np.arange(starts[image], starts[image + 1]) for image in clicks.looks[looks, 0]
    ]
    # The empty array lets this work when no look is left out.
    indices = np.concatenate([np.zeros(0, int), *indices_by_look])
    is_click_left_out = is_look_left_out[clicks.look]
    return PointPair(
        groups=tuple(str(look) for look in range(len(clicks.looks))),
        result=detections.position[indices],
        result_group=np.repeat(looks, [len(of_look) for of_look in indices_by_look]),
        truth=clicks.coordinates[is_click_left_out],
        truth_group=clicks.look[is_click_left_out],
    )
