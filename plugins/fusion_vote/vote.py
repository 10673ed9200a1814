"""Plurality vote."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import fusion
from fusion_vote.weights import WEIGHTS_HELP, weights_of


@dataclass(frozen=True)
class VoteOptions(fusion.LabelOptions):
    weights: dict[str, float] | None = fusion.option(None, WEIGHTS_HELP, at_least=0)
    at_least: float | None = fusion.option(
        None,
        "A label other than the background needs this many votes, or under 1 this share of them, "
        "and then beats the background. 1 gives the union.",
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
    supports = frozenset({"missing", "repeated"})
    Options = VoteOptions

    def fuse(
        self, observation: fusion.Ratings, options: VoteOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        from fusion.em import vote_shares

        weights = _weights(observation, options.weights) if options.weights else None
        shares = vote_shares(observation, weights)
        if options.at_least is None:
            return fusion.LabelEstimate(shares)
        if (
            0
            < (short := observation.counts @ (observation.sizes < options.at_least))
            < observation.counts.sum()
        ):
            noun = "voxels" if observation.from_images else "items"
            context.warn(
                f"{short:,} {noun} have fewer raters than at_least={options.at_least:g}, so they "
                "are background whatever was said. A share, such as 0.99, suits any number."
            )
        return fusion.LabelEstimate(
            shares, ranking=_ranking(observation, shares, weights, options.at_least)
        )


def _ranking(ratings: fusion.Ratings, shares: Any, weights: np.ndarray | None, least: float) -> Any:
    """The shares of the labels that have enough votes, and the background wherever none has."""
    from fusion import em

    most = int(ratings.sizes.max())
    if least >= 1 and not (least.is_integer() and least <= most):
        raise fusion.OptionError(
            f"vote: at_least must be a share under 1, or a whole number from 1 to {most}, the "
            f"number of raters; not {least:g}."
        )
    support = shares.copy()
    if least >= 1:  # weights choose among the labels, but each rater who has any is one head
        support = em.vote_shares(ratings, None if weights is None else np.sign(weights))
        heads = (
            ratings.sizes
            if weights is None
            else np.add.reduceat(np.sign(weights)[ratings.rater], ratings.starts[:-1])
        )
        support.data *= np.repeat(heads, np.diff(support.indptr))
    background = next((n for n, label in enumerate(ratings.classes) if str(label) == "0"), -1)
    support.data = 1.0 * ((support.data >= least * (1 - 1e-9)) & (support.indices != background))
    is_background = support.sum(axis=1) == 0
    if background < 0 and is_background.any():
        raise fusion.OptionError(
            "vote: at_least gives the background, 0, to what has too few votes, but nobody used "
            "that label."
        )
    rest = em.one_hot(np.where(is_background, background, -1), len(ratings.classes))
    return shares.multiply(support) + rest


def _weights(ratings: fusion.Ratings, by_name: dict[str, float]) -> np.ndarray:
    weights = weights_of(ratings.raters, by_name, "vote")
    if not np.maximum.reduceat(weights[ratings.rater], ratings.starts[:-1]).all():
        raise fusion.OptionError(
            "vote: some items have only raters of weight 0. Give one of them a small weight."
        )
    return weights / weights.max()
