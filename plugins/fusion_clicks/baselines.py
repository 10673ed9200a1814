"""The clustering methods that the papers compare OEM with."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

import fusion

if TYPE_CHECKING:
    from fusion_clicks.batches import Batch

# Hierarchical clustering holds every distance in memory, which takes 900 MB for this many points.
_MOST_HAC_POINTS = 15_000
# By default there are this many clusters for each click of an average rater, as in the paper.
_CLUSTERS_A_CLICK = 2


@dataclass(frozen=True)
class CemOptions:
    """The options of cem."""

    max_iter: int = fusion.option(5000, "The most EM iterations for an image.", at_least=1)
    paper: bool = fusion.option(False, "Set no floor under the variances, as the paper does.")


class Cem(fusion.Fuser):
    """Gaussian clusters of unknown number, with no outliers: a baseline for oem.

    Figueiredo and Jain (2002), as used by Díaz Vilor (2017), section 2.2.
    """

    name = "cem"
    accepts = (fusion.Clicks,)
    Options = CemOptions

    def fuse(
        self, observation: fusion.Clicks, options: CemOptions, context: fusion.Context
    ) -> fusion.DetectionResult:
        from fusion_clicks.batches import cluster_in_batches
        from fusion_clicks.literal_oem import fit_image

        fit = partial(
            fit_image,
            outliers=False,
            floored=not options.paper,
            max_iter=options.max_iter,
            seed=context.seed,
        )
        return cluster_in_batches(observation, fit, context)


@dataclass(frozen=True)
class KMeansOptions:
    """The options of k-means."""

    clusters: int | None = fusion.option(
        None,
        "The number of clusters. For clicks, the default is twice a rater's mean number of clicks.",
        at_least=1,
    )


@dataclass(frozen=True)
class HacOptions(KMeansOptions):
    """The options of hac."""

    linkage: Literal["average", "single", "complete", "ward"] = fusion.option(
        "average", "How the distance between two clusters is measured."
    )


class KMeans(fusion.Fuser):
    """k-means, the best of three runs: a baseline that keeps every point."""

    name = "k-means"
    accepts = (fusion.Clicks, fusion.Points)
    Options: ClassVar[type] = KMeansOptions

    def fuse(
        self,
        observation: fusion.Clicks | fusion.Points,
        options: KMeansOptions,
        context: fusion.Context,
    ) -> fusion.Result:
        """Partition a table of features as a whole, or clicks an image at a time."""
        from fusion_clicks.batches import cluster_in_batches

        if isinstance(observation, fusion.Points):
            return _partition_points(observation, options, context.seed, self.name)
        partition = partial(_partition_image, options=options, seed=context.seed)
        return cluster_in_batches(observation, partition, context)


class Hac(KMeans):
    """Hierarchical agglomerative clustering: a baseline that keeps every point."""

    name = "hac"
    Options = HacOptions


def _partition(
    points: np.ndarray, n_clusters: int, options: KMeansOptions, seed: int
) -> np.ndarray:
    """Return each point's cluster, by hac or by k-means according to the type of the options.

    There may be fewer than `n_clusters`. They are numbered from 0, without gaps.
    """
    from fusion import em

    if isinstance(options, HacOptions):
        return _agglomerate(points, n_clusters, options.linkage)
    _, labels = em.k_means(points, n_clusters, np.random.default_rng(seed), restarts=3)
    return labels


def _agglomerate(points: np.ndarray, n_clusters: int, linkage: str) -> np.ndarray:
    """Return each point's cluster, by hierarchical agglomerative clustering."""
    from scipy.cluster import hierarchy

    if len(points) > _MOST_HAC_POINTS:
        raise fusion.OptionError(
            f"hac takes at most {_MOST_HAC_POINTS:,} points at once. Use -m k-means."
        )
    if len(points) == 1:
        return np.zeros(1, int)
    tree = hierarchy.linkage(points, linkage)
    _, labels = np.unique(hierarchy.fcluster(tree, n_clusters, "maxclust"), return_inverse=True)
    return labels


def _means_and_covariances(points: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the maximum-likelihood covariance of each cluster's points."""
    boundaries = np.cumsum(np.bincount(labels))[:-1]
    clusters = np.split(points[np.argsort(labels)], boundaries)
    means = [cluster.mean(axis=0) for cluster in clusters]
    covariances = [np.atleast_2d(np.cov(cluster.T, bias=True)) for cluster in clusters]
    return np.array(means), np.array(covariances)


def _partition_image(batch: Batch, options: KMeansOptions, seed: int) -> fusion.DetectionResult:
    """Partition the clicks of a batch that holds one image. No click is stray."""
    from fusion_clicks.batches import clicks_per_rater, one_image_result

    points = batch.clicks.coordinates
    n_clusters = options.clusters or round(_CLUSTERS_A_CLICK * clicks_per_rater(batch.clicks))
    labels = _partition(points, n_clusters, options, seed)
    means, covariances = _means_and_covariances(points, labels)
    # This gives even a cluster of one click a covariance of full rank.
    covariances += batch.least_scatter**2 * np.eye(points.shape[1])
    return one_image_result(batch, means, covariances, labels, inlier=np.ones(len(labels)))


def _partition_points(
    points: fusion.Points, options: KMeansOptions, seed: int, method: str
) -> fusion.ClusterResult:
    """Partition a table of features. No point is an outlier."""
    if options.clusters is None or points.weights is not None:
        raise fusion.OptionError(
            f"{method} needs -p clusters=K for features, and takes no weights."
        )
    # The points are sorted first, so that the order of the rows does not affect the result.
    order = np.lexsort(points.coordinates.T)
    sorted_points = points.coordinates[order]
    sorted_labels = _partition(sorted_points, options.clusters, options, seed)
    means, covariances = _means_and_covariances(sorted_points, sorted_labels)

    labels = sorted_labels[np.argsort(order)]
    n_points = len(labels)
    return fusion.ClusterResult(
        points=points,
        responsibilities=np.eye(len(means))[labels],
        weights=np.ones(n_points),
        outliers=np.zeros(n_points, bool),
        proportions=np.bincount(labels) / n_points,
        means=means,
        covariances=covariances,
    )
