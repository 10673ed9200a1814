"""Scores of clustered points."""

from dataclasses import dataclass
from statistics import fmean
from typing import ClassVar, Literal

import numpy as np

from fusion.core.errors import EstimateWarning, OptionError
from fusion.core.interfaces import Evaluator, Score
from fusion.core.notices import warn
from fusion.core.options import option
from fusion.kinds.f_score import Matchable, Overlap, f_score, f_score_of, refuse_radius


@dataclass(frozen=True, eq=False)
class ClusterPair(Matchable):
    """A clustering, with its true classes, its points and its model's means where they are known.

    Attributes:
        result: (points,) Each point's cluster, numbered from 0.
        truth: (points,) Each point's true class as an index into `classes`, and -1 for an outlier
            or a point with no class. It is None if there is no truth.
        classes: The names of the true classes.
        data: (points, dimensions) The points that were clustered, or None.
        centres: (clusters, dimensions) The model's means, or None.
    """

    kind: ClassVar[str] = "clusters"

    result: np.ndarray
    truth: np.ndarray | None
    classes: tuple[str, ...]
    data: np.ndarray | None
    centres: np.ndarray | None


@f_score_of.register
def _cluster_f_score(pair: ClusterPair, beta: float, radius: float | None) -> Score:
    """Return the micro-averaged F-score, with each class's score and their macro-average."""
    refuse_radius(pair, radius)
    overlaps = _match_classes_to_clusters(pair)
    per_label = {label: f_score(overlap, beta) for label, overlap in overlaps.items()}
    # Every point has one class and one cluster, so micro-precision equals micro-recall.
    n_matched = sum(overlap.both for overlap in overlaps.values())
    n_points = sum(overlap.truth for overlap in overlaps.values())
    return Score(n_matched / n_points, {"per_label": per_label, "macro": fmean(per_label.values())})


def _match_classes_to_clusters(pair: ClusterPair) -> dict[str, Overlap]:
    """Give each class a cluster of its own, so that the most points agree, and count the overlaps.

    Points that have no true class are left out.
    """
    from scipy.optimize import linear_sum_assignment

    if pair.truth is None:
        raise OptionError("f-score needs --truth.")
    has_class = pair.truth >= 0
    n_classes = len(pair.classes)
    # If there are too few clusters for every class to get one, empty ones make up the number.
    n_clusters = max(pair.result.max() + 1, n_classes)
    contingency = np.zeros((n_classes, n_clusters), int)
    np.add.at(contingency, (pair.truth[has_class], pair.result[has_class]), 1)

    class_indices, clusters = linear_sum_assignment(contingency, maximize=True)
    overlaps = {}
    for class_index, cluster in zip(class_indices, clusters, strict=True):
        overlaps[pair.classes[class_index]] = Overlap(
            both=int(contingency[class_index, cluster]),
            result=int(contingency[:, cluster].sum()),
            truth=int(contingency[class_index].sum()),
        )
    return overlaps


@dataclass(frozen=True)
class DaviesBouldinOptions:
    """The options of `davies-bouldin`."""

    centres: Literal["means", "model"] = option(
        "means", "The means of each cluster's points, as scikit-learn has it, or the model's own."
    )


class DaviesBouldin(Evaluator):
    """How wide clusters are for their distance apart; lower is better. It needs --data."""

    name = "davies-bouldin"
    accepts = (ClusterPair,)
    Options = DaviesBouldinOptions

    def evaluate(self, pair: ClusterPair, options: DaviesBouldinOptions) -> Score:
        """Return the mean over clusters i of the largest (width i + width j) / (distance i to j).

        A cluster's width is the mean distance of its points from its centre.
        """
        from scipy.spatial.distance import cdist

        if pair.data is None:
            raise OptionError(f"{self.name} needs the points: add --data.")
        clusters, labels, sizes = np.unique(pair.result, return_inverse=True, return_counts=True)
        if len(clusters) < 2:
            warn(f"{self.name} is undefined for one cluster.", EstimateWarning)
            return Score(None)
        if options.centres == "means":
            sums = [np.bincount(labels, weights=feature) for feature in pair.data.T]
            centres = np.column_stack(sums) / sizes[:, None]
        elif pair.centres is not None and pair.centres.shape[1] == pair.data.shape[1]:
            centres = pair.centres[clusters]
        else:
            raise OptionError("centres=model needs the result's sidecar, and the same features.")

        distance_to_centre = np.linalg.norm(pair.data - centres[labels], axis=1)
        widths = np.bincount(labels, weights=distance_to_centre) / sizes
        separations = cdist(centres, centres)
        # A cluster is not compared with itself, or with another that has the very same centre.
        separations = np.where(separations > 0, separations, np.inf)
        worst_ratios = (np.add.outer(widths, widths) / separations).max(axis=1)
        per_cluster = dict(zip(clusters.tolist(), worst_ratios.tolist(), strict=True))
        return Score(float(worst_ratios.mean()), {"per_cluster": per_cluster})
