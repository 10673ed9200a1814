"""The clustering methods that the papers compare OEM with."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

import fusion

if TYPE_CHECKING:
    from fusion_clicks.batches import Batch

_MOST_LINKED = 15_000  # linkage holds every distance: 900 MB at this size


@dataclass(frozen=True)
class CemOptions:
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
        from fusion_clicks.batches import in_batches
        from fusion_clicks.literal_oem import fit_image

        fit = partial(
            fit_image,
            outliers=False,
            floored=not options.paper,
            max_iter=options.max_iter,
            seed=context.seed,
        )
        return in_batches(observation, fit, context)


@dataclass(frozen=True)
class KMeansOptions:
    clusters: int | None = fusion.option(
        None, "How many. For clicks, by default twice a rater's mean number of clicks.", at_least=1
    )


@dataclass(frozen=True)
class HacOptions(KMeansOptions):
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
        from fusion_clicks.batches import in_batches

        if isinstance(observation, fusion.Points):
            return _partition_points(observation, options, context.seed, self.name)
        return in_batches(
            observation, partial(_partition_image, options=options, seed=context.seed), context
        )


class Hac(KMeans):
    """Hierarchical agglomerative clustering: a baseline that keeps every point."""

    name = "hac"
    Options = HacOptions


def _partition(points: np.ndarray, clusters: int, options: KMeansOptions, seed: int) -> np.ndarray:
    from scipy.cluster import hierarchy

    from fusion import em

    if not isinstance(options, HacOptions):
        return em.k_means(points, clusters, np.random.default_rng(seed), restarts=3)[1]
    if len(points) > _MOST_LINKED:
        raise fusion.OptionError(
            f"hac takes at most {_MOST_LINKED:,} points at once. Use -m k-means."
        )
    if len(points) == 1:
        return np.zeros(1, int)
    tree = hierarchy.linkage(points, options.linkage)
    return np.unique(hierarchy.fcluster(tree, clusters, "maxclust"), return_inverse=True)[1]


def _moments(points: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    groups = np.split(points[np.argsort(labels)], np.cumsum(np.bincount(labels))[:-1])
    covariances = [np.atleast_2d(np.cov(group.T, bias=True)) for group in groups]
    return np.array([group.mean(axis=0) for group in groups]), np.array(covariances)


def _partition_image(batch: Batch, options: KMeansOptions, seed: int) -> fusion.DetectionResult:
    from fusion_clicks.batches import clicks_per_rater, one_image_result

    points = batch.clicks.coordinates
    labels = _partition(
        points, options.clusters or round(2 * clicks_per_rater(batch.clicks)), options, seed
    )
    means, covariances = _moments(points, labels)
    covariances += batch.least_scatter**2 * np.eye(points.shape[1])
    return one_image_result(batch, means, covariances, labels, np.ones(len(labels)))


def _partition_points(
    points: fusion.Points, options: KMeansOptions, seed: int, name: str
) -> fusion.ClusterResult:
    if options.clusters is None or points.weights is not None:
        raise fusion.OptionError(f"{name} needs -p clusters=K for features, and takes no weights.")
    order, size = np.lexsort(points.coordinates.T), len(points.coordinates)
    labels = _partition(points.coordinates[order], options.clusters, options, seed)
    means, covariances = _moments(points.coordinates[order], labels)
    return fusion.ClusterResult(
        points=points,
        responsibilities=np.eye(len(means))[labels[np.argsort(order)]],
        weights=np.ones(size),
        outliers=np.zeros(size, bool),
        proportions=np.bincount(labels) / size,
        means=means,
        covariances=covariances,
    )
