"""The options of the mixture methods."""

from dataclasses import dataclass
from typing import Literal

import fusion


@dataclass(frozen=True)
class MixtureOptions:
    """The options of every mixture method."""

    clusters: int | None = fusion.option(
        None, "The number of clusters. By default, it is chosen from the data.", at_least=1
    )
    min_clusters: int = fusion.option(1, "The fewest clusters to consider.", at_least=1)
    max_clusters: int = fusion.option(15, "The most clusters to consider.", at_least=1)
    covariance: Literal["auto", "full", "diagonal"] = fusion.option(
        "auto", "The type of covariance. auto is full if a cluster has enough points for it."
    )
    standardise: bool = fusion.option(
        True, "Give features equal variance for the start and the density weights."
    )
    least_spread: float | None = fusion.option(
        None, "A standard deviation added to every cluster, in the data's units.", above=0
    )
    restarts: int = fusion.option(
        2, "How many more k-means starts to try. The best fit is kept.", at_least=0
    )
    max_iter: int = fusion.option(1000, "The most EM iterations in one run.", at_least=1)
    tol: float = fusion.option(
        1e-5, "Stop when the mean log-likelihood changes by less than this.", at_least=0
    )


@dataclass(frozen=True)
class WeightedOptions(MixtureOptions):
    """The options of the methods in which points have weights: fwd-em and wd-em."""

    criterion: Literal["icl", "message-length"] = fusion.option(
        "icl", "What chooses the number of clusters. The paper's message-length splits small sets."
    )
    neighbours: int = fusion.option(
        20, "How many neighbours a density weight sums over.", at_least=1
    )
    width: float | None = fusion.option(
        None,
        "The density kernel's σ, a squared distance. By default, taken from the data.",
        above=0,
    )
    outlier_share: float = fusion.option(
        0.15, "Flag points with less than this share of their cluster's typical weight.", at_least=0
    )


@dataclass(frozen=True)
class RandomWeightOptions(WeightedOptions):
    """The options of wd-em, in which the weights are random."""

    weight_variance: float | None = fusion.option(
        None,
        "Each weight's prior variance; 1 in the paper. By default (0.4 × a typical weight)².",
        above=0,
    )
