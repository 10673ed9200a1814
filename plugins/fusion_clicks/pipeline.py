"""Clustering, then detection: each stage is any fitting registered fuser."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import fusion
from fusion_clicks import panels, votes
from fusion_clicks.online import needs_refit

if TYPE_CHECKING:
    from fusion_clicks.batches import Batch

# An update stops sooner than a fit, since the next one carries on from it.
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
    max_iter: int | None = fusion.option(None, "The most iterations of each stage.", at_least=1)
    # The core applies these two, as it does for any method that has them.
    classification: str | None = fusion.option(
        None, "For marks with a label: the categorical method that fuses their classes; auto."
    )
    classification_options: dict[str, str] | None = fusion.option(None, "That method's options.")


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
        from fusion_clicks.shapes import regrouped  # imports scipy

        first, second = (
            options.clustering,
            options.detection or ("dem" if options.paper else "graded-dem"),
        )
        if not context.accepts(second, fusion.Ratings):
            raise fusion.OptionError(
                f"oem-dem: {second} does not take ratings, so it cannot detect."
            )

        def settings(method: str, given: dict[str, str] | None) -> dict[str, Any]:
            chosen = dict(_PAPER_FORMS.get(method, {})) if options.paper else {}
            if options.max_iter and context.has_option(method, "max_iter"):
                chosen["max_iter"] = options.max_iter
            return {**chosen, **(given or {})}

        clustered = _cluster(
            observation, first, settings(first, options.clustering_options), context
        )
        # Other stages are there to be compared, so they get none of our additions.
        is_ours = (first, second, options.paper) == ("oem", "graded-dem", False)
        clusters = panels.with_lone_candidates(regrouped(clustered)) if is_ours else clustered
        image = clusters.candidates.image
        if options.paper:
            groups = [image == i for i in np.unique(image)]
        else:
            is_small = panels.viewers_of(observation)[image] <= panels.MOST_FOR_ONE
            judged = ~(is_ours & is_small & (clusters.support < 2))
            groups = [judged] if judged.any() else []
        judging = settings(second, options.detection_options)
        chance, rates, estimates = _detect(clusters, groups, second, judging, context)
        if not options.paper:
            chance[clusters.support < 2] = 0  # one rater is not a consensus
            _warn_of_lone_raters(observation, context)
        if is_ours:
            chance = _with_panels_and_chance(clusters, chance)
        stages: dict[str, list[Any]] = {"clustering": [clustered], "detection": estimates[:1]}
        return fusion.DetectionResult(
            clicks=observation,
            candidates=replace(clusters.candidates, probability=chance),
            assignment=clusters.assignment,
            inlier=clusters.inlier,
            threshold=options.threshold,
            rates=rates,
            converged=all(stage.converged for stage in (clustered, *estimates)),
            iterations=clustered.iterations + max((e.iterations for e in estimates), default=0),
            details={
                name: {"method": run.method, "options": run.options, **run.details}
                for name, runs in stages.items()
                for run in runs
            },
        )


def _detect(
    clusters: fusion.DetectionResult,
    groups: list[np.ndarray],
    method: str,
    settings: dict[str, Any],
    context: fusion.Context,
) -> tuple[np.ndarray, dict[str, Any], list[fusion.LabelEstimate]]:
    """Judge each group of candidates: their probabilities, raters' rates, and the estimates."""
    clicks = clusters.clicks
    # After a refit the detection starts afresh too. Otherwise it carries on.
    earlier = None if needs_refit(clicks).any() else clicks.earlier
    if earlier and method == "graded-dem":
        settings = {"tol": _UPDATE_TOLERANCE, **settings}
    ballots = _ballots(clusters, earlier.candidates if earlier else None)
    chance, estimates = np.zeros(len(clusters.candidates)), []
    counts, weighted = np.zeros((2, len(clicks.raters), 2, 2))
    for group in groups:
        part = ballots if group.all() else ballots.take(group)
        estimate = context.run(method, part, **settings)
        chance[group] = estimate.posterior[:, [1]].toarray().ravel()
        estimates.append(estimate)
        tally = votes.expected_counts(part, chance[group])
        counts += tally
        if estimate.confusion is not None:
            tally = estimate.confusion * tally.sum(2, keepdims=True)
        weighted += tally
    with np.errstate(invalid="ignore"):
        right = np.einsum("rii->ri", weighted) / counts.sum(axis=2)
    rates: Any = np.where(np.isnan(right), np.array(None), right)[:, ::-1].tolist()
    return chance, {name: tuple(rates[i]) for i, name in enumerate(clicks.raters)}, estimates


def _with_panels_and_chance(clusters: fusion.DetectionResult, chance: np.ndarray) -> np.ndarray:
    """Allow for small panels, and reject everything in images whose clicks could be random."""
    from fusion_clicks.chance import beyond_chance

    has_objects = beyond_chance(clusters) | (panels.viewers_of(clusters.clicks) == 1)
    is_possible = has_objects[clusters.candidates.image]
    chance = np.maximum(chance, panels.least_chances(clusters)) * is_possible
    return chance + panels.lone_chances(clusters, chance) * is_possible


def _warn_of_lone_raters(clicks: fusion.Clicks, context: fusion.Context) -> None:
    alone = [clicks.images[image] for image in np.flatnonzero(panels.viewers_of(clicks) == 1)]
    if alone:
        more = f" and {len(alone) - 5:,} more" if alone[5:] else ""
        context.warn(
            f"Only one rater saw these images, so their counts are no consensus, and 0 need not "
            f"mean that they are empty: {', '.join(alone[:5])}{more}."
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
    viewers = panels.viewers_of(clicks)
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
