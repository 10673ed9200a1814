"""Scores of found points against true ones."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.interfaces import Evaluator, Score
from fusion.kinds.f_score import Matchable, Overlap, f_score, precision, sensitivity


@dataclass(frozen=True, eq=False)
class PointPair(Matchable):
    """Found and true points of the images (or segments) called `groups`.

    Attributes:
        result, truth: (points, dimensions). `truth` is None if only its counts are known.
        result_group, truth_group: (points,) Indices into `groups`.
        models: For speakers, each segment's clusters as the sidecar has them.
    """

    kind: ClassVar[str] = "detections"

    groups: tuple[str, ...]
    result: np.ndarray
    result_group: np.ndarray
    truth: np.ndarray | None
    truth_group: np.ndarray
    models: dict[str, Any] | None = None

    def _f_score(self, beta: float, radius: float | None) -> Score:
        found = matched(self, radius, "f-score")
        rates = {"sensitivity": sensitivity(found), "precision": precision(found)}
        counts = {"matched": found.both, "detections": found.result, "truths": found.truth}
        return Score(f_score(found, beta), {**rates, **counts})

    def _needed_options(self) -> dict[str, Any]:
        """For `fusion.testing`: what an evaluator that has these options cannot do without."""
        return {"radius": 1}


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
    graph = sparse.csr_array((np.ones(len(near)), (near["i"], near["j"])), (ours.n, true.n))
    return Overlap(int((maximum_bipartite_matching(graph) >= 0).sum()), ours.n, true.n)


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
