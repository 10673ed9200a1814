"""Algorithm 1 of the paper on one image, and CEM, which is the same without outliers."""

import numpy as np

import fusion
from fusion import em
from fusion_clicks.batches import Batch, clicks_per_rater, one_image_result

_TOLERANCE = 1e-5  # of the criterion's relative gain
_MOST_CELLS = 50_000_000  # components × clicks: 400 MB for each table of them


def fit_image(
    batch: Batch, outliers: bool, floored: bool, max_iter: int, seed: int
) -> fusion.DetectionResult:
    """`floored` keeps variances above a quarter of the scatter's, which the paper does not."""
    points, rater = batch.clicks.coordinates, np.unique(batch.clicks.look, return_inverse=True)[1]
    cloud, clicks_by_rater = em.Cloud(points), np.bincount(rater)
    variance = points.var(axis=0).mean() or batch.least_scatter**2
    floor = max(1e-10 * variance, floored * batch.scatter[0] ** 2 / 4) * np.eye(cloud.dimensions)
    first = round(6 * clicks_per_rater(batch.clicks))
    if first * len(points) > _MOST_CELLS:
        raise fusion.OptionError(
            f"Image {batch.clicks.images[0]} has too many clicks for the paper's dense EM. "
            "Use -m oem."
        )
    means, _ = em.k_means(points, first, np.random.default_rng(seed))
    covariances = np.tile(variance / 200 * np.eye(cloud.dimensions), (len(means), 1, 1))
    shares, reliability = (
        np.full(len(means), 1 / len(means)),
        np.full(len(clicks_by_rater), 0.9 if outliers else 1),
    )
    least_clicks = cloud.parameters / (4 if outliers else 2)  # equation 15; the thesis's 2.17

    def log_joint() -> np.ndarray:
        """(components + 1, clicks), with the outliers last."""
        squares, peaks = cloud.distances(means, covariances)
        with np.errstate(divide="ignore"):
            log_inlier, stray = np.log([reliability, (1 - reliability) / batch.volume[0]])[:, rater]
        return np.vstack(
            [(np.log(shares) + peaks)[:, None] - squares / 2 + log_inlier, stray]
        ).clip(min=-1e300)

    best, before, converged = (-np.inf, means, covariances, shares, reliability), -np.inf, False
    joint = log_joint()
    for iteration in range(1, max_iter + 1):  # noqa: B007
        responsibilities = em.responsibilities(joint)[0]
        responsibilities[responsibilities < 1e-250] = 0
        counts = responsibilities[:-1].sum(axis=1)
        alive = counts > least_clicks
        if not (outliers and alive.any()):
            # One death at a time, as in component-wise EM, so that the weak can inherit.
            alive = (counts > 1e-6) & ((np.arange(len(counts)) != counts.argmin()) | alive)
            alive[counts.argmax()] = True
        responsibilities = responsibilities[np.append(alive, True)]
        means, squares = cloud.moments(responsibilities[:-1])
        covariances = squares / counts[alive, None, None] + floor
        shares = em.normalised(
            np.where(counts > least_clicks, counts - least_clicks, counts / 100)[alive]
        )
        reliability = (1 - np.bincount(rater, responsibilities[-1]) / clicks_by_rater).clip(
            1e-12, 1
        )

        joint = log_joint()
        size, inliers = len(means), max(len(points) - responsibilities[-1].sum(), 1)
        if outliers:  # equation 16
            criterion = (responsibilities * joint).sum() - least_clicks * np.log(shares).sum()
            criterion -= (
                (size * (cloud.parameters + 1) + len(clicks_by_rater)) / 2 * np.log(inliers)
            )
        else:  # Figueiredo and Jain's message length
            criterion = (
                em.responsibilities(joint.copy())[1].sum()
                - least_clicks * np.log(inliers * shares / 12).sum()
            )
            criterion -= size / 2 * (np.log(inliers / 12) + cloud.parameters + 1)
        if criterion > best[0] and (size == 1 or counts[alive].min() > least_clicks):
            best = criterion, means, covariances, shares, reliability
        settled = alive.all() and criterion - before < _TOLERANCE * abs(criterion)
        before = criterion
        if settled:
            if converged := size == 1:
                break
            kept = np.arange(size) != shares.argmin()
            means, covariances, shares = means[kept], covariances[kept], em.normalised(shares[kept])
            joint, before = log_joint(), -np.inf

    _, means, covariances, shares, reliability = best
    responsibilities = em.responsibilities(log_joint())[0]
    labels = np.where(responsibilities[-1] <= 0.5, responsibilities[:-1].argmax(axis=0), -1)
    return one_image_result(
        batch, means, covariances, labels, 1 - responsibilities[-1], iteration, converged
    )
