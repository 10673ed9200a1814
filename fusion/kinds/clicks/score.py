"""Scores of found points against true ones."""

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


@dataclass(frozen=True, eq=False)
class PointPair(Matchable):
    """Found and true points of the images (or segments) called `groups`.

    Attributes:
        result, truth: (points, dimensions). `truth` is None if only its counts are known.
        result_group, truth_group: (points,) Indices into `groups`.
        models: For speakers, each segment's clusters as the sidecar has them.
        result_label, truth_label: (points,) Classes as text, spelt alike, where a table has them.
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

    def _needed_options(self) -> dict[str, Any]:
        """For `fusion.testing`: what an evaluator that has these options cannot do without."""
        return {"radius": 1}


@f_score_of.register
def _point_f_score(pair: PointPair, beta: float, radius: float | None) -> Score:
    found = matched(pair, radius, "f-score")
    rates = {"sensitivity": sensitivity(found), "precision": precision(found)}
    counts = {"matched": found.both, "detections": found.result, "truths": found.truth}
    return Score(f_score(found, beta), {**rates, **counts})


def matched(pair: PointPair, radius: float | None, name: str) -> Overlap:
    """The most one-to-one matches there can be within `radius`."""
    from scipy import sparse
    from scipy.sparse.csgraph import maximum_bipartite_matching
    from scipy.spatial import KDTree

    if pair.truth is None:
        raise OptionError(f"{name} needs true positions, but the truth has only counts.")
    if radius is None:
        raise OptionError(
            f"{name} needs -p radius=DISTANCE: how near the truth a detection must be."
        )
    ours = KDTree(np.column_stack([pair.result_group * 3.0 * radius, pair.result]))
    true = KDTree(np.column_stack([pair.truth_group * 3.0 * radius, pair.truth]))
    near = ours.sparse_distance_matrix(true, radius, output_type="ndarray")
    # Before 1.15, scipy's matching takes only narrow indices.
    ends = near["i"].astype(np.int32), near["j"].astype(np.int32)
    graph = sparse.csr_array((np.ones(len(near)), ends), (ours.n, true.n))
    return Overlap(int((maximum_bipartite_matching(graph) >= 0).sum()), ours.n, true.n)


class ClassFScore(Evaluator):
    """The F-score of detections, where a hit must have the true class too."""

    name = "class-f-score"
    accepts = (PointPair,)
    Options = FScoreOptions

    def evaluate(self, pair: PointPair, options: FScoreOptions) -> Score:
        ours, true = pair.result_label, pair.truth_label
        if ours is None or true is None or pair.truth is None:
            raise OptionError(f"{self.name} needs a label column in the result and in the truth.")
        found = {}
        for label in sorted({*ours, *true}, key=natural_key):
            own = replace(
                pair,
                result=pair.result[ours == label],
                result_group=pair.result_group[ours == label],
                truth=pair.truth[true == label],
                truth_group=pair.truth_group[true == label],
            )
            found[label] = matched(own, options.radius, self.name)
        total = Overlap(sum(own.both for own in found.values()), len(ours), len(true))
        return Score(
            f_score(total, options.beta),
            {
                "sensitivity": sensitivity(total),
                "precision": precision(total),
                "per_class": {label: f_score(own, options.beta) for label, own in found.items()},
            },
        )


class CountError(Evaluator):
    """The mean absolute error of the number of detections in an image."""

    name = "count-error"
    accepts = (PointPair,)

    def evaluate(self, pair: PointPair, options: Any) -> Score:
        ours, true = (
            np.bincount(g, minlength=len(pair.groups))
            for g in (pair.result_group, pair.truth_group)
        )
        errors = ours - true
        return Score(
            float(np.abs(errors).mean()),
            {
                "bias": float(errors.mean()),
                "per_image": dict(zip(pair.groups, errors.tolist(), strict=True)),
            },
        )
