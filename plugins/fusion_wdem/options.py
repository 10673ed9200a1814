"""The options of the mixture methods."""

from dataclasses import dataclass
from typing import Literal

import fusion


@dataclass(frozen=True)
class MixtureOptions:
    clusters: int | None = fusion.option(
        None, "How many. By default, chosen from the data.", at_least=1
    )
    min_clusters: int = fusion.option(1, "The fewest to consider.", at_least=1)
    max_clusters: int = fusion.option(15, "The most to consider.", at_least=1)
    covariance: Literal["auto", "full", "diagonal"] = fusion.option(
        "auto", "auto is full if a cluster has more points than that has parameters."
    )
    standardise: bool = fusion.option(
        True, "Give features equal variance for the start and the density weights."
    )
    least_spread: float | None = fusion.option(
        None, "A standard deviation added to every cluster, in the data's units.", above=0
    )
    restarts: int = fusion.option(2, "Further k-means starts; the best fit is kept.", at_least=0)
    max_iter: int = fusion.option(1000, "The most EM iterations in one run.", at_least=1)
    tol: float = fusion.option(1e-5, "Stop when the mean log-likelihood gains less.", at_least=0)


@dataclass(frozen=True)
class WeightedOptions(MixtureOptions):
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
    weight_variance: float | None = fusion.option(
        None,
        "Of each weight's prior; 1 in the paper. By default (0.4 × a typical weight)².",
        above=0,
    )
