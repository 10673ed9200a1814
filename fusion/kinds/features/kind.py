"""The steps of reading, fusing, scoring and reporting numeric features."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from fusion.core.interfaces import Observation
from fusion.files.reading import Reading, refuse_other_roles
from fusion.kinds.f_score import f_score_of
from fusion.kinds.features.declaration import FeaturesDeclaration
from fusion.kinds.features.observation import Points
from fusion.kinds.features.result import ClusterResult
from fusion.kinds.features.score import ClusterPair
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.result import saved_record, saved_table
from fusion.report.page import Section


class FeaturesKind(FeaturesDeclaration, Kind):
    """A table or an array of numeric features, whose rows are clustered."""

    observation = Points
    result = ClusterResult

    def read(self, inputs: Inputs) -> Points:
        if inputs.internal.table is None:
            inputs.reading.refuse_other_flags((), "an array of points")
            return Points(inputs.internal.first_source)
        from fusion.kinds.features.read import read_features

        refuse_other_roles(inputs.reading, ("weight",), "a table of features")
        return read_features(inputs.internal.table, inputs.reading)

    def recognises_result(self, saved: Inputs) -> bool:
        return "cluster" in saved.columns

    def pair(self, result: Any, truth: Any, reading: Reading) -> ClusterPair:
        from fusion.kinds.features.pairing import cluster_pair

        data = reading.flags.data
        if data is None and isinstance(result, ClusterResult):
            data = result.points
        model = saved_record(result).get("model")
        return cluster_pair(saved_table(result, reading), truth, data, model, reading)

    def usual_evaluators(self, pair: ClusterPair) -> tuple[str, ...]:
        if pair.data is None:
            return ("f-score",)
        if pair.truth is None:
            return ("davies-bouldin",)
        return ("f-score", "davies-bouldin")

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        pair = self.pair(one, other.labels, Reading())
        return f_score_of(pair, beta=1, radius=None).value

    def report(self, result: ClusterResult, background: Any) -> list[Section]:
        from fusion.kinds.features.report import cluster_sections

        return cluster_sections(result)

    def sample(self) -> Points:
        """Return three Gaussian clusters of 60 points, which lie far apart."""
        centres = np.repeat([[0, 0], [12, 0], [0, 12]], 60, axis=0)
        return Points(centres + np.random.default_rng(0).normal(size=centres.shape))

    def sample_pairs(self) -> list[ClusterPair]:
        """Return three clusters that match the true classes, but are numbered differently."""
        cluster = np.arange(30) % 3
        points = np.random.default_rng(0).normal(size=(30, 2)) + 9 * cluster[:, None]
        truth = np.roll(cluster, 1)
        return [ClusterPair(cluster, truth, classes=("a", "b", "c"), data=points, centres=None)]

    def faults(self, observation: Points, fuse: Callable[[Observation], Any]) -> Iterator[str]:
        """Check that responsibilities are probabilities, and that the rows' order has no effect."""
        result = fuse(observation)
        reversed_result = fuse(_in_reverse(observation))
        if not isinstance(result, ClusterResult):
            return
        responsibilities = result.responsibilities
        if np.any(responsibilities < 0) or not np.allclose(responsibilities.sum(axis=1), 1):
            yield "make each row of responsibilities sum to 1."
        if not _is_same_partition(result.labels, reversed_result.labels[::-1]):
            yield "the clusters depend on the order of the rows. Sort the points before starting."


def _in_reverse(points: Points) -> Points:
    weights = None if points.weights is None else points.weights[::-1]
    return Points(points.coordinates[::-1], weights, points.names)


def _is_same_partition(labels: np.ndarray, other_labels: np.ndarray) -> bool:
    """Tell whether two clusterings group the points alike, however they number the clusters."""
    pairs = set(zip(labels, other_labels, strict=True))
    return len(pairs) == len(set(labels)) == len(set(other_labels))
