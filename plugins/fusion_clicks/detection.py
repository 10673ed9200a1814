"""The second stage of oem-dem: turning clusters into votes, and judging each cluster by them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

import fusion
from fusion_clicks import votes
from fusion_clicks.online import needs_refit
from fusion_clicks.panels import panel_sizes

# An online update of graded-dem stops sooner than a fit, since the next update carries on from it.
_UPDATE_TOLERANCE = 0.03

RatesByRater = dict[str, tuple[float | None, float | None]]


class Detection(NamedTuple):
    """The outcome of the detection stage.

    Attributes:
        probability: (candidates,) The probability that each is real, or 0 if it was not judged.
        rates: Each rater's sensitivity and specificity, or None where the votes do not show one.
        estimates: What the detection method returned for each set of candidates.
    """

    probability: np.ndarray
    rates: RatesByRater
    estimates: list[fusion.LabelEstimate]


def detect(
    clusters: fusion.DetectionResult,
    candidate_sets: list[np.ndarray],
    method: str,
    settings: dict[str, Any],
    context: fusion.Context,
) -> Detection:
    """Run a categorical method on the raters' votes, once for each set of candidates.

    Args:
        clusters: The result of the clustering stage.
        candidate_sets: (candidates,) masks, each of which selects candidates to judge together.
        method, settings: The method's name and options.
    """
    clicks = clusters.clicks
    # If any image was clustered from scratch, detection starts afresh too. Otherwise it carries on.
    earlier_candidates = None
    if clicks.earlier is not None and not needs_refit(clicks).any():
        earlier_candidates = clicks.earlier.candidates
        if method == "graded-dem":
            settings = {"tol": _UPDATE_TOLERANCE, **settings}
    all_votes = _votes_on_candidates(clusters, earlier_candidates)

    probability = np.zeros(len(clusters.candidates))
    estimates = []
    # Both are (raters, true, observed), summed over the sets. The second follows the method's
    # confusion matrices, where it has any.
    expected_counts = np.zeros((len(clicks.raters), 2, 2))
    modelled_counts = np.zeros((len(clicks.raters), 2, 2))
    for is_in_set in candidate_sets:
        ratings = all_votes if is_in_set.all() else all_votes.take(is_in_set)
        estimate = context.run(method, ratings, **settings)
        estimates.append(estimate)
        probability[is_in_set] = estimate.posterior[:, [1]].toarray().ravel()

        counts = votes.expected_counts(ratings, probability[is_in_set])
        expected_counts += counts
        if estimate.confusion is None:
            modelled_counts += counts
        else:
            modelled_counts += estimate.confusion * counts.sum(axis=2, keepdims=True)

    correct = np.diagonal(modelled_counts, axis1=1, axis2=2)
    rates = _rates_by_rater(clicks.raters, correct, totals=expected_counts.sum(axis=2))
    return Detection(probability, rates, estimates)


def _rates_by_rater(
    names: tuple[str, ...], correct: np.ndarray, totals: np.ndarray
) -> RatesByRater:
    """Return each rater's sensitivity and specificity, from (raters, true) counts of votes."""
    with np.errstate(invalid="ignore"):  # A rater may have no votes on one of the classes.
        rates = correct / totals
    rates_or_none = np.where(np.isnan(rates), np.array(None), rates).tolist()
    return {
        name: (sensitivity, specificity)
        for name, (specificity, sensitivity) in zip(names, rates_or_none, strict=True)
    }


def _votes_on_candidates(
    clusters: fusion.DetectionResult, earlier: fusion.Candidates | None
) -> fusion.Ratings:
    """Return a table of votes with an item for each candidate (equation 20 of the paper).

    Everyone who looked at a candidate's image votes: 1 if they clicked it, and 0 if not. If there
    are `earlier` candidates, their probabilities are the table's start.
    """
    clicks = clusters.clicks
    candidates = clusters.candidates
    panel_size = panel_sizes(clicks)
    n_votes = panel_size[candidates.image]
    starts = np.append(0, np.cumsum(n_votes))

    # A candidate's votes are in the order of its image's looks, which are consecutive. So the
    # index of a vote is that of its look plus a shift, which depends only on the candidate.
    first_look = (np.cumsum(panel_size) - panel_size)[candidates.image]
    shift = starts[:-1] - first_look
    look_rater = clicks.looks[:, 1].astype(np.int32)
    rater = look_rater[np.arange(starts[-1]) - np.repeat(shift, n_votes)]

    is_assigned = clusters.assignment >= 0
    yes_votes = clicks.look[is_assigned] + shift[clusters.assignment[is_assigned]]
    label = np.zeros(starts[-1], np.int32)
    label[yes_votes] = 1

    return fusion.Ratings(
        raters=clicks.raters,
        classes=(0, 1),
        starts=starts,
        rater=rater,
        label=label,
        counts=np.ones(len(candidates), int),
        start=None if earlier is None else _earlier_probabilities(candidates, earlier),
    )


def _earlier_probabilities(candidates: fusion.Candidates, earlier: fusion.Candidates) -> np.ndarray:
    """Return each candidate's earlier posterior, or NaN if it is new. Shape: (candidates, 2)."""
    by_identity = dict(zip(earlier.identity.tolist(), earlier.probability, strict=True))
    probability = [by_identity.get(identity, np.nan) for identity in candidates.identity.tolist()]
    return votes.two_columns(np.array(probability))
