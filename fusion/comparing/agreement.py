"""How far raters agree with each other, and methods with each other."""

from itertools import combinations
from typing import Any

import numpy as np

from fusion import notices
from fusion.observations.label_maps import BACKGROUND
from fusion.observations.ratings import Ratings
from fusion.results.clusters import ClusterResult
from fusion.results.detections import DetectionResult
from fusion.results.images import ImageResult
from fusion.results.speakers import SpeakerResult
from fusion.results.study import StudyResult
from fusion.results.tables import TableResult
from fusion.scoring import score

_MOST_RATERS = 30  # in pairs


def mean_of(values: Any) -> float | None:
    defined = [value for value in values if value is not None]
    return float(np.mean(defined)) if defined else None


def krippendorff_alpha(ratings: Ratings) -> float | None:
    """For nominal labels. None if no item has two ratings, or if there is only one label."""
    from fusion.em import vote_shares

    paired = ratings.take(ratings.sizes > 1)
    if not paired.n_items:
        return None
    shares, sizes = vote_shares(paired), paired.sizes.astype(float)
    values = paired.counts * sizes
    observed = (values * sizes / (sizes - 1)) @ (1 - (shares * shares).sum(axis=1))
    totals = values @ shares
    expected = (totals.sum() ** 2 - totals @ totals) / (totals.sum() - 1)
    return float(1 - observed / expected) if np.count_nonzero(totals) > 1 else None


def pairwise_dice(ratings: Ratings) -> dict[tuple[str, str], float | None]:
    """Over the voxels that both labelled, as a mean over labels, for the busiest raters."""
    items, size = ratings.per_rating(np.arange(ratings.n_items)), len(ratings.classes)
    work = np.bincount(ratings.rater, ratings.counts[items], len(ratings.raters))
    columns = {}
    for rater in np.sort(np.argsort(-work, kind="stable")[:_MOST_RATERS]):
        own = ratings.rater == rater
        column = columns[ratings.raters[rater]] = np.full(ratings.n_items, -1, np.int32)
        column[items[own]] = ratings.label[own]
    foreground, found = np.array(ratings.classes) != BACKGROUND, {}
    for (one, a), (other, b) in combinations(columns.items(), 2):
        both = (a >= 0) & (b >= 0)
        a, b, counts = a[both], b[both], ratings.counts[both]
        sums = np.bincount(a, counts, size) + np.bincount(b, counts, size)
        used = foreground & (sums > 0)
        found[one, other] = mean_of(2 * np.bincount(a, counts * (a == b), size)[used] / sums[used])
    return found


def between_results(one: Any, other: Any, radius: float | None) -> float | None:
    """Dice for images, the share of equal labels for tables, and otherwise an F-score."""
    with notices.muted(), notices.reporting_progress(None):
        if isinstance(one, StudyResult):
            return mean_of(between_results(one[i], other[i], radius) for i in one.images)
        if isinstance(one, ImageResult):
            return score(one.labels, other.labels, unlabelled=one._maps.votes.unlabelled).value
        if isinstance(one, TableResult):
            return float(np.mean(one.labels == other.labels))
        if isinstance(one, ClusterResult):
            return score(one, other.labels, "f-score").value
        if isinstance(one, DetectionResult | SpeakerResult) and radius:
            return score(one, other.to_frame(), "f-score", radius=radius).value
    return None
