"""Clustering, then detection: each stage is any fitting registered fuser."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import fusion
from fusion_clicks import votes
from fusion_clicks.online import needs_refit

if TYPE_CHECKING:
    from fusion_clicks.batches import Batch

_UPDATE_TOLERANCE = 0.03
_PAPER_FORMS: dict[str, dict[str, Any]] = {
    "oem": {"paper": True},
    "cem": {"paper": True},
    **{name: {"smoothing": 0} for name in ("dem", "recursive-em", "incremental-newton")},
}


@dataclass(frozen=True)
class OemDemOptions:
    clustering: str = fusion.option("oem", "The method that proposes candidates.")
    detection: str | None = fusion.option(
        None, "The categorical method that judges them: graded-dem, or with paper, dem."
    )
    clustering_options: dict[str, str] | None = fusion.option(None, "The first stage's options.")
    detection_options: dict[str, str] | None = fusion.option(None, "The second stage's options.")
    threshold: float = fusion.option(
        0.5, "The probability that makes a detection.", above=0, at_most=1
    )
    paper: bool = fusion.option(False, "Run both stages as the paper does, an image at a time.")


class OemDem(fusion.Fuser):
    """Find objects from crowd clicks: cluster the clicks, then judge each cluster.

    Each rater who looked at an image votes for the clusters that they clicked and against the
    rest. Raters' performance is shared across images.

    Pagès-Zamora, Cabrera-Bean and Díaz-Vilor (2019), Unsupervised online clustering and detection
    algorithms using crowdsourced data for malaria diagnosis, Pattern Recognition.

    Example: fusion fuse clicks.csv -m oem-dem -p clustering=k-means -p detection=vote -o found.csv
    """

    name = "oem-dem"
    accepts = (fusion.Clicks,)
    supports = frozenset({"online"})
    Options = OemDemOptions

    def fuse(
        self, observation: fusion.Clicks, options: OemDemOptions, context: fusion.Context
    ) -> fusion.DetectionResult:
        first, second = (
            options.clustering,
            options.detection or ("dem" if options.paper else "graded-dem"),
        )
        if not context.accepts(second, fusion.Ratings):
            raise fusion.OptionError(
                f"oem-dem: {second} does not take ratings, so it cannot detect."
            )

        def settings(method: str, given: dict[str, str] | None) -> dict[str, Any]:
            return {**(_PAPER_FORMS.get(method, {}) if options.paper else {}), **(given or {})}

        clusters = _cluster(
            observation, first, settings(first, options.clustering_options), context
        )
        judging = settings(second, options.detection_options)
        # After a refit the detection starts afresh too. Otherwise it carries on.
        earlier = None if needs_refit(observation).any() else observation.earlier
        if earlier and second == "graded-dem":
            judging.setdefault("tol", _UPDATE_TOLERANCE)
        ballots = _ballots(clusters, earlier.candidates if earlier else None)
        image = clusters.candidates.image
        groups = (
            [image == i for i in np.unique(image)]
            if options.paper
            else [image >= 0] * bool(len(image))
        )
        chance, estimates = np.zeros(len(image)), []
        counts, weighted = np.zeros((2, len(observation.raters), 2, 2))
        for group in groups:
            part = ballots if group.all() else ballots.take(group)
            estimate = context.run(second, part, **judging)
            chance[group] = estimate.posterior[:, [1]].toarray().ravel()
            estimates.append(estimate)
            tally = votes.counts_given(part, chance[group])
            counts += tally
            weighted += (
                tally
                if estimate.confusion is None
                else estimate.confusion * tally.sum(2, keepdims=True)
            )
        if not options.paper:
            chance[clusters.support < 2] = 0  # one rater is not a consensus
        with np.errstate(invalid="ignore"):
            right = np.einsum("rii->ri", weighted) / counts.sum(axis=2)
        rates = np.where(np.isnan(right), np.array(None), right)[:, ::-1].tolist()
        stages = {"clustering": [clusters], "detection": estimates[:1]}
        return fusion.DetectionResult(
            clicks=observation,
            candidates=replace(clusters.candidates, probability=chance),
            assignment=clusters.assignment,
            inlier=clusters.inlier,
            threshold=options.threshold,
            rates={name: tuple(pair) for name, pair in zip(observation.raters, rates, strict=True)},
            converged=all(stage.converged for stage in (clusters, *estimates)),
            iterations=clusters.iterations + max((e.iterations for e in estimates), default=0),
            details={
                name: {"method": run.method, "options": run.options, **run.details}
                for name, runs in stages.items()
                for run in runs
            },
        )


def _cluster(
    clicks: fusion.Clicks, method: str, settings: dict[str, Any], context: fusion.Context
) -> fusion.DetectionResult:
    from fusion_clicks.batches import in_batches

    if context.accepts(method, fusion.Clicks):
        return context.run(method, clicks, **settings)
    if not context.accepts(method, fusion.Points):
        raise fusion.OptionError(f"oem-dem: {method} does not cluster clicks or points.")
    fit = partial(_as_points, method=method, settings=settings, seed=context.seed)
    clusters = in_batches(clicks, fit, context)
    clusters.method, clusters.options = method, settings
    return clusters


def _as_points(
    batch: Batch, method: str, settings: dict[str, Any], seed: int
) -> fusion.DetectionResult:
    from fusion_clicks.batches import one_image_result

    found = fusion.Context(seed).run(method, fusion.Points(batch.clicks.coordinates), **settings)
    labels, inlier = np.where(found.outliers, -1, found.labels), 1.0 - found.outliers
    covariances = found.spreads + batch.least_scatter**2 * np.eye(found.means.shape[1])
    return one_image_result(
        batch, found.means, covariances, labels, inlier, found.iterations, found.converged
    )


def _ballots(clusters: fusion.DetectionResult, earlier: fusion.Candidates | None) -> fusion.Ratings:
    """Equation 20: an item for each candidate, rated by everyone who looked at its image."""
    clicks, found = clusters.clicks, clusters.candidates
    viewers = np.bincount(clicks.looks[:, 0], minlength=len(clicks.images))
    sizes = viewers[found.image]
    starts = np.append(0, np.cumsum(sizes))
    # A candidate's rating by a look lies this far from the look's own number.
    shift = starts[:-1] - (np.cumsum(viewers) - viewers)[found.image]
    assigned = clusters.assignment >= 0
    label = np.zeros(starts[-1], np.int32)
    label[shift[clusters.assignment[assigned]] + clicks.look[assigned]] = 1
    rater = clicks.looks[:, 1].astype(np.int32)[np.arange(starts[-1]) - np.repeat(shift, sizes)]
    start = None
    if earlier is not None:
        before = dict(zip(earlier.identity.tolist(), earlier.probability, strict=True))
        start = votes.two_columns(
            np.array([before.get(i, np.nan) for i in found.identity.tolist()])
        )
    return fusion.Ratings(
        clicks.raters, (0, 1), starts, rater, label, np.ones(len(sizes), int), start=start
    )
