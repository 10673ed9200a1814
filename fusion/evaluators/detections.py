"""Scores of found points against true ones."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fusion.errors import OptionError
from fusion.evaluators.pairs import Overlap
from fusion.interfaces import Evaluator, Score


@dataclass(frozen=True, eq=False)
class PointPair:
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


class CorrectDetectionRate(Evaluator):
    """The share of true speakers whose likeliest cluster is an audio-visual one (Gebru et al.)."""

    name = "correct-detection-rate"
    accepts = (PointPair,)

    def evaluate(self, pair: PointPair, options: Any) -> Score:
        if pair.models is None or pair.truth is None:
            raise OptionError(f"{self.name} needs an audio-visual result, with its sidecar.")
        correct = 0
        for group, lips in zip(pair.truth_group, pair.truth, strict=True):
            model = pair.models.get(pair.groups[group])
            if model and model["speakers"]:
                gaps, covariances = lips - np.array(model["means"]), np.array(model["covariances"])
                covariances += 1e-12 * (covariances.max() or 1) * np.eye(len(lips))
                squares = np.einsum("ki,kij,kj->k", gaps, np.linalg.inv(covariances), gaps)
                logs = (
                    2 * np.log(model["proportions"]) - np.linalg.slogdet(covariances)[1] - squares
                )
                # The paper's further test, a posterior of at least 1/K, always holds for the best.
                correct += model["kind"][logs.argmax()] == "audio-visual"
        total = len(pair.truth)
        return Score(correct / total if total else None, {"correct": correct, "speakers": total})
