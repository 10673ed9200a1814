"""Clustering many images a batch at a time, and putting the answers together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

import fusion
from fusion_clicks import scatter as scatters
from fusion_clicks.online import needs_refit


@dataclass(frozen=True, eq=False)
class Batch:
    """Some images, with what was estimated from all of them.

    `start` holds earlier candidates if these images need only be brought up to date.
    """

    clicks: fusion.Clicks
    scatter: np.ndarray
    volume: np.ndarray
    least_scatter: float
    start: fusion.Candidates | None


def in_batches(
    clicks: fusion.Clicks,
    cluster: Callable[[Batch], fusion.DetectionResult],
    context: fusion.Context,
    *,
    clicks_a_batch: int = 1,
    stated_scatter: float | None = None,
) -> fusion.DetectionResult:
    """Batches follow from the data alone, so results do not depend on who computes them."""
    earlier, refit = clicks.earlier, needs_refit(clicks)
    sizes = np.bincount(clicks.image, minlength=len(clicks.images))
    least = scatters.least_scatter(clicks) if stated_scatter is None else stated_scatter / 2
    if stated_scatter is not None:
        scatter = np.full(len(sizes), stated_scatter)
    elif earlier is None or refit.any():
        scatter = scatters.estimate_scatter(clicks, least, context.rng())
    else:
        scatter = scatters.scatter_of(earlier.candidates, len(sizes)).clip(min=least)
    volume = scatters.volumes(clicks, scatter)

    groups, batches = [], []
    jobs: list[tuple[np.ndarray, fusion.Candidates | None]] = [(refit, None)]
    if earlier is not None:
        jobs.append((earlier.changed & ~refit, earlier.candidates))
    for chosen, start in jobs:
        images = np.flatnonzero(chosen & (sizes > 0))
        batch_of = (np.cumsum(sizes[images]) - sizes[images]) // clicks_a_batch
        for group in np.split(images, np.flatnonzero(np.diff(batch_of)) + 1) if len(images) else []:
            begun = None if start is None else start.of_images(group)
            groups.append(group)
            batches.append(
                Batch(clicks.of_images(group), scatter[group], volume[group], least, begun)
            )
    result = joined(clicks, groups, list(context.map(cluster, batches, "Clustering")))
    if earlier is not None:
        pass_on_identities(earlier.candidates, result, scatter)
    result.details["scatter"] = float(np.median(scatter)) if len(clicks.look) else None
    return result


def pass_on_identities(
    earlier: fusion.Candidates, result: fusion.DetectionResult, scatter: np.ndarray
) -> None:
    """A new candidate where a lost one was is the same candidate."""
    found = result.candidates
    new, lost = (
        np.flatnonzero(found.identity < 0),
        earlier.take(~np.isin(earlier.identity, found.identity)),
    )
    if len(new) and len(lost):
        now, then = (
            np.column_stack([10 * c.image, c.position / scatter[c.image, None]])
            for c in (found.take(new), lost)
        )
        gap, nearest = KDTree(now).query(then)
        order = np.argsort(-gap)[np.sort(-gap) > -2]  # the nearest is written last
        found.identity[new[nearest[order]]] = lost.identity[order]


def clicks_per_rater(clicks: fusion.Clicks) -> float:
    return len(clicks.look) / len(np.unique(clicks.look))


def one_image_result(
    batch: Batch,
    means: np.ndarray,
    covariances: np.ndarray,
    labels: np.ndarray,
    inlier: np.ndarray,
    iterations: int = 0,
    converged: bool = True,
) -> fusion.DetectionResult:
    size = len(means)
    return fusion.DetectionResult(
        clicks=batch.clicks,
        candidates=fusion.Candidates(
            np.zeros(size, int), means, covariances, np.ones(size), np.full(size, -1)
        ),
        assignment=labels,
        inlier=inlier,
        iterations=iterations,
        converged=converged,
    )


def joined(
    clicks: fusion.Clicks, groups: Sequence[np.ndarray], parts: Sequence[fusion.DetectionResult]
) -> fusion.DetectionResult:
    """One result from those of groups of images, and from the earlier one for the rest."""
    axes, none = clicks.coordinates.shape[1], np.zeros(0, int)
    found = [
        fusion.Candidates(none, np.zeros((0, axes)), np.zeros((0, axes, axes)), np.zeros(0), none)
    ]
    assignment, inlier = np.full(len(clicks.look), -1), np.zeros(len(clicks.look))
    if earlier := clicks.earlier:
        kept, old = ~earlier.changed[earlier.candidates.image], ~earlier.changed[clicks.image]
        found = [replace(earlier.candidates.take(kept), probability=np.ones(kept.sum()))]
        assignment[old] = np.append(np.cumsum(kept) - 1, -1)[earlier.assignment]
        inlier[old] = earlier.inlier
    starts = np.searchsorted(clicks.image, np.arange(len(clicks.images) + 1)).tolist()
    offset = len(found[0])
    for group, part in zip(groups, parts, strict=True):
        rows = np.concatenate([np.arange(starts[image], starts[image + 1]) for image in group])
        assignment[rows] = np.where(part.assignment < 0, -1, part.assignment + offset)
        inlier[rows] = part.inlier
        found.append(replace(part.candidates, image=group[part.candidates.image]))
        offset += len(part.candidates)
    return fusion.DetectionResult(
        clicks=clicks,
        candidates=fusion.Candidates.join(found),
        assignment=assignment,
        inlier=inlier,
        converged=all(part.converged for part in parts),
        iterations=max((part.iterations for part in parts), default=0),
    )
