"""Plurality vote."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import fusion
from fusion_vote.weights import WEIGHTS_HELP, weights_of

# Votes that fall short of `at_least` by this fraction still reach it, since shares are rounded.
_VOTE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class VoteOptions(fusion.LabelOptions):
    """The options of `vote`."""

    weights: dict[str, float] | None = fusion.option(None, WEIGHTS_HELP, at_least=0)
    at_least: float | None = fusion.option(
        None,
        "A label other than the background wins if it has this many votes, even if the background "
        "has more. A value under 1 is a share of the votes. 1 gives the union.",
        above=0,
    )


class Vote(fusion.Fuser):
    """Each item takes the label with the most votes.

    A label's probability is its share of the (weighted) votes. Raters are measured against the
    fused labels. `at_least` sets a level of consensus, from the union to unanimity.

    Example: fusion fuse ann.nii.gz bo.nii.gz cy.nii.gz -m vote -p weights=ann=2 -o out.nii.gz
    """

    name = "vote"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated", "anonymous"})
    Options = VoteOptions

    def fuse(
        self, observation: fusion.Ratings, options: VoteOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        """Return the vote shares and, with `at_least`, the ranking that picks the labels."""
        from fusion import em

        ratings = observation
        weights = _checked_weights(ratings, options.weights) if options.weights else None
        shares = em.vote_shares(ratings, weights)
        if options.at_least is None:
            return fusion.LabelEstimate(shares)

        _warn_of_too_few_raters(ratings, options.at_least, context)
        _check_at_least(ratings, options.at_least)
        ranking = _consensus_ranking(ratings, shares, weights, options.at_least)
        return fusion.LabelEstimate(shares, ranking=ranking)


def _checked_weights(ratings: fusion.Ratings, weights_by_name: dict[str, float]) -> np.ndarray:
    """Return the (raters,) weights, scaled so that the largest is 1.

    Every item must have a rater whose weight is positive.
    """
    if ratings.anonymous:
        raise fusion.OptionError("vote: weights needs raters' names, which tallies do not have.")
    weights = weights_of(ratings.raters, weights_by_name, "vote")
    largest_weight_by_item = np.maximum.reduceat(weights[ratings.rater], ratings.starts[:-1])
    if not largest_weight_by_item.all():
        raise fusion.OptionError(
            "vote: some items have only raters of weight 0. Give one of them a small weight."
        )
    return weights / weights.max()


def _warn_of_too_few_raters(
    ratings: fusion.Ratings, at_least: float, context: fusion.Context
) -> None:
    """Warn if some items, but not all, have too few raters to reach `at_least` votes."""
    n_too_few = ratings.counts @ (ratings.sizes < at_least)
    if 0 < n_too_few < ratings.counts.sum():
        noun = "voxels" if ratings.from_images else "items"
        context.warn(
            f"{n_too_few:,} {noun} have fewer raters than at_least={at_least:g}, so they "
            "are background whatever was said. A share, such as 0.99, suits any number."
        )


def _check_at_least(ratings: fusion.Ratings, at_least: float) -> None:
    """Check that `at_least` is a share, or a whole number of votes that some item could reach."""
    most_votes = int(ratings.sizes.max())
    if at_least >= 1 and (not at_least.is_integer() or at_least > most_votes):
        raise fusion.OptionError(
            f"vote: at_least must be a share under 1, or a whole number from 1 to {most_votes}, "
            f"the number of raters; not {at_least:g}."
        )


def _consensus_ranking(
    ratings: fusion.Ratings, shares: Any, weights: np.ndarray | None, at_least: float
) -> Any:
    """Return the sparse (items, classes) scores that pick each item's label under `at_least`.

    A foreground label that has enough votes scores its vote share. Where no label has enough, the
    background scores 1. Everything else scores 0.
    """
    from fusion import em

    votes = _vote_counts(ratings, weights) if at_least >= 1 else shares.copy()
    background = _background_class(ratings)
    has_enough = votes.data >= at_least * (1 - _VOTE_TOLERANCE)
    is_foreground = votes.indices != background

    # Reuse the table of votes as a mask, which holds 1 for each label that qualifies.
    qualifies = votes
    qualifies.data = (has_enough & is_foreground).astype(float)
    gets_background = qualifies.sum(axis=1) == 0
    if background < 0 and gets_background.any():
        raise fusion.OptionError(
            "vote: at_least gives the background label, 0, to items with too few votes, but no "
            "rater used that label."
        )
    background_scores = em.one_hot(np.where(gets_background, background, -1), len(ratings.classes))
    return shares.multiply(qualifies) + background_scores


def _vote_counts(ratings: fusion.Ratings, weights: np.ndarray | None) -> Any:
    """Return the number of votes for each label, as a sparse (items, classes) array.

    Weights choose among the labels that qualify, but do not help a label to qualify. So here a
    rater with any positive weight has one vote, and a rater of weight 0 has none.
    """
    from fusion import em

    if weights is None:
        votes = em.vote_shares(ratings)
        voters_by_item = ratings.sizes
    else:
        votes_by_rater = np.sign(weights)
        votes = em.vote_shares(ratings, votes_by_rater)
        voters_by_item = np.add.reduceat(votes_by_rater[ratings.rater], ratings.starts[:-1])
    votes.data *= np.repeat(voters_by_item, np.diff(votes.indptr))
    return votes


def _background_class(ratings: fusion.Ratings) -> int:
    """Return the index of the label 0, which in a table is text, or -1 if there is none."""
    names = [str(label) for label in ratings.classes]
    return names.index("0") if "0" in names else -1
