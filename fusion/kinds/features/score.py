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
    """A clustering, with whichever of these there are.

    Attributes:
        result: (points,) Cluster numbers, from 0.
        truth: (points,) Indices into `classes`; -1 for an outlier or a point with no class.
        data: (points, dimensions) The points.
        centres: (clusters, dimensions) The model's means.
    """

    kind: ClassVar[str] = "clusters"

    result: np.ndarray
    truth: np.ndarray | None
    classes: tuple[str, ...]
    data: np.ndarray | None
    centres: np.ndarray | None


@f_score_of.register
def _cluster_f_score(pair: ClusterPair, beta: float, radius: float | None) -> Score:
    refuse_radius(pair, radius)
    overlaps = matched_classes(pair, "f-score")
    each = {label: f_score(overlap, beta) for label, overlap in overlaps.items()}
    # Every point has one class and one cluster, so micro-precision equals micro-recall.
    micro = sum(o.both for o in overlaps.values()) / sum(o.truth for o in overlaps.values())
    return Score(micro, {"per_label": each, "macro": fmean(each.values())})


def matched_classes(pair: ClusterPair, name: str) -> dict[str, Overlap]:
    """Each class against its own cluster, matched one to one for the most shared points."""
    from scipy.optimize import linear_sum_assignment

    if pair.truth is None:
        raise OptionError(f"{name} needs --truth.")
    scored = pair.truth >= 0
    shared = np.zeros((len(pair.classes), max(pair.result.max() + 1, len(pair.classes))), int)
    np.add.at(shared, (pair.truth[scored], pair.result[scored]), 1)
    return {
        pair.classes[i]: Overlap(int(shared[i, j]), int(shared[:, j].sum()), int(shared[i].sum()))
        for i, j in zip(*linear_sum_assignment(shared, maximize=True), strict=True)
    }


@dataclass(frozen=True)
class DaviesBouldinOptions:
    centres: Literal["means", "model"] = option(
        "means", "The means of each cluster's points, as scikit-learn has it, or the model's own."
    )


class DaviesBouldin(Evaluator):
    """How wide clusters are for their distance apart; lower is better. It needs --data."""

    name = "davies-bouldin"
    accepts = (ClusterPair,)
    Options = DaviesBouldinOptions

    def evaluate(self, pair: ClusterPair, options: DaviesBouldinOptions) -> Score:
        from scipy.spatial.distance import cdist

        if pair.data is None:
            raise OptionError(f"{self.name} needs the points: add --data.")
        used, labels, sizes = np.unique(pair.result, return_inverse=True, return_counts=True)
        if len(used) < 2:
            warn(f"{self.name} is undefined for one cluster.", EstimateWarning)
            return Score(None)
        if options.centres == "means":
            centres = np.column_stack([np.bincount(labels, axis) / sizes for axis in pair.data.T])
        elif pair.centres is not None and pair.centres.shape[1] == pair.data.shape[1]:
            centres = pair.centres[used]
        else:
            raise OptionError("centres=model needs the result's sidecar, and the same features.")
        widths = np.bincount(labels, np.linalg.norm(pair.data - centres[labels], axis=1)) / sizes
        apart = cdist(centres, centres)
        worst = (np.add.outer(widths, widths) / np.where(apart > 0, apart, np.inf)).max(axis=1)
        return Score(
            float(worst.mean()),
            {"per_cluster": dict(zip(used.tolist(), worst.tolist(), strict=True))},
        )
