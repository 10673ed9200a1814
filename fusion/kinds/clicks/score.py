"""Scores of detected points against true ones."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.interfaces import Evaluator, Score
from fusion.core.text import natural_key
from fusion.kinds.f_score import (
    FScoreOptions,
    Matchable,
    Overlap,
    f_score,
    f_score_of,
    precision,
    sensitivity,
)

# Groups are set this many radii apart on an extra axis, so that no point matches across groups.
_GROUP_SPACING = 3.0


@dataclass(frozen=True, eq=False)
class PointPair(Matchable):
    """Detected points and true points, in groups. A group is an image, or a segment for speakers.

    Attributes:
        groups: The groups' names.
        result: (detections, dimensions) The detected positions.
        result_group: (detections,) Each detection's group, as an index into `groups`.
        truth: (true points, dimensions) The true positions, or None if only counts are known.
        truth_group: (true points,) Each true point's group, as an index into `groups`.
        models: For speakers, each segment's clusters as the sidecar has them.
        result_label: (detections,) Each detection's class as text, if the result has classes.
        truth_label: (true points,) Each true point's class as text, if the truth has classes. A
            class is spelt alike in both.
    """

    kind: ClassVar[str] = "detections"

    groups: tuple[str, ...]
    result: np.ndarray
    result_group: np.ndarray
    truth: np.ndarray | None
    truth_group: np.ndarray
    models: dict[str, Any] | None = None
    result_label: np.ndarray | None = None
    truth_label: np.ndarray | None = None


@f_score_of.register
def _point_f_score(pair: PointPair, beta: float, radius: float | None) -> Score:
    overlap = count_matches(pair, radius, "f-score")
    breakdown = {
        "sensitivity": sensitivity(overlap),
        "precision": precision(overlap),
        "matched": overlap.both,
        "detections": overlap.result,
        "truths": overlap.truth,
    }
    return Score(f_score(overlap, beta), breakdown)


def count_matches(pair: PointPair, radius: float | None, evaluator: str) -> Overlap:
    """Match as many detections as possible to true points, one to one, and count the matches.

    This is a maximum bipartite matching, in which two points may match if they are in one group
    and within `radius` of each other. `evaluator` is the name that an error gives.
    """
    if pair.truth is None:
        raise OptionError(f"{evaluator} needs true positions, but the truth has only counts.")
    if radius is None:
        raise OptionError(
            f"{evaluator} needs -p radius=DISTANCE: how near the truth a detection must be."
        )
    n_matches = int(matched_truths(pair, radius).sum())
    return Overlap(both=n_matches, result=len(pair.result), truth=len(pair.truth))


def matched_truths(pair: PointPair, radius: float) -> np.ndarray:
    """Return a (true points,) mask of those that a maximum matching gives a detection."""
    from scipy import sparse
    from scipy.sparse.csgraph import maximum_bipartite_matching
    from scipy.spatial import KDTree

    assert pair.truth is not None
    detected = KDTree(np.column_stack([pair.result_group * _GROUP_SPACING * radius, pair.result]))
    true = KDTree(np.column_stack([pair.truth_group * _GROUP_SPACING * radius, pair.truth]))
    edges = detected.sparse_distance_matrix(true, radius, output_type="ndarray")
    # Before version 1.15, scipy's matching takes only 32-bit indices.
    ends = (edges["i"].astype(np.int32), edges["j"].astype(np.int32))
    graph = sparse.csr_array((np.ones(len(edges)), ends), shape=(detected.n, true.n))
    return maximum_bipartite_matching(graph) >= 0


class ClassFScore(Evaluator):
    """The F-score of detections, where a hit must have the true class too."""

    name = "class-f-score"
    accepts = (PointPair,)
    Options = FScoreOptions

    def evaluate(self, pair: PointPair, options: FScoreOptions) -> Score:
        """Match the points of each class separately, and pool the matches."""
        if pair.result_label is None or pair.truth_label is None or pair.truth is None:
            raise OptionError(f"{self.name} needs a label column in the result and in the truth.")
        overlaps = {}
        for label in sorted({*pair.result_label, *pair.truth_label}, key=natural_key):
            in_result = pair.result_label == label
            in_truth = pair.truth_label == label
            class_pair = replace(
                pair,
                result=pair.result[in_result],
                result_group=pair.result_group[in_result],
                truth=pair.truth[in_truth],
                truth_group=pair.truth_group[in_truth],
            )
            overlaps[label] = count_matches(class_pair, options.radius, self.name)

        pooled = Overlap(
            both=sum(overlap.both for overlap in overlaps.values()),
            result=len(pair.result_label),
            truth=len(pair.truth_label),
        )
        per_class = {label: f_score(overlap, options.beta) for label, overlap in overlaps.items()}
        breakdown = {
            "sensitivity": sensitivity(pooled),
            "precision": precision(pooled),
            "per_class": per_class,
        }
        return Score(f_score(pooled, options.beta), breakdown)


class CountError(Evaluator):
    """The mean absolute error of the number of detections in an image."""

    name = "count-error"
    accepts = (PointPair,)

    def evaluate(self, pair: PointPair, options: Any) -> Score:
        detected_counts = np.bincount(pair.result_group, minlength=len(pair.groups))
        true_counts = np.bincount(pair.truth_group, minlength=len(pair.groups))
        errors = detected_counts - true_counts
        breakdown = {
            "bias": float(errors.mean()),
            "per_image": dict(zip(pair.groups, errors.tolist(), strict=True)),
        }
        return Score(float(np.abs(errors).mean()), breakdown)
