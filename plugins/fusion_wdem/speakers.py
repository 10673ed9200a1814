"""Finding active speakers by clustering located sounds and sights together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

import fusion

_SEGMENTS_A_BATCH = 25
# Set by hand on the simulated scenes. docs/constants.md has what each is worth.
_FEWEST_POINTS = 6  # in a segment that is clustered at all
_MOST_CLUSTERS = 8  # in a segment
# In scatters: the least spread of a cluster, and (squared) the cross-modal kernel's σ.
_SPREAD, _WIDTH = 0.5, 4.0
# A point with no neighbour of the other kind counts as if it had one, or unseen speakers' sounds
# would be too weak to form clusters.
_LEAST_WEIGHT = 1.0
_TOLERANCE = 1e-2  # of the mean log-likelihood, loose enough to keep up with a live stream


@dataclass(frozen=True)
class SpeakerOptions:
    threshold: float = fusion.option(
        0.03, "The relevance that makes a cluster an active speaker.", above=0, at_most=0.5
    )
    scatter: float | None = fusion.option(
        None, "How far a source's points fall from it, on one axis. By default, estimated.", above=0
    )
    clustering: Literal["wd-em", "fwd-em", "gmm-u", "gmm"] = fusion.option(
        "wd-em", "The mixture to fit in each segment."
    )
    max_iter: int = fusion.option(1000, "The most EM iterations in one run.", at_least=1)


class AudioVisualSpeakers(fusion.Fuser):
    """Find who is both seen and heard in each time segment.

    The input is located points, not recordings: sound directions and lip positions in one space.
    A point weighs more the more points of the other modality are near it. A cluster's relevance
    is the smaller of its audio and visual counts, as a share of the segment's points.

    Gebru, Alameda-Pineda, Forbes and Horaud (2016), IEEE Transactions on Pattern Analysis and
    Machine Intelligence 38, 2402-2415, section IX.

    Example: fusion fuse points.csv -m audio-visual --candidates clusters.csv -o speakers.csv
    """

    name = "audio-visual"
    accepts = (fusion.AudioVisual,)
    Options = SpeakerOptions

    def fuse(
        self, observation: fusion.AudioVisual, options: SpeakerOptions, context: fusion.Context
    ) -> fusion.SpeakerResult:
        points = observation
        edges = np.searchsorted(points.segment, np.arange(len(points.segments) + 1)).tolist()
        spans = [slice(low, high) for low, high in pairwise(edges)]
        segments = [(points.coordinates[span], points.is_audio[span]) for span in spans]
        scatter = options.scatter or _scatter(segments)
        batches = [
            segments[at : at + _SEGMENTS_A_BATCH]
            for at in range(0, len(segments), _SEGMENTS_A_BATCH)
        ]
        fit = partial(
            _fit_segments,
            method=options.clustering,
            scatter=scatter,
            max_iter=options.max_iter,
            seed=context.seed,
        )
        fits = [one for batch in context.map(fit, batches, "Clustering segments") for one in batch]

        axes = points.coordinates.shape[1]
        found = [(np.zeros(0, int), np.zeros(0), np.zeros((0, axes)), np.zeros((0, axes, axes)))]
        assignment, weights, clusters = (
            np.full(len(points.segment), -1),
            np.zeros(len(points.segment)),
            0,
        )
        for number, (span, one) in enumerate(zip(spans, fits, strict=True)):
            if one is not None:
                assignment[span], weights[span] = (
                    np.where(one.outliers, -1, one.labels + clusters),
                    one.weights,
                )
                found.append(
                    (np.full(len(one.means), number), one.proportions, one.means, one.spreads)
                )
                clusters += len(one.means)
        segment, proportions, means, covariances = map(np.concatenate, zip(*found, strict=True))
        return fusion.SpeakerResult(
            points=points,
            segment=segment,
            proportions=proportions,
            means=means,
            covariances=covariances,
            assignment=assignment,
            weights=weights,
            threshold=options.threshold,
            converged=all(one.converged for one in fits if one),
            iterations=max((one.iterations for one in fits if one), default=0),
            details={"scatter": scatter},
        )


def _scatter(segments: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """That of the noisier modality, from how near a point's closest fifth of its own kind are."""
    from scipy.spatial import KDTree

    reaches: dict[bool, list[float]] = {True: [], False: []}
    for places, is_audio in segments[:: len(segments) // 200 + 1]:
        for modality, found in reaches.items():
            if len(own := places[is_audio == modality]) >= 3:
                found.append(
                    np.quantile(KDTree(own).query(own, [max(len(own) // 5, 1) + 1])[0], 0.3)
                )
    scatter = max((float(np.median(found)) for found in reaches.values() if found), default=0)
    everything = np.concatenate([places for places, _ in segments])
    return (
        scatter or (float(np.ptp(everything, axis=0).max()) / 100 if len(everything) else 0) or 1.0
    )


def _fit_segments(
    segments: list[tuple[np.ndarray, np.ndarray]],
    method: str,
    scatter: float,
    max_iter: int,
    seed: int,
) -> list[fusion.ClusterResult | None]:
    from scipy.spatial.distance import cdist

    from fusion_wdem.fitting import cluster
    from fusion_wdem.options import MixtureOptions, RandomWeightOptions, WeightedOptions

    kind = {"wd-em": RandomWeightOptions, "fwd-em": WeightedOptions}.get(method, MixtureOptions)
    options = kind(
        max_clusters=_MOST_CLUSTERS,
        standardise=False,
        # Lips are located far better than sounds. Without a floor they form a cluster of their own.
        least_spread=_SPREAD * scatter,
        restarts=0,
        max_iter=max_iter,
        tol=_TOLERANCE,
    )
    if isinstance(options, WeightedOptions):
        # With that floor, no few points can pass for a cluster by being close.
        options = replace(options, criterion="message-length")
    fits: list[fusion.ClusterResult | None] = []
    for places, is_audio in segments:
        if len(places) < _FEWEST_POINTS:
            fits.append(None)
            continue
        weights = None
        if "wd" in method:
            kernel = np.exp(
                -cdist(places[is_audio], places[~is_audio], "sqeuclidean") / (_WIDTH * scatter**2)
            )
            weights = np.empty(len(places))
            weights[is_audio], weights[~is_audio] = kernel.sum(axis=1), kernel.sum(axis=0)
            weights = weights.clip(min=_LEAST_WEIGHT)
        fits.append(
            cluster(method, fusion.Points(places, weights), options, fusion.Context(seed).quietly())
        )
    return fits
