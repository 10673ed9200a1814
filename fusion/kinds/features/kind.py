"""The declaration of numeric features."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from fusion.core.declarations import Flag
from fusion.core.interfaces import Observation
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.flags import IGNORE
from fusion.kinds.f_score import f_score_of
from fusion.kinds.features.observation import Points
from fusion.kinds.features.result import ClusterResult
from fusion.kinds.features.score import ClusterPair
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.ratings.kind import UNLABELLED
from fusion.kinds.result import saved_record, saved_table
from fusion.report.page import Section

_DATA = Flag("data", object, "The points that were clustered.", "POINTS")


class FeaturesKind(Kind):
    name = "numeric features"
    observation, result = Points, ClusterResult
    flags = (IGNORE,)
    score_flags = (IGNORE, UNLABELLED, _DATA)
    table_help = "-m wd-em to cluster numeric features"
    needs_truth = False

    def recognises(self, inputs: Inputs) -> bool:
        # Any numbers could be features, so they are read as such only for a method that takes them.
        if not inputs.is_wanted(Points) or len(inputs.sources) > 1:
            return False
        if isinstance(inputs.internal.first_source, np.ndarray):
            return not inputs.reading.flags.stack
        has_raters = inputs.internal.has_roles(
            "item", "rater", "label"
        ) or inputs.internal.has_roles("rater", "path")
        return bool(inputs.columns) and not (has_raters or inputs.reading.flags.wide)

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
        return ("davies-bouldin",) if pair.truth is None else ("f-score", "davies-bouldin")

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        return f_score_of(self.pair(one, other.labels, Reading()), 1, None).value

    def report(self, result: ClusterResult, background: Any) -> list[Section]:
        from fusion.kinds.features.report import cluster_sections

        return cluster_sections(result)

    def sample(self) -> Points:
        centres = np.repeat([[0, 0], [12, 0], [0, 12]], 60, axis=0)
        return Points(centres + np.random.default_rng(0).normal(size=centres.shape))

    def sample_pairs(self) -> list[ClusterPair]:
        groups = np.arange(30) % 3
        points = np.random.default_rng(0).normal(size=(30, 2)) + 9 * groups[:, None]
        return [ClusterPair(groups, np.roll(groups, 1), ("a", "b", "c"), points, None)]

    def faults(self, observation: Points, fuse: Callable[[Observation], Any]) -> Iterator[str]:
        weights = None if observation.weights is None else observation.weights[::-1]
        backwards = Points(observation.coordinates[::-1], weights, observation.names)
        one, other = fuse(observation), fuse(backwards)
        if not isinstance(one, ClusterResult):
            return
        if np.any(one.responsibilities < 0) or not np.allclose(one.responsibilities.sum(axis=1), 1):
            yield "make each row of responsibilities sum to 1."
        pairs = set(zip(one.labels, other.labels[::-1], strict=True))
        if not len(pairs) == len(set(one.labels)) == len(set(other.labels)):
            yield "the clusters depend on the order of the rows. Sort the points before starting."
